"""Smolyak's sparse grids on nested dyadic points."""

import numpy as np

from solvers import costs
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube
from solvers.numerics.arrays import Array
from solvers.numerics.index_sets import IndexSet
from solvers.spaces.space import Space


class SparseGridNodes(NodeType):
    """All points whose levels sum to at most L, for the largest L that gives at most n.

    On an axis, the levels up to l > 0 hold the multiples of 2^-l. On the torus 0 and 1 are one
    point, which has level 0. On an interval they have level 1, and the midpoint has level 0.
    """

    name = "sparse_grid"
    depends_on_m = False
    deterministic = True

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name, every_axis=True, faces=True)
        return _sizes(space, n)[-1]

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        top = len(_sizes(space, n)) - 1
        added = [_added_points(space, level) for level in range(top + 1)]
        counts = [len(points) for points in added]
        levels = np.repeat(np.arange(top + 1), counts)
        fans, budgets = [], np.array([top])
        for _ in range(space.d):
            fans.append(fan := np.cumsum(counts)[budgets])
            ranks = np.arange(fan.sum()) - np.repeat(np.cumsum(fan) - fan, fan)
            budgets = np.repeat(budgets, fan) - levels[ranks]
        return from_cube(space, np.concatenate(added)[IndexSet(fans).ranks])

    def own_weights(self, space: Space, nodes: Nodes) -> None:
        """The points are not evenly spread, so equal weights do not converge on them."""

    def seconds(self, space: Space, m: int, n: int) -> float:
        return space.d * (100 * costs.CALL + 50 * n * costs.ELEMENT)

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**15 + n * (60 + 32 * space.d)


def _added_points(space: Space, level: int) -> Array:
    coarsest = ([0.0], [0.5]) if space.system.is_periodic else ([0.5], [0.0, 1.0])
    return np.array(coarsest[level]) if level < 2 else np.arange(1, 2**level, 2) / 2**level


def _sizes(space: Space, n: int) -> list[int]:
    """The sizes of the grids L = 0, 1, ..., as far as they are at most n."""
    top = n.bit_length()
    added = [len(_added_points(space, level)) for level in (0, 1)]
    added += [2 ** (level - 1) for level in range(2, top + 1)]
    sizes = np.ones(top + 1)
    for _ in range(space.d):
        sizes = np.convolve(sizes, added)[: top + 1]
    return [int(size) for size in sizes[sizes <= n]]
