"""Which chart a space has."""

from functools import lru_cache

import numpy as np

from solvers.bases.capabilities import Angular, Refinable
from solvers.numerics.arrays import Array
from solvers.spaces.charts.angles import IsotropicAngles, ProductAngles, SphereAngles
from solvers.spaces.charts.dyadic import DyadicCells
from solvers.spaces.space import Space, joint_of
from solvers.spectral.chart import Chart

_OFF_THE_ENDS = 1e-12  # of an unbounded interval, in probability


class _Quantiles(Chart):
    """For a basis of which only the values are known."""

    def __init__(self, space: Space) -> None:
        margin = 0.0 if np.isfinite(space.domain).all() else _OFF_THE_ENDS
        self._basis, self.edges = space.system, [np.array([margin, 1 - margin])] * space.d

    def points(self, parameters: Array) -> Array:
        return np.clip(self._basis.quantile(parameters), *self._basis.domain)


@lru_cache(maxsize=64)
def chart_of(space: Space) -> Chart:
    """For any space but a cloud."""
    if not space.is_product:
        return SphereAngles(space.s)
    if angular := space.system.offering(Angular):
        return (IsotropicAngles if joint_of(space) else ProductAngles)(space, angular)
    refinable = space.system.offering(Refinable)
    return DyadicCells(space, refinable) if refinable else _Quantiles(space)
