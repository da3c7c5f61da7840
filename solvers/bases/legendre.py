"""sqrt(2k + 1) P_k on [-1, 1], under the measure dx/2."""

import numpy as np
from scipy import special

from solvers.bases.base import RecurrentBasis
from solvers.kernels.base import AxisKernel
from solvers.kernels.legendre import LegendreKernel
from solvers.kernels.semiseparable import Semiseparable, conical
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.recurrence import Recurrence

_LAST_INSIDE = np.nextafter(1.0, 0.0)


class Legendre(RecurrentBasis):
    name = "legendre"
    has_arcsine_law = True
    peak_growth = 1.0
    kernel_cost = 30.0

    @property
    def domain(self) -> tuple[float, float]:
        return -1.0, 1.0

    def weight(self, degrees: Array, s: float) -> Array:
        return 1 + (degrees * (degrees + 1)) ** s

    def peak(self, degrees: Array) -> Array:
        return 2 * degrees + 1

    def stable_law(self, u: Array) -> tuple[Array, Array]:
        # One u in 10^8 would be rounded to an end, where the density and some kernels are infinite.
        x = np.clip(-np.cos(np.pi * u), -_LAST_INSIDE, _LAST_INSIDE)
        return x, 2 / (np.pi * np.sqrt((1 - x) * (1 + x)))

    def stable_peak(self, degrees: Array) -> Array:
        return np.where(degrees > 0, 2.0, np.pi / 2)  # by Bernstein's inequality

    def turns(self, x: Array) -> Array:
        return np.arccos(x) / (2 * np.pi)

    def at_turns(self, t: Array) -> Array:
        return np.cos(2 * np.pi * t)

    def gauss_rule(self, order: int) -> tuple[Array, Array]:
        # SciPy's weights lose digits at high orders. The Christoffel function does not.
        x = special.roots_legendre(order)[0]
        parts = (self.values(x[part], order) for part in blocks(order, 256))
        return x, 1 / np.concatenate([np.square(values).sum(axis=0) for values in parts])

    def recurrence(self, count: int) -> Recurrence:
        k = np.arange(1.0, count + 1)
        forward = np.sqrt(4 * k * k - 1) / k
        backward = np.append(0, forward[1:] / forward[:-1])
        steps = np.stack([forward, backward, np.ones(count), np.zeros(count)], axis=1)
        return Recurrence(steps, 1.0, emits_both=False)

    def recurrence_arguments(self, x: Array) -> tuple[Array, Array]:
        return x, np.ones_like(x)

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel | None:
        if s * power <= 1 and np.any(np.abs(x) == 1):
            return None  # it is infinite there
        return LegendreKernel(self.values, x, s, power)

    def greens_eigenvalues(self, degrees: Array) -> Array:
        return 1 / self.weight(degrees, 1)

    def greens_function(self, x: Array, gamma: float) -> Semiseparable | None:
        return None if np.any(np.abs(x) == 1) else conical(x, gamma)

    def envelope(self, x: Array) -> Array:
        # Bernstein's inequality: (2k + 1) P_k(x)^2 <= 4 / (pi sqrt(1 - x^2)) for every k.
        with np.errstate(divide="ignore"):
            return 4 / (np.pi * np.sqrt((1 - x) * (1 + x)))
