"""Independent nodes that follow the basis's own measure: the paper's Algorithm 1."""

import numpy as np

from solvers import costs
from solvers.nodes import streams
from solvers.nodes.base import NodeBatch, Nodes, NodeType
from solvers.nodes.cube import from_cube
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space


class RandomNodes(NodeType):
    name = "random"
    depends_on_m = False
    independent = True

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        return self.from_uniform(space, m, rng.random((n, space.d)))

    def from_uniform(self, space: Space, m: int, uniform: Array) -> Nodes:
        return from_cube(space, uniform)

    def seconds(self, space: Space, m: int, n: int) -> float:
        return 6 * n * space.d * costs.ELEMENT

    def draw(self, space: Space, m: int, n: int, seeds: Array) -> NodeBatch:
        return NodeBatch(from_cube(space, streams.uniforms(self.name, space.d, n, seeds)).points)
