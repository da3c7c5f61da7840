"""The ends of both errors, from the head and a factor of a bound on F.

An upper end is the error of a linear method, and a lower end comes from one function that vanishes
at the nodes. Both are checked after they are computed, and the rounding is measured against the L2
norm of the function. So they keep their relative accuracy however small the error is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from solvers.numerics.arrays import EPSILON, Array, top_eigenpairs
from solvers.worst_case.optimal.rest import Factor

_SOLVE_ROUNDING = 4 * EPSILON  # the backward error of a triangular solve
_QR_BLOCK = 32


class Head(NamedTuple):
    values: Array  # L, shape (n, p)
    sigmas: Array  # (p,): the roots of the eigenvalues
    integrals: Array  # (p,)
    rounding: Array  # (p,): the relative error of each column of L

    @property
    def column_errors(self) -> Array:
        return (self.rounding + _SOLVE_ROUNDING) * np.linalg.norm(self.values, axis=0)


def _solve(factor: Factor, right: Array, trans: str = "N") -> Array:
    return linalg.solve_triangular(factor.triangle, right, trans=trans, check_finite=False)


def _norm(array: Array) -> float:
    """By Frobenius, without overflow."""
    return float(linalg.norm(array.ravel("K"), check_finite=False))


def _top_pair(root: Array, diagonal: Array | float = 0.0) -> tuple[float, Array]:
    """The largest eigenvalue of root root^T - diag(diagonal), and its eigenvector."""
    unit = np.abs(root).max()
    matrix = (scaled := root / unit) @ scaled.T
    matrix[np.diag_indices_from(matrix)] -= diagonal / unit / unit
    values, vectors = top_eigenpairs(matrix[None])
    return float(values[0] * unit * unit), vectors[0]


class Interpolant:
    """The best linear method if F were the factor's upper bound.

    With B = R^-T L and [B; Lambda^-1/2] = Q T, it gives the head the coefficients W y, where
    W = T^-1 Q_1^T R^-T. A function of the unit ball that vanishes at the nodes has coefficients
    a = T^-1 Q^T u + E a with ||u|| <= 1, where E would be 0 in exact arithmetic.
    """

    def __init__(self, head: Head, factor: Factor) -> None:
        self._head, self._factor = head, factor
        n, p = head.values.shape
        stacked = np.vstack([_solve(factor, head.values, "T"), np.diag(1 / head.sigmas)])
        q, triangle = linalg.qr(stacked, mode="economic", overwrite_a=True, check_finite=False)
        self._root = lapack.dtrtri(triangle)[0]  # C = root root^T
        z = blas.dtrmm(1.0, self._root, q.T)
        self._weights = _solve(factor, z[:, :n].T).T
        self._defect = np.eye(p) - self._weights @ head.values - z[:, n:] / head.sigmas
        weights = _norm(self._weights)
        self._shrinking = 1 - _norm(self._defect) - weights * _norm(head.column_errors)
        self._orthogonality = 1 + (n + p) * EPSILON
        self._solves = _SOLVE_ROUNDING * factor.norm * weights

    def _reach(self, norm: float) -> float:
        """A bound on ||a||, from one on the norm of T^-1."""
        reach = norm * self._orthogonality + self._solves
        return reach / self._shrinking if self._shrinking > 0 else math.inf

    @property
    def variance(self) -> float:
        """The largest diagonal entry of C, which is about its norm."""
        return float(np.einsum("ij,ij->i", self._root, self._root).max())

    def norm(self) -> float:
        """An upper bound on ||C||."""
        reach = self._reach(math.sqrt(_top_pair(self._root)[0]))
        return reach * reach

    def integration_error(self) -> float:
        """An upper bound. The rule `of_rest` integrates the rest, and the method what it leaves."""
        head, factor = self._head, self._factor
        of_rest = _solve(factor, factor.cross)
        left = head.integrals - of_rest @ head.values
        rules = _norm(of_rest) + _norm(left @ self._weights)
        error = math.hypot(_norm(left @ self._root), math.sqrt(max(factor.corner, 0)))
        error = error * self._orthogonality + _SOLVE_ROUNDING * factor.norm * rules
        defects = np.abs(left @ self._defect) + rules * head.column_errors
        defects += head.rounding * np.abs(head.integrals)
        # The coefficients are bounded by the ball, and by the method.
        return error + min(
            _norm(defects * head.sigmas), _norm(defects) * self._reach(_norm(self._root))
        )


class Fooled(NamedTuple):
    """A lower bound, and its function: `head`, and a term of F times b_k - weights . eta_k(X) for
    each term of the factor. In L2, b_k stands for 0.
    """

    value: float
    weights: Array  # (n,)
    head: Array  # (p,): coefficients


class Fooling:
    """Functions that vanish at the nodes: a head with coefficients a, and the rest of least norm
    that cancels it there, as far as the factor's lower bound on F shows.

    F is singular if some nodes meet only functions of the head. So the factor may be that of
    F + shift L L^T, which takes `shift` from each eigenvalue of the head. If that gives C', then
    C = D C' D - shift D, where D = Lambda / (Lambda - shift).
    """

    def __init__(self, head: Head, factor: Factor, shift: Array | float = 0.0) -> None:
        self._whole = head
        self._stretch, self._shift = 1 / (1 - shift / head.sigmas**2), shift
        head = head._replace(sigmas=head.sigmas / np.sqrt(self._stretch))
        self._head, self._factor = head, factor
        top, bottom = np.diag(1 / head.sigmas), _solve(factor, head.values, "T")
        block = min(_QR_BLOCK, len(top))
        self._root = lapack.dtrtri(lapack.dtpqrt(0, block, top, bottom, overwrite_b=True)[0])[0]

    def with_functions(self, more: Head) -> "Fooling":
        """With a larger head. The new functions must be no part of the factor."""
        head = Head(
            *(np.concatenate(pair, axis=-1) for pair in zip(self._whole, more, strict=True))
        )
        shifts = np.broadcast_to(self._shift, self._stretch.shape)
        return Fooling(head, self._factor, np.append(shifts, np.zeros(len(more.sigmas))))

    def _cancelled(self, coefficients: Array) -> tuple[Array, float, float]:
        """R^-T L a, a bound on the norm of what makes up for its rounding, and on that of all."""
        head, factor = self._head, self._factor
        whitened = _solve(factor, head.values @ coefficients, "T")
        residual = float(head.column_errors @ np.abs(coefficients))
        repair = (residual + _SOLVE_ROUNDING * factor.norm * _norm(whitened)) / factor.floor
        rest = _norm(whitened) / (1 - factor.relative) + repair
        return whitened, repair, math.hypot(_norm(coefficients / head.sigmas), rest)

    def norm(self) -> Fooled:
        """A lower bound on ||C||, with the function of norm 1 that attains it."""
        stretch, shift = self._stretch, self._shift
        _, direction = _top_pair(stretch[:, None] * self._root, shift * stretch)
        image = (stretch * direction) @ self._root
        coefficients = self._root @ (image / _norm(image))
        whitened, _, norm = self._cancelled(coefficients)
        form = (coefficients @ (stretch * direction) / norm) ** 2
        square = form * (1 - len(stretch) * EPSILON) - (shift * stretch) @ direction**2
        if not square > 0:
            return Fooled(0.0, np.zeros(len(whitened)), np.zeros(len(stretch)))
        scale = math.sqrt(form / square)
        return Fooled(float(square), _solve(self._factor, whitened * scale), coefficients * scale)

    def integration_error(self) -> Fooled:
        """A lower bound. Its weights are those of the best rule if the factor were F itself."""
        head, factor = self._head, self._factor
        left = head.integrals - _solve(factor, factor.cross) @ head.values
        square, whitened, coefficients = factor.corner, np.zeros(len(factor.cross)), 0 * left
        if size := _norm(direction := left @ self._root):
            coefficients = self._root @ (direction / size)
            whitened, repair, norm = self._cancelled(coefficients)
            rounding = head.rounding @ np.abs(head.integrals * coefficients)
            integral = head.integrals @ coefficients - factor.cross @ whitened
            square += (max(integral - rounding - repair * _norm(factor.cross), 0) / norm) ** 2
        lower = math.sqrt(max(square, 0)) * (1 - factor.relative) - factor.absolute
        weights = _solve(factor, factor.cross + size * whitened)
        return Fooled(max(lower, 0.0), weights, size * coefficients)
