"""Forms of a product of two semiseparable kernels with many rows, in n log(n) operations a row.

Two nodes part at one level of a binary tree over the first axis, which then factors. Along the
second axis, running sums remain. Unlike `bisection`, this takes all rows through each step at once,
which pays for small sets.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers import costs
from solvers.kernels.fast_sum import entry_rounding
from solvers.kernels.semiseparable import Semiseparable
from solvers.numerics.arrays import EPSILON, Array, aligned_empty, blocks
from solvers.numerics.compiled import compiled
from solvers.numerics.simd import load_quad, multiply_add, quad, store_quad

_LEAF = 8  # nodes, which are summed pair by pair


def planar_forms(
    axes: Sequence[Semiseparable], scales: Array | None, rows: Array
) -> tuple[Array, Array]:
    """`Spectral.forms`, for one or two axes that hold the nodes of all sets one after another."""
    sets, k, n = rows.shape
    magnitude = np.prod([axis.magnitude for axis in axes], axis=0).reshape(sets, n)
    errors = (entry_rounding(len(axes)) + math.sqrt(n) * EPSILON) * magnitude
    if scales is not None:
        rows, errors = rows * scales[:, None], errors * scales**2
    if len(axes) == 1:
        axes = [axes[0].constant(), *axes]
    orders = np.stack([axis.position.reshape(sets, n).argsort(axis=1) for axis in axes], axis=1)
    factors = [np.stack([axis.below.T, axis.above.T], axis=1) for axis in axes]
    first, second = map(np.ascontiguousarray, factors)
    half, sums = np.empty((sets, k, k)), rows.sum(axis=2)
    padded, images = (aligned_empty((n, -(-k // 4) * 4), np.float64) for _ in range(2))
    padded[:, k:] = 0
    for which, part in enumerate(blocks(sets * n, n)):  # one at a time, to stay in the cache
        padded[:, :k] = rows[which].T
        _half_products(orders[which], first[part], second[part], padded, images)
        half[which] = rows[which] @ images[:, :k]
    return half + half.mT - sums[:, :, None] * sums[:, None], errors.sum(axis=1)


def planar_seconds(n: int, ranks: Sequence[int], rows: int) -> float:
    """Roughly how long one set takes, given the rank of each axis."""
    steps = math.prod(ranks) * max(math.log2(n / _LEAF), 0) + _LEAF / 2
    return n * (150 * costs.ELEMENT + steps * (rows + 12) * costs.STREAMED * 0.75)


@compiled(fastmath={"contract"})
def _half_products(orders: Array, first: Array, second: Array, rows: Array, images: Array) -> None:
    """For each node, the sum of k times the rows of the nodes before it on the second axis, and
    half of its own term.

    `orders` (2, n) sorts the nodes along each axis. `first` and `second` are the factors of the
    axes, (n, below or above, rank). `rows` and `images` have the shape (n, a multiple of 4).
    """
    n, width = rows.shape
    quads, terms, size = width // 4, first.shape[2] * second.shape[2], _LEAF
    ranks, members, spare = np.empty(n, np.int64), orders[1].copy(), np.empty(n, np.int64)
    groups = -(-terms // 4)
    sums, given, taken = np.empty(8 * groups * width), np.zeros(4 * groups), np.zeros(4 * groups)
    images.fill(0)
    for i in range(n):
        ranks[orders[0, i]] = i
    while size < n:
        size *= 2
    while size > _LEAF:
        size //= 2
        for start in range(0, n, 2 * size):
            sums.fill(0)
            lower, upper = start, start + size
            for i in range(start, min(start + 2 * size, n)):
                node = np.uint32(members[i])
                side, term = np.uint32(ranks[node] >= start + size), np.uint32(0)
                spare[np.uint32(upper if side else lower)] = node
                lower, upper = lower + 1 - int(side), upper + int(side)
                for a in range(first.shape[2]):
                    for b in range(second.shape[2]):
                        given[term] = first[node, side, a] * second[node, 0, b]
                        taken[term] = first[node, side, a] * second[node, 1, b]
                        term = np.uint32(term + 1)
                for group in range(groups):
                    mine, other = (2 * group + side) * width, (2 * group + 1 - side) * width
                    g0, g1, g2, g3 = _four(given, group)
                    t0, t1, t2, t3 = _four(taken, group)
                    for q in range(quads):
                        at, to, of = node * quads + q, mine + 4 * q, other + 4 * q
                        row, total = load_quad(rows, at), load_quad(images, at)
                        total = multiply_add(t0, load_quad(sums, of), total)
                        total = multiply_add(t1, load_quad(sums, of + 1), total)
                        total = multiply_add(t2, load_quad(sums, of + 2), total)
                        store_quad(images, at, multiply_add(t3, load_quad(sums, of + 3), total))
                        store_quad(sums, to, multiply_add(g0, row, load_quad(sums, to)))
                        store_quad(sums, to + 1, multiply_add(g1, row, load_quad(sums, to + 1)))
                        store_quad(sums, to + 2, multiply_add(g2, row, load_quad(sums, to + 2)))
                        store_quad(sums, to + 3, multiply_add(g3, row, load_quad(sums, to + 3)))
        members, spare = spare, members
    _add_leaves(members, ranks, first, second, rows, images)


@compiled(inline="always")
def _four(factors: Array, group: int) -> tuple[Any, Any, Any, Any]:
    """Four factors, each in all lanes."""
    a, b = factors[4 * group], factors[4 * group + 1]
    c, d = factors[4 * group + 2], factors[4 * group + 3]
    return quad(a, a, a, a), quad(b, b, b, b), quad(c, c, c, c), quad(d, d, d, d)


@compiled(fastmath={"contract"})
def _add_leaves(
    members: Array, ranks: Array, first: Array, second: Array, rows: Array, images: Array
) -> None:
    """The pairs within each run of _LEAF members, which ascend along the second axis."""
    quads = rows.shape[1] // 4
    for i in range(len(members)):
        node = np.uint32(members[i])
        for j in range(i - i % _LEAF, i + 1):
            before = np.uint32(members[j])
            side, across, along = np.uint32(ranks[before] > ranks[node]), 0.0, 0.0
            for a in range(first.shape[2]):
                across += first[before, side, a] * first[node, np.uint32(1 - side), a]
            for b in range(second.shape[2]):
                along += second[before, 0, b] * second[node, 1, b]
            entry = across * along * (0.5 if i == j else 1.0)
            spread = quad(entry, entry, entry, entry)
            for q in range(quads):
                at, row = node * quads + q, load_quad(rows, before * quads + q)
                store_quad(images, at, multiply_add(spread, row, load_quad(images, at)))
