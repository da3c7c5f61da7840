"""Products of a symmetric matrix with some vectors, added up from the tiles of its lower half."""

import numpy as np

from solvers.numerics.arrays import SINGLE_ROUNDING, Array, real_rows
from solvers.numerics.compiled import compiled
from solvers.numerics.scaling import unit_of

_LEAST_SINGLE = 1e-18  # smaller factors count as 0, since subnormal products are slow


class TileProduct:
    """For real or complex vectors in the rows of an array of shape (count, n)."""

    def __init__(self, vectors: Array) -> None:
        # BLAS is faster with few vectors if they are columns.
        self._count, self._columns = len(vectors), np.ascontiguousarray(real_rows(vectors).T)
        self._sums, self._units = np.zeros(self._columns.shape), np.ones(self._columns.shape[1])

    def add(self, rows: slice, columns: slice, tile: Array) -> None:
        """A tile and its mirror image. One on the diagonal must be halved."""
        self._sums[rows] += tile @ self._columns[columns]
        self._sums[columns] += tile.T @ self._columns[rows]

    def images(self) -> Array:
        """In the shape of the vectors."""
        sums, count = np.ascontiguousarray((self._sums * self._units).T), self._count
        return sums if len(sums) == count else sums[:count] + 1j * sums[count:]


class SingleProduct(TileProduct):
    """Each tile is multiplied in single precision, which is twice as fast, and added in double.

    In any order, a sum of t products is off by at most t roundings of the sum of their moduli
    (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1). So the error is relative
    to the norm of the matrix of the moduli, which its largest row sum bounds.
    """

    def __init__(self, vectors: Array, trace: float) -> None:
        """`trace` bounds that of the matrix, which must be semidefinite."""
        super().__init__(vectors)
        self._unit, units = float(unit_of(np.array(trace))), unit_of(self._columns, axis=0)
        scaled, self._units = self._columns / units, units * self._unit
        self._columns = np.where(np.abs(scaled) < _LEAST_SINGLE, 0, scaled).astype(np.float32)
        self._moduli, self._terms = np.zeros(len(scaled)), 0

    def add(self, rows: slice, columns: slice, tile: Array) -> None:
        self._terms = max(self._terms, *tile.shape)
        factor = tile.dtype.type(1 / self._unit)
        super().add(rows, columns, _single(tile, factor, self._moduli[rows], self._moduli[columns]))

    @property
    def absolute_norm(self) -> float:
        """A bound on the norm of the matrix of the moduli of the entries."""
        return float(self._moduli.max()) * (1 + sum_rounding(self._terms)) * self._unit

    @property
    def error_bound(self) -> float:
        """On the norm of what single precision adds to the matrix."""
        dropped = 2 * len(self._moduli) * _LEAST_SINGLE * self._unit
        return sum_rounding(self._terms) * self.absolute_norm + dropped


def sum_rounding(terms: int) -> float:
    """The relative error of a sum of products in single precision, with that of their factors."""
    return (terms + 3) * SINGLE_ROUNDING


def add_product(total: Array, rows: Array, tile: Array) -> None:
    """total += rows @ tile, in double precision whatever the tile's."""
    if tile.dtype == total.dtype and len(rows) > 2:
        total += rows @ tile
    else:  # NumPy or BLAS would copy the tile first
        _add_by_rows(total, np.ascontiguousarray(rows), tile)


@compiled(fastmath={"contract"})
def _add_by_rows(total: Array, rows: Array, tile: Array) -> None:
    for k in range(len(rows)):
        own = np.zeros(tile.shape[1])
        for i in range(len(tile)):
            factor = rows[k, i]
            for j in range(len(own)):
                own[j] += factor * tile[i, j]
        for j in range(len(own)):
            total[k, j] += own[j]


@compiled(fastmath={"reassoc", "nsz"})
def _single(tile: Array, factor: float, of_rows: Array, of_columns: Array) -> Array:
    """The tile times the factor. The sums of its moduli are added to the last two arguments."""
    single, down = np.empty(tile.shape, np.float32), np.zeros(tile.shape[1], np.float32)
    least, zero = np.float32(_LEAST_SINGLE), np.float32(0)
    for i in range(tile.shape[0]):
        across = zero
        for j in range(tile.shape[1]):
            entry = np.float32(tile[i, j] * factor)
            single[i, j] = zero if abs(entry) < least else entry
            across += abs(entry)
            down[j] += abs(entry)
        of_rows[i] += across
    for j in range(len(down)):
        of_columns[j] += down[j]
    return single
