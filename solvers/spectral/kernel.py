"""The kernel matrix at the nodes of a trial, which is never held."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from solvers.numerics.arrays import EPSILON, Array, blocks, real_rows
from solvers.numerics.threads import ordered_map
from solvers.spectral.products import TileProduct, add_product

_DIAGONAL_TILE = 64


class KernelMatrix(ABC):
    """K(X, X) with rows and columns scaled, and without its constant term if it has one.

    No result depends on the number of threads.
    """

    error_bound: float  # on the norm of the error in the matrix, the rounding of sums included

    @abstractmethod
    def times(self, vectors: Array) -> Array:
        """K v for each row v, real or complex, of an array of shape (count, n)."""

    def form(self, vector: Array) -> float:
        """v* K v, for a vector of shape (n,)."""
        return float(np.sum(vector.conj() * self.times(vector[None])[0]).real)


class TiledKernel(KernelMatrix):
    """A product or form is one pass over half of the entries, so vectors should come together."""

    tile = 256  # rows and columns
    trace: float  # an upper bound
    errors: (
        Array  # (n,): without the scales, entry (i, j) is off by sqrt(errors[i] errors[j]) or less
    )

    def __init__(self, size: int, scales: Array | None, threads: int) -> None:
        self._size, self._scales, self._threads = size, scales, threads

    @abstractmethod
    def entries(self, rows: slice, columns: slice) -> Array:
        """A new array with one tile, without the scales."""

    def block(self, rows: slice, columns: slice) -> Array:
        """`entries` of any size, computed tile by tile."""
        down, across = (list(blocks(at.stop, self.tile, at.start)) for at in (rows, columns))
        return np.block([[self.entries(row, column) for column in across] for row in down])

    def diagonal(self, rows: slice) -> Array:
        """The entries (i, i), without the scales."""
        parts = blocks(rows.stop, _DIAGONAL_TILE, rows.start)
        return np.concatenate([self.entries(part, part).diagonal() for part in parts])

    def _bound(self, diagonal: Array, errors: Array) -> None:
        """From bounds on the diagonal, and the `errors`.

        Their sum bounds the norm of the matrix of errors, even if all had the same sign.
        """
        self.errors = errors
        squares = None if self._scales is None else self._scales**2
        self.trace = float(diagonal.sum() if squares is None else diagonal @ squares)
        self.error_bound = float(errors.sum() if squares is None else errors @ squares)

    def error_given(self, absolute_norm: float) -> float:
        """`error_bound`, if the matrix of the moduli of the entries has at most this norm."""
        return self.error_bound

    def times(self, vectors: Array) -> Array:
        self.forms(product=(product := TileProduct(vectors)))
        return product.images()

    def form(self, vector: Array) -> float:
        return float(self.forms(real_rows(vector[None]))[0].trace())

    def forms(self, *sets: Array, product: TileProduct | None = None) -> list[Array]:
        """V K V^T for each set V of real rows, shape (count, n), at half the cost of `times`.

        A `product` gets the tiles of the same pass. No result depends on what comes with it.
        """
        halves = [np.zeros((len(own), len(own))) for own in sets]
        for rows, columns, tile in self._lower_tiles():
            if product:
                product.add(rows, columns, tile)
            if rows == columns:
                sums = [np.zeros((len(own), tile.shape[1])) for own in sets]
            for half, total, own in zip(halves, sums, sets, strict=True):
                add_product(total, own[:, rows], tile)
                if rows.stop == self._size:
                    half += own[:, columns] @ total.T
        return [half + half.T for half in halves]

    def add_to(self, matrix: Array, factor: float) -> None:
        """Add factor K to at least the lower triangle of an array of shape (n, n)."""
        for rows, columns, tile in self._lower_tiles():
            matrix[rows, columns] += (2 * factor if rows == columns else factor) * tile

    def _lower_tiles(self) -> Iterator[tuple[slice, slice, Array]]:
        """Each column of tiles from the diagonal down. The tile on the diagonal is halved."""

        def tile(place: tuple[slice, slice]) -> tuple[slice, slice, Array]:
            entries = self.entries(*place)
            if self._scales is not None:
                entries = entries.astype(float, copy=False)  # which has the range for any scales
                entries *= self._scales[place[0], None]
                entries *= self._scales[place[1]]
            return *place, entries / 2 if place[0] == place[1] else entries

        places = (
            (rows, columns)
            for columns in blocks(self._size, self.tile)
            for rows in blocks(self._size, self.tile, start=columns.start)
        )
        return ordered_map(tile, places, self._threads if self._size > self.tile else 1)


class FormulaKernel(TiledKernel):
    """From a function of points (p, d) and (q, d) that gives the entries (p, q).

    An entry may be off by `accuracy` times the root of the product of its two diagonal entries.
    """

    def __init__(
        self,
        formula: Callable[[Array, Array], Array],
        accuracy: float,
        points: Array,
        scales: Array | None,
        threads: int = 1,
        diagonal: Array | None = None,
    ) -> None:
        super().__init__(len(points), scales, threads)
        self._formula, self._points = formula, points
        if diagonal is None:
            diagonal = self.diagonal(slice(0, len(points)))
        self._bound(diagonal * (1 + accuracy), (accuracy + 8 * EPSILON) * diagonal)

    def entries(self, rows: slice, columns: slice) -> Array:
        return np.array(self._formula(self._points[rows], self._points[columns]), dtype=float)
