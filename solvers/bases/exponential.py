"""The norm of analytic functions, w(k) = exp(s |k|), on the bases that take it."""

import math
from functools import lru_cache

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.chebyshev import Chebyshev
from solvers.bases.fourier import Fourier
from solvers.bases.hermite import Hermite
from solvers.bases.legendre import Legendre
from solvers.bases.trigonometric import TrigonometricBasis
from solvers.kernels.base import AxisKernel
from solvers.kernels.hermite import MehlerKernel
from solvers.kernels.periodic import table_of, table_points
from solvers.kernels.series import SeriesKernel
from solvers.limits import MAX_D
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.series import Term

_LAST_EXPONENT = 45  # of a term of a series, beyond that of the first


class _Exponential(Basis):
    least_s = 1e-3  # the kernels are spikes of about this width

    @property
    def order_depends_on_s(self) -> bool:
        return False

    def weight(self, degrees: Array, s: float) -> Array:
        return np.exp(2 * s * degrees)

    def tails(self, term: Term, decay: float, count: int) -> Array:
        """The terms fall faster than any power."""
        return super().tails(term, math.inf, count)


class _Poisson(_Exponential, TrigonometricBasis):
    def kernel_table(self, s: float, power: int) -> Array:
        return _poisson_table(2 * s * power)

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel:
        kernel = super().kernel(x, s, power)
        kernel.error = 4 * EPSILON / s * kernel.diagonal  # the rounding of an angle, on the slope
        return kernel


@lru_cache(maxsize=2 * MAX_D)
def _poisson_table(rate: float) -> Array:
    """2 sum_{k >= 1} exp(-rate k) cos(2 pi k t), in a form that cancels only near its zeros."""
    ratio, gap, squares = math.exp(-rate), -math.expm1(-rate), np.sin(np.pi * table_points()) ** 2
    values = 2 * ratio * (gap - 2 * squares) / (gap**2 + 4 * ratio * squares)
    return table_of(values, 2 * ratio / gap)


class ExponentialFourier(_Poisson, Fourier):
    pass


class ExponentialChebyshev(_Poisson, Chebyshev):
    pass


class ExponentialLegendre(_Exponential, Legendre):
    def kernel(self, x: Array, s: float, power: int) -> AxisKernel:
        rate = 2 * s * power
        count, gap = 2 + math.ceil(_LAST_EXPONENT / rate), -math.expm1(-rate)
        beyond = math.exp(-rate * count) * (2 * count + 2 / gap) / gap
        return SeriesKernel(self.values, x, np.exp(-rate * self.degrees(count)), beyond)


class ExponentialHermite(_Exponential, Hermite):
    kernel_cost = 6.0

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel:
        return MehlerKernel(x, 2 * s * power)

    def _mixture(self, s: float) -> tuple[Array, Array]:
        return np.array([2 * s]), np.array([(2 * s) ** -0.5])

    def _far_ranks(self, start: int, s: float, u: Array) -> Array:
        return start + np.floor(-np.log(u) / (2 * s))
