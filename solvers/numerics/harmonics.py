"""Real spherical harmonics, orthonormal under the probability measure.

Degree l has the places l^2 to l^2 + 2l, for the orders 0, -1, 1, -2, 2, ... A negative order has
the sine of the longitude, and a positive one the cosine.
"""

import math

import numpy as np

from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.index_sets import frequencies

MOST_DEGREE = 1700  # beyond it, a start of the recurrence that has underflowed would matter
_LANES = 256
_UNDERFLOW = 1e-295  # keeps products clear of slow subnormal numbers


def labels(count: int) -> Array:
    """The degree and the order of each of the first harmonics, shape (count, 2)."""
    degrees = np.sqrt(np.arange(count)).astype(np.int64)
    return np.column_stack([degrees, frequencies(np.arange(count) - degrees**2)])


def values(points: Array, count: int) -> Array:
    """Shape (count, n), for unit vectors of shape (n, 3)."""
    table = np.empty((count, len(points)))
    _fill(table, math.isqrt(count - 1), *np.ascontiguousarray(points.T))
    return table


@compiled(fastmath={"contract"})
def _fill(table: Array, top: int, x: Array, y: Array, z: Array) -> None:
    """Order k starts from a multiple of (x + iy)^k, and recurs in the degree."""
    for first in range(0, len(x), _LANES):
        part = slice(first, first + _LANES)
        xs, ys, zs = x[part], y[part], z[part]
        starts = np.zeros((2, len(xs)))  # the sine and the cosine
        starts[1] = 1
        for k in range(top + 1):
            factor = math.sqrt(3.0) if k == 1 else math.sqrt(1 + 0.5 / max(k, 1))
            for j in range(len(xs) if k else 0):
                sine, cosine = starts[0, j], starts[1, j]
                kept = factor * (abs(sine) + abs(cosine) > _UNDERFLOW)
                starts[0, j] = kept * (sine * xs[j] + cosine * ys[j])
                starts[1, j] = kept * (cosine * xs[j] - sine * ys[j])
            for kind in range(0 if k else 1, 2):
                last, before, previous = starts[kind].copy(), np.zeros(len(xs)), 1.0
                for degree in range(k, top + 1):
                    place = degree * degree + 2 * k + kind - 1
                    if place >= len(table):
                        break
                    row, after = table[place, part], degree + 1.0
                    step = math.sqrt((4 * after**2 - 1) / (after**2 - k * k))
                    back, previous = step / previous, step
                    for j in range(len(xs)):
                        row[j] = last[j]
                        last[j], before[j] = step * zs[j] * last[j] - back * before[j], last[j]
