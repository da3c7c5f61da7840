"""What one replica computes, for any event."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from solvers.costs import ELEMENT, TRIAL_BYTES
from solvers.errors import NotApplicable
from solvers.nodes import streams
from solvers.trials.cell import Cell, describe
from solvers.trials.cost import Cost, estimate_cost
from solvers.trials.subset_simulation import (
    Replica,
    check_applicable,
    error_probability,
    population_bytes,
    unstable_probability,
)
from sweep.schema.events import Event

# Rough costs of a replica. They only rank the cells until a run has measured some.
_ENTRY_ELEMENTS = 10_000  # for each particle and each entry of H
_BRACKETS_EACH = 200  # for each particle


@dataclass(frozen=True)
class Simulation:
    """All that decides a replica, apart from its cell and its number."""

    event: Event
    particles: int
    floor: float
    tolerance: float

    def check(self, cell: Cell) -> None:
        """Raise NotApplicable if the event cannot be simulated in this cell."""
        check_applicable(cell.space, cell.node_type, cell.n, cell.m, self.particles)
        if math.isnan(self._limit(cell)):
            raise NotApplicable(
                f"the theorem gives no bound for {cell.node_type.name} nodes in this space; "
                "set a threshold with above"
            )

    def sharing_key(self, cell: Cell) -> Hashable:
        """Cells with equal keys have the same replicas. H may not depend on s; an error does."""
        return cell.sharing_key, cell.space if self.event.is_about_error else None

    def cost(self, cell: Cell) -> Cost:
        """Of one replica."""
        seconds, memory = _ENTRY_ELEMENTS * cell.m**2 * ELEMENT, TRIAL_BYTES
        if self.event.is_about_error:
            trial = estimate_cost([cell], [], [str(self.event.quantity)], self.tolerance)
            seconds, memory = _BRACKETS_EACH * trial.trial_seconds, trial.bytes
        state = population_bytes(cell.space, cell.n, cell.m, self.particles)
        return Cost(0.0, seconds * self.particles, int(state + memory))

    def run(self, cell: Cell, replica: int) -> Replica:
        """The random stream depends on the node type, d, n and the replica's number."""
        space, node_type, limit = cell.space, cell.node_type, self._limit(cell)
        rng = streams.generator(f"splitting/{node_type.name}", space.d, cell.n, replica)
        options = self.particles, self.floor, rng
        if not self.event.is_about_error:
            return unstable_probability(space, node_type, cell.n, cell.m, limit, *options)
        assert self.event.quantity
        return error_probability(cell, self.event.quantity, limit, self.tolerance, *options)

    def _limit(self, cell: Cell) -> float:
        return self.event.limit(describe(cell, []) if self.event.is_about_error else {})
