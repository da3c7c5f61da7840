"""Tiny values of P(worst-case error > threshold), for recovery or for integration.

The score of a node set is the upper end of its bracket, and infinite if the set is singular. Every
set that fails then has a score above the threshold, so the last stage can count both those that
certainly fail and those that may, each without bias.

A score costs as much for one changed node as for all, so a move changes many. Two moves take turns,
and each is accepted if the score stays above the cutoff:

- Redraw some nodes from their own law. This can fill or open a gap anywhere.
- Shift all nodes a little. Where a node is a function of a uniform point of the unit cube, that
  point takes a Gaussian step and is reflected at the faces, which keeps it uniform.

Each move adapts its size to the share of its proposals that is accepted.
"""

import math
from dataclasses import dataclass

import numpy as np

from solvers.nodes.base import NodeBatch
from solvers.numerics.arrays import Array
from solvers.trials.cell import Cell
from solvers.trials.subset_simulation.scoring import Scorer
from solvers.trials.subset_simulation.stages import (
    Replica,
    check_applicable,
    choose_parents,
    draw_nodes,
    simulate,
)

_MOVES = 16  # for each new copy, in each stage
_ACCEPTED_SHARE = 0.35
_FIRST_SHIFT = 0.1
_LARGEST_SHIFT = 0.5  # of the cube's side; such a step is as good as a new draw


def error_probability(
    cell: Cell,
    quantity: str,
    limit: float,
    tolerance: float,
    particles: int,
    floor: float,
    rng: np.random.Generator,
) -> Replica:
    """One replica of P(error > limit), for "worst_case" or "worst_case_integration".

    A singular node set fails. The replica gives up when the probability is seen to be below
    `floor`. `tolerance` is the relative width that is sought for the brackets.
    """
    check_applicable(cell.space, cell.node_type, cell.n, cell.m, particles)
    population = _NodeSets(Scorer(cell, quantity, tolerance), limit, particles, rng)
    return simulate(population, 1.0, floor)


@dataclass
class _StepSize:
    value: float
    least: float
    most: float

    def adapt(self, accepted: Array) -> None:
        wanted = self.value * math.exp(accepted.mean() - _ACCEPTED_SHARE)
        self.value = min(max(wanted, self.least), self.most)


class _NodeSets:
    """The particles, with their scores in units of the threshold.

    `states` has the shape (particles, n, columns). A row is the uniform point behind a node if the
    node type has one, and otherwise the node followed by its scale.
    """

    def __init__(self, scorer: Scorer, unit: float, size: int, rng: np.random.Generator) -> None:
        self._scorer, self._unit, self._rng = scorer, unit, rng
        self._cell = cell = scorer.cell
        centre = np.full((1, cell.space.d), 0.5)
        self._in_cube = cell.node_type.from_uniform(cell.space, cell.m, centre) is not None
        self._moves = [(self._redrawn, _StepSize(cell.n / 2, 1, cell.n))]
        if self._in_cube:
            self._moves.append((self._shifted, _StepSize(_FIRST_SHIFT, 0, _LARGEST_SHIFT)))
        self.states = self._fresh(size, cell.n)
        self.scores = self._scores(self.states)

    def renew(self, kept: Array, cutoff: float) -> None:
        others, parents = choose_parents(kept, self._rng)
        states, scores = self.states[parents], self.scores[parents]
        for turn in range(_MOVES):
            propose, step = self._moves[turn % len(self._moves)]
            proposals = propose(states, step.value)
            proposed = self._scores(proposals)
            accepted = proposed > cutoff
            states[accepted], scores[accepted] = proposals[accepted], proposed[accepted]
            step.adapt(accepted)
        self.states[others], self.scores[others] = states, scores

    def verdicts(self, limit: float) -> tuple[Array, Array]:
        certain, possible = np.zeros((2, len(self.scores)), dtype=bool)
        if (high := self.scores > limit).any():
            nodes = self._nodes(self.states[high])
            certain[high], possible[high] = self._scorer.exceeds(nodes, limit * self._unit)
        return certain, possible

    def _redrawn(self, states: Array, step: float) -> Array:
        (size, n, _), count = states.shape, round(step)
        places = np.argpartition(self._rng.random((size, n)), count - 1)[:, :count]
        proposals = states.copy()
        proposals[np.arange(size)[:, None], places] = self._fresh(*places.shape)
        return proposals

    def _shifted(self, states: Array, step: float) -> Array:
        moved = states + step * self._rng.standard_normal(states.shape)
        return np.abs(moved - 2 * np.rint(moved / 2))

    def _fresh(self, size: int, count: int) -> Array:
        cell = self._cell
        if self._in_cube:
            return self._rng.random((size, count, cell.space.d))
        return np.dstack(draw_nodes(cell.space, cell.node_type, cell.m, (size, count), self._rng))

    def _nodes(self, states: Array) -> NodeBatch:
        cell, d = self._cell, self._cell.space.d
        if not self._in_cube:
            return NodeBatch(states[..., :d].copy(), states[..., d].copy())
        nodes = cell.node_type.from_uniform(cell.space, cell.m, states.reshape(-1, d))
        assert nodes is not None
        scales = None if nodes.scales is None else nodes.scales.reshape(states.shape[:-1])
        return NodeBatch(nodes.points.reshape(states.shape), scales)

    def _scores(self, states: Array) -> Array:
        return self._scorer.brackets(self._nodes(states))[1] / self._unit
