"""Nodes that add no information, and would make the kernel matrix singular.

Besides repeated nodes, these are nodes in the margins of a wavelet domain, outside the unit cube.
Let the scaling function have the support [0, W], with W = 2N - 1. Left of 0, refining the functions
that reach across 0 leaves some on each level that do not. The polyphase matrix of the filters has
the Smith form diag(1, z^(N - 1)), so these span only N - 1 functions a level. They start at the
distances k / 2^j from the cube, for k = N..W - 1, and each opens a *cell*. A node in the r-th cell
from outside meets at most r of them, and the same holds right of 1. So the values at many such
nodes are combinations of few, and exactly dependent.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import maximum_bipartite_matching

from solvers.bases.capabilities import Enveloped, Refinable
from solvers.numerics.arrays import Array
from solvers.spaces.axis_kernels import axis_kernel
from solvers.spaces.space import Space

_LEVELS = 40  # a node that is closer to the cube counts as inside it
_CANDIDATES = 6  # points in each cell
_MOST_CELLS = 1000


def informative_points(space: Space, points: Array) -> Array:
    """Each distinct node once, without those at which the kernel is infinite.

    A value at such a node is no continuous functional: the functions that vanish there are dense.
    """
    basis, (low, high) = space.system, space.domain
    if basis.is_periodic:
        points = np.where(points == high, low, points)
    points = np.unique(points + 0.0, axis=0)  # the sum makes -0.0 equal to 0.0
    if enveloped := basis.offering(Enveloped):
        unbounded = np.isinf(enveloped.envelope(points))
        inside = basis.quantile(np.full(1, 0.5))
        for axis in np.flatnonzero(unbounded.any(axis=0)):
            weight, ends = space.weights[axis], points[unbounded[:, axis], axis]
            unbounded[:, axis] &= (
                axis_kernel(basis, weight, ends) is None
                and axis_kernel(basis, weight, inside) is not None
            )
        points = points[~unbounded.any(axis=1)]
    return points


def without_dependence(space: Space, points: Array) -> Array:
    """Other points, shape (count, d). If their kernel matrix is regular, then a function that
    vanishes at them also vanishes at `points`.

    Where nodes outnumber the functions that they meet, one point for each of those replaces them.
    """
    basis = space.system.offering(Refinable)
    if basis is None or (width := basis.family.width) == 1:
        return points
    starts = np.outer(0.5 ** np.arange(_LEVELS), np.arange(width - 1, width // 2, -1)).ravel()
    counts = np.searchsorted(-starts, -np.maximum(-points, points - 1))
    few = (counts < len(starts)).all(axis=1) & (counts.prod(axis=1, dtype=float) <= len(points))
    outer = np.flatnonzero(few)
    shape = tuple((2 * counts[outer].max(axis=0, initial=1)).tolist())
    if not len(outer) or math.prod(shape) > np.iinfo(np.int64).max:
        return points
    # On an axis, the even numbers are the cells on the left, and the odd ones those on the right.
    boxes = [_box(counts[node], points[node] > 1, shape) for node in outer]
    cells, columns = np.unique(np.concatenate(boxes), return_inverse=True)
    rows = np.repeat(np.arange(len(outer)), list(map(len, boxes)))
    meets = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(outer), len(cells)))
    surplus, filled = _overdetermined(meets)
    if filled.sum() > _MOST_CELLS:
        return points
    kept = np.delete(points, outer[surplus], axis=0)
    if not filled.any():
        return kept if len(kept) else points
    places = np.column_stack(np.unravel_index(cells[filled], shape))
    return np.vstack([kept, _spanning_points(space, starts, places)])


def _box(counts: Array, right: Array, shape: tuple[int, ...]) -> Array:
    """The flat numbers of the cells whose functions one node may meet."""
    numbers = np.zeros(1, dtype=np.int64)
    for count, side, size in zip(counts, right, shape, strict=True):
        numbers = np.add.outer(numbers * size, 2 * np.arange(count) + side).ravel()
    return numbers


def _overdetermined(meets: sparse.csr_array) -> tuple[Array, Array]:
    """Masks of the rows and columns of that block of the Dulmage-Mendelsohn decomposition."""
    rows, columns = np.ones(meets.shape[0], dtype=bool), np.zeros(meets.shape[1], dtype=bool)
    if len(columns):
        partners = maximum_bipartite_matching(meets, perm_type="column")
        rows, count = partners < 0, 0
        while rows.sum() > count:
            count = rows.sum()
            columns[meets[rows].indices] = True
            rows |= columns[partners]
    return rows, columns


def _spanning_points(space: Space, starts: Array, places: Array) -> Array:
    """As many points within these cells as there are cells, chosen by pivoted Cholesky."""
    cells, right = np.divmod(np.repeat(places, _CANDIDATES, axis=0), 2)
    shares = np.random.Generator(np.random.Philox(key=0)).random(cells.shape)
    distances = starts[cells + 1] + shares * (starts[cells] - starts[cells + 1])
    candidates = np.where(right, 1 + distances, -distances)
    pivots = lapack.dpstrf(space.kernel(candidates, candidates), overwrite_a=True)[1]
    return candidates[pivots[: len(places)] - 1]
