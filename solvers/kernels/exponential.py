"""Periodic kernels that are exponentials of the distance.

With the rate r, the eigenvalues 1 / (1 + (2 pi k / r)^2) give a multiple of cosh(r (t - 1/2)) at
the distance t. Their squares give the same with factors that are linear in t, as the derivative by
r shows. exp(r t) and exp(-r t) are the larger and the smaller of two products of numbers that each
node has once. So an entry needs neither a table nor an exponential, and its terms are positive.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import EPSILON, SINGLE_ROUNDING, Array
from solvers.numerics.compiled import compiled
from solvers.spectral.kernel import TiledKernel

# Roundings in an entry: for the scales and the constant, and for an axis of each order.
_ROUNDINGS = 4, 10, 36
_DOUBLE_ROUNDING = 4 * EPSILON  # there, the angles and their exponentials are rounded as much


class ExponentialAxis(NamedTuple):
    """The eigenvalues 1, and gamma / (1 + (2 pi k / rate)^2)^order for the other k."""

    rate: float  # at most 2 pi
    order: int  # 1 or 2
    gamma: float  # at most 1

    @property
    def coefficients(self) -> tuple[float, ...]:
        """a, b, c, d, e in (a + b t) exp(rate t) + (c + d t) exp(-rate t) + e."""
        half = self.rate / 2
        factor = self.gamma * half / 2 / math.sinh(half)
        rising, falling = factor * math.exp(-half), factor * math.exp(half)
        if self.order == 1:
            return rising, 0, falling, 0, 1 - self.gamma
        middle = (1 + half / math.tanh(half)) / 2
        first, second = rising * (middle + half / 2), falling * (middle - half / 2)
        return first, -rising * half, second, falling * half, 1 - self.gamma

    def at(self, t: float) -> float:
        """The kernel at a distance. It is largest at 0, and least at 1/2."""
        a, b, c, d, e = self.coefficients
        return (a + b * t) * math.exp(self.rate * t) + (c + d * t) * math.exp(-self.rate * t) + e


def entry_rounding(axes: Sequence[ExponentialAxis], single: bool) -> float:
    """A bound on the relative error of the product of the axes."""
    unit = SINGLE_ROUNDING if single else _DOUBLE_ROUNDING
    return unit * (_ROUNDINGS[0] + sum(_ROUNDINGS[axis.order] for axis in axes))


class ExponentialKernel(TiledKernel):
    """The product of the axes less 1, at turns (n, d). `even` is as for `PeriodicKernel`."""

    def __init__(
        self,
        axes: Sequence[ExponentialAxis],
        turns: Array,
        even: bool,
        scales: Array | None,
        single: bool,
        threads: int = 1,
    ) -> None:
        super().__init__(len(turns), scales, threads)
        self._even, self._rounding = even, entry_rounding(axes, single)
        dtype = np.float32 if single else np.float64
        self._coefficients = np.array([axis.coefficients for axis in axes], dtype=dtype)
        exponents = turns.T * np.array([axis.rate for axis in axes])[:, None]
        self._nodes = np.stack([np.exp(exponents), np.exp(-exponents), turns.T], 1, dtype=dtype)
        self._parts: dict[tuple[int, int], Array] = {}
        largest = np.full(len(turns), math.prod(axis.at(0) for axis in axes))
        self._bound(largest, self._rounding * largest)

    def error_given(self, absolute_norm: float) -> float:
        constant = self._size if self._scales is None else float(self._scales @ self._scales)
        return self._rounding * (absolute_norm + constant)

    def entries(self, rows: slice, columns: slice) -> Array:
        return _entries(self._part(rows), self._part(columns), self._coefficients, self._even)

    def _part(self, nodes: slice) -> Array:
        if (key := (nodes.start, nodes.stop)) not in self._parts:
            self._parts[key] = np.ascontiguousarray(self._nodes[..., nodes])
        return self._parts[key]


@compiled(fastmath={"contract", "nnan", "nsz"})
def _entries(rows: Array, columns: Array, coefficients: Array, even: bool) -> Array:
    tile, count = np.empty((rows.shape[2], columns.shape[2]), rows.dtype), columns.shape[2]
    one, half = rows.dtype.type(1), rows.dtype.type(0.5)
    for i in range(len(tile)):
        row = tile[i]
        for j in range(count):
            row[j] = one
        for axis in range(len(coefficients)):
            a, b, c = coefficients[axis, 0], coefficients[axis, 1], coefficients[axis, 2]
            d, e = coefficients[axis, 3], coefficients[axis, 4]
            up, down, x = rows[axis, 0, i], rows[axis, 1, i], rows[axis, 2, i]
            ups, downs, y = columns[axis, 0], columns[axis, 1], columns[axis, 2]
            if even:
                for j in range(count):
                    p, q, t, u = up * downs[j], down * ups[j], abs(x - y[j]), x + y[j]
                    direct = (a + b * t) * max(p, q) + (c + d * t) * min(p, q)
                    mirrored = (a + b * u) * (up * ups[j]) + (c + d * u) * (down * downs[j])
                    row[j] *= half * (direct + mirrored) + e
            elif b:
                for j in range(count):
                    p, q, t = up * downs[j], down * ups[j], abs(x - y[j])
                    row[j] *= (a + b * t) * max(p, q) + ((c + d * t) * min(p, q) + e)
            else:  # since a < c, the right pairing of the products gives the smaller sum
                a_up, a_down, c_up, c_down = a * up, a * down, c * up, c * down
                for j in range(count):
                    before = a_down * ups[j] + (c_up * downs[j] + e)
                    row[j] *= min(before, a_up * downs[j] + (c_down * ups[j] + e))
        for j in range(count):
            row[j] -= one
    return tile
