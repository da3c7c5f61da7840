"""The norms of B = L^+ Phi, which maps the functions that a fit leaves out to its coefficients.

The squared average-case error is the sum of their eigenvalues, plus the trace of B B*.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers import costs, limits
from solvers.costs import Work
from solvers.least_squares.qr import fits_in_memory, qr_work
from solvers.numerics.arrays import Array, dagger, real_product
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.forecast import near_sizes
from solvers.worst_case.methods import MOST_OVERLAPS, LeastSquares
from solvers.worst_case.recovery.aliases import Aliases
from solvers.worst_case.remainder import Remainder

GOAL = 1e-7  # the relative width of a square at which no larger near set is tried
_MOST_NEAR, _MOST_NEAR_RANKS, _MOST_NEAR_SECONDS = 2**15, 2**21, 10.0


class Norms(NamedTuple):
    """Of B."""

    frobenius: Bracket
    spectral: float  # an upper bound


class Aliasing:
    """The kernel gives the far functions' share where rounding lets it. Where it does not, the
    eigenvalues fall fast, and their trace bounds that share for a larger near set.
    """

    def __init__(self, space: Spectral, fit: LeastSquares) -> None:
        self.space, self.fit = space, fit
        self.remainder = Remainder(space, fit.nodes, fit.threads)
        self.is_factored = fits_in_memory(fit.span, fit.n)
        self.tail = space.tail(fit.span)
        self._traces: dict[Eigenfunctions, float] = {}

    @lazy
    def form(self) -> Array | None:
        """Z K Z^T, unless the kernel is not known or too dear."""
        if not _takes_pass(self.space, self.fit.span, self.fit.n) or not self.remainder.kernel():
            return None
        return self.remainder.of_rows(self.fit.problem.factored.z, 1)

    @lazy
    def _sizes(self) -> list[int]:
        space, m = self.space, self.fit.span.symmetric.size
        each = self.fit.n * (m * costs.MULTIPLY_ADD + space.value_cost * costs.ELEMENT)
        most = MOST_OVERLAPS / m, _MOST_NEAR, _MOST_NEAR_RANKS / space.d, _MOST_NEAR_SECONDS / each
        return list(near_sizes(space, self.fit.span.size, min(most)))[1:]

    def near_set(self, aim: float) -> Eigenfunctions:
        """The least whose `trace` is within the aim, or else the largest that is affordable."""
        near = self.fit.span.symmetric
        for size in self._sizes:
            if self.trace(near) <= aim:
                break
            near = self.space.span(size).symmetric
        return near

    def trace(self, near: Eigenfunctions) -> float:
        """A bound on the trace of the scaled kernel matrix without these functions."""
        if near not in self._traces:
            self._traces[near] = self.remainder.trace(near)
        return self._traces[near]

    @lazy
    def norms(self) -> Norms:
        gain = 1 / (self.fit.n * self.fit.problem.spectrum[0])  # at least ||L^+||^2
        most = math.sqrt(gain * self.trace(self.fit.span))
        if not self.is_factored or most == math.inf:
            return Norms(Bracket(0.0, most), most)
        lower, upper, largest = self._squares(self.fit.span.symmetric, gain)
        if upper - lower > (aim := GOAL * (self.tail + lower)):
            lower, upper, largest = self._squares(self.near_set(aim / gain), gain)
        accuracy = self.fit.problem.factored.accuracy
        frobenius = Bracket(math.sqrt(lower), math.sqrt(upper)).widened(accuracy)
        return Norms(frobenius, math.sqrt(largest) * (1 + accuracy))

    def _squares(self, near: Eigenfunctions, gain: float) -> tuple[float, float, float]:
        """Both ends of the trace of B B*, and an upper bound on its norm."""
        fit, t = self.fit, self.fit.problem.factored.t
        aliases = Aliases(self.space, fit.span, near, t[None], fit.overlaps(near)[None])
        known = aliases.unit * aliases.columns[0] @ dagger(aliases.columns[0])
        least, most = 0.0, gain * self.trace(near)
        largest = _norm(known) + most
        if self.form is not None:
            far = aliases.far_moment(self.form, self.remainder.error_bound(), 1)
            assert far.below is not None
            below, above = (real_product(t, end[0]) @ dagger(t) for end in (far.below, far.above))
            least, most = max(below.trace().real, 0), min(above.trace().real, most)
            largest = min(largest, _norm(known + above))
        return known.trace().real + min(least, most), known.trace().real + most, largest

    def average_case(self) -> Bracket:
        """The root mean square L2 error under the Gaussian measure of the kernel."""
        error = self.fit.span.size * self.space.eigenvalue_error  # of the tail: the trace is exact
        ends = np.square(self.norms.frobenius) + self.tail + [-error, error]
        return Bracket(*np.sqrt(np.maximum(ends, 0)).tolist())


def _norm(matrix: Array) -> float:
    return max(float(np.linalg.eigvalsh(matrix)[-1]), 0.0)


def _takes_pass(space: Spectral, span: Eigenfunctions, n: int) -> bool:
    return space.pass_seconds(n, span.symmetric.size) <= limits.MOST_STEP_SECONDS


def aliasing_work(space: Spectral, span: Eigenfunctions, n: int) -> Work:
    """For `norms`, with the factors of L."""
    if not fits_in_memory(span, n):
        return Work(100 * costs.CALL, 0)
    m, factors = span.symmetric.size, qr_work(span, n)
    seconds = 500 * costs.CALL + m * m * (2 * n + 100 * m) * costs.MULTIPLY_ADD
    seconds += space.pass_seconds(n, m) * _takes_pass(space, span, n)
    return Work(factors.seconds + seconds, factors.bytes + 200 * m * m + 400 * n * space.d)
