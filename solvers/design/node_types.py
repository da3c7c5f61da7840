"""The node types that are designed by a search. Importing this adds them to the catalogue, which
lies below the engine that a search needs.
"""

import math
from collections.abc import Hashable

import numpy as np

from solvers import costs
from solvers.bases.capabilities import Refinable
from solvers.design import greedy
from solvers.design.covariance import Covariance
from solvers.design.objective import span_size
from solvers.design.search import schedule, search
from solvers.errors import NotApplicable
from solvers.nodes import streams
from solvers.nodes.base import NodeBatch, Nodes, NodeType, unweighted_guarantee
from solvers.nodes.catalogue import NODE_TYPES
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, with_indices
from solvers.spaces.tensor import spectral_of

_MOST_NODES = 2048


class _Designed(NodeType):
    depends_on_m = False
    _is_designed = True

    def count(self, space: Space, n: int) -> int:
        if n > _MOST_NODES:
            raise NotApplicable(f"{self.name} nodes are dear, so n is at most {_MOST_NODES}")
        if space.cloud and (points := len(np.unique(space.cloud.points, axis=0))) < n:
            raise NotApplicable(f"{self.name} nodes are points of the cloud, which has {points}")
        if not (space.cloud or spectral_of(space).reaches(2 * n)):
            raise NotApplicable(f"the singular numbers around n = {n} underflow; lower s or n")
        return n

    def law(self, space: Space) -> Hashable:
        return with_indices(space, None)


class GreedyNodes(_Designed):
    name = "greedy"

    def count(self, space: Space, n: int) -> int:
        if not math.isfinite(unweighted_guarantee(with_indices(space, None), 1).tail):
            raise NotApplicable(
                f"the kernel of {space.system.name} is unbounded for s = {space.s:g}, so the power "
                "function has no largest value"
            )
        return super().count(space, n)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        return Nodes(greedy.greedy_nodes(with_indices(space, None), n, rng))

    def draw(self, space: Space, m: int, n: int, seeds: Array) -> NodeBatch:
        """All n share one stream."""
        rngs = (streams.generator(self.name, space.d, 0, seed) for seed in seeds)
        return NodeBatch(np.array([self.sample(space, m, n, rng).points for rng in rngs]))

    def seconds(self, space: Space, m: int, n: int) -> float:
        spectral = spectral_of(space)
        column = n / 2 * costs.STREAMED + 2 * spectral.entry_cost * costs.KERNEL_ENTRY
        if (last := Covariance(with_indices(space, None), n, greedy.SPAN_FACTOR * n)).is_series:
            column += 2 * last.span.size * costs.STREAMED
        return greedy.CANDIDATES * (n * column + (1000 + spectral.node_cost) * costs.ELEMENT)

    def bytes(self, space: Space, m: int, n: int) -> int:
        series = 4 * greedy.SPAN_FACTOR * max(n, greedy.FIRST_STAGE)
        return 2**23 + 8 * greedy.CANDIDATES * (n + series + 100 * space.d)


class OptimisedNodes(_Designed):
    def __init__(self, name: str, integrates: bool) -> None:
        self.name, self._integrates = name, integrates

    def count(self, space: Space, n: int) -> int:
        if (wavelets := space.system.offering(Refinable)) and wavelets.family.width == 1:
            raise NotApplicable("Haar wavelets are step functions, so no gradient moves a node")
        return super().count(space, n)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        return Nodes(search(with_indices(space, None), n, self._integrates, rng).points)

    def seconds(self, space: Space, m: int, n: int) -> float:
        """Stages end before their limit, and the sooner the fewer nodes there are."""
        limit = schedule(with_indices(space, None), n, self._integrates).seconds
        return limit * float(np.interp(n, [0, 40, 200, 600], [0, 0.5, 0.6, 1]))

    def bytes(self, space: Space, m: int, n: int) -> int:
        size = span_size(n, self._integrates)
        return 2**26 + 40 * size**2 * (not self._integrates) + n * (80 * size + 32 * n * space.d)


NODE_TYPES.add_replaceable(GreedyNodes())
NODE_TYPES.add_replaceable(OptimisedNodes("optimised", integrates=False), "optimized")
NODE_TYPES.add_replaceable(
    OptimisedNodes("optimised_integration", integrates=True), "optimized_integration"
)
