"""The parameters in which a search moves the nodes."""

import numpy as np

from solvers.bases.capabilities import Angular, Unbounded
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space

_UNBOUNDED_UNIT = 8.0  # the width of the bulk of a standardised law
_FARTHEST = 32.0


class Coordinates:
    """Parameters of the shape of the points, over which the domain extends by about 1.

    They are angles where the basis has them, since its functions vary evenly in those. On the
    sphere they are vectors of any length, and on a cloud they may leave its points.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._angles = space, space.system.offering(Angular)
        self._is_sphere = not (space.is_product or space.cloud)
        ends = np.outer(space.domain, np.ones(space.d))
        if space.cloud:
            ends = np.array([space.cloud.points.min(axis=0), space.cloud.points.max(axis=0)])
        self._unit = float(np.max(ends[1] - ends[0])) or 1.0
        if not np.isfinite(self._unit):
            self._unit, ends = _UNBOUNDED_UNIT, np.clip(ends, -_FARTHEST, _FARTHEST)
        while (far := space.system.offering(Unbounded)) and not far.in_range(ends).all():
            ends *= 0.9
        self.low, self.high = np.sort(self.of(ends), axis=0)
        self.is_bounded = not (space.is_periodic or self._is_sphere)

    def of(self, points: Array) -> Array:
        """The parameters of points (n, d)."""
        return self._angles.turns(points) if self._angles else points / self._unit

    def points(self, parameters: Array) -> Array:
        """The inverse of `of`."""
        if self._is_sphere:
            return parameters / np.linalg.norm(parameters, axis=1, keepdims=True)
        if self._space.is_periodic:
            parameters = self.low + (parameters - self.low) % (self.high - self.low)
        points = self._angles.at_turns(parameters) if self._angles else parameters * self._unit
        return np.clip(points, *self._space.domain)

    def nodes(self, parameters: Array) -> Array:
        """`points`, but on a cloud the nearest of its points, all different."""
        points, cloud = self.points(parameters), self._space.cloud
        if not cloud:
            return points
        from scipy.optimize import linear_sum_assignment  # slow to import
        from scipy.spatial import distance

        own = np.unique(cloud.points, axis=0)
        return own[linear_sum_assignment(distance.cdist(points, own, "sqeuclidean"))[1]]
