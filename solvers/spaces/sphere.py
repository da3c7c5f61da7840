"""Sobolev spaces on the unit sphere of R^3: the harmonics of degree l have (1 + l(l + 1))^-s."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from solvers.kernels.sphere import SphereKernel
from solvers.limits import MIN_EIGENVALUE
from solvers.numerics import harmonics
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.numerics.series import SMOOTH_FROM, running_tails, smooth_tail
from solvers.spaces.joint import Listed, NoAxes, OwnDomain
from solvers.spectral.kernel import FormulaKernel

_OFF_THE_SPHERE = 1e-5  # a file with six digits comes this close to the length 1
_ACCURACY = 128 * EPSILON  # of an entry of the kernel, relative to its diagonal
_kernel = lru_cache(maxsize=32)(SphereKernel)


class UnitVectors(NoAxes):
    @property
    def domain(self) -> tuple[float, float]:
        return -1.0, 1.0

    def placed(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(super().placed(points), axis=-1, keepdims=True)
        if (off := np.abs(lengths[..., 0] - 1) > _OFF_THE_SPHERE).any():
            raise ValueError(
                f"the point {points[off][0].tolist()} has the length {lengths[off][0, 0]:.7g}, "
                "and is not on the unit sphere; give unit vectors (x, y, z)"
            )
        return np.clip(points / np.where(np.abs(lengths - 1) > 4 * EPSILON, lengths, 1), -1, 1)


def unit_vectors(shares: Array, turns: Array) -> Array:
    """Shape (..., 3), from the share of the area north of each point, and its longitude / 2 pi."""
    radii, angles = 2 * np.sqrt(shares * (1 - shares)), 2 * np.pi * turns
    return np.stack([radii * np.cos(angles), radii * np.sin(angles), 1 - 2 * shares], axis=-1)


class Harmonics(Listed):
    d = 3

    def __init__(self, size: int) -> None:
        self.size, self.whole_degrees = size, math.isqrt(size)
        # By the addition theorem. At the poles, the order 0 alone has the sum of its degree.
        self.spectral_function = float(math.isqrt(size - 1) + 1) ** 2

    def real_values(self, points: Array, scales: Array | None = None) -> Array:
        values = harmonics.values(points, self.size)
        return values if scales is None else np.multiply(values, scales, out=values)

    @lazy
    def labels(self) -> Array:  # type: ignore[override]
        return harmonics.labels(self.size)

    @lazy
    def integrals(self) -> Array:
        return np.eye(1, self.size)[0]

    @property
    def degrees(self) -> Array:
        return 2 * self.labels[:, 0]  # a step takes two products

    @property
    def largest_degree(self) -> int:
        return 2 * self.whole_degrees


_harmonics = lru_cache(maxsize=128)(Harmonics)


class Sphere(OwnDomain):
    centre = np.array([0.6, 0.0, 0.8])
    has_constant = True
    entry_cost = 4.0
    value_cost = 3.0

    def __init__(self, s: float) -> None:
        self._s = s

    def _eigenvalue(self, degrees: Array | float) -> Array:
        return np.power(1.0 + degrees * (degrees + 1.0), -self._s)

    @lazy
    def _tails(self) -> list[Array]:
        """For each power, the sums over the whole degrees from l on."""
        tails = []
        for power in (1, 2):

            def term(degrees: Array, power: int = power) -> Array:
                return (2 * degrees + 1) * self._eigenvalue(degrees) ** power

            rest = smooth_tail(term, SMOOTH_FROM, 2 * self._s * power - 1)
            tails.append(running_tails(term(np.arange(float(SMOOTH_FROM))), rest))
        return tails

    def span(self, size: int) -> Listed:
        return _harmonics(size)

    def eigenvalues(self, span: Listed) -> Array:
        return self._eigenvalue(span.labels[:, 0])

    def next_eigenvalue(self, span: Listed) -> float:
        return float(self._eigenvalue(math.isqrt(span.size)))

    def tail(self, span: Listed, power: int = 1) -> float:
        after = math.isqrt(span.size) + 1
        own = (after**2 - span.size) * self.next_eigenvalue(span) ** power
        if power > 2:  # only forecasts ask, and a bound will do
            return self.tail(span, 2) * self.next_eigenvalue(span) ** (power - 2)
        return float(own + self._tails[power - 1][after])

    def peak_tail(self, span: Listed) -> float:
        return float(self._tails[0][math.isqrt(span.size)])

    def weighted_peak_tail(self, span: Listed) -> float:
        return self.peak_tail(span) * span.size / math.isqrt(span.size) ** 2

    def diagonal(self, span: Listed, points: Array) -> Array:
        return np.full(len(points), self.peak_tail(span))

    def left_out(self, span: Listed, points: Array) -> Array:
        after = math.isqrt(span.size) + 1
        own = (after**2 - span.size * span.mean_square(points)) * self.next_eigenvalue(span)
        return (np.maximum(own, 0) + self._tails[0][after]) / self.tail(span)

    def integral_beyond(self, span: Listed) -> float:
        return 0.0

    def reaches(self, size: int) -> bool:
        degree = math.isqrt(size)
        return degree <= harmonics.MOST_DEGREE and self._eigenvalue(degree).item() > MIN_EIGENVALUE

    def formula(self, x: Array, y: Array) -> Array:
        return _kernel(self._s)(x, y)

    def kernel(
        self, points: Array, scales: Array | None, power: int = 1, threads: int = 1
    ) -> FormulaKernel:
        diagonal = np.full(len(points), self._tails[power - 1][1])
        return FormulaKernel(_kernel(self._s * power), _ACCURACY, points, scales, threads, diagonal)

    def from_uniform(self, uniform: Array) -> Array:
        """The map keeps areas. It has no use for the third coordinate."""
        return unit_vectors(uniform[..., 0], uniform[..., 1])

    def draw(
        self, density: Callable[[Array], Array], most: float, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """By rejection."""
        points, densities, pending = np.empty((n, 3)), np.empty(n), np.arange(n)
        while len(pending):
            uniform = rng.random((len(pending), 3))
            points[pending] = self.from_uniform(uniform)
            densities[pending] = density(points[pending])
            pending = pending[uniform[:, 2] * most >= densities[pending]]
        return points, densities


sphere = lru_cache(maxsize=256)(Sphere)
