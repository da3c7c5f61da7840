"""Kernel interpolation, and its worst-case error at a point: the power function

    P(y)^2 = K(y, y) - K(y, X) K(X, X)^-1 K(X, y).

Cholesky's method with pivoting leaves out each node whose sample the others determine to rounding.
The error is that of interpolation at the nodes that remain.
"""

import math

import numpy as np
from scipy import linalg

from solvers.errors import NotApplicable
from solvers.limits import MAX_DENSE_ENTRIES
from solvers.numerics.arrays import EPSILON, Array, blocks, real_product
from solvers.spectral.kernel import TiledKernel
from solvers.spectral.space import Spectral

_CHUNK_ENTRIES, _LEAST_CHUNK = 2**20, 256


class Interpolation:
    """At points of shape (n, d). Raises NotApplicable without a kernel, or if it is too large."""

    def __init__(self, space: Spectral, points: Array) -> None:
        n = len(points)
        if n * n > MAX_DENSE_ENTRIES:
            raise NotApplicable(
                f"interpolation holds the kernel matrix of all nodes, so it takes at most "
                f"{math.isqrt(MAX_DENSE_ENTRIES)}, and there are {n}; use fit"
            )
        if (kernel := space.kernel(points, None)) is None:
            raise NotApplicable("the kernel is not known, or is infinite at a node; use fit")
        matrix = np.full((n, n), float(space.has_constant), order="F")
        kernel.add_to(matrix, 1)
        diagonal = matrix.diagonal().copy()
        scales = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(n), where=diagonal > 0)
        matrix *= scales
        matrix *= scales[:, None]
        self._rounding = (8 + math.sqrt(n)) * EPSILON  # of the factors, relative to the diagonal
        least = self._rounding + float(np.median(kernel.errors * scales**2))
        factor, order, rank, _ = linalg.lapack.dpstrf(matrix, least, lower=1, overwrite_a=1)
        if not rank:
            raise NotApplicable("all functions of the space vanish at these nodes")
        self._space, self._used = space, order[:rank] - 1
        self._nodes, self._diagonal = points[self._used], diagonal[self._used]
        self._factor = np.asfortranarray(factor[:rank, :rank])
        self._factor /= scales[self._used, None]

    def coefficients(self, samples: Array) -> Array:
        """Of the kernels at the nodes that remain, from n samples."""
        return linalg.cho_solve((self._factor, True), samples[self._used], check_finite=False)

    def _parts(self, points: Array) -> list[slice]:
        return list(blocks(len(points), max(_LEAST_CHUNK, _CHUNK_ENTRIES // len(self._nodes))))

    def _kernel(self, points: Array) -> tuple[TiledKernel, slice, Array]:
        """That of the nodes and these points, the place of the points in it, and K(X, y)."""
        if (kernel := self._space.kernel(np.vstack([self._nodes, points]), None)) is None:
            raise NotApplicable("the kernel is infinite at one of these points")
        own = slice(len(self._nodes), len(self._nodes) + len(points))
        return kernel, own, kernel.block(slice(0, own.start), own) + self._space.has_constant

    def values(self, coefficients: Array, points: Array) -> Array:
        """Of the interpolant, shape (p, ...), for coefficients of shape (nodes, ...)."""
        columns = (self._kernel(points[part])[2] for part in self._parts(points))
        return np.concatenate([real_product(coefficients.T, each).T for each in columns])

    def power(self, points: Array) -> Array:
        """Both ends of the power function, shape (2, p), under the probability measure."""
        return np.hstack([self._power(points[part]) for part in self._parts(points)])

    def _power(self, points: Array) -> Array:
        kernel, own, columns = self._kernel(points)
        diagonal = kernel.diagonal(own) + self._space.has_constant
        newton = linalg.solve_triangular(self._factor, columns, lower=True, check_finite=False)
        cardinal = linalg.solve_triangular(self._factor, newton, "T", True, check_finite=False)
        roots = np.sqrt(kernel.errors + self._rounding * np.append(self._diagonal, abs(diagonal)))
        error = np.square(roots[own] + roots[: own.start] @ np.abs(cardinal))
        return np.sqrt(np.maximum(diagonal - np.sum(newton**2, axis=0) + [-error, error], 0))
