"""The sum of (1 + |k|^2)^-s exp(2 pi i k . (x - y)) over k != 0, on the torus, to rounding.

It is a mixture over t of products of the theta functions sum_k exp(-t k^2) cos(2 pi k x). As in
Ewald's summation, the mixture is split. For large t, few frequencies count. For small t, Poisson's
formula leaves one Gaussian of the distance on the torus, and their sum is tabulated.
"""

import math

import numpy as np

from solvers.kernels.radial import LEAST_WIDTH, gaussians_table, tabulated
from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.mixtures import gamma_rule

_SPLIT = 1 / 16  # below it, all images but the nearest add exp(-pi^2 / 4t) or less
_LAST_EXPONENT = 40  # t k^2, from which on a term is left out
_LANES = 64  # columns at once, whose tables stay in the first cache


class IsotropicKernel:
    """For s > d / 2. Call it with points of the shapes (p, d) and (q, d)."""

    def __init__(self, d: int, s: float) -> None:
        times, reduced = gamma_rule(s, LEAST_WIDTH, d / 2)
        reduced *= np.exp(-times)
        weights, early = reduced * times ** (d / 2), times < _SPLIT
        self._table = gaussians_table(times[early] / np.pi**2, reduced[early] * np.pi ** (d / 2))
        self._constant = weights[early].sum()
        self._weights, late = weights[~early], times[~early]
        self._counts = np.ceil(np.sqrt(_LAST_EXPONENT / late)).astype(np.int64)
        self._terms = 2 * np.exp(-np.outer(late, np.arange(1, self._counts[0] + 1) ** 2))

    def __call__(self, x: Array, y: Array) -> Array:
        x, y = (np.ascontiguousarray(points.T) for points in (x, y))
        late, radii = _late_part(x, y, self._weights, self._terms, self._counts)
        return late + (tabulated(self._table, radii) - self._constant)


@compiled(fastmath={"contract"})
def _late_part(
    x: Array, y: Array, weights: Array, terms: Array, counts: Array
) -> tuple[Array, Array]:
    """For points (d, p) and (d, q): the products less 1, summed; and the distances, up to 1/2."""
    d, rows, columns = len(x), x.shape[1], y.shape[1]
    late, radii = np.zeros((rows, columns)), np.zeros((rows, columns))
    cosines, sines = np.cos(2 * np.pi * y), np.sin(2 * np.pi * y)
    waves, products = np.ones((counts[0] + 1, _LANES)), np.empty((len(weights), _LANES))
    theta = np.empty(_LANES)
    for i in range(rows):
        for first in range(0, columns, _LANES):
            lanes = min(_LANES, columns - first)
            products[:] = 0
            for axis in range(d):
                own = x[axis, i]
                cosine, sine = math.cos(2 * np.pi * own), math.sin(2 * np.pi * own)
                for j in range(lanes):
                    waves[1, j] = cosine * cosines[axis, first + j] + sine * sines[axis, first + j]
                    low, high = min(own, y[axis, first + j]), max(own, y[axis, first + j])
                    radii[i, first + j] += min(high - low, (1 - high) + low) ** 2
                for k in range(2, len(waves)):
                    base, last, before, wave = waves[1], waves[k - 1], waves[k - 2], waves[k]
                    for j in range(lanes):
                        wave[j] = 2 * base[j] * last[j] - before[j]
                for q in range(len(weights)):
                    theta[:] = 0
                    for k in range(counts[q]):
                        term, wave = terms[q, k], waves[k + 1]
                        for j in range(lanes):
                            theta[j] += term * wave[j]
                    product = products[q]
                    for j in range(lanes):
                        product[j] += theta[j] + product[j] * theta[j]
            total = late[i, first:]
            for q in range(len(weights)):
                for j in range(lanes):
                    total[j] += weights[q] * products[q, j]
    return late, np.minimum(np.sqrt(radii), 0.5)
