"""The bracket from explicit matrices, for a batch of trials.

Each solution operator is given as L^+ = T Z, where Z has a few real rows. The far indices enter
through the series

    lambda / (mu - lambda) = lambda / mu + lambda^2 / mu^2 + ...,

whose terms, the *moments*, are kernel matrices. Dropping the rest of the series gives the lower
end, and bounding it by a geometric series the upper.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Array, dagger, real_product
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.recovery.secular import FarTerm, root_along, solve_secular
from solvers.worst_case.result import WorstFunction, representer

_MARGIN = 0.25  # of the tolerance: how closely mu is found


class Moment(NamedTuple):
    """Bounds on Z K Z^T, where K is the far kernel of one power of the eigenvalues."""

    below: Array | None  # (trials, rows, rows); None for 0
    above: Array


class Ends(NamedTuple):
    """Of the brackets of some trials."""

    ends: Array  # (2, trials)
    directions: Array  # (trials, m): the coefficients along which the lower ends are attained


class _Layout(NamedTuple):
    """Where a span lies in a symmetric near set."""

    hull: Array  # the places of the functions of `span.symmetric`
    cut: Array  # a mask on those: which are not in the span
    beyond: Array  # the places of the others


@lru_cache(maxsize=64)
def _layout(span: Eigenfunctions, near: Eigenfunctions) -> _Layout:
    beyond = near.outside(span.symmetric)
    return _Layout(np.flatnonzero(~beyond), span.symmetric.outside(span), np.flatnonzero(beyond))


def outside_columns(
    span: Eigenfunctions, near: Eigenfunctions, overlaps: Array
) -> tuple[Array, Array]:
    """From overlaps (..., near.size) with a symmetric near set's real basis, those with an
    orthonormal basis of what the span leaves of it; and where in `near` each one's eigenvalue is.
    """
    hull, cut, beyond = _layout(span, near)
    columns = overlaps.take(beyond, axis=-1)
    if not cut.any():
        return columns, beyond
    exponentials = span.symmetric.from_real(overlaps[..., hull].conj())[..., cut].conj()
    columns = np.ascontiguousarray(np.concatenate([exponentials, columns], axis=-1))
    return columns, np.append(hull[cut], beyond)


def aliased_function(
    space: Spectral,
    span: Eigenfunctions,
    near: Eigenfunctions,
    points: Array,
    weights: Array,
    mu: float,
    moments: int,
) -> WorstFunction:
    """One with a squared error of mu or more, if v* G(mu) v >= v* v holds with so many moments.

    `weights` is the adjoint of the method at v. If u_k is their functional, take the coefficients
    t_k u_k with 0 <= t_k <= lambda_k / (mu - lambda_k) outside the span. For a unit vector v and
    S = sum t_k |u_k|^2 >= 1, the squared error less mu times the squared norm is S^2 - S or more.
    """
    outside, factors = near.outside(span), np.zeros(near.size)
    eigenvalues = space.eigenvalues(near)[outside]
    factors[outside] = eigenvalues / (mu - eigenvalues)
    far = tuple(mu**-power for power in range(1, moments + 1))
    return representer(space, near, factors, far, points, weights)


class Aliases:
    """The near columns of B, from T of shape (trials, m, rows) and Z W of shape (trials, rows,
    near.size), where W is the real form of the symmetric set `near`.
    """

    def __init__(
        self, space: Spectral, span: Eigenfunctions, near: Eigenfunctions, t: Array, overlaps: Array
    ) -> None:
        self.t, self._overlaps = t, overlaps
        self.unit = space.next_eigenvalue(span)
        self.far_max = space.next_eigenvalue(near) / self.unit
        self.space, self.near = space, near
        columns, places = outside_columns(span, near, real_product(t, overlaps))
        self.eigenvalues = space.eigenvalues(near)[places] / self.unit
        self.columns = columns * np.sqrt(self.eigenvalues)

    def largest_single(self) -> Array:
        """The largest squared error of one near function: a lower bound, shape (trials,)."""
        squares = (self.columns * self.columns.conj()).real.sum(axis=1)
        return np.maximum((self.eigenvalues + squares).max(axis=1), 1.0)

    def guess(self, far: Sequence[FarTerm]) -> Array:
        """Roughly the squared error, shape (trials,)."""
        return self.largest_single() + np.diagonal(far[0].value, 0, 1, 2).real.max(axis=1)

    def far_moment(self, form: Array, error_bound: Array | float, power: int) -> Moment:
        """From Z K Z^T for the whole kernel, with a bound on the norm of its error a trial."""
        far = form - self.near_moment(power)
        slack = np.multiply.outer(error_bound, np.eye(form.shape[-1]))
        return Moment(far - slack, far + slack)

    def near_moment(self, power: int) -> Array:
        """What the near set adds to Z K Z^T."""
        eigenvalues = self.space.kernel_eigenvalues(self.near, power)
        return (self._overlaps * eigenvalues) @ self._overlaps.mT

    def far_term(self, form: Array, power: int, far_max: float = 0.0) -> FarTerm:
        """A bound on a moment, carried from the rows of Z to the coefficients."""
        scaled = self.t * self.unit ** (-power / 2)
        return FarTerm(real_product(scaled, form) @ dagger(scaled), power, far_max)

    def bracket(self, moments: Sequence[Moment], tolerance: float, thorough: bool = False) -> Ends:
        """Both ends, from the moments 1, 2, ... Rounding in T is not included.

        The lower end is taken along the vector that is worst for the upper one. That is not
        the best where they are far apart, and if `thorough` the search then goes on.
        """
        below, above = [], []
        for power, moment in enumerate(moments, start=1):
            # The last term stands in for the rest of the series, whose ratio is lambda / mu.
            above.append(self.far_term(moment.above, power, self.far_max * (power == len(moments))))
            if moment.below is not None:
                below.append(self.far_term(moment.below, power))
        near, margin = (self.columns, self.eigenvalues), _MARGIN * tolerance
        high = solve_secular(*near, above, self.guess(above), margin)
        lower, directions = root_along(high.directions, *near, below, high.lower), high.directions
        if thorough and np.any(high.upper > lower * (1 + tolerance) ** 2):
            low = solve_secular(*near, below, lower, margin)
            directions = np.where((low.lower > lower)[:, None], low.directions, directions)
            lower = np.maximum(lower, low.lower)
        ends = np.sqrt(np.array([lower, np.maximum(lower, high.upper)]) * self.unit)
        return Ends(ends, directions)
