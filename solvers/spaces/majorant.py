"""Rougher tensor-product kernels, whose multiples bound what a near set leaves of a smooth one."""

import math

import numpy as np

from solvers.bases.capabilities import HasGreensFunction
from solvers.kernels.fast_sum import FastSum, fast_sum_seconds
from solvers.kernels.planar import planar_forms, planar_seconds
from solvers.kernels.product import ProductKernel
from solvers.kernels.semiseparable import Semiseparable
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.spaces.kernel import product_kernel
from solvers.spaces.space import Space
from solvers.spaces.span import Span
from solvers.spaces.weights import AxisWeight
from solvers.spectral.abilities import FastMajorant, Majorant

# A ratio of eigenvalues is sampled at these multiples of a degree, and varies little between them.
_BEYOND = np.exp(np.arange(0, 36, 0.02))
_BETWEEN = 1 + 1e-4
_EQUAL = 16 * EPSILON
# The same for `Rougher`.
_DEGREES = np.append(np.arange(1.0, 64), np.geomspace(64, 2.0**60, 400))
_BETWEEN_DEGREES = 1 + 1e-3


class GreensMajorant(FastMajorant[Span]):
    """A kernel of smoothness 1 that has a fast sum, for a space whose axes have s >= 1.

    Its product weights make it about the space's own kernel to the power 1 / s.
    """

    def __init__(self, space: Space, basis: HasGreensFunction) -> None:
        self._space, self._basis = space, basis
        s, one, system = min(space.smoothness), np.ones(1), space.system
        least = AxisWeight(s).eigenvalues(system, one)[0]
        self._gammas = [
            max(float(weight.eigenvalues(system, one)[0] / least) ** (1 / s), np.finfo(float).tiny)
            for weight in space.weights
        ]
        degrees = np.append(np.arange(1.0, 9), _BEYOND[::100])
        self.is_exact = all(
            np.abs(self._ratios(axis, degrees) - 1).max() <= _EQUAL for axis in range(space.d)
        )
        middle = system.quantile(np.full(1, 0.5))
        ranks = {gamma: basis.greens_function(middle, gamma) for gamma in set(self._gammas)}
        self._ranks = [len(axis.below) for gamma in self._gammas if (axis := ranks[gamma])]

    def _axis(self, axis: int, degrees: Array) -> Array:
        eigenvalues = self._gammas[axis] * self._basis.greens_eigenvalues(np.maximum(degrees, 1))
        return np.where(degrees > 0, eigenvalues, 1.0)

    def _ratios(self, axis: int, degrees: Array) -> Array:
        own = self._space.weights[axis].eigenvalues(self._space.system, degrees)
        return own / np.maximum(self._axis(axis, degrees), np.finfo(float).tiny)

    def _axes(self, near: Span) -> list[Array]:
        degrees = map(near.basis.degrees, near.indices.counts)
        return [self._axis(axis, each) for axis, each in enumerate(degrees)]

    def eigenvalues(self, near: Span) -> Array:
        eigenvalues = near.indices.products(self._axes(near))
        eigenvalues[0] = 0
        return eigenvalues

    def tail(self, near: Span) -> float:
        tails = [
            near.basis.tails(lambda k, axis=axis: self._axis(axis, k), 2, count)  # type: ignore[misc]
            for axis, count in enumerate(near.indices.counts)
        ]
        return float(near.indices.left_out_sum(self._axes(near), tails))

    def factor(self, near: Span) -> float:
        if self.is_exact:
            return 1.0
        ratios, largest = [], []
        for axis, count in enumerate(near.indices.counts):
            degrees = near.basis.degrees(count + 1)
            ratios.append(own := self._ratios(axis, degrees))
            later = np.append(own, _BETWEEN * self._ratios(axis, degrees[-1] * _BEYOND).max())
            largest.append(np.maximum.accumulate(later[::-1])[::-1])
        return float(max(boxes.max() for boxes in near.indices.left_out_boxes(ratios, largest)))

    def kernel(self, points: Array, scales: Array | None, threads: int) -> FastSum | None:
        axes = self._functions(points)
        return FastSum(axes, scales, threads) if axes else None

    def seconds(self, n: int) -> float:
        return fast_sum_seconds(n, self._ranks)

    def forms(self, points: Array, scales: Array | None, rows: Array) -> tuple[Array, Array]:
        """`Spectral.forms`, for d <= 2 and a kernel that is finite everywhere."""
        return planar_forms(self._functions(points.reshape(-1, self._space.d)), scales, rows)

    def forms_seconds(self, n: int, rows: int) -> float:
        """For one set; infinite where `forms` does not serve."""
        return planar_seconds(n, self._ranks, rows) if self._space.d <= 2 else math.inf

    def _functions(self, points: Array) -> list[Semiseparable]:
        """Those of the axes, or none if one is infinite at a point."""
        axes = list(map(self._basis.greens_function, points.T, self._gammas))
        finite = [axis for axis in axes if axis is not None]
        return finite if len(finite) == len(axes) else []


class Rougher(Majorant[Span, ProductKernel]):
    """Weights whose eigenvalues, times a constant, are at least lambda_k^exponent.

    Outside a near set, lambda_k <= (the next eigenvalue)^(1 - exponent) lambda_k^exponent.
    """

    def __init__(self, space: Space, smoothness: float) -> None:
        """`smoothness` is its least on any axis, and below that of the space."""
        self._space, self._exponent = space, smoothness / min(space.smoothness)
        self.weights = tuple(
            AxisWeight(s * self._exponent, gamma**self._exponent) for s, gamma in space.weights
        )

    @lazy
    def _constant(self) -> float:
        constant = 1.0
        for pair in zip(self._space.weights, self.weights, strict=True):
            own, rough = (weight.eigenvalues(self._space.system, _DEGREES) for weight in pair)
            normal = own >= np.finfo(float).tiny
            ratios = own[normal] ** self._exponent / rough[normal]
            constant *= _BETWEEN_DEGREES * float(np.max(ratios, initial=1.0))
        return constant

    def eigenvalues(self, near: Span) -> Array:
        eigenvalues = near.eigenvalues(self.weights)
        eigenvalues[0] *= not self._space.system.has_constant
        return eigenvalues

    def tail(self, near: Span) -> float:
        return near.tail(self.weights)

    def factor(self, near: Span) -> float:
        return self._constant * near.next_eigenvalue(self._space.weights) ** (1 - self._exponent)

    def kernel(self, points: Array, scales: Array | None, threads: int) -> ProductKernel | None:
        return product_kernel(self._space.system, self.weights, points, scales, 1, threads)
