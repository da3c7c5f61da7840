"""Kernels that depend on the distance alone, from tables like those of `periodic`."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from solvers.kernels.periodic import look_up, table_of, table_points
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.compiled import compiled
from solvers.numerics.mixtures import gamma_rule
from solvers.numerics.piecewise import TERMS

LEAST_WIDTH = 1e-42  # a Gaussian this narrow vanishes at every distance that a table resolves
_NEGLIGIBLE = 1e-20
_LEAST_EXPONENT = -100.0  # keeps products clear of slow subnormal numbers


def distances(x: Array, y: Array) -> Array:
    """Shape (p, q), for points of the shapes (p, d) and (q, d). Nothing cancels in them."""
    from scipy.spatial.distance import cdist  # slow to import

    return cdist(x, y)


def gaussians_table(widths: Array, weights: Array) -> Array:
    """That of sum_q weights[q] exp(-r^2 / widths[q]), with positive weights, for r up to 1/2."""
    used = weights > _NEGLIGIBLE * weights.sum()
    points = table_points()
    values = np.empty(points.shape)
    for part in blocks(len(points), 32):
        exponents = np.maximum(-np.square(points[part, :, None]) / widths[used], _LEAST_EXPONENT)
        values[part] = np.exp(exponents) @ weights[used]
    return table_of(values, weights.sum())


@compiled(fastmath={"contract"})
def tabulated(table: Array, radii: Array) -> Array:
    """The function of a table at radii of shape (p, q), from 0 to 1/2, in their place."""
    count = radii.shape[1]
    work, pieces = np.zeros(count + TERMS), np.zeros(count + TERMS, dtype=np.int64)
    for i in range(len(radii)):
        look_up(table, 0.0, radii[i], work, pieces)
        for j in range(count):
            radii[i, j] = work[j]
    return radii


@dataclass(frozen=True)
class Gaussian:
    """exp(-distance^2 / (2 length^2))."""

    length: float

    def __call__(self, x: Array, y: Array) -> Array:
        return np.exp(-0.5 * np.square(distances(x, y) / self.length))


@dataclass(frozen=True)
class Matern:
    """2^(1 - nu) z^nu K_nu(z) / Gamma(nu), for z = sqrt(2 nu) distance / length."""

    nu: float
    length: float

    def __call__(self, x: Array, y: Array) -> Array:
        table, reach = _matern_table(self.nu)
        radii = distances(x, y) * (math.sqrt(2 * self.nu) / (2 * reach * self.length))
        return tabulated(table, np.minimum(radii, 0.5, out=radii))


@lru_cache(maxsize=64)
def _matern_table(nu: float) -> tuple[Array, float]:
    """Also the z at its end, where it is below rounding.

    The function is the mean of exp(-z^2 / 4t) under the gamma law of the shape nu.
    """
    reach = 45 + 1.5 * nu
    times, weights = gamma_rule(nu, LEAST_WIDTH)
    weights *= np.exp(-times)
    return gaussians_table(times / reach**2, weights / weights.sum()), reach
