"""Brackets on one worst-case error, for many node sets of a cell at once."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.nodes.base import NodeBatch, Nodes, NodeType
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.trials.cell import Cell
from solvers.trials.run import run_trials


@dataclass(frozen=True)
class Scorer:
    """A bracket depends on its own node set alone. Both ends are infinite for a singular set."""

    cell: Cell
    quantity: str
    tolerance: float

    def brackets(self, nodes: NodeBatch) -> Array:
        """The lower and the upper ends, shape (2, sets)."""
        return self._as_trials(nodes, np.arange(len(nodes.points)))

    def exceeds(self, nodes: NodeBatch, limit: float) -> tuple[Array, Array]:
        """For each set, whether its error is certainly above `limit`, and whether it may be."""
        lower, upper = self.brackets(nodes)
        return lower > limit, upper > limit

    def _as_trials(self, nodes: NodeBatch, which: Array) -> Array:
        """The brackets that a sweep would store for the sets `which`."""
        cell = replace(self.cell, node_type=_Listed(nodes))
        trials = run_trials([cell], which, [], [self.quantity], self.tolerance)
        names = f"{self.quantity}_error", f"{self.quantity}_error_upper"
        return np.where(trials.singular[0], np.inf, [trials.values[name][0] for name in names])


class _Listed(NodeType):
    """Given node sets, with their positions for seeds."""

    name = "listed"
    _knows_damping = True

    def __init__(self, sets: NodeBatch) -> None:
        self._sets = sets

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        return self._sets.trial(int(rng.integers(len(self._sets.points))))

    def draw(self, space: Space, m: int, n: int, seeds: Array) -> NodeBatch:
        points, scales, _ = self._sets
        return NodeBatch(points[seeds], None if scales is None else scales[seeds])
