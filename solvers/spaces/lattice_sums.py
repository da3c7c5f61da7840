"""Sums of the eigenvalues of the Fourier basis over the residues of a rank-1 lattice.

On the nodes j z / n + shift, the frequency k has the residue k . z mod n. The eigenvalues are
products over the axes, so their sums over all residues are a cyclic convolution of one sum an axis
(compare Nuyens and Cools, Math. Comp. 75, 2006).
"""

import math

import numpy as np
from scipy import fft

from solvers import costs
from solvers.bases.base import Basis
from solvers.bases.capabilities import Analytic
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.numerics.scaling import norms
from solvers.numerics.series import SMOOTH_FROM, smooth_tail
from solvers.spaces.majorant import Rougher
from solvers.spaces.space import Space
from solvers.spaces.span import Span
from solvers.spaces.weights import AxisWeight, Weights
from solvers.spectral.abilities import Lattice, Lattices

_SMOOTH_DEGREE = 24  # of the polynomial for the aliases from n on, which reaches rounding
_RELATIVE_ROUNDING = 1e-12  # of an axis's sums, and of sums of positive terms
_FFT_ROUNDING = 100 * EPSILON  # about, relative to the largest term that it takes
_ROUGH_SMOOTHNESS = 0.8  # of a kernel whose sums stay above the rounding of the FFT
_TINY = float(np.finfo(float).tiny)
_LEAST_SMOOTH = 1e-280  # of a sum whose terms do not suffer from underflow
_STEEP_MULTIPLES = 8  # eigenvalues that fall below it fall to rounding within these multiples of n


def _axis_sums(basis: Basis, weight: AxisWeight, n: int, power: int) -> tuple[Array, Array]:
    """lambda_k^power for k = 0..n, but 0 at k = 0 and k = n; and for each r < n the sum of
    lambda_k^power over the k = r mod n with |k| >= n. Each has a small relative error, but for
    the terms that underflow.
    """

    decay = math.inf if basis.offering(Analytic) else 2 * weight.s * power

    def eigenvalues(degrees: Array) -> Array:
        return basis.eigenvalue(degrees, weight.s) ** power

    def from_n_on(first: float) -> float:
        def term(multiples: Array) -> Array:
            return eigenvalues(first + n * multiples)

        head = term(np.arange(1.0, SMOOTH_FROM))[::-1].sum()
        return float(head + smooth_tail(term, SMOOTH_FROM, decay))

    def logarithm(firsts: Array) -> Array:
        return np.log([from_n_on(first) / least for first in firsts])

    degrees, below = np.arange(n + 1.0), eigenvalues(np.arange(n + 1.0))
    if (least := from_n_on(n)) > _LEAST_SMOOTH:
        # The sum is analytic in r, with its nearest singularity at -n.
        smooth = np.polynomial.Chebyshev.interpolate(logarithm, _SMOOTH_DEGREE, domain=(0, n))
        upward = least * np.exp(smooth(degrees))
    else:
        upward = np.zeros(n + 1)
        for multiple in range(_STEEP_MULTIPLES, 0, -1):
            upward += eigenvalues(degrees + n * multiple)
    below[0] = below[n] = 0
    rest = upward[:n] + upward[:0:-1]
    rest[0] = 2 * upward[0]  # -n is an alias of 0, and of no other residue
    return below * weight.gamma**power, rest * weight.gamma**power


def _spread(values: Array, component: int) -> Array:
    """From sums over k mod n to sums over k * component mod n."""
    n = len(values)
    return np.bincount(np.arange(n) * component % n, values, n)


def _convolution(first: Array, second: Array) -> tuple[Array, float]:
    """The cyclic one, and a bound on the error of an entry. A prime length would be slow."""
    n = len(first)
    length = fft.next_fast_len(2 * n, real=True)
    linear = fft.irfft(fft.rfft(first, length) * fft.rfft(second, length), length)
    error = 4 * EPSILON * math.log2(length) * norms(first) * norms(second)
    return linear[:n] + linear[n : 2 * n], float(error)


class ResidueSums:
    """For each residue, the sum of lambda_k^power over its frequencies k != 0."""

    def __init__(
        self, basis: Basis, weights: Weights, vector: tuple[int, ...], n: int, power: int = 1
    ) -> None:
        self.n = n
        sums = {weight: _axis_sums(basis, weight, n, power) for weight in set(weights)}
        self._axes = [(*sums[w], z % n) for w, z in zip(weights, vector, strict=True)]
        # An eigenvalue underflows before gamma scales it, and then meets all other axes.
        trace = math.prod(1 + 2 * below.sum() + rest.sum() for below, rest, _ in self._axes)
        lost = sum(max(weight.gamma, 1) ** power for weight in weights) * _TINY
        self._underflow = float(8 * n * lost * trace)

    def _axis(self, axis: int, direct: int = 0) -> Array:
        """The sums of one axis, without the frequencies up to +-direct."""
        below, rest, component = self._axes[axis]
        below = np.append(np.zeros(direct + 1), below[direct + 1 :])
        return _spread(below[:-1] + below[:0:-1] + rest, component)

    def of_axes(self, count: int, direct: int = 0) -> tuple[Array, float]:
        """The sums of the first `count` axes, shape (n,), and a bound on the error of each.

        The FFT's error is relative to the largest terms. So those of the frequencies up to
        +-direct are added one at a time, and nothing cancels among them.
        """
        sums, error = self._axis(0), 0.0
        for axis in range(1, count):
            below, _, component = self._axes[axis]
            own, doubled = self._axis(axis), np.tile(sums, 2)
            crossed, rounding = _convolution(sums, self._axis(axis, direct) if direct else own)
            for k in range(direct, 0, -1):
                shift = k * component % self.n
                pair = doubled[shift:][: self.n] + doubled[self.n - shift :][: self.n]
                crossed += below[k] * pair
            sums, error = sums + own + crossed, error * (1 + own.sum()) + rounding
        return sums, error + self._underflow

    def of_dual_lattice(self, direct: int) -> tuple[float, float]:
        """The sum for the residue 0, and a bound on its error. The last axis needs no FFT."""
        last = self._axis(len(self._axes) - 1)
        if len(self._axes) == 1:
            return float(last[0]), self._underflow
        sums, error = self.of_axes(len(self._axes) - 1, direct)
        return float(sums[0] + last[0] + sums @ last), error * (1 + last.sum())


class FourierLattice(Lattice[Span]):
    """It keeps the sums that it has made."""

    def __init__(self, space: Space, vector: tuple[int, ...], n: int) -> None:
        self._space, self._vector, self.n = space, vector, n
        self._totals: dict[tuple[Weights, int], tuple[Array, float]] = {}
        self._residues: dict[Span, Array] = {}

    def residues(self, span: Span) -> Array:
        if span not in self._residues:
            terms = span.labels.astype(np.int64) * (np.array(self._vector) % self.n) % self.n
            self._residues[span] = terms.sum(axis=1) % self.n
        return self._residues[span]

    def far_sums(self, near: Span, residues: Array, power: int) -> tuple[Array, Array]:
        return self._far_sums(self._space.weights, near, residues, power)

    def far_bounds(self, near: Span, residues: Array) -> Array:
        if min(self._space.smoothness) <= _ROUGH_SMOOTHNESS:
            return np.full(len(residues), np.inf)
        rougher = Rougher(self._space, _ROUGH_SMOOTHNESS)
        sums, errors = self._far_sums(rougher.weights, near, residues, 1)
        return rougher.factor(near) * np.maximum(sums + errors, 0)

    def _far_sums(
        self, weights: Weights, near: Span, residues: Array, power: int
    ) -> tuple[Array, Array]:
        space = self._space
        if (key := (weights, power)) not in self._totals:
            sums = ResidueSums(space.system, weights, self._vector, self.n, power)
            self._totals[key] = sums.of_axes(space.d)
        totals, error = self._totals[key]
        eigenvalues = near.eigenvalues(weights) ** power
        eigenvalues[0] = 0  # the totals leave the constant out
        of_near = np.bincount(self.residues(near), eigenvalues, self.n)[residues]
        totals = totals[residues]
        return totals - of_near, error + space.d * _RELATIVE_ROUNDING * np.abs(totals)

    @lazy
    def _sums(self) -> ResidueSums:
        return ResidueSums(self._space.system, self._space.weights, self._vector, self.n)

    def dual_sum(self, direct: int) -> tuple[float, float]:
        return self._sums.of_dual_lattice(min(direct, self.n - 1))


class FourierLattices(Lattices):
    def __init__(self, space: Space) -> None:
        self._space, self.rounding = space, space.d * _RELATIVE_ROUNDING

    def at(self, vector: tuple[int, ...], n: int) -> Lattice:
        return FourierLattice(self._space, vector, n)

    def seconds(self, n: int, direct: int = 0) -> float:
        d = self._space.d
        convolutions = 4 * (d - 1) * n * math.log2(2 * n) * costs.BUTTERFLY
        passes = 80 * d + 3 * min(direct, n) * max(d - 2, 0)
        return 250 * costs.CALL + convolutions + n * passes * costs.ELEMENT

    def dual_error(self, direct: int) -> float:
        space, degree = self._space, np.array([direct + 1.0])
        if space.d <= 2:  # there is no FFT
            return 0.0
        return _FFT_ROUNDING * max(w.eigenvalues(space.system, degree)[0] for w in space.weights)
