"""Bounds on the matrix F of the rest, in the semidefinite order, and their triangular factors.

The functions of a near set enter one by one, and the far ones through kernels or their trace. If
the rest has integrals, the integral stands as one more node, in the last row and column.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.spectral.eigenfunctions import Eigenfunctions

_BLOCK_ENTRIES = 2**24  # of the near functions' values at once
_BLOCK_NODES = 64, 512
_SUM_ROUNDING = 8 * EPSILON  # of a sum of products, relative to the sum of their moduli
_FACTOR_ROUNDING = 4 * EPSILON  # of Cholesky's or Householder's method, relative to the trace
_FLOOR_SHARE = 0.02  # of the slack, which a lower bound keeps to absorb later rounding
_QR_BLOCK = 48
MOST_QR_ENTRIES = 2**27


class Kernel(NamedTuple):
    """A multiple of a kernel matrix at the nodes, with its integrals."""

    add_to: Callable[[Array], None]  # adds it to the lower triangle of an array of shape (n, n)
    error_bound: float  # a bound on the norm of its error
    single: Array | float = 0.0
    double: float = 0.0


class Bound(NamedTuple):
    """sum_k coefficients[k] eta_k eta_k^T over a symmetric near set, kernels, and a diagonal."""

    near: Eigenfunctions
    coefficients: Array  # (near.size,), of either sign
    kernels: tuple[Kernel, ...] = ()
    diagonal: float = 0.0
    corner: float = 0.0  # is added to the entry of the integral with itself
    cut_off: float = 0.0  # a bound on the norm of what the kernels leave out of the integral


class Factor(NamedTuple):
    """The bound is [[R^T R, R^T cross], [cross^T R, ||cross||^2 + corner]]."""

    triangle: Array  # R, shape (n, n), in Fortran order
    cross: Array  # (n,)
    corner: float
    norm: float  # of R, by Frobenius
    # For a lower bound only.
    floor: float = 0.0  # the root of a lower bound on the eigenvalues of F
    relative: float = 0.0  # R may be too large by this share
    absolute: float = 0.0  # and the error of a rule by this much


def block_nodes(size: int) -> int:
    """At how many nodes a near set of this size is evaluated at once."""
    return int(np.clip(_BLOCK_ENTRIES // size, *_BLOCK_NODES))


def value_rounding(near: Eigenfunctions) -> Array:
    """The relative error in the values of each function, which grows with its degree."""
    return 2 * EPSILON * (near.d + near.degrees)


def cholesky_factor(bound: Bound, points: Array, sign: int) -> Factor | None:
    """With all rounding taken upward (sign 1) or downward (-1). None if that is not definite."""
    near, coefficients = bound.near, bound.coefficients
    matrix, cross, squares = _near_matrix(near, coefficients, points)
    corner = float(coefficients @ near.integrals**2)
    rounding = np.abs(coefficients) * (2 * value_rounding(near) + _SUM_ROUNDING)
    slack, corner_slack = float(rounding @ squares), float(rounding @ near.integrals**2)
    for kernel in bound.kernels:
        kernel.add_to(matrix)
        cross, corner, slack = (
            cross + kernel.single,
            corner + kernel.double,
            slack + kernel.error_bound,
        )
        corner_slack += 16 * near.d * EPSILON * kernel.double
    diagonal = np.einsum("ii->i", matrix)
    diagonal += bound.diagonal
    trace = float(np.abs(diagonal).sum())
    slack += _FACTOR_ROUNDING * trace + np.finfo(float).tiny
    if corner_slack:  # the errors of the last row lie between those of the two diagonal blocks
        slack, corner_slack = 2 * slack, 2 * (corner_slack + _FACTOR_ROUNDING * abs(corner))
    diagonal += sign * slack * (1 + _FLOOR_SHARE)
    if not math.isfinite(slack):
        return None
    triangle, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        return None
    cross = linalg.solve_triangular(triangle, cross, trans="T", check_finite=False)
    corner += bound.corner + sign * corner_slack - cross @ cross
    return Factor(
        triangle,
        cross,
        corner,
        math.sqrt(trace + len(cross) * slack),
        math.sqrt(_FLOOR_SHARE * slack),
    )


def _near_matrix(
    near: Eigenfunctions, coefficients: Array, points: Array
) -> tuple[Array, Array, Array]:
    """The lower triangle (n, n), the integral's row (n,), and each function's sum of squares."""
    n = len(points)
    matrix, cross, squares = np.zeros((n, n)), np.empty(n), np.zeros(near.size)
    size = block_nodes(near.size)
    for rows in blocks(n, size):
        values = near.real_values(points[rows])
        squares += np.einsum("kj,kj->k", values, values)
        scaled = values.T * coefficients
        cross[rows] = scaled @ near.integrals
        matrix[rows, rows] = scaled @ values
        for columns in blocks(rows.start, size):
            matrix[rows, columns] = scaled @ near.real_values(points[columns])
    return matrix, cross, squares


def qr_factor(bound: Bound, points: Array) -> Factor | None:
    """A lower bound from the near functions alone, without squaring their condition number."""
    near, roots, n = bound.near, np.sqrt(bound.coefficients), len(points)
    if np.count_nonzero(roots) <= n:
        return None
    features, squares = np.empty((near.size, n + 1), order="F"), np.zeros(near.size)
    for part in blocks(n, block_nodes(near.size)):
        features[:, part] = values = near.real_values(points[part]) * roots[:, None]
        squares += np.einsum("kj,kj->k", values, values)
    features[:, n] = roots * near.integrals
    integral = float(linalg.norm(features[:, n]))
    whole = np.triu(lapack.dgeqrt(min(_QR_BLOCK, n), features, overwrite_a=True)[0][: n + 1])
    triangle = np.asfortranarray(whole[:n, :n])
    inverse, failed = lapack.dtrtri(triangle)
    least = 0.0 if failed else 1 / linalg.norm(inverse.ravel("K"), check_finite=False)
    rounding = value_rounding(near) + _FACTOR_ROUNDING
    error = float(linalg.norm(rounding * np.sqrt(squares)))
    if not least > 2 * error:
        return None
    relative = error / least
    absolute = (relative + rounding.max()) * integral
    norm = math.sqrt(squares.sum())
    return Factor(triangle, whole[:n, n], whole[n, n] ** 2, norm, least - error, relative, absolute)
