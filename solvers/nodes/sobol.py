"""The first n points of a scrambled Sobol' sequence."""

from functools import cache
from typing import Any

import numpy as np

from solvers import costs
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube, scrambling_seed
from solvers.numerics.clock import loading
from solvers.spaces.space import Space


class SobolNodes(NodeType):
    name = "sobol"
    depends_on_m = False

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name)
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        engine = _engine_class()(space.d, bits=53, rng=scrambling_seed(rng))
        # SciPy warns unless the first request is a power of two. Least squares needs no balance.
        return from_cube(space, np.concatenate([engine.random(1), engine.random(n - 1)]))

    def seconds(self, space: Space, m: int, n: int) -> float:
        return (150 + 100 * space.d) * costs.CALL + 15 * n * space.d * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**23 + (60_000 + 32 * n) * space.d  # direction numbers, scrambling matrices


@cache
def _engine_class() -> Any:
    with loading():
        from scipy.stats import qmc  # slow to import

        qmc.Sobol(1, bits=53, scramble=False)  # The first one reads the direction numbers.
    return qmc.Sobol
