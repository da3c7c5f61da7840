"""What a search minimises, and its derivatives by the matrices at the nodes.

Let E be the first M eigenfunctions at the nodes, of shape (M, n), and K the kernel matrix. The
optimal method leaves their coefficients the covariance T = Lambda - Lambda E K^-1 E^T Lambda. Each
criterion f is the logarithm of a squared error, and has df = trace(G dT) for some matrix G. With
B = Lambda E K^-1, that is trace(B^T G B dK) - 2 trace(B^T G Lambda dE).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.numerics.arrays import Array

_NEGLIGIBLE = 1e-15  # of an entry of a power; products of smaller ones are slow subnormal numbers


class Value(NamedTuple):
    value: float
    by_kernel: Array  # (n, n), symmetric
    by_functions: Array  # (M, n)


def schatten(
    eigenvalues: Array, functions: Array, kernel: Array, squarings: int, dtype: type = np.float32
) -> Value:
    """T's Schatten norm of the order p = 2^squarings + 1, which tends to its largest eigenvalue.

    That itself has no gradient at an optimum, where it is multiple. G is a multiple of T^(p - 1).
    The squarings take most of the time, and need no more than single precision.
    """
    factor = linalg.cholesky(kernel, lower=True, check_finite=False)
    half = linalg.solve_triangular(
        factor, functions.T * eigenvalues, lower=True, check_finite=False
    )
    left = -(half.T @ half)
    left[np.diag_indices_from(left)] += eigenvalues
    left /= (unit := left.diagonal().max())
    power, logarithm = left.astype(dtype), 0.0  # left^(2^j) is exp(logarithm) times power
    for _ in range(squarings):
        power[np.abs(power) < _NEGLIGIBLE] = 0
        power = power.T @ power
        power /= (largest := power.diagonal().max())
        logarithm = 2 * logarithm + math.log(largest)
    weight = power.astype(float, copy=False)
    if not (unit > 0 and (trace := float(np.vdot(weight, left))) > 0):
        raise linalg.LinAlgError("rounding hides the error")
    method = linalg.solve_triangular(factor, half, "T", lower=True, check_finite=False)
    weighted = weight @ method.T / (unit * trace)
    value = math.log(unit) + (logarithm + math.log(trace)) / (2**squarings + 1)
    return Value(value, method @ weighted, -2 * eigenvalues[:, None] * weighted)


def integration(eigenvalues: Array, functions: Array, kernel: Array, integrals: Array) -> Value:
    """b^T T b, for the integrals b of the functions."""
    terms = eigenvalues * integrals
    factor, failed = linalg.lapack.dpotrf(kernel, lower=True)
    weights = linalg.lapack.dpotrs(factor, means := terms @ functions, lower=True)[0]
    if failed or not (square := terms @ integrals - weights @ means) > 0:
        raise linalg.LinAlgError("rounding hides the error")
    scaled = weights / square
    return Value(math.log(square), np.outer(weights, scaled), np.outer(-2 * terms, scaled))
