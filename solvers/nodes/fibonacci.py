"""The Fibonacci lattice, the classical rank-1 lattice in two dimensions, and its spiral."""

import numpy as np

from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube, from_rank_one
from solvers.spaces.space import Space

_GOLDEN = (5**0.5 - 1) / 2


class FibonacciNodes(NodeType):
    """(j / F_k, j F_(k-1) / F_k) modulo 1, for the largest Fibonacci number F_k <= n.

    On the sphere they are n points at even steps in height, each turned by the golden angle.
    """

    name = "fibonacci"
    depends_on_m = False
    deterministic = True
    rank_one = True

    def count(self, space: Space, n: int) -> int:
        if _is_sphere(space):
            return n
        check_cube(space, self.name, faces=True)
        if space.d != 2:
            raise NotApplicable(f"Fibonacci lattices exist for d = 2 only, and d = {space.d}")
        return _last_two(n)[1]

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        if _is_sphere(space):
            j = np.arange(n)
            return from_cube(space, np.column_stack([(j + 0.5) / n, j * _GOLDEN % 1]))
        previous, size = _last_two(n)
        return from_rank_one(space, np.array([1, previous]), size)


def _is_sphere(space: Space) -> bool:
    return not (space.is_product or space.cloud)


def _last_two(n: int) -> tuple[int, int]:
    previous, last = 1, 1
    while previous + last <= n:
        previous, last = last, previous + last
    return previous, last
