"""The kernel matrix of any product kernel, tile by tile."""

import numpy as np

from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import EPSILON, Array
from solvers.spectral.kernel import TiledKernel


class ProductKernel(TiledKernel):
    """The product of the kernels of the axes."""

    def __init__(
        self, axes: list[AxisKernel], has_constant: bool, scales: Array | None, threads: int = 1
    ) -> None:
        super().__init__(len(axes[0].diagonal), scales, threads)
        self._axes, self._has_constant = axes, has_constant

        diagonal = np.full(self._size, float(not has_constant))
        error, spread = np.zeros((2, self._size))
        for axis in axes:
            factor = has_constant + axis.diagonal
            error = error * (factor + axis.error) + (has_constant + diagonal) * axis.error
            spread = spread * (factor + axis.spread) + (has_constant + diagonal) * axis.spread
            diagonal = diagonal * factor + has_constant * axis.diagonal
        # A few units of rounding for each table look-up, and for the sums that follow.
        self._bound(diagonal, error + (8 + 4 * len(axes)) * EPSILON * diagonal)
        self.error_bound += float(np.max(spread if scales is None else spread * scales**2))

    def entries(self, rows: slice, columns: slice) -> Array:
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        tile = np.full(shape, float(not self._has_constant))
        for axis in self._axes:
            axis.multiply_into(tile, rows, columns)
        return tile
