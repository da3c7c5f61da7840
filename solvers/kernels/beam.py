"""The kernel of the norm ||f||^2 + ||f''||^2 on [0, 1].

It is the Green's function of u'''' + u with u'' = u''' = 0 at both ends. Two solutions f_0 and f_1
meet the conditions at 0, so for x <= y it is f(x)^T C f(1 - y). The jump of the third derivative
at x = y gives C as minus the inverse of the matrix with the columns f'''(1) and f''(1).
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import EPSILON, Array

_SOLUTIONS = [
    Polynomial([(k % 4 == first) * (-1) ** (k // 4) / math.factorial(k) for k in range(24)])
    for first in (0, 1)
]
_COUPLING = -np.linalg.inv([[f.deriv(3)(1.0), f.deriv(2)(1.0)] for f in _SOLUTIONS]).T
_ROUNDING = 64 * EPSILON  # of an entry: terms of up to 24 cancel in it


class BeamKernel(AxisKernel):
    def __init__(self, x: Array) -> None:
        self._x = x
        self._below = np.array([f(x) for f in _SOLUTIONS])
        self._above = _COUPLING @ np.array([f(1 - x) for f in _SOLUTIONS])
        self.error = np.full(len(x), _ROUNDING)
        self.diagonal = (self._below * self._above).sum(axis=0) - 1 + self.error

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        ascending = self._below[:, rows].T @ self._above[:, columns]
        descending = self._above[:, rows].T @ self._below[:, columns]
        kappa = np.where(self._x[rows, None] <= self._x[columns], ascending, descending) - 1
        tile += kappa + tile * kappa
