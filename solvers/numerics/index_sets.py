"""Finite sets of tensor-product basis functions, and sums over what they leave out.

Along each axis the functions are numbered by *rank* 0, 1, 2, ... in order of weight; for the
Fourier basis these are the frequencies 0, -1, 1, -2, 2, ... A set of least weight is then a lower
set of ranks, which a tree describes: each prefix (r_1, ..., r_j) continues with the ranks 0..c-1.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from solvers.numerics.arrays import Array

MOST_WEIGHT = 1e290  # of an index in a set
_MOST_LISTED = 2**20  # products among which a threshold is picked; beyond, it is bisected


def ranks_of(frequencies: Array) -> Array:
    """The inverse of `frequencies`."""
    return 2 * np.abs(frequencies) - (frequencies < 0)


def frequencies(ranks: Array) -> Array:
    """The frequencies 0, -1, 1, -2, 2, ... of a two-sided basis."""
    return np.where(ranks % 2, -((ranks + 1) // 2), ranks // 2)


def _starts(fan: Array) -> Array:
    """The position of each parent's first child."""
    return np.cumsum(fan) - fan


def children(fan: Array) -> tuple[Array, Array]:
    """The parent and the rank of every child, given how many children each parent has."""
    parents = np.repeat(np.arange(len(fan)), fan)
    return parents, np.arange(len(parents)) - _starts(fan)[parents]


class IndexSet:
    """A lower set of ranks, in lexicographic order.

    fans[j][p] is the number of ways in which the p-th prefix of length j continues: its children.
    """

    def __init__(self, fans: Sequence[Array]) -> None:
        self.fans = [fan.astype(np.int32) for fan in fans]
        self.d = len(fans)
        self.size = int(self.fans[-1].sum())
        self.counts = [int(fan.max()) for fan in self.fans]  # ranks in use on each axis
        self.holes: Array = np.zeros(0, dtype=bool)  # a mask on `hull`, or empty

    @property
    def hull(self) -> "IndexSet":
        """The least lower set that holds it: itself, unless a subclass has holes."""
        return self

    @cached_property
    def ranks(self) -> Array:
        """Shape (size, d)."""
        ranks = np.empty((self.d, self.size), dtype=np.int32)
        ancestors = np.arange(self.size)
        for axis in reversed(range(self.d)):
            parents, own = children(self.fans[axis])
            ranks[axis] = own[ancestors]
            ancestors = parents[ancestors]
        return ranks.T

    def locate(self, ranks: Array) -> Array:
        """The positions of these rows of ranks in the set, and -1 for those outside it."""
        positions = np.zeros(len(ranks), dtype=np.int64)
        inside = np.ones(len(ranks), dtype=bool)
        for fan, rank in zip(self.fans, ranks.T, strict=True):
            inside &= rank < fan[positions]
            positions = np.where(inside, _starts(fan)[positions] + rank, 0)
        return np.where(inside, positions, -1)

    def _prefix_products(self, factors: Sequence[Array]) -> Iterator[Array]:
        """The products over the prefixes of length 0, 1, ..., d."""
        products = np.ones((1, *factors[0].shape[1:]))
        yield products
        for fan, factor in zip(self.fans, factors, strict=True):
            parents, ranks = children(fan)
            products = products[parents] * factor[ranks]
            yield products

    def products(self, factors: Sequence[Array]) -> Array:
        """prod_j factors[j][r_j] for every index r. Trailing axes of the factors are carried."""
        *_, products = self._prefix_products(factors)
        return products

    def left_out_boxes(self, factors: Sequence[Array], tails: Sequence[Array]) -> Iterator[Array]:
        """For each axis j, the sums of prod_i factors[i][r_i] over the indices that leave the set
        at j: one for each prefix of length j. tails[j][c] is the sum of factors[j] from c on.
        """
        later = [np.ones(())]
        for tail in tails[:0:-1]:
            later.append(later[-1] * tail[0])
        prefixes = self._prefix_products(factors)
        for fan, tail, rest, products in zip(self.fans, tails, later[::-1], prefixes, strict=False):
            yield products * tail[fan] * rest

    def left_out_sum(self, factors: Sequence[Array], tails: Sequence[Array]) -> Array:
        """The sum over all indices outside the set. Nothing is subtracted, so nothing cancels."""
        return np.sum([boxes.sum(axis=0) for boxes in self.left_out_boxes(factors, tails)], axis=0)

    def left_out_max(self, factors: Sequence[Array]) -> float:
        """The largest product outside the set, for decreasing factors of length counts + 1."""
        return float(max(boxes.max() for boxes in self.left_out_boxes(factors, factors)))

    def with_all_signs(self) -> "IndexSet":
        """The smallest superset that holds k and -k alike on every axis of a two-sided basis."""
        fans = []
        twins = np.zeros(1, dtype=np.int64)  # for each new prefix, the old one with no plus sign
        for fan in self.fans:
            fans.append(fan[twins] | 1)
            parents, ranks = children(fans[-1])
            twins = _starts(fan)[twins[parents]] + np.maximum((ranks - 1) | 1, 0)
        larger = IndexSet(fans)
        return self if larger.size == self.size else larger


def least_weight(weights: Sequence[Array], size: int, two_sided: bool, tie: float) -> IndexSet:
    """The `size` indices of least product weight; ties in lexicographic order, negative first.

    weights[j] ascends over at least `size` ranks. Products that agree to the relative distance
    `tie` are tied, so that the order of the factors cannot matter. The best indices in j + 1
    dimensions continue the best in j dimensions, so no more than `size` are ever held.

    Indices above MOST_WEIGHT are left out, and then the set is smaller than `size`.

    On an axis where -1 and 1 tie with the constant, 0 goes before -1. So the set is a lower set.
    """
    products = np.ones(1)
    order = np.zeros(1, dtype=np.int64)  # the prefixes, as the tie rule sorts them
    fans = []
    for weight in weights:
        threshold = _threshold(np.sort(products), weight, size)
        fan = np.searchsorted(weight, threshold * (1 - tie) / products)
        tied = np.searchsorted(weight, threshold * (1 + tie) / products, side="right") - fan
        fan[order] += np.clip(size - fan.sum() - _starts(tied[order]), 0, tied[order])
        fans.append(fan.astype(np.int32))

        parents, ranks = children(fan)
        products = products[parents] * weight[ranks]
        first_place = np.empty_like(fan)
        first_place[order] = _starts(fan[order])
        place = frequencies(ranks) + fan[parents] // 2 if two_sided else ranks
        if two_sided and size > 1 and weight[1] <= weight[0] * (1 + 4 * tie):
            place = place + (ranks == 1) - ((ranks == 0) & (fan[parents] > 1))
        order = np.empty(len(ranks), dtype=np.int64)
        order[first_place[parents] + place] = np.arange(len(ranks))
    return IndexSet(_without_dead_ends(fans))


def _threshold(products: Array, weight: Array, size: int) -> float:
    """The size-th smallest of all products[p] * weight[r], or MOST_WEIGHT. Both ascend."""

    def count(limit: float) -> int:
        usable = weight[: np.searchsorted(weight, limit / products[0], side="right")]
        return int(np.searchsorted(products, limit / usable, side="right").sum())

    if len(products) == 1:
        return min(float(products[0] * weight[size - 1]), MOST_WEIGHT)
    low, high = products[0] * weight[0] / 2, MOST_WEIGHT
    if len(products) == size:
        high = min(2 * products[-1] * weight[0], high)
    if size <= _MOST_LISTED:
        # With p smaller products and r smaller weights, a pair has (p + 1)(r + 1) - 1 below it.
        usable = weight[: np.searchsorted(weight[:size], high / products[0], side="right")]
        fan = np.searchsorted(products, high / usable, side="right")
        fan = np.minimum(fan, size // np.arange(1, len(usable) + 1))
        if size <= fan.sum() <= _MOST_LISTED:
            ranks, prefixes = children(fan)
            return float(np.partition(usable[ranks] * products[prefixes], size - 1)[size - 1])
    while low < (middle := np.sqrt(low) * np.sqrt(high)) < high:
        low, high = (low, middle) if count(middle) >= size else (middle, high)
    return float(high)


def _without_dead_ends(fans: list[Array]) -> list[Array]:
    """Drop the prefixes that were among the best in few dimensions but not in all."""
    for axis in range(len(fans) - 1, 0, -1):
        alive = fans[axis] > 0
        parents, _ = children(fans[axis - 1])
        fans[axis - 1] = np.bincount(parents[alive], minlength=len(fans[axis - 1]))
        fans[axis] = fans[axis][alive]
    return fans
