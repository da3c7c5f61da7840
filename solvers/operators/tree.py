"""The compiled operator for bases with a recurrence, in any dimension.

Each basis function is a parent times one row of a table (see `Span.factorisation`), and about ten
share a parent. So L c costs little more than one multiply-add an entry, on a block of nodes that
stays in registers, and the only data that move are the small tables.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from solvers import costs
from solvers.bases.capabilities import Recurrent
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, aligned_empty, blocks
from solvers.numerics.compiled import compiled
from solvers.numerics.recurrence import Recurrence, fill_table
from solvers.numerics.simd import BLOCK_BYTES, load, multiply, multiply_add, splat, store, total
from solvers.numerics.threads import ordered_map
from solvers.operators.base import RealOperator
from solvers.spaces.span import Span

_WIDEST_BLOCK = BLOCK_BYTES // 4
_SLICES = 32  # fixed, so that the order of summation does not depend on the number of threads


class _Tree(NamedTuple):
    """The functions in families of equal parent, with the parents in depth-first order."""

    depths: Array  # of each parent
    parent_rows: Array  # the table row that turns the grandparent into the parent
    starts: Array  # of each family
    rows: Array  # of each function
    axis_starts: Array  # of each axis in the table


_TREES: WeakKeyDictionary[Span, tuple[Array, _Tree]] = WeakKeyDictionary()


def _has_tree(span: Span) -> bool:
    """In a set with holes, a function may lack its parent."""
    return span.basis.offering(Recurrent) is not None and span.indices.hull is span.indices


def _grow_tree(span: Span) -> tuple[Array, _Tree]:
    """The order of the functions in the tree, and the tree."""
    parents, rows = span.factorisation
    offspring: dict[int, list[int]] = {int(parent): [] for parent in np.unique(parents)}
    for parent in list(offspring)[1:]:
        offspring[int(parents[parent])].append(parent)
    visited, pending = [], [(0, 0)]
    while pending:
        parent, depth = pending.pop()
        visited.append((parent, depth))
        pending += [(child, depth + 1) for child in offspring[parent]]
    heads, depths = np.array(visited).T
    family = np.empty(span.size, dtype=np.int64)
    family[heads] = np.arange(len(heads))
    order = np.lexsort((rows, family[parents]))
    starts = np.append(0, np.cumsum(np.bincount(family[parents])))
    arrays = (depths, rows[heads], starts, rows[order], np.cumsum([0, *span.indices.counts]))
    return order, _Tree(*(array.astype(np.uint32) for array in arrays))


class TreeOperator(RealOperator[Span]):
    def __init__(self, span: Span, nodes: Nodes, threads: int = 1) -> None:
        super().__init__(span, nodes, threads)
        basis, symmetric = span.basis.offering(Recurrent), span.symmetric
        assert basis is not None
        if symmetric not in _TREES:
            _TREES[symmetric] = _grow_tree(symmetric)
        self._order, self._tree = _TREES[symmetric]
        self._recurrence = basis.recurrence(max(symmetric.indices.counts))

        # Nodes of weight zero fill the last block.
        self._padded = -(-self.n // _WIDEST_BLOCK) * _WIDEST_BLOCK
        self._scales = np.zeros(self._padded)
        self._scales[: self.n] = 1 if nodes.scales is None else nodes.scales
        self._p, self._q = np.zeros((2, symmetric.indices.d, self._padded))
        for axis, x in enumerate(nodes.points.T):
            self._p[axis, : self.n], self._q[axis, : self.n] = basis.recurrence_arguments(x)

    @staticmethod
    def seconds(span: Span, n: int, lattice: bool) -> float:
        if not _has_tree(span):
            return np.inf
        symmetric = span.symmetric
        vectors = 1 if symmetric is span else 2
        entries = vectors * symmetric.size / 5  # in single precision
        return 50 * costs.CALL + n * (entries + sum(symmetric.indices.counts)) * costs.STREAMED

    @classmethod
    def accurate_seconds(cls, span: Span, n: int, lattice: bool) -> float:
        if not _has_tree(span):
            return np.inf
        entries = 1.125 * span.symmetric.size + 3 * sum(span.symmetric.indices.counts)
        return 200 * costs.CALL + n * entries * costs.STREAMED

    @staticmethod
    def bytes(span: Span, n: int) -> float:
        return 2e7 + 1024 * sum(span.symmetric.indices.counts)

    def real_forward(self, coefficients: Array) -> Array:
        samples = np.empty((len(coefficients), self._padded))
        self._sweep(coefficients, samples, np.float64)
        return samples[:, : self.n]

    def real_adjoint(self, samples: Array) -> Array:
        padded = np.zeros((len(samples), self._padded))
        padded[:, : self.n] = samples
        return self._sweep(np.empty((0, len(self._order))), padded, np.float64)

    def real_normal(self, coefficients: Array, rough: bool) -> Array:
        # Scaled to length 1, so that single precision cannot underflow.
        sizes = np.linalg.norm(coefficients, axis=1, keepdims=True) + np.finfo(float).tiny
        dtype = np.float32 if rough else np.float64
        return sizes * self._sweep(coefficients / sizes, np.empty((0, self._padded)), dtype)

    def _sweep(self, coefficients: Array, samples: Array, dtype: type) -> Array:
        """Without samples, W^T W c. Without coefficients, W^T y. With both, fill y with W c."""
        ordered: Array = np.ascontiguousarray(coefficients[:, self._order], dtype=dtype)
        vectors = 0 if len(ordered) and len(samples) else max(len(ordered), len(samples))
        table_rows, levels = int(self._tree.axis_starts[-1]), int(self._tree.depths.max()) + 2
        lanes = BLOCK_BYTES // ordered.itemsize

        def sweep_slice(part: slice) -> Array:
            sums = np.zeros((vectors, len(self._order)))
            _sweep_nodes(
                part.start,
                part.stop,
                (self._p, self._q, self._scales),
                self._recurrence,
                self._tree,
                (aligned_empty((table_rows, lanes), dtype), aligned_empty((levels, lanes), dtype)),
                ordered,
                samples,
                sums,
            )
            return sums

        size = max(32, -(-self._padded // (_SLICES * _WIDEST_BLOCK))) * _WIDEST_BLOCK
        sums = np.zeros((vectors, len(self._order)))
        for part in ordered_map(sweep_slice, blocks(self._padded, size), self.threads):
            sums += part
        result = np.empty_like(sums)
        result[:, self._order] = sums
        return result


@compiled
def _sweep_nodes(
    first: int,
    last: int,
    nodes: tuple[Array, Array, Array],
    recurrence: Recurrence,
    tree: _Tree,
    workspace: tuple[Array, Array],
    coefficients: Array,
    samples: Array,
    sums: Array,
) -> None:
    p, q, scales = nodes
    steps, start, emits_both = recurrence
    depths, parent_rows, starts, rows, axis_starts = tree
    table, stack = workspace
    lanes = table.shape[1]
    u, v = np.empty(lanes), np.empty(lanes)
    for node in range(first, last, lanes):
        here = slice(node, node + lanes)
        for axis in range(len(p)):
            own = table[axis_starts[axis] : axis_starts[axis + 1]]
            fill_table(own, p[axis, here], q[axis, here], steps, start, emits_both, u, v)
        for vector in range(max(len(coefficients), len(samples))):
            if len(coefficients):
                for lane in range(lanes):
                    stack[0, lane] = scales[node + lane]
                _forward(table, stack, depths, parent_rows, starts, rows, coefficients[vector])
            else:
                for lane in range(lanes):
                    stack[0, lane] = samples[vector, node + lane]
            if len(sums):
                for lane in range(lanes):
                    stack[0, lane] *= scales[node + lane]
                _adjoint(table, stack, depths, parent_rows, starts, rows, sums[vector])
            else:
                for lane in range(lanes):
                    samples[vector, node + lane] = stack[0, lane]


@compiled
def _forward(
    table: Array,
    stack: Array,
    depths: Array,
    parent_rows: Array,
    starts: Array,
    rows: Array,
    coefficients: Array,
) -> None:
    """Multiply stack[0] by the function with these coefficients."""
    zero = splat(table.dtype.type(0))
    result = zero
    for family in range(len(depths)):
        inner = zero
        for k in range(starts[family], starts[family + 1]):
            inner = multiply_add(splat(coefficients[k]), load(table, rows[k]), inner)
        parent = multiply(load(stack, depths[family]), load(table, parent_rows[family]))
        store(stack, depths[family] + 1, parent)
        result = multiply_add(parent, inner, result)
    store(stack, 0, result)


@compiled
def _adjoint(
    table: Array,
    stack: Array,
    depths: Array,
    parent_rows: Array,
    starts: Array,
    rows: Array,
    sums: Array,
) -> None:
    """Add the inner product of stack[0] with each function to its sum."""
    for family in range(len(depths)):
        parent = multiply(load(stack, depths[family]), load(table, parent_rows[family]))
        store(stack, depths[family] + 1, parent)
        for k in range(starts[family], starts[family + 1]):
            sums[k] += total(multiply(parent, load(table, rows[k])))
