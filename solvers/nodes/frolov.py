"""Frolov lattices: the points of a scaled admissible lattice that fall into the cube."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from solvers import costs
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube
from solvers.numerics.arrays import Array, blocks
from solvers.spaces.space import Space

# For each d, the q whose numbers 2 cos(2 pi k / q) are the roots of a polynomial of degree d.
_CONDUCTORS = {2: 5, 3: 7, 4: 15, 5: 11, 6: 13, 8: 17, 9: 19, 10: 25}
_SEPTIC = (1, 1, -6, -4, 10, 4, -4, -1)  # no q gives the degree 7

# For some n two corners of the cube are lattice points. Rounding must not decide on them.
_HALF_SIDE = 0.5 + 1e-13
_BLOCK = 2**15
_MOST_OPERATIONS = 1e10  # of the search, counted in `costs.ELEMENT`


class FrolovNodes(NodeType):
    """The lattice has n points per unit volume, so the cube holds about n."""

    name = "frolov"
    depends_on_m = False
    deterministic = True

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name, every_axis=True)
        if not 2 <= space.d <= 10:
            raise NotApplicable(f"Frolov lattices are given for d = 2 to 10, and d = {space.d}")
        # Planning has to count the nodes, which takes as long as finding them.
        if _search_operations(space.d, n) > _MOST_OPERATIONS:
            raise NotApplicable(
                f"finding the Frolov lattice for d = {space.d} and n = {n} takes too long; lower n"
            )
        return _count(space.d, n)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        lattice = _Lattice(space.d, n)
        points = np.concatenate([lattice.along(0, *line) for line in lattice.lines()])
        # The first coordinates all differ, so this order does not depend on the reduced basis.
        points = points[np.argsort(points[:, 0])]
        return from_cube(space, np.clip(points + 0.5, 0, 1))

    def seconds(self, space: Space, m: int, n: int) -> float:
        return 500 * costs.CALL + (300 * n + _search_operations(space.d, n)) * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 40 * n * space.d + 50 * _BLOCK * space.d**2


def _search_operations(d: int, n: int) -> float:
    return 30 * 2.0**d * n ** (1 - 1 / d)


@lru_cache(maxsize=4096)
def _count(d: int, n: int) -> int:
    return sum(int(lengths.sum()) for _, _, lengths in _Lattice(d, n).lines())


Lines = tuple[Array, Array, Array]  # points, the first multiple of a vector to add, and how many


class _Lattice:
    """Finds the points in [-1/2, 1/2]^d by fixing their integer coordinates, the last first."""

    def __init__(self, d: int, n: int) -> None:
        self.d = d
        self.basis = _unit_basis(d) / n ** (1 / d)
        self.q, self.r = np.linalg.qr(self.basis)

    def lines(self) -> Iterator[Lines]:
        """The points in the cube, as runs along the first basis vector."""
        return self._search(self.d - 1, np.zeros((1, self.d)))

    def along(self, level: int, points: Array, firsts: Array, lengths: Array) -> Array:
        multiples = np.arange(lengths.sum()) + np.repeat(
            firsts - np.cumsum(lengths) + lengths, lengths
        )
        return np.repeat(points, lengths, axis=0) + multiples[:, None] * self.basis[:, level]

    def _search(self, level: int, points: Array) -> Iterator[Lines]:
        if level == 0:
            centres, reach = -points / self.basis[:, 0], _HALF_SIDE / np.abs(self.basis[:, 0])
            yield points, *_integers((centres - reach).max(axis=1), (centres + reach).min(axis=1))
            return
        # The cube lies in a ball, in which the orthogonal coordinates bound one another.
        frame = self.q[:, level:]
        coordinates = points @ frame
        room = self.d * _HALF_SIDE**2 - np.sum(coordinates[:, 1:] ** 2, axis=1)
        step = self.r[level, level]
        centres, reach = -coordinates[:, 0] / step, np.sqrt(np.maximum(room, 0)) / abs(step)
        firsts, lengths = _integers(centres - reach, centres + reach)
        for part in blocks(len(points), _BLOCK // (1 + int(lengths.max(initial=0)))):
            children = self.along(level, points[part], firsts[part], lengths[part])
            # If y is a projection of a point x of the cube, then |y|^2 = x . y <= |y|_1 / 2.
            fixed = children @ (frame @ frame.T)
            viable = np.einsum("ij,ij->i", np.abs(fixed), np.abs(fixed) - _HALF_SIDE) <= 1e-12
            yield from self._search(level - 1, children[viable])


def _integers(low: Array, high: Array) -> tuple[Array, Array]:
    """The first integer of each interval, and how many it holds."""
    firsts = np.ceil(low)
    return firsts, np.maximum(np.floor(high) - firsts + 1, 0).astype(np.int64)


@cache
def _unit_basis(d: int) -> Array:
    """Short columns that generate the lattice of the Vandermonde matrix, with determinant 1."""
    if q := _CONDUCTORS.get(d):
        turns = [k / q for k in range(1, (q + 1) // 2) if math.gcd(k, q) == 1]
        roots = 2 * np.cos(2 * np.pi * np.array(turns))
    else:
        roots = np.sort(np.roots(_SEPTIC).real)[::-1]
    basis = _reduced(np.vander(roots, increasing=True))
    return basis / abs(np.linalg.det(basis)) ** (1 / d)


def _reduced(basis: Array) -> Array:
    """Lenstra, Lenstra and Lovász's reduction of the columns, in place."""
    k = 1
    while k < len(basis):
        r = np.linalg.qr(basis).R
        for j in reversed(range(k)):
            multiple = np.rint(r[j, k] / r[j, j])
            basis[:, k] -= multiple * basis[:, j]
            r[:, k] -= multiple * r[:, j]
        if r[k - 1, k] ** 2 + r[k, k] ** 2 >= 0.99 * r[k - 1, k - 1] ** 2:
            k += 1
        else:
            basis[:, [k - 1, k]] = basis[:, [k, k - 1]]
            k = max(k - 1, 1)
    return basis
