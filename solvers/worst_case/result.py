"""What the engine has shown of one worst-case error, and the function that attains it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array, blocks, real_product
from solvers.operators.choice import make_operator
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.bracket import Bracket

_CHUNK_ENTRIES = 2**22  # of the kernel at once


class WorstFunction(NamedTuple):
    """f = sum_k c_k eta_k, whose error over its norm is at least the lower end of a bracket.

    The coefficients of the `near` functions are listed. Each of the others is a polynomial in its
    eigenvalue times a functional, so that kernels sum them all:

        c_k = (far[0] lambda_k + far[1] lambda_k^2) (integral b_k + sum_j w_j conj(eta_k(x_j))),

    where b_k is the integral of eta_k. The function is not scaled to the norm 1.
    """

    space: Spectral
    near: Eigenfunctions
    listed: Array  # (near.size,)
    far: tuple[float, ...] = ()
    points: Array = np.empty(0)  # the x_j, shape (n, d)
    weights: Array = np.empty(0)  # the w_j, shape (n,)
    integral: float = 0.0  # only with a single term in `far`

    def functional(self, span: Eigenfunctions) -> Array:
        """The second factor of c_k for each function of a set, shape (span.size,)."""
        sums = make_operator(span, Nodes(self.points)).adjoint(self.weights[None])[0]
        return self.integral * span.integrals + sums

    def coefficients(self, span: Eigenfunctions) -> Array:
        """The c_k of a set that holds `near`, shape (span.size,)."""
        coefficients = np.zeros(span.size, np.result_type(span.dtype, self.listed, self.weights))
        if self.far:
            coefficients += self._polynomial(self.space.eigenvalues(span)) * self.functional(span)
        coefficients[~span.outside(self.near)] = self.listed
        return coefficients

    def __call__(self, x: Array) -> Array:
        """The values at points of shape (p, d)."""
        space, listed, values = self.space, self.listed, np.zeros(len(x))
        if self.far:  # the kernels hold the near functions too
            in_kernels = self._polynomial(space.kernel_eigenvalues(self.near))
            listed = listed - in_kernels * self.functional(self.near)
            used = self.weights != 0
            points, weights = np.vstack([x, self.points[used]]), self.weights[used]
        for power, factor in enumerate(self.far, start=1):
            if (kernel := space.kernel(points, None, power)) is None:
                raise NotApplicable("the kernel is infinite at one of these points")
            nodes, parts = (
                slice(len(x), len(points)),
                blocks(len(x), _CHUNK_ENTRIES // len(weights)),
            )
            sums = [real_product(weights, kernel.block(nodes, part)) for part in parts]
            values = values + factor * np.concatenate(sums)
        if self.far and self.integral:
            values = values + self.far[0] * self.integral * space.embedding(x, EPSILON).single
        return values + make_operator(self.near, Nodes(x)).forward(listed[None])[0]

    def _polynomial(self, eigenvalues: Array) -> Array:
        return np.polynomial.polynomial.polyval(eigenvalues, (0, *self.far))


def representer(
    space: Spectral,
    near: Eigenfunctions,
    factors: Array,
    far: tuple[float, ...],
    points: Array,
    weights: Array,
    integral: float = 0.0,
) -> WorstFunction:
    """The function whose near coefficients are `factors` times the functional of the far ones."""
    function = WorstFunction(space, near, factors, far, points, weights, integral)
    return function._replace(listed=factors * function.functional(near))


class Result(NamedTuple):
    """A bracket, with the way in which it was obtained."""

    bracket: Bracket
    route: str  # the one that gave the upper end
    find_function: Callable[[], WorstFunction] | None = None  # few callers want it
    risk: float = 0.0  # the chance that the upper end fails, over the random vectors behind it

    @property
    def function(self) -> WorstFunction | None:
        """The one that attains the lower end. None if that is 0, or a theorem for all nodes."""
        return self.find_function() if self.find_function and self.bracket.lower else None

    def within(self, later: "Result") -> "Result":
        """The intersection. Risks only grow from step to step, as each counts all earlier draws."""
        below = later if later.bracket.lower > self.bracket.lower else self
        above = later if later.bracket.upper < self.bracket.upper else self
        both = self.bracket.within(later.bracket)
        return Result(both, above.route, below.find_function, max(self.risk, later.risk))
