"""One QR factorisation for the fits of all sizes.

With W = Q R, each diagonal block of R U is factored again, into an orthonormal V and a triangle.
The fit of size m then has the real coefficients T[:, :m] V[:, :m]* Q^T y, where R T = V. So the
costly steps are real, even for a complex span. Vectors are columns.
"""

import copy
import math
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from solvers.least_squares.qr import solve_accuracy
from solvers.limits import SINGULAR_RATIO
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, dagger
from solvers.numerics.compiled import compiled
from solvers.worst_case.best_fit.columns import Columns

_BLOCK = 48  # reflectors that LAPACK applies at once
_SINGULAR = SINGULAR_RATIO**-0.5  # as a condition number of L
_DOUBT = 1.01  # within this factor of it, rounding may decide


def real_times(real: Array, vectors: Array) -> Array:
    """real @ vectors, without a complex copy of `real`."""
    return (real @ np.ascontiguousarray(vectors).view(float)).view(vectors.dtype)


class Factors:
    """For the sizes up to `most`; all others are singular. Arrays have the index m - 1."""

    def __init__(self, columns: Columns, nodes: Nodes) -> None:
        self.columns, self.nodes, self.n = columns, nodes, len(nodes.points)
        w = columns.span.real_values(nodes.points, nodes.scales)[columns.places].T
        norms = np.sqrt(np.cumsum(np.vecdot(w.T, w.T)))[columns.touched - 1]  # of L, or more
        rank = min(w.shape)
        self._reflectors, self._blocks, _ = linalg.lapack.dgeqrt(min(_BLOCK, rank), w, True)
        self.r: Array = np.tril(self._reflectors[:rank].T).T
        self.t, self.v, limits = self._inverted()
        squares = np.vecdot(self.t.T, self.t.T).real
        self._cut(_leading(squares < limits**2))
        self.gain = np.sqrt(np.cumsum(squares[: self.most]))  # the Frobenius norm of L^+
        condition = self.gain * norms[: self.most]
        self.accuracy = solve_accuracy(self.n, condition)
        self.is_regular = condition * _DOUBT < _SINGULAR  # for certain

    def _inverted(self) -> tuple[Array, sparse.csr_array, Array]:
        """T and V, as far as the diagonal allows; and for each column of T, the norm at which it
        proves L singular.
        """
        r, columns, rotations, diagonal = self.r, self.columns, [], np.empty(0)
        for a, b in pairwise(columns.panels):
            h = columns.touched[b - 1]
            u = columns.u[a:h, a:b].toarray()
            v, triangle = np.linalg.qr(real_times(r[a:h, a:h], u))
            rotations.append(v)
            diagonal = np.append(diagonal, np.abs(triangle.diagonal()))
            largest = np.maximum.accumulate(diagonal)
            if (most := _leading(diagonal * _DOUBT * _SINGULAR > largest)) < b:
                break
        t, inverse = np.zeros((h, most), u.dtype, order="F"), np.empty((0, 0))
        if a:
            inverse = linalg.lapack.dtrtri(r[:a, :a])[0]
        for (first, last), v in zip(pairwise(columns.panels), rotations[:-1], strict=False):
            t[:last, first:last] = real_times(inverse[:last, first:last], v)
        # The last block of R may be singular or wide, although the columns of L are independent.
        own = u[:, : most - a] @ np.linalg.inv(triangle[: most - a, : most - a])
        t[:a, a:], t[a:, a:] = real_times(-inverse, real_times(r[:a, a:h], own)), own
        rotation = sparse.block_diag(list(map(sparse.coo_array, rotations)), "csr")
        return t, rotation, _DOUBT * _SINGULAR / largest[:most]

    def _cut(self, most: int) -> None:
        touched = int(self.columns.touched[most - 1])
        self.most, self.rows = most, min(touched, self.n)  # the fits need so many columns of Q
        self.t, self.v = self.t[:touched, :most], self.v[: self.rows, :most]
        self.v_star = self.v.conj().T

    def leading(self, most: int) -> "Factors":
        """Those of the smaller sizes."""
        (smaller := copy.copy(self))._cut(most)
        return smaller

    def to_nodes(self, coordinates: Array) -> Array:
        """Q y, for the leading coordinates y."""
        padded = np.zeros((self.n, coordinates.shape[1]), coordinates.dtype)
        padded[: len(coordinates)] = coordinates
        return self._reflected(padded, len(coordinates), "T")

    def from_nodes(self, samples: Array) -> Array:
        """The leading rows of Q^T y."""
        return self._reflected(np.ascontiguousarray(samples), self.rows, "N")[: self.rows]

    def _reflected(self, vectors: Array, count: int, transposed: str) -> Array:
        factors = self._reflectors[:, :count], self._blocks[:count, :count]
        product, _ = linalg.lapack.dgemqrt(*factors, vectors.view(float).T, "R", transposed)
        return product.T.view(vectors.dtype)

    def fits(self, sizes: Array, coordinates: Array) -> Array:
        """The real coefficients for samples Q y, where each column has its own size."""
        return self.t @ (self.v_star @ coordinates * (np.arange(self.most)[:, None] < sizes))

    def adjoints(self, sizes: Array, coefficients: Array) -> Array:
        """The adjoint of `fits`."""
        dual = dagger(dagger(coefficients) @ self.t)
        return self.v @ (dual * (np.arange(self.most)[:, None] < sizes))

    def distances(self, coefficients: Array, coordinates: Array) -> Array:
        """For each function and size, the norm of its coefficients less those of its fit."""
        residuals, rotated = coefficients.T.copy(), (self.v_star @ coordinates).T.copy()
        return _distances(self.t.T, self.columns.touched, residuals, rotated)


def _leading(flags: Array) -> int:
    """How many are true before the first that is false."""
    return int(np.logical_and.accumulate(flags).sum())


@compiled(fastmath={"contract", "reassoc", "nsz"})
def _distances(columns: Array, touched: Array, residuals: Array, rotated: Array) -> Array:
    found, beyond = np.empty(rotated.shape), np.zeros(residuals.shape[1] + 1)
    for f, residual in enumerate(residuals):
        for k in range(len(residual) - 1, -1, -1):
            beyond[k] = beyond[k + 1] + residual[k].real ** 2 + residual[k].imag ** 2
        for j, factor in enumerate(rotated[f]):
            total = beyond[touched[j]]
            for k in range(touched[j]):
                residual[k] = entry = residual[k] - factor * columns[j, k]
                total += entry.real**2 + entry.imag**2
            found[f, j] = math.sqrt(total)
    return found
