"""One least-squares matrix, held whole and factored by QR. Accurate however ill-conditioned."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from solvers import costs
from solvers.costs import Work
from solvers.limits import MAX_DENSE_ENTRIES
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array, dagger, real_product
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions

_CHOLESKY_CONDITION = 20  # of H: the rounding then stays far below `Factored.accuracy`


def fits_in_memory(span: Eigenfunctions, n: int) -> bool:
    """Whether L, with a few complex m x m matrices, stays within the limit."""
    return (n + 8 * span.size) * span.symmetric.size <= MAX_DENSE_ENTRIES


def qr_work(span: Eigenfunctions, n: int) -> Work:
    """For `Factored`, with T and the eigenvalues."""
    m = span.symmetric.size
    products = m * m * (2 * n + 60 * m) * costs.MULTIPLY_ADD
    return Work(200 * costs.CALL + 3 * n * m * costs.ELEMENT + products, m * (8 * n + 150 * m))


def solve_accuracy(n: int, condition: ArrayLike) -> Array:
    """`Factored.accuracy`, from the condition number of L in the Frobenius norm."""
    return 1e-13 + (4 + np.sqrt(n) / 2) * EPSILON * np.asarray(condition)


def _qr_in_place(matrix: Array) -> tuple[Array, Array]:
    """Cholesky is several times faster than Householder, but squares the condition number."""
    gram = matrix.T @ matrix
    low, high = np.linalg.eigvalsh(gram)[[0, -1]]
    if not low * _CHOLESKY_CONDITION > high:
        return linalg.qr(matrix, mode="economic", overwrite_a=True, check_finite=False)
    triangle = linalg.cholesky(gram, overwrite_a=True, check_finite=False)
    return linalg.blas.dtrsm(1, triangle, matrix, side=1, overwrite_b=True), triangle


class Factored:
    """L = Z^T A and L^+ = T Z, where Z is real and has orthonormal rows."""

    def __init__(self, span: Eigenfunctions, nodes: Nodes) -> None:
        self.n, self._points = len(nodes.points), nodes.points
        real = span.real_values(nodes.points, nodes.scales).T
        columns, triangle = _qr_in_place(real)
        self.z: Array = columns.T
        self._rotation, self._triangle = np.linalg.qr(span.times_u(triangle))

    @lazy
    def _eigenvalues(self) -> Array:
        return np.linalg.svd(self._triangle, compute_uv=False) ** 2 / self.n

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest eigenvalue of H."""
        return float(self._eigenvalues[-1]), float(self._eigenvalues[0])

    @lazy
    def coherence(self) -> float:
        """The share of its worst case that H^-1 E* r reaches, for the rounding errors E of L.

        Those of distinct nodes are as good as independent, so they add up like a random walk.
        """
        distinct = len(np.unique(self._points, axis=0))
        directions = np.sum((self._eigenvalues[-1] / self._eigenvalues) ** 2)
        return float(np.sqrt(min(directions / distinct, 1)))

    @property
    def leverages(self) -> Array:
        """The diagonal of L L^+, shape (n,)."""
        return np.sum(np.abs(real_product(self._rotation.T, self.z)) ** 2, axis=0)

    @lazy
    def t(self) -> Array:
        return linalg.solve_triangular(self._triangle, dagger(self._rotation), check_finite=False)

    @lazy
    def gram(self) -> Array:
        """H."""
        return dagger(self._triangle) @ self._triangle / self.n

    @lazy
    def gain(self) -> Array:
        """L^+ L^+*, the inverse of L* L."""
        return self.t @ dagger(self.t)

    @lazy
    def accuracy(self) -> float:
        """A bound on the relative rounding error of a product with L^+."""
        condition = np.linalg.norm(self.t) * np.linalg.norm(self._triangle)
        return float(solve_accuracy(self.n, condition))

    def solve(self, samples: Array) -> Array:
        """L^+ y. Unlike a product with T, substitution is backward stable."""
        rotated = real_product(samples, self.z.T) @ self._rotation.conj()
        return linalg.solve_triangular(self._triangle, rotated, check_finite=False)

    def solve_transposed(self, functional: Array) -> Array:
        """b^T L^+."""
        dual = linalg.solve_triangular(self._triangle, functional, trans="T", check_finite=False)
        return real_product(self._rotation.conj() @ dual, self.z)
