"""Cutting the pending trials into tasks, each as it is about to be sent."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from sweep.execution.tasks import Task
from sweep.execution.timing import Timing
from sweep.plan import Group

TASK_SECONDS = 1.0
TASKS_A_SECOND = 100  # On a large cluster tasks are longer, so that no more than these arrive.
MAX_BATCH = 2**16
# The driver holds the seeds in flight, and at worst all their results. Tasks are cut so that they
# have this many in all, but for that alone never below a size at which the driver stores at speed.
SEEDS_IN_FLIGHT, _AMPLE_BATCH = 2**22, 2**12
# A task hands back what it has after this long, or after its own length and half as much again,
# so that a kill costs little however wrong the estimate is.
RETURN_AFTER_SECONDS, _OVERRUN = 3.0, 1.5
# By the cost model alone, a short sweep is cut into this many tasks for each core.
_PLANNED_TASKS_PER_CORE = 4
# Guided self-scheduling: a task is at most this share of a core's part of the unsent work, so
# that all cores finish together. The shortest ones still bound the rate.
_TAIL_SHARE, _SHORTEST = 1 / 2, 1 / 3
_RECOUNT_SECONDS = 1.0


def task_seconds(cores: int) -> float:
    """How long a task lasts in the middle of a run."""
    return max(TASK_SECONDS, cores / TASKS_A_SECOND)


def planned_sizes(solves: Mapping[Group, int], cores: int) -> dict[Group, int]:
    """How many seeds go into a task of each group before any is measured."""
    seconds = _planned_seconds(_planned_work(solves), cores)
    return {group: _batch_size(seconds, group.cost.trial_seconds) for group in solves}


class TaskQueue:
    """The trials that are not in flight. `unsent` counts their solves by group."""

    def __init__(
        self, pending: Iterator[Task], solves: Mapping[Group, int], timing: Timing
    ) -> None:
        self.unsent = {group: count for group, count in solves.items() if count}
        self.timing = timing
        self._pending = pending
        self._front: deque[Task] = deque()
        self._solves = solves
        self._planned_work = _planned_work(solves)
        self._work, self._counted = 0.0, -math.inf

    @property
    def work(self) -> float:
        """The seconds of one core that the unsent trials are guessed to need."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            self._work = sum(self.timing.guess(group) * k for group, k in self.unsent.items())
            self._counted = time.monotonic()
        return self._work

    def peek(self, cores: int, window: int = 1) -> Task | None:
        """The next task, cut to its size for this many cores and `window` tasks in flight."""
        if not self._front:
            if (task := next(self._pending, None)) is None:
                return None
            self._front.append(task)
        task = self._front[0]
        size = min(self._size(task.group, cores), max(_AMPLE_BATCH, SEEDS_IN_FLIGHT // window))
        parts = math.ceil(task.solves / size)
        if parts == 1:
            return task
        return replace(task, seeds=task.seeds[: math.ceil(task.solves / parts)])

    def take(self, task: Task) -> None:
        """Remove what `peek` has just given."""
        whole = self._front.popleft()
        if len(task.seeds) < len(whole.seeds):
            self._front.appendleft(replace(whole, seeds=whole.seeds[len(task.seeds) :]))
        self._count(task.group, -task.solves)

    def put_back(self, tasks: Sequence[Task]) -> None:
        """These go first."""
        self._front.extendleft(reversed(tasks))
        for task in tasks:
            self._count(task.group, task.solves)

    def release(self, tasks: Sequence[Task]) -> None:
        """These have waited for their nodes, and go first. `unsent` has counted them all along."""
        self._front.extendleft(reversed(tasks))

    def time_limit(self, task: Task, cores: int) -> float:
        """When a task should hand back the trials that it has not begun."""
        if self.timing.is_known(task.group):
            return max(RETURN_AFTER_SECONDS, _OVERRUN * task.solves * self.timing.guess(task.group))
        # It may be far slower than planned. That is urgent only if cores lack work meanwhile.
        occupies_all = self._solves[task.group] >= cores * task.solves
        return max(RETURN_AFTER_SECONDS, task_seconds(cores) if occupies_all else 0.0)

    def _size(self, group: Group, cores: int) -> int:
        each = self.timing.guess(group)
        if self.timing.is_known(group):
            usual = task_seconds(cores)
            seconds = min(usual, max(_SHORTEST * usual, _TAIL_SHARE * self.work / cores))
            return _batch_size(seconds, each)
        work = self._planned_work
        if self.timing.was_tried(group):
            # It may be slow, and a large cluster has new workers for long. Spread it over all.
            work = self._solves[group] * each
        return _batch_size(_planned_seconds(work, cores), each)

    def _count(self, group: Group, solves: int) -> None:
        self._work = max(0.0, self._work + solves * self.timing.guess(group))
        if (count := self.unsent.pop(group, 0) + solves) > 0:
            self.unsent[group] = count


def _planned_work(solves: Mapping[Group, int]) -> float:
    return sum(count * group.cost.trial_seconds for group, count in solves.items())


def _planned_seconds(work: float, cores: int) -> float:
    return min(task_seconds(cores), work / (_PLANNED_TASKS_PER_CORE * cores))


def _batch_size(seconds: float, trial_seconds: float) -> int:
    return max(1, min(MAX_BATCH, round(seconds / trial_seconds)))
