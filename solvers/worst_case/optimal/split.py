"""The split of a near set into a head and a rest, and both ends that it gives."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, blocks
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.optimal.bands import band_functions
from solvers.worst_case.optimal.far import FarPart
from solvers.worst_case.optimal.head import Fooled, Fooling, Head, Interpolant
from solvers.worst_case.optimal.rest import (
    MOST_QR_ENTRIES,
    Bound,
    block_nodes,
    cholesky_factor,
    qr_factor,
    value_rounding,
)
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import WorstFunction

BAND_REACH = 6  # times the near set
MOST_RANKS = 2**23  # of a near set: size times d
HEAD_RATIO = 2  # the rest has no eigenvalue above mu over this
_MOST_HEAD = 1.25  # times n


class Lower(NamedTuple):
    """A lower bound on ||C||, or on the error of integration. 0 if F is singular in doubles."""

    value: float
    weights: Array  # as in `Fooled`
    find_function: Callable[[], WorstFunction] | None = None


class Split:
    """At informative nodes. An infinite mu stands for the error of integration.

    `far` serves the upper ends, and `far_below` the lower ones, at independent nodes.
    """

    def __init__(self, remainder: Remainder) -> None:
        self.space, self.points = remainder.space, remainder.nodes.points
        self.far = self.far_below = FarPart(remainder)
        if (others := self.space.independent(self.points)) is not self.points:
            self.far_below = FarPart(Remainder(self.space, Nodes(others)))
        self.most_moments = 2  # of a lower bound; none once the kernel has proved too inaccurate
        self.needs_qr = False

    def rest(self, near: Eigenfunctions, mu: float) -> tuple[Array, float]:
        """Its mask, and the largest eigenvalue outside the head."""
        eigenvalues = self.space.eigenvalues(near)
        order = np.argsort(-eigenvalues, kind="stable")
        large = np.count_nonzero(eigenvalues * HEAD_RATIO > mu)
        most = min(math.ceil(_MOST_HEAD * len(self.points)) + 1, near.size - 1)
        count = int(np.clip(large, 1, most))
        rest = np.ones(near.size, dtype=bool)
        rest[order[:count]] = False
        return rest, float(eigenvalues[order[count]])

    def head(self, near: Eigenfunctions, chosen: Array, points: Array) -> Head:
        """An empty one gets a function that is 0, to spare LAPACK the special case."""
        if not chosen.any():
            return Head(np.zeros((len(points), 1)), np.full(1, 1e-140), np.zeros(1), np.zeros(1))
        parts = blocks(len(points), block_nodes(near.size))
        values = np.hstack([near.real_values(points[part])[chosen] for part in parts]).T
        sigmas = np.sqrt(self.space.eigenvalues(near)[chosen])
        return Head(values, sigmas, near.integrals[chosen], value_rounding(near)[chosen])

    def interpolant(self, bound: Bound, rest: Array) -> Interpolant | None:
        """The method that gives the upper ends, from an upper bound on F."""
        factor = cholesky_factor(bound, self.points, 1)
        return factor and Interpolant(self.head(bound.near, ~rest, self.points), factor)

    def lower(self, near: Eigenfunctions, rest: Array, mu: float, moments: int) -> Lower:
        """With this many moments of the far functions, or else with bands of them."""
        points, moments = self.far_below.points, min(moments, self.most_moments)
        bound = self.far_below.by_moments(near, rest, mu, moments, upper=False)
        eigenvalues = self.space.eigenvalues(near)
        shift = float(min(eigenvalues[~rest].min() / 2, eigenvalues[rest].max()))
        bound = bound._replace(coefficients=bound.coefficients + shift * ~rest)
        factor = None if self.needs_qr else cholesky_factor(bound, points, -1)
        if factor is None and moments:
            self.most_moments = 0
            return self.lower(near, rest, mu, 0)
        if factor is None and near.size * len(self.points) <= MOST_QR_ENTRIES:
            self.needs_qr = True
            factor = qr_factor(bound, points)
        if factor is None:
            return Lower(0.0, np.zeros(len(points)))
        measure = Fooling.norm if mu < math.inf else Fooling.integration_error
        found = measure(fooling := Fooling(self.head(near, ~rest, points), factor, shift))
        function = partial(self.function, near, rest, mu, moments, shift)
        size = min(BAND_REACH * near.size, MOST_RANKS // self.space.d)
        if not moments and size > near.size and self.space.reaches(size):
            outer = self.space.span(size).symmetric
            bands, coefficients = band_functions(
                self.space, near, outer, points, found.weights, mu == math.inf
            )
            if (better := measure(fooling.with_functions(bands))).value > found.value:
                in_outer = better.head[np.count_nonzero(~rest) :] @ coefficients
                return Lower(*better[:2], partial(function, better, outer, in_outer))
        return Lower(*found[:2], partial(function, found))

    def function(
        self,
        near: Eigenfunctions,
        rest: Array,
        mu: float,
        moments: int,
        shift: float,
        found: Fooled,
        outer: Eigenfunctions | None = None,
        bands: Array | float = 0.0,
    ) -> WorstFunction:
        """The one that `found` describes. Its `bands` are coefficients in the `outer` set."""
        space, points, outer = self.space, self.far_below.points, outer or near
        far, integral = tuple(mu**-power for power in range(moments)), float(mu == math.inf)
        function = WorstFunction(space, near, np.empty(0), far, points, -found.weights, integral)
        eigenvalues = space.eigenvalues(near) * rest
        terms = eigenvalues / (1 - eigenvalues / mu) + shift * ~rest
        own = terms * near.to_real(function.functional(near)).real
        own[~rest] += found.head[: np.count_nonzero(~rest)]
        real = np.zeros(outer.size) + bands
        real[~outer.outside(near)] += own
        return function._replace(near=outer, listed=outer.from_real(real))
