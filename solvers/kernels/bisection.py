"""The compiled part of a fast kernel sum: all pairs of nodes between two sets.

Cut both sets at the middle of an axis. For the pairs across the cut that axis factors, so what is
left has one axis fewer and more terms; the pairs on one side are cut again. On the last axis two
running sums remain. Small sets are summed pair by pair. See Langrené and Warin on fast sums of
Matérn kernels for the idea.

A *member* is twice a node's number plus its set, and lists of members ascend along the last axis.
`factors` has shape (n, d, 2, rank), with the factors for the lower node of a pair before those for
the upper. `ranks`, shape (d, n), numbers the nodes along each axis.
"""

import math
from typing import Any

import numpy as np

from solvers.kernels.semiseparable import MAX_RANK
from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.simd import add, load_quad, multiply, multiply_add, quad, store_quad

_COLUMNS = 256  # of a direct sum at once: their factors stay in the first cache
_CHUNK = 64  # nodes of a running sum between carries, so that its rounding does not grow with n
_MAX_DEPTH = 32  # of cuts on one axis

# Costs in units of `costs.ELEMENT`, which choose between a direct sum and another cut.
_PAIR, _PAIR_AXIS, _MEMBER, _MEMBER_TERM = 0.8, 0.3, 50.0, 3.5
LEAF = 128  # members, at which the cuts end
_BOTH = 2  # in place of a set


@compiled
def operations(first: float, second: float, axes: int, d: int, terms: float) -> tuple[float, float]:
    """The costs for two sets of these sizes, directly and by cuts with `axes` axes left to cut."""
    size = first + second
    levels, visits = max(math.log2(size / LEAF), 1.0), 1.0
    for axis in range(axes):
        visits *= (levels + axis + 1) / (axis + 1)
    direct = first * second * (_PAIR + _PAIR_AXIS * d) + size * _MEMBER
    return direct, size * visits * (_MEMBER + _MEMBER_TERM * terms)


@compiled
def sum_level(
    members: Array, size: int, ranks: Array, factors: Array, terms: Array, values: Array
) -> Array:
    """For each node, the sum of k * value over the other set of its block. Shape (n,), complex.

    `members` holds blocks of this `size`, each cut on the first axis. `terms` has each axis's rank.
    A block of the size LEAF is not cut, and the sum is over all of it.
    """
    d, n = ranks.shape
    sums, width = np.zeros(n, np.complex128), 1.0
    for axis in range(d):
        width *= terms[axis]
    work, spare = np.empty(d * min(size, n), np.int32), np.empty(min(size, n), np.int32)
    # A frame is a range of `work`, its axis, its range of ranks, and the axes on which set 0 is up.
    frames = np.empty((4 * d * _MAX_DEPTH, 6), np.int64)
    columns = np.empty((2 * MAX_RANK * d + d + 5, _COLUMNS))
    for block in range(0, n, size):
        count = min(size, n - block)
        for i in range(count):
            work[i] = members[block + i]
        if size == LEAF:
            _sum_directly(work[:count], _BOTH, ranks, factors, terms, values, sums, columns)
            continue
        depth = _push(frames, 0, 0, count, 1, 0, n, 0)
        while depth:
            depth -= 1
            start, stop, axis = frames[depth, 0], frames[depth, 1], frames[depth, 2]
            low, high, flips = frames[depth, 3], frames[depth, 4], frames[depth, 5]
            own, second = work[start:stop], 0
            for member in own:
                second += member & 1
            if second == 0 or second == len(own):
                continue
            direct, by_cuts = operations(len(own) - second, second, d - 1 - axis, d, width)
            if direct <= by_cuts:
                _sum_directly(
                    own, int(2 * second > len(own)), ranks, factors, terms, values, sums, columns
                )
            elif axis == d - 1:
                _running_sums(own, flips, factors, terms, values, sums)
            else:
                middle, end = (low + high) // 2, 2 * stop - start
                lower, aligned = _cut(work[start:end], spare, ranks[axis], middle)
                depth = _push(frames, depth, start, start + lower, axis, low, middle, flips)
                depth = _push(frames, depth, start + lower, stop, axis, middle, high, flips)
                depth = _push(frames, depth, stop, stop + aligned, axis + 1, 0, n, flips)
                flipped = flips | (1 << axis)
                depth = _push(frames, depth, stop + aligned, end, axis + 1, 0, n, flipped)
    return sums


@compiled(inline="always")
def _push(
    frames: Array, depth: int, start: int, stop: int, axis: int, low: int, high: int, flips: int
) -> int:
    frames[depth, 0], frames[depth, 1], frames[depth, 2] = start, stop, axis
    frames[depth, 3], frames[depth, 4], frames[depth, 5] = low, high, flips
    return depth + 1


@compiled
def _cut(work: Array, spare: Array, ranks: Array, middle: int) -> tuple[int, int]:
    """Sort the members in the first half of `work` by their side of the cut, and into its second
    half by whether their side is their set. Returns the sizes of the first part of each.
    """
    count, lower, aligned = len(work) // 2, 0, 0
    for i in range(count):
        member = work[i]
        side = int(ranks[member >> 1] >= middle)
        spare[i] = 2 * np.int64(member) + side
        lower += 1 - side
        aligned += 1 - (side ^ (member & 1))
    below, above, same, other = 0, lower, count, count + aligned
    for i in range(count):
        member, side = np.uint32(spare[i]) >> 1, spare[i] & 1
        differs = side ^ (member & 1)
        work[np.uint32(below + side * (above - below))] = member
        work[np.uint32(same + differs * (other - same))] = member
        below, above = below + 1 - side, above + side
        same, other = same + 1 - differs, other + differs
    return lower, aligned


@compiled(fastmath={"contract"})
def _running_sums(
    members: Array, flips: int, factors: Array, terms: Array, values: Array, sums: Array
) -> None:
    """All axes but the last factor. Go up the last axis, and then down."""
    last, width = len(terms) - 1, 1
    for axis in range(last):
        width *= terms[axis]
    products, pairs = np.empty((width, _CHUNK)), (terms[last] + 1) // 2
    gathered, nodes = np.zeros((MAX_RANK, _CHUNK)), np.empty(_CHUNK, np.uint32)
    # For each set, pair of terms of the last axis and product: two complex numbers.
    recent = np.empty(2 * pairs * width * 4)
    carried, lanes = np.empty_like(recent), np.empty(4)
    for down in range(2):
        recent.fill(0)
        carried.fill(0)
        for first in range(0, len(members), _CHUNK):
            count = min(_CHUNK, len(members) - first)
            for j in range(count):
                nodes[j] = members[len(members) - 1 - first - j if down else first + j]
            _outer_products(nodes[:count], flips, factors, terms, gathered, products)
            for j in range(count):
                node, own = np.uint32(nodes[j] >> 1), np.int64(nodes[j] & 1)
                value, total = values[node], quad(0.0, 0.0, 0.0, 0.0)
                value_twice = quad(value.real, value.imag, value.real, value.imag)
                for pair in range(pairs):
                    given = multiply(_pair(factors, node, last, down, pair), value_twice)
                    mine, other = (own * pairs + pair) * width, ((1 - own) * pairs + pair) * width
                    inner = quad(0.0, 0.0, 0.0, 0.0)
                    for c in range(width):
                        product = products[c, j]
                        spread = quad(product, product, product, product)
                        before = add(load_quad(recent, other + c), load_quad(carried, other + c))
                        inner = multiply_add(spread, before, inner)
                        updated = multiply_add(spread, given, load_quad(recent, mine + c))
                        store_quad(recent, mine + c, updated)
                    total = multiply_add(_pair(factors, node, last, 1 - down, pair), inner, total)
                store_quad(lanes, 0, total)
                sums[node] += complex(lanes[0] + lanes[2], lanes[1] + lanes[3])
            _carry(recent, carried)


@compiled(inline="always")
def _pair(factors: Array, node: int, axis: int, side: int, pair: int) -> Any:
    """Two factors, each for a real and an imaginary part."""
    first = factors[node, axis, np.uint32(side), np.uint32(2 * pair)]
    second = 0.0 if pair else factors[node, axis, np.uint32(side), 1]
    return quad(first, first, second, second)


@compiled
def _outer_products(
    members: Array, flips: int, factors: Array, terms: Array, gathered: Array, products: Array
) -> None:
    """Column j of `products` gets member j's products of one factor for each axis but the last."""
    filled = 1
    for j in range(_CHUNK):
        products[0, j] = 1
    for axis in range(len(terms) - 1):
        flip = (flips >> axis) & 1
        for j in range(len(members)):
            node, side = np.uint32(members[j] >> 1), np.uint32((members[j] & 1) ^ flip)
            for r in range(MAX_RANK):
                gathered[r, j] = factors[node, axis, side, r]
        for c in range(filled):
            for r in range(terms[axis] - 1, -1, -1):
                for j in range(_CHUNK // 4):
                    own = load_quad(products, c * (_CHUNK // 4) + j)
                    product = multiply(own, load_quad(gathered, r * (_CHUNK // 4) + j))
                    store_quad(products, (r * filled + c) * (_CHUNK // 4) + j, product)
        filled *= terms[axis]


@compiled
def _carry(recent: Array, carried: Array) -> None:
    """Move `recent` into `carried`, and leave in it what rounding would have lost."""
    for i in range(len(recent)):
        total = carried[i] + recent[i]
        recent[i] -= total - carried[i]
        carried[i] = total


@compiled(fastmath={"contract", "reassoc", "nsz"})
def _sum_directly(
    members: Array,
    larger: int,
    ranks: Array,
    factors: Array,
    terms: Array,
    values: Array,
    sums: Array,
    columns: Array,
) -> None:
    """Pair by pair. The `larger` set is gathered into `columns`, so that the loops vectorise."""
    d, rows_each = len(terms), 2 * MAX_RANK + 1
    entries, real, imag = columns[-1], columns[-2], columns[-3]
    sums_real, sums_imag = columns[-4], columns[-5]
    gathered, position = np.empty(_COLUMNS, np.uint32), 0
    while position < len(members):
        count = 0
        while position < len(members) and count < _COLUMNS:
            gathered[count] = members[position] >> 1
            count += (members[position] & 1) == larger or larger == _BOTH
            position += 1
        for j in range(count):
            node = gathered[j]
            real[j], imag[j], sums_real[j], sums_imag[j] = (
                values[node].real,
                values[node].imag,
                0,
                0,
            )
            for axis in range(d):
                columns[axis * rows_each + 2 * MAX_RANK, j] = ranks[axis, node]
                for r in range(MAX_RANK):
                    columns[axis * rows_each + r, j] = factors[node, axis, 0, r]
                    columns[axis * rows_each + MAX_RANK + r, j] = factors[node, axis, 1, r]
        # Whole vectors leave no scalar remainder. The padding has the value 0 and finite entries.
        padded = -(-count // 16) * 16
        for row in range(len(columns)):
            for j in range(count, padded):
                columns[row, j] = 0
        for member in members:
            if (member & 1) == larger or not count:
                continue
            node = np.uint32(member >> 1)
            for j in range(padded):
                entries[j] = 1
            for axis in range(d):
                at, rank = np.uint32(axis * rows_each), float(ranks[axis, node])
                a0, a1, a2 = (
                    factors[node, axis, 0, 0],
                    factors[node, axis, 0, 1],
                    factors[node, axis, 0, 2],
                )
                b0, b1, b2 = (
                    factors[node, axis, 1, 0],
                    factors[node, axis, 1, 1],
                    factors[node, axis, 1, 2],
                )
                if terms[axis] < MAX_RANK:
                    for j in range(padded):
                        under = b0 * columns[at, j] + b1 * columns[at + 1, j]
                        over = a0 * columns[at + 3, j] + a1 * columns[at + 4, j]
                        entries[j] *= under if columns[at + 6, j] < rank else over
                else:
                    for j in range(padded):
                        under = (
                            b0 * columns[at, j] + b1 * columns[at + 1, j] + b2 * columns[at + 2, j]
                        )
                        over = (
                            a0 * columns[at + 3, j]
                            + a1 * columns[at + 4, j]
                            + a2 * columns[at + 5, j]
                        )
                        entries[j] *= under if columns[at + 6, j] < rank else over
            value, total_real, total_imag = values[node], 0.0, 0.0
            for j in range(padded):
                total_real += entries[j] * real[j]
                total_imag += entries[j] * imag[j]
                sums_real[j] += entries[j] * value.real
                sums_imag[j] += entries[j] * value.imag
            sums[node] += complex(total_real, total_imag)
        for j in range(count if larger != _BOTH else 0):
            sums[gathered[j]] += complex(sums_real[j], sums_imag[j])
