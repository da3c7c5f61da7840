"""How long trials take, as measured in this run.

The cost model knows neither the machine nor a user's function or node type, so it only ranks the
groups that have not been measured.
"""

import math
from collections import defaultdict, deque
from collections.abc import Hashable
from typing import NamedTuple

from sweep.plan import Group

_RECENT_TASKS = 32
_RECENT_GROUPS = 8
# A worker's first task loads or compiles kernels. That matters little in one that is this long.
_LONG_SECONDS = 120.0
# With fewer measured groups their spread says little, and the model may be off by this factor.
_ENOUGH_GROUPS, _MODEL_ERROR = 3, 2.0


class Range(NamedTuple):
    """Seconds. The upper end is infinite where nothing vouches for one."""

    least: float
    most: float


class _Measured:
    """The recent tasks of one group. Times are for one solve."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._tasks: deque[tuple[int, float]] = deque(maxlen=_RECENT_TASKS)

    def add(self, solves: int, seconds: float) -> None:
        self._tasks.append((solves, seconds))
        count = sum(solves for solves, _ in self._tasks)
        self.mean = sum(seconds for _, seconds in self._tasks) / count
        self.slowest = max(seconds / solves for solves, seconds in self._tasks)
        self.planned = _planned(self._group, count)


class Timing:
    """All times are for one solve: one seed of all the cells of a group."""

    def __init__(self) -> None:
        self._measured: dict[Group, _Measured] = {}
        self._tried: set[Group] = set()
        self._recent: dict[Hashable, deque[_Measured]] = defaultdict(
            lambda: deque(maxlen=_RECENT_GROUPS)
        )

    def add(self, group: Group, solves: int, seconds: float, warm: bool) -> None:
        """Take in a finished task."""
        if not warm and seconds < _LONG_SECONDS:
            self._tried.add(group)
            return
        if group not in self._measured:
            self._measured[group] = _Measured(group)
            self._recent[_kind(group)].append(self._measured[group])
        self._measured[group].add(solves, seconds)

    def is_known(self, group: Group) -> bool:
        """Whether `guess` rests on a measurement."""
        return bool(self._recent[_kind(group)])

    def was_tried(self, group: Group) -> bool:
        """Whether a new worker has run some of it, which gives no measurement."""
        return group in self._tried

    def guess(self, group: Group) -> float:
        """To pack tasks with. It errs on the low side, since a slow task returns early."""
        if group in self._measured:
            return self._measured[group].mean
        if alike := self._recent[_kind(group)]:
            return _by_analogy(group.cost.trial_seconds, [alike[-1]]).least
        return group.cost.trial_seconds

    def range(self, group: Group, solves: int) -> Range:
        """What the mean time of this many solves can be vouched to lie in."""
        if measured := self._measured.get(group):
            return Range(measured.mean, measured.mean)
        if not (alike := self._recent[_kind(group)]):
            return Range(0.0, math.inf)
        least, most = _by_analogy(_planned(group, solves), list(alike))
        error = 1.0 if len(alike) >= _ENOUGH_GROUPS else _MODEL_ERROR
        return Range(least / error, most * error)

    def slowest(self, group: Group) -> float:
        """The most that a single solve is expected to take."""
        measured = self._measured.get(group)
        return measured.slowest if measured else self.range(group, 1).most


def _planned(group: Group, solves: int) -> float:
    return group.seconds(solves) / solves


def _kind(group: Group) -> Hashable:
    """Groups of one kind run the same code of the user's."""
    cell = group.members[0]
    return cell.labels.space, cell.labels.nodes, group.is_search or cell.functions


def _by_analogy(planned: float, alike: list[_Measured]) -> Range:
    """Others may have missed their plan by a factor, as on a slow machine, or by a fixed time for
    each trial, as with a function that runs a program. The range allows for both."""
    ratios = [other.mean / other.planned for other in alike]
    with_fixed_time = planned + max(0.0, min(other.mean - other.planned for other in alike))
    most = max(ratios) * planned
    return Range(min(min(ratios) * planned, with_fixed_time), max(most, with_fixed_time))
