"""He_k / sqrt(k!) on the real line, under the standard normal law."""

import math

import numpy as np

from solvers.bases.base import Basis
from solvers.kernels.base import AxisKernel
from solvers.kernels.hermite import PowerKernel, mixture_diagonal, power_mixture
from solvers.kernels.series import SeriesKernel
from solvers.numerics import hermite
from solvers.numerics.arrays import EPSILON, Array, blocks

# Squares reach exp(|x|^2 / 2), which must leave room for sums in double precision.
_MOST_SQUARE_NORM = 1360.0
_MOST_DEGREE = 275.5  # plus d / 2: such squares have less than 1e-16 of their mass farther out
_STEEP = 12  # from this decay on, a series gives the kernel
_MOST_TERMS = 2**13
_FAR_EXPONENT = 45  # exp(-t k) is below rounding from there on
_WIDE = 3.0  # the standard deviation of the stable law


class Hermite(Basis):
    name = "hermite"
    peak_growth = math.inf
    kernel_cost = 25.0

    @property
    def domain(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def order_depends_on_s(self) -> bool:
        return False

    def weight(self, degrees: Array, s: float) -> Array:
        return (1 + degrees) ** (2 * s)

    def values(self, x: Array, count: int) -> Array:
        return hermite.values(x, count)

    def peak(self, degrees: Array) -> Array:
        return np.where(degrees > 0, math.inf, 1.0)

    def envelope(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(x * x / 2)

    def quantile(self, u: Array) -> Array:
        return hermite.normal_quantile(u)

    def stable_law(self, u: Array) -> tuple[Array, Array]:
        """No law suits every degree. This one does for the first few."""
        x = _WIDE * self.quantile(u)
        return x, np.exp(x * x * (1 - _WIDE**-2) / 2) / _WIDE

    def in_range(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.square(points).sum(axis=-1) <= _MOST_SQUARE_NORM

    def most_degree(self, d: int) -> int:
        return int(_MOST_DEGREE - d / 2)

    def placed(self, points: Array) -> Array:
        if (far := points[~self.in_range(points)]).size:
            raise ValueError(
                f"the point {far[0].tolist()} is not within {math.sqrt(_MOST_SQUARE_NORM):.1f} of "
                "the origin, beyond which the hermite basis overflows; its measure is the "
                "standard normal law, so standardise each coordinate"
            )
        return points

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel | None:
        if (decay := 2 * s * power) <= _STEEP:
            return PowerKernel(x, decay)
        count, envelope = 32, self.envelope(x)
        while True:
            eigenvalues = self.eigenvalue(self.degrees(count), s) ** power
            beyond = envelope * count ** (1 - decay) / (decay - 1)
            kernel = SeriesKernel(self.values, x, eigenvalues, beyond)
            if count >= _MOST_TERMS or np.all(beyond <= EPSILON * (kernel.diagonal + 2**-decay)):
                return kernel
            count *= 2

    def draw_squares(self, ranks: Array, rng: np.random.Generator) -> Array:
        return hermite.square_quantiles(ranks, rng.random(len(ranks)))

    @property
    def point_operations(self) -> float:
        return 1000.0

    def far_start(self, count: int) -> int:
        return max(1024, 8 * count)  # so that little cancels in `far_density`

    def draw_far(self, start: int, s: float, size: int, rng: np.random.Generator) -> Array:
        of_ranks, of_points = rng.random((2, size))
        return hermite.square_quantiles(self._far_ranks(start, s, 1 - of_ranks), of_points)

    def far_density(self, start: int, s: float, x: Array) -> Array:
        """Only the early times of the mixture reach the far ranks. Mehler's formula sums those
        over all ranks, and the near ones are taken off.
        """
        times, reduced = self._mixture(s)
        early = times * start < _FAR_EXPONENT
        times, reduced = times[early], reduced[early]
        mass = self.tails(lambda k: self.eigenvalue(k, s), 2 * s, start)[-1]
        if not (mass > 0 and early.any()):
            return np.zeros(len(x))
        near = np.exp(-np.outer(np.arange(start), times)) @ (reduced * np.sqrt(times))
        density = mixture_diagonal(times, reduced, x)
        for part in blocks(len(x), 512):
            density[part] -= np.einsum("k,kj->j", near, self.values(x[part], start) ** 2)
        return np.maximum(density, 0) / mass

    def _mixture(self, s: float) -> tuple[Array, Array]:
        """The eigenvalues as a mixture of exponentials, in the form of `power_mixture`."""
        return power_mixture(2 * s)

    def _far_ranks(self, start: int, s: float, u: Array) -> Array:
        """Ranks from `start` on, as floats, each as likely as its eigenvalue is large."""
        exponents = np.minimum(-np.log(u) / (2 * s - 1), 600)
        return np.floor((start + 0.5) * np.exp(exponents) - 0.5)
