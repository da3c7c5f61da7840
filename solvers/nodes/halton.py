"""The first n points of a scrambled Halton sequence."""

import numpy as np

from solvers import costs
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube, scrambling_seed
from solvers.numerics.clock import loading
from solvers.spaces.space import Space


class HaltonNodes(NodeType):
    name = "halton"
    depends_on_m = False

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name)
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        with loading():
            from scipy.stats import qmc  # slow to import

        return from_cube(space, qmc.Halton(space.d, rng=scrambling_seed(rng)).random(n))

    def seconds(self, space: Space, m: int, n: int) -> float:
        return (150 + 50 * space.d) * costs.CALL + 150 * n * space.d * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**17 + (200 * space.d + 32 * n) * space.d  # each prime has its permutations
