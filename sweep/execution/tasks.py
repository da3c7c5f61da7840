"""The pending trials of a store, as tasks that are still to be cut to size."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from solvers.costs import TRIAL_BYTES
from solvers.least_squares.gram import BATCH_ENTRIES
from storage import DamageError, Labels, Runs
from sweep.cluster.deaths import Cause
from sweep.plan import Group, PlannedCell
from sweep.results.binding import Backlog, Binding
from sweep.results.designs import design_numbers
from sweep.results.measures import SOLVE, Measure, windows
from sweep.schema.variables import Status


@dataclass(frozen=True, eq=False)
class Task:
    """Cells of one group, at seeds where they all lack the same measures."""

    group: Group
    cells: tuple[PlannedCell, ...]
    measures: tuple[Measure, ...]
    seeds: Labels  # positions on the store's axis; runs if one solve serves them all
    deaths: tuple[Cause, ...] = ()  # of workers that held it, or a task that it was cut from

    def __str__(self) -> str:
        labels = self.cells[0].labels
        return (
            f"the search at {labels._replace(m_rule='')}" if self.group.is_search else str(labels)
        )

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


class Pending:
    """What a backlog lacks at some seeds. A trial without its designed nodes waits for a search."""

    def __init__(self, binding: Binding, backlog: Backlog, seeds: Runs) -> None:
        self._binding, self._backlog, self._seeds = binding, backlog, seeds
        self._served: dict[Group, list[Group]] = defaultdict(list)  # by each search
        for group in backlog:
            if group.search:
                self._served[group.search].append(group)
        self.solves = {g: g.solves(max(pending.values())) for g, pending in backlog.items()}
        for search in self._served:
            self.solves[search] = sum(int(self._lack_nodes(search, s).sum()) for s in self._parts())
        self.searches = sum(self.solves[search] for search in self._served)

    def tasks(self) -> Iterator[Task]:
        """The slowest groups first. The ledger is read a window at a time, as they are taken."""
        for group in dict.fromkeys(group.search or group for group in self._backlog):
            tasks = (task for seeds in self._parts() for task in self._ready(group, seeds))
            yield from _joined(group, tasks) if group.deterministic else tasks

    def after(self, search: Group, seeds: np.ndarray) -> list[Task]:
        """The pending trials on the nodes of these seeds."""
        return [task for group in self._served[search] for task in self._ready(group, seeds)]

    def _parts(self) -> Iterator[np.ndarray]:
        return (self._seeds[part] for part in windows(len(self._seeds)))

    def _ready(self, group: Group, seeds: np.ndarray) -> Iterator[Task]:
        if not group.is_search:
            yield from _by_what_is_missing(self._binding, group, tuple(self._backlog[group]), seeds)
            return
        lacking = self._lack_nodes(group, seeds)
        if lacking.any():
            yield Task(group, group.members, (), seeds[lacking])
        yield from self.after(group, seeds[~lacking])

    def _lack_nodes(self, search: Group, seeds: np.ndarray) -> np.ndarray:
        """Where a search is needed. Raises DamageError if values rest on an earlier one."""
        ledger, index = self._binding.ledger, self._binding.index
        place, store = index(search.members[0]), ledger.store
        cells = (cell for group in self._served[search] for cell in self._backlog[group])
        pending = np.any([ledger.status(index(c), seeds) == Status.PENDING for c in cells], axis=0)
        lacking = pending & (design_numbers(store, place, seeds) == 0)
        rules = range(len(store.coordinate("m_rule")))
        if any(ledger.has((*place[:-1], rule), SOLVE, seeds[lacking]).any() for rule in rules):
            raise DamageError.of(store.location.name, "a trial has lost its designed nodes")
        return lacking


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
