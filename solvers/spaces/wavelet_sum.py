"""The fast sum of a space of wavelets, from the sparse factors of its axes."""

import math

from solvers import costs
from solvers.bases.capabilities import Refinable
from solvers.kernels.product import ProductKernel
from solvers.kernels.sparse_sum import SparseSum
from solvers.kernels.wavelet import WaveletKernel
from solvers.numerics.arrays import EPSILON, Array
from solvers.spaces.space import Space
from solvers.spaces.span import Span
from solvers.spectral.abilities import FastMajorant

MOST_AXES = 2
_IN_CUBE = 0.5  # about the share of an axis's nodes on which fine functions do not vanish


class WaveletSum(FastMajorant[Span]):
    is_exact = True

    def __init__(self, space: Space, basis: Refinable) -> None:
        self._space, self._basis = space, basis

    def eigenvalues(self, near: Span) -> Array:
        return near.eigenvalues(self._space.weights)

    def tail(self, near: Span) -> float:
        return near.tail(self._space.weights)

    def factor(self, near: Span) -> float:
        return 1.0

    def kernel(self, points: Array, scales: Array | None, threads: int) -> SparseSum:
        family, mass = self._basis.family, self._basis.measure_mass
        axes = [
            WaveletKernel(family, x, s, mass)
            for x, s in zip(points.T, self._space.smoothness, strict=True)
        ]
        tiled = ProductKernel(list(axes), False, scales)
        error = tiled.error_bound + math.sqrt(len(points)) * EPSILON * tiled.trace  # of long sums
        return SparseSum([axis.sparse_factor() for axis in axes], scales, error)

    def seconds(self, n: int) -> float:
        entries = _IN_CUBE * self._basis.family.width * (math.log2(n) + 2)
        return 20 * costs.CALL + 4 * n * entries**self._space.d * costs.ELEMENT
