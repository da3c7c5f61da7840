"""From the derivatives by the matrices at the nodes to those by the nodes' parameters.

Node j enters one column of the functions, and one row and column of the kernel. So the chain rule
needs only the slopes of those in one argument. The bases of sines and cosines have formulas for
them. For the others they are central differences, of all nodes at once.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from solvers.bases.capabilities import Differentiable
from solvers.design.coordinates import Coordinates
from solvers.design.covariance import Covariance
from solvers.design.criteria import Value
from solvers.kernels.periodic import slope_table, slopes_at, values_at
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, joint_of
from solvers.spaces.span import Span


def has_formulas(space: Space) -> bool:
    return bool(space.system.offering(Differentiable)) and not joint_of(space)


def gradient(
    covariance: Covariance,
    coordinates: Coordinates,
    parameters: Array,
    functions: Array,
    found: Value,
    step: float,
) -> Array:
    """Shape (n, d). `functions` are the span's values, and `step` is that of the differences."""
    space, by_functions = covariance.space, found.by_functions
    if covariance.is_series:
        through_kernel = covariance.eigenvalues[:, None] * (functions @ found.by_kernel)
        through_nugget = covariance.nugget * functions * found.by_kernel.diagonal()
        by_functions = by_functions + 2 * (through_kernel + through_nugget)
    if has_formulas(space):
        points = coordinates.points(parameters)
        of_functions = _function_slopes(covariance, points, functions)
        of_kernel = _kernel_slopes(space, points)
    else:
        moves = step * np.eye(space.d)
        pairs = [[coordinates.points(parameters + way * move) for way in (1, -1)] for move in moves]
        values = covariance.span.real_values
        of_functions = ((values(up) - values(down)) / (2 * step) for up, down in pairs)
        of_kernel = _kernel_differences(covariance, coordinates.points(parameters), pairs, step)
    total = np.zeros(parameters.shape)
    for axis, slopes in enumerate(of_functions):
        total[:, axis] += np.einsum("kj,kj->j", by_functions, slopes)
    for axis, slopes in enumerate(() if covariance.is_series else of_kernel):
        total[:, axis] += 2 * np.einsum("ij,ij->j", found.by_kernel, slopes)
    return total


def _function_slopes(covariance: Covariance, points: Array, functions: Array) -> Iterator[Array]:
    """For each axis, shape (M, n)."""
    basis, span = covariance.space.system.offering(Differentiable), covariance.span
    assert basis is not None
    axes = zip(points.T, span.indices.counts, span.indices.ranks.T, _other_axes(span), strict=True)
    for x, count, ranks, others in axes:
        yield basis.slopes(x, count)[ranks] * functions[others]


@lru_cache(maxsize=8)
def _other_axes(span: Span) -> list[Array]:
    """For each axis, where the span has each function without its factor on that axis."""
    indices = span.indices
    return [indices.locate(indices.ranks * others) for others in ~np.eye(span.d, dtype=bool)]


def _kernel_slopes(space: Space, points: Array) -> Iterator[Array]:
    """For each axis, those of K(x_i, x_j) in x_j, shape (n, n)."""
    basis = space.system.offering(Differentiable)
    assert basis is not None
    signs = (-1,) if space.system.is_complex else (-1, 1)  # cosines also see the mirror image

    def of_axis(axis: int, slopes: bool) -> Array:
        (s, gamma), turns = space.weights[axis], basis.turns(points[:, axis])
        table, angles = basis.kernel_table(s, 1), (turns + sign * turns[:, None] for sign in signs)
        found = (slopes_at(_slopes(basis, s), t) if slopes else values_at(table, t) for t in angles)
        return np.asarray(sum(found)) * (gamma / len(signs)) + (not slopes)

    factors = [of_axis(axis, slopes=False) for axis in range(space.d)]
    later = [np.ones(1)]  # the products over the axes after each, from the last one back
    for factor in factors[:0:-1]:
        later.append(later[-1] * factor)
    earlier = np.ones(1)
    for axis, factor in enumerate(factors):
        yield earlier * of_axis(axis, slopes=True) * later.pop()
        earlier = earlier * factor


@lru_cache(maxsize=256)
def _slopes(basis: Differentiable, s: float) -> Array:
    return slope_table(basis.kernel_table(s, 1))


def _kernel_differences(
    covariance: Covariance, points: Array, pairs: list[list[Array]], step: float
) -> Iterator[Array]:
    n = len(points)
    tiles = covariance.tiles(np.vstack([points, *(moved for pair in pairs for moved in pair)]))
    for first in range(n, n * (1 + 2 * len(pairs)), 2 * n):
        both = tiles.block(slice(0, n), slice(first, first + 2 * n))
        yield (both[:, :n] - both[:, n:]) / (2 * step)
