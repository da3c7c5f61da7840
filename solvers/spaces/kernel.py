"""The matrix of a tensor-product kernel at some nodes."""

from functools import lru_cache

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Tabulated
from solvers.kernels.periodic import cusp_errors
from solvers.kernels.periodic_batch import periodic_forms
from solvers.kernels.product import ProductKernel
from solvers.numerics.arrays import Array, aligned_empty
from solvers.spaces.axis_kernels import axis_kernel
from solvers.spaces.space import Space
from solvers.spaces.weights import Weights


def product_kernel(
    basis: Basis, weights: Weights, points: Array, scales: Array | None, power: int, threads: int
) -> ProductKernel | None:
    """K(X, X) for points of shape (n, d), with its eigenvalues to `power`, or None."""
    axes = []
    for x, weight in zip(points.T, weights, strict=True):
        if (axis := axis_kernel(basis, weight, x, power)) is None:
            return None
        axes.append(axis)
    return ProductKernel(axes, basis.has_constant, scales, threads)


def kernel_at(
    space: Space, points: Array, scales: Array | None, power: int = 1, threads: int = 1
) -> ProductKernel | None:
    """That of a space. Its `error_bound` includes the rounding of the nodes' angles."""
    if kernel := product_kernel(space.system, space.weights, points, scales, power, threads):
        errors = _angle_errors(space, points, power)
        kernel.errors = kernel.errors + errors
        kernel.error_bound += float(np.sum(errors if scales is None else errors * scales**2))
    return kernel


def tabulated_forms(
    space: Space, points: Array, scales: Array | None, rows: Array, power: int
) -> tuple[Array, Array] | None:
    """`Spectral.forms` in one compiled loop, if the basis has tables."""
    if (basis := space.system.offering(Tabulated)) is None:
        return None
    tables, choices, factors, each = _tables(space, power)
    scaled = rows if scales is None else rows * scales[:, None]
    turns, even = basis.turns(points), not space.system.is_complex
    forms = periodic_forms(tables, choices, factors, turns, even, scaled)
    errors = each + _angle_errors(space, points, power)
    return forms, np.sum(errors if scales is None else errors * scales**2, axis=1)


@lru_cache(maxsize=16)
def _tables(space: Space, power: int) -> tuple[Array, Array, Array, float]:
    """The first arguments of `periodic_forms`, and the error bound of one node."""
    basis = space.system.offering(Tabulated)
    point = space.system.quantile(np.zeros((1, space.d)))
    kernel = product_kernel(space.system, space.weights, point, None, power, 1)
    assert basis is not None and kernel is not None
    smoothness, choices = np.unique(space.smoothness, return_inverse=True)
    separate = np.array([basis.kernel_table(float(s), power) for s in smoothness])
    tables = aligned_empty((len(separate), separate[0].size), np.float64).reshape(separate.shape)
    tables[:] = separate
    return tables, choices, np.array([w.gamma**power for w in space.weights]), kernel.error_bound


def _angle_errors(space: Space, points: Array, power: int) -> Array:
    """What the rounding of the angles adds to `errors`: shape (..., n), for points (..., n, d).

    A periodic kernel falls like t^(2s - 1) from its cusp. For s near 1/2, nodes 1e-17 apart
    are therefore far from equal, although their angles may be in double precision.
    """
    basis = space.system.offering(Tabulated)
    errors, diagonal = np.zeros(points.shape[:-1]), 1.0
    if basis is None or min(space.smoothness) * power >= 1:  # the slope is bounded
        return errors
    for x, (s, gamma) in zip(np.moveaxis(points, -1, 0), space.weights, strict=True):
        table = basis.kernel_table(s, power)
        diagonal *= (largest := 1 + gamma**power * table[0, 0])
        own = cusp_errors(table, x, basis.turns(x), not space.system.is_complex)
        errors += gamma**power * own / largest
    return diagonal * errors
