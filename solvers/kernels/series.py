"""The kernel of one axis, summed term by term. It suits eigenvalues that fall fast."""

from collections.abc import Callable

import numpy as np

from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import EPSILON, Array, blocks

_CHUNK_ENTRIES = 2**20


class SeriesKernel(AxisKernel):
    """For a basis with a constant, and the eigenvalues of its first ranks.

    `beyond` bounds what the other ranks add to the diagonal at each node x.
    """

    def __init__(
        self,
        values: Callable[[Array, int], Array],
        x: Array,
        eigenvalues: Array,
        beyond: Array | float,
    ) -> None:
        self._values, self._x, self._eigenvalues = values, x, np.append(0, eigenvalues[1:])
        count = len(eigenvalues)
        # A recurrence errs in proportion to its steps, and to the size of the last two functions.
        rounding = 4 * EPSILON * np.arange(count) * self._eigenvalues
        factors = np.array([self._eigenvalues, rounding + np.roll(rounding, -1)])
        sums = np.empty((2, len(x)))
        for part in blocks(len(x), _CHUNK_ENTRIES // count):
            sums[:, part] = factors @ values(x[part], count) ** 2
        self.diagonal, self.error = sums + beyond

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        left, right = (self._values(self._x[at], len(self._eigenvalues)) for at in (rows, columns))
        kappa = (left.T * self._eigenvalues) @ right
        tile += kappa + tile * kappa
