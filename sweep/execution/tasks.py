"""The pending trials of a store, as tasks that are still to be cut to size."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from solvers.costs import TRIAL_BYTES
from solvers.least_squares.gram import BATCH_ENTRIES
from storage import Labels, Runs
from sweep.cluster.deaths import Cause
from sweep.plan import Group, PlannedCell
from sweep.results.binding import Backlog, Binding
from sweep.results.measures import Measure, windows


@dataclass(frozen=True, eq=False)
class Task:
    """Cells of one group, at seeds where they all lack the same measures."""

    group: Group
    cells: tuple[PlannedCell, ...]
    measures: tuple[Measure, ...]
    seeds: Labels  # positions on the store's axis; runs if one solve serves them all
    deaths: tuple[Cause, ...] = ()  # of workers that held it, or a task that it was cut from

    def __str__(self) -> str:
        return str(self.cells[0].labels)

    @property
    def solves(self) -> int:
        return self.group.solves(len(self.seeds))

    @property
    def is_one_trial(self) -> bool:
        return self.solves == len(self.cells) == 1

    @property
    def bytes(self) -> int:
        """The cost model allows for the arrays of a full batch. A few small trials need less."""
        cells = [member.cell for member in self.cells if member.cell is not None]
        entries = self.solves * max(cell.n_nodes * max(cell.m, cell.space.d) for cell in cells)
        unused = TRIAL_BYTES * max(0.0, 1 - entries / BATCH_ENTRIES)
        return max(0, int(self.group.cost.bytes - unused))

    def split(self, parts: int) -> list["Task"]:
        """Smaller tasks, by seed and else by cell. A single trial stays as it is."""
        if self.solves > 1:
            pieces = np.array_split(self.seeds[:], min(parts, len(self.seeds)))
            return [replace(self, seeds=seeds) for seeds in pieces]
        return [replace(self, cells=(cell,)) for cell in self.cells]


def pending_solves(backlog: Backlog) -> dict[Group, int]:
    return {group: group.solves(max(pending.values())) for group, pending in backlog.items()}


def pending_tasks(binding: Binding, backlog: Backlog, seeds: Runs) -> Iterator[Task]:
    """The slowest groups first. The ledger is read a window at a time, as they are taken."""
    for group, pending in backlog.items():
        tasks = (
            task
            for part in windows(len(seeds))
            for task in _by_what_is_missing(binding, group, tuple(pending), seeds[part])
        )
        yield from _joined(group, tasks) if group.deterministic else tasks


def _joined(group: Group, tasks: Iterator[Task]) -> list[Task]:
    """One task for all the seeds that lack the same, since a single solve serves them."""
    seeds: dict[tuple, Runs] = defaultdict(Runs)
    for task in tasks:
        seeds[task.cells, task.measures] = Runs.union(
            [seeds[task.cells, task.measures], task.seeds]
        )
    return [Task(group, cells, measures, runs) for (cells, measures), runs in seeds.items()]


def _by_what_is_missing(
    binding: Binding, group: Group, cells: tuple[PlannedCell, ...], seeds: np.ndarray
) -> Iterator[Task]:
    measures = binding.measures(cells[0])
    missing = np.array([binding.ledger.missing(binding.index(c), measures, seeds) for c in cells])
    # Seeds have very few distinct histories, so take them one at a time.
    left = missing.any(axis=(0, 1))
    while left.any():
        pattern = missing[..., left.argmax()]
        alike = (missing == pattern[..., None]).all(axis=(0, 1))
        left &= ~alike
        lacking = defaultdict(list)
        for cell, row in zip(cells, pattern, strict=True):
            if row.any():
                lacking[tuple(compress(measures, row))].append(cell)
        for lacked, members in lacking.items():
            yield Task(group, tuple(members), lacked, seeds[alike])
