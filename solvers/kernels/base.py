"""The kernel of one axis, with or without a product weight."""

from abc import ABC, abstractmethod

import numpy as np

from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled


class AxisKernel(ABC):
    """kappa(x, y) = sum_r lambda_r^power eta_r(x) eta_r(y) at fixed nodes.

    Where the basis has a constant, that term is left out of kappa. The rest can be smaller by
    many orders of magnitude, and so keeps its relative accuracy.
    """

    diagonal: Array  # an upper bound on kappa(x_i, x_i)
    error: Array  # beyond rounding, entry (i, j) is off by at most sqrt(error[i] * error[j])
    # Nodes that round to these have a matrix within +-diag(spread), in the semidefinite order.
    spread: Array | float = 0.0

    @abstractmethod
    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        """Take this axis into a tile of the product kernel, in place.

        With a constant the tile holds the product minus 1, so it becomes
        tile + kappa + tile * kappa. Without, it becomes tile * kappa.
        """


class ScaledKernel(AxisKernel):
    """factor * kappa, for the kernel kappa of a basis with a constant, which stays as it is."""

    def __init__(self, kernel: AxisKernel, factor: float) -> None:
        self._kernel, self._factor = kernel, factor
        self.diagonal, self.error = factor * kernel.diagonal, factor * kernel.error
        self.spread = factor * kernel.spread

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        kappa = np.zeros(tile.shape)
        self._kernel.multiply_into(kappa, rows, columns)
        _multiply_into(tile, kappa, self._factor)


@compiled(fastmath={"contract"})
def _multiply_into(tile: Array, kappa: Array, factor: float) -> None:
    for i in range(tile.shape[0]):
        for j in range(tile.shape[1]):
            scaled = factor * kappa[i, j]
            tile[i, j] += scaled + tile[i, j] * scaled
