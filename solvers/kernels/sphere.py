"""The sum of (2l + 1) (1 + l(l + 1))^-s P_l(x . y) over l >= 1, on the unit sphere, to rounding.

With p = l + 1/2, a coefficient is 2p (p^2 + 3/4)^-s, the Laplace transform of a Bessel function of
t. The generating function of the P_l sums each t, for the distance r = |x - y|:

    sum_l exp(-p t) P_l(x . y) = 1 / sqrt(4 sinh^2(t / 2) + r^2).

Large t matter only to low degrees, so they are left out, and those degrees are put right.
"""

import numpy as np
from scipy import special

from solvers.kernels.periodic import table_of, table_points
from solvers.kernels.radial import LEAST_WIDTH, distances, tabulated
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.mixtures import gamma_rule

_LAST_TIME, _LOW_DEGREES = 1.5, 32  # exp(-48) is below rounding
_STEEPEST = 50  # there the mixture is far below rounding already, and beyond it would overflow


class SphereKernel:
    """For s > 1. Call it with unit vectors of the shapes (p, 3) and (q, 3)."""

    def __init__(self, s: float) -> None:
        rough = min(s, _STEEPEST)
        times, reduced = gamma_rule(2 * rough - 1, LEAST_WIDTH, 1)
        times, reduced = times[times <= _LAST_TIME], reduced[times <= _LAST_TIME]
        weights = 2 * reduced * times * special.hyp0f1(rough - 0.5, -3 * times**2 / 16)
        degrees = np.arange(float(_LOW_DEGREES))
        wanted = (degrees > 0) * (2 * degrees + 1) * (1 + degrees * (degrees + 1)) ** -s
        corrections = wanted - np.exp(-np.outer(degrees + 0.5, times)) @ weights

        chords, gaps = 4 * table_points(), 2 * np.sinh(times / 2)
        values = np.polynomial.legendre.legval(1 - chords**2 / 2, corrections)
        for part in blocks(len(chords), 32):
            values[part] += 1 / np.sqrt(gaps**2 + chords[part, :, None] ** 2) @ weights
        self._table = table_of(values, corrections.sum() + weights @ (1 / gaps))

    def __call__(self, x: Array, y: Array) -> Array:
        return tabulated(self._table, np.minimum(distances(x, y) / 4, 0.5))
