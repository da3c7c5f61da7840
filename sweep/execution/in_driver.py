"""A run that is shorter than the start of a local cluster, in the driver's own process.

Only our own code runs here. A user's may crash or hang, which must cost a worker and not the run.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.numerics.clock import computing_seconds
from sweep.console import saying_if_slow
from sweep.execution.dispatcher import Books
from sweep.execution.packing import TaskQueue
from sweep.execution.progress import Progress
from sweep.execution.timing import Range
from sweep.inputs.records import is_users_class
from sweep.plan import Group, Plan

MOST_SECONDS = 2.0  # of a whole run, without the compiling of kernels
_MOST_BYTES = 2**28
_SLOW = "Still computing. A first run also compiles its kernels, which can take a minute."


class InDriver:
    def __init__(self, plan: Plan, is_local: bool, quiet: bool) -> None:
        has_users_code = plan.sources or any(map(is_users_class, plan.classes.values()))
        # An entry may also have come into a catalogue without `register`.
        node_types = (each.cell.node_type for each in plan.cells if each.cell)
        entries = [*node_types, *plan.quantities.values(), *plan.functions.values()]
        has_users_code = has_users_code or not all(map(_is_ours, entries))
        self._seconds_left = MOST_SECONDS if is_local and not has_users_code else 0.0
        self._quiet = quiet

    def takes(self, solves: Mapping[Group, int]) -> bool:
        """Whether this much work is planned to fit into the time that is left."""
        seconds = sum(group.seconds(count) for group, count in solves.items())
        is_small = all(group.cost.bytes <= _MOST_BYTES for group in solves)
        return is_small and seconds < self._seconds_left

    def run(
        self, queue: TaskQueue, books: Books, progress: Progress, should_stop: Callable[[], bool]
    ) -> None:
        """If the plan proves wrong, it leaves the rest in the queue. What it has done is saved."""
        progress.set_pace(1, Range(0.0, math.inf))
        with nullcontext() if self._quiet else saying_if_slow(_SLOW):
            while self._seconds_left > 0 and not should_stop() and (task := queue.peek(1)):
                queue.take(task)
                request, started = books.request(task), computing_seconds()
                with _as_on_a_worker():
                    result = request.run(1, self._seconds_left)
                self._seconds_left -= computing_seconds() - started
                rest = replace(task, seeds=books.record(task, result))
                queue.put_back([rest] if rest.solves else [])
                progress.show()
        books.close()


def _is_ours(entry: object) -> bool:
    return type(entry).__module__.startswith("solvers.")


@contextmanager
def _as_on_a_worker() -> Iterator[None]:
    """The settings of the user's process must not turn a warning into a failed trial."""
    with warnings.catch_warnings(), np.errstate(all="warn", under="ignore"), threadpool_limits(1):
        warnings.resetwarnings()
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
