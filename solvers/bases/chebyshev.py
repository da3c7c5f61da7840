"""1 and sqrt(2) cos(k arccos x) on [-1, 1], under the arcsine measure.

Integration is against Lebesgue measure, as in the paper's experiment.
"""

import numpy as np

from solvers.bases.trigonometric import CosineBasis
from solvers.numerics.arrays import Array


class Chebyshev(CosineBasis):
    name = "chebyshev"
    has_arcsine_law = True
    integration_bound = np.pi
    integration_mass = np.pi**2 / 2

    @property
    def domain(self) -> tuple[float, float]:
        return -1.0, 1.0

    def quantile(self, u: Array) -> Array:
        return -np.cos(np.pi * u)

    def integrals(self, count: int) -> Array:
        integrals = np.zeros(count)
        integrals[::2] = 2 * np.sqrt(2) / (1 - np.arange(0.0, count, 2) ** 2)
        integrals[0] = 2
        return integrals

    def integration_density(self, x: Array) -> Array:
        return np.pi * np.sqrt((1 - x) * (1 + x))

    def turns(self, x: Array) -> Array:
        return np.arccos(x) / (2 * np.pi)

    def at_turns(self, t: Array) -> Array:
        return np.cos(2 * np.pi * t)

    def recurrence_arguments(self, x: Array) -> tuple[Array, Array]:
        return x, np.sqrt((1 - x) * (1 + x))
