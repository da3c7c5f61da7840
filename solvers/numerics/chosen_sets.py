"""Index sets that are chosen by their degrees or listed, and not by their weights."""

from collections.abc import Iterator, Sequence
from math import comb

import numpy as np

from solvers.errors import NotApplicable
from solvers.numerics.arrays import Array
from solvers.numerics.index_sets import IndexSet, children

_MOST_HULL = 2**23  # ranks times d


def degree_count(d: int, degree: int, each: bool, two_sided: bool) -> int:
    """The size of `degree_set`, which may be far too large to build."""
    if each:
        return ((1 + two_sided) * degree + 1) ** d
    # Choose the axes with a positive degree, then their signs and their degrees.
    return sum(comb(d, j) * (1 + two_sided) ** j * comb(degree, j) for j in range(d + 1))


def degree_set(d: int, degree: int, each: bool, two_sided: bool) -> IndexSet:
    """The indices whose degrees add up to at most `degree`, or are `each` at most that."""
    fans, budgets = [], np.array([degree])
    for _ in range(d):
        fans.append(fan := (1 + two_sided) * budgets + 1)
        parents, ranks = children(fan)
        budgets = budgets[parents] - (0 if each else (ranks + two_sided) // (1 + two_sided))
    return IndexSet(fans)


def listed_set(ranks: Array) -> IndexSet:
    """Of any rows of ranks, shape (size, d). Raises NotApplicable if its hull is too large."""
    hull = ranks = _distinct(ranks)
    for axis in range(ranks.shape[1]):
        # Below the largest rank of each line along this axis, all are added.
        others = np.delete(hull, axis, axis=1)
        hull = hull[order := np.lexsort((hull[:, axis], *others.T))]
        ends = hull[np.append(np.diff(others[order], axis=0).any(axis=1), True)]
        if (ends[:, axis] + 1.0).sum() * ranks.shape[1] > _MOST_HULL:
            raise NotApplicable(
                f"more than {_MOST_HULL // ranks.shape[1]:,} indices lie below those of the set, "
                "in every component; leave out its highest indices"
            )
        parents, own = children(ends[:, axis] + 1)
        hull = ends[parents]
        hull[:, axis] = own
    return _within(_lower_set(hull), ranks)


def union(first: IndexSet, second: IndexSet) -> IndexSet:
    """Of two lower sets. It is `first` if that holds the other."""
    added = second.ranks[first.locate(second.ranks) < 0]
    return _lower_set(np.vstack([first.ranks, added])) if len(added) else first


def difference_set(first: IndexSet, second: IndexSet) -> IndexSet:
    """A lower set that holds all differences of the frequencies of two, in a two-sided basis."""
    one, other = (_distinct((each.ranks + 1) // 2) for each in (first, second))
    degrees = _lower_set((one[:, None] + other).reshape(-1, first.d))
    fans, twins = [], np.zeros(1, dtype=np.int64)  # for each prefix of ranks, that of its degrees
    for fan in degrees.fans:
        fans.append(2 * fan[twins] - 1)
        parents, ranks = children(fans[-1])
        twins = (np.cumsum(fan) - fan)[twins[parents]] + (ranks + 1) // 2
    return IndexSet(fans)


def _distinct(ranks: Array) -> Array:
    """In lexicographic order."""
    ranks = ranks[np.lexsort(ranks.T[::-1])]
    return ranks[np.append(True, np.diff(ranks, axis=0).any(axis=1))]


def _lower_set(ranks: Array) -> IndexSet:
    ranks, fans = _distinct(ranks), []
    starts = np.arange(len(ranks)) == 0  # the rows at which a prefix begins
    for column in ranks.T:
        ends = np.append(starts[1:], True)
        fans.append(column[ends] + 1)
        starts = starts | np.append(True, np.diff(column) != 0)
    return IndexSet(fans)


def _within(hull: IndexSet, ranks: Array) -> IndexSet:
    inside = np.zeros(hull.size, dtype=bool)
    inside[hull.locate(ranks)] = True
    return hull if inside.all() else SetWithHoles(hull, inside)


def _products(ranks: Array, factors: Sequence[Array]) -> Array:
    products = factors[0][ranks[:, 0]]
    for column, factor in zip(ranks.T[1:], factors[1:], strict=True):
        products = products * factor[column]
    return products


class SetWithHoles(IndexSet):
    """The indices of a lower set, its `hull`, that are `inside`. `fans` are those of the hull."""

    def __init__(self, hull: IndexSet, inside: Array) -> None:
        super().__init__(hull.fans)
        self._hull, self._places = hull, np.where(inside, np.cumsum(inside) - 1, -1)
        self.size, self.ranks, self.holes = int(inside.sum()), hull.ranks[inside], ~inside

    @property
    def hull(self) -> IndexSet:
        return self._hull

    def locate(self, ranks: Array) -> Array:
        places = self._hull.locate(ranks)
        return np.where(places < 0, -1, self._places[places])

    def products(self, factors: Sequence[Array]) -> Array:
        return _products(self.ranks, factors)

    def left_out_boxes(self, factors: Sequence[Array], tails: Sequence[Array]) -> Iterator[Array]:
        """Last come the holes, each a box of its own."""
        yield from self._hull.left_out_boxes(factors, tails)
        yield _products(self._hull.ranks[self.holes], factors)

    def with_all_signs(self) -> IndexSet:
        ranks = self.ranks
        for axis in range(self.d):
            mirrored = ranks[ranks[:, axis] > 0]
            mirrored[:, axis] += 2 * (mirrored[:, axis] % 2) - 1
            ranks = _distinct(np.vstack([ranks, mirrored]))
        return self if len(ranks) == self.size else _within(self._hull.with_all_signs(), ranks)
