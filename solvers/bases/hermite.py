"""He_k / sqrt(k!) on the real line, under the standard normal law."""

import math

import numpy as np
from scipy import special

from solvers.bases.base import Basis
from solvers.kernels.base import AxisKernel
from solvers.kernels.hermite import PowerKernel, mixture_diagonal, power_mixture
from solvers.kernels.series import SeriesKernel
from solvers.numerics import hermite
from solvers.numerics.arrays import EPSILON, Array, blocks

# Each axis is damped beyond its reach, but the product of all must not overflow either.
_MOST_SQUARE_NORM = 1380.0
# The square of a function has less than 1e-15 of its mass out of range, if its degrees plus 1/2 add
# up to the first of these; or if all but the highest add up to the second, and that is moderate.
_MOST_DEGREES, _MOST_OTHER_DEGREES, _MOST_DEGREE = 275.5, 3, 2**16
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

    def undamped(self, x: Array, count: int) -> Array:
        return hermite.undamped(x, count)

    def peak(self, degrees: Array) -> Array:
        return np.where(degrees > 0, math.inf, 1.0)

    def envelope(self, x: Array) -> Array:
        return np.exp(np.minimum(x * x, hermite.REACH**2) / 2)

    def quantile(self, u: Array) -> Array:
        return hermite.normal_quantile(u)

    def stable_law(self, u: Array) -> tuple[Array, Array]:
        """No law suits every degree. This one does for the first few."""
        x = _WIDE * self.quantile(u)
        return x, np.exp(x * x * (1 - _WIDE**-2) / 2) / _WIDE

    def gauss_rule(self, order: int) -> tuple[Array, Array]:
        return special.roots_hermitenorm(order)

    def in_range(self, points: Array) -> Array:
        sizes = np.abs(points)
        squares = np.square(np.minimum(sizes, hermite.REACH)).sum(axis=-1)
        return (squares <= _MOST_SQUARE_NORM) & (sizes <= hermite.FARTHEST).all(axis=-1)

    def stays_in_range(self, ranks: Array) -> Array:
        sums, highest = (ranks + 0.5).sum(axis=1), ranks.max(axis=1) + 0.5
        has_one_axis = (sums - highest <= _MOST_OTHER_DEGREES) & (highest < _MOST_DEGREE)
        return (sums <= _MOST_DEGREES) | has_one_axis

    def log_damping(self, points: Array) -> Array:
        return hermite.log_damping(points).sum(axis=-1)

    def placed(self, points: Array) -> Array:
        near = self.in_range(points) & (np.abs(points) <= hermite.REACH).all(axis=-1)
        if (far := points[~near]).size:
            raise ValueError(
                f"the point {far[0].tolist()} is not within {hermite.REACH:g} of the origin, "
                "beyond which the hermite basis overflows; its measure is the standard normal "
                "law, so standardise each coordinate"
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
