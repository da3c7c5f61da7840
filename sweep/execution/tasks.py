"""Packing the pending trials into tasks."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from sweep.plan import Group, PlannedCell
from sweep.results.binding import Backlog, Binding
from sweep.results.ledger import Measure, windows

TASK_SECONDS = 1.0
MAX_BATCH = 2**16
# A short sweep is cut finer than TASK_SECONDS, to keep every core busy until near its end.
_TASKS_PER_CORE = 4


@dataclass(frozen=True, eq=False)
class Task:
    """Cells of one group, at seeds where they all lack the same measures."""

    group: Group
    cells: tuple[PlannedCell, ...]
    measures: tuple[Measure, ...]
    seeds: np.ndarray  # positions on the store's axis
    deaths: int = 0  # of workers that held this very task

    def split(self, parts: int) -> list["Task"]:
        """Smaller tasks, by seed and else by cell; none if this is a single trial."""
        if self.group.solves(len(self.seeds)) > 1:
            pieces = np.array_split(self.seeds, min(parts, len(self.seeds)))
            return [replace(self, seeds=seeds, deaths=0) for seeds in pieces]
        if len(self.cells) > 1:
            return [replace(self, cells=(cell,), deaths=0) for cell in self.cells]
        return []


def batch_sizes(seeds: Mapping[Group, int], cores: int) -> dict[Group, int]:
    """How many seeds go into a task of each group, given how many it has to run."""
    total = sum(group.solves(count) * group.cost.trial_seconds for group, count in seeds.items())
    seconds = min(TASK_SECONDS, total / (_TASKS_PER_CORE * cores))
    return {
        group: max(1, min(MAX_BATCH, math.floor(seconds / group.cost.trial_seconds)))
        for group in seeds
    }


def pending_seeds(backlog: Backlog) -> dict[Group, int]:
    return {group: max(pending.values()) for group, pending in backlog.items()}


def pending_tasks(
    binding: Binding, backlog: Backlog, seeds: np.ndarray, sizes: Mapping[Group, int]
) -> Iterator[Task]:
    """The tasks, dearest first. The ledger is read a window at a time, as they are taken."""
    for group, pending in backlog.items():
        for part in [slice(None)] if group.deterministic else windows(len(seeds)):
            for task in _by_what_is_missing(binding, group, tuple(pending), seeds[part]):
                size = len(task.seeds) if group.deterministic else sizes[group]
                for start in range(0, len(task.seeds), size):
                    yield replace(task, seeds=task.seeds[start : start + size])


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
