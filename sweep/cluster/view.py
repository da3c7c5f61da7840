"""The driver's view of a connected cluster: its workers, and what fits on them."""

import asyncio
import heapq
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from dask.utils import format_bytes
from distributed import Client

from sweep.cluster.settings import USABLE_MEMORY
from sweep.cluster.version import unfit_message, version_probe
from sweep.errors import InputError, RunError
from sweep.plan import Group

_WATCH_SECONDS = 1.0
_WATCHED_WORKERS_A_SECOND = 200  # Describing thousands each second would occupy the scheduler.
_SCHEDULER_SECONDS = 120.0
_PROBE_SECONDS = 15.0
_LOCAL_TASKS_PER_CORE = 3
_REMOTE_TASKS_PER_CORE = 2
# An adaptive cluster grows only for tasks that it can see, so more wait there than can run.
_MIN_REMOTE_WINDOW = 256
_GROWTH_FACTOR = 8  # Each step of growth costs a wait in the job queue.
# A trial that is most of the work gets every core, though a little else remains.
_THREAD_ROUNDING = 0.25


class LocalSize(NamedTuple):
    """What the local workers share."""

    cores: int
    budget: float  # bytes, for their trials


class WorkerState(NamedTuple):
    name: str
    threads: int
    budget: float  # bytes, for its trials
    has_nanny: bool
    stalled: bool  # paused for want of memory, with no task running that could free some
    heartbeat: float  # the last one, by the scheduler's clock
    heard: float  # the same, by the driver's monotonic clock


def check_fit(groups: Iterable[Group], budget: float | None) -> None:
    """Refuse a trial that needs more than `budget` bytes, the most that a worker can give."""
    largest = max(groups, key=lambda group: group.cost.bytes, default=None)
    if budget and largest and largest.cost.bytes > budget:
        raise InputError(
            f"one trial of {largest.members[0].labels} needs about "
            f"{format_bytes(largest.cost.bytes)} of memory, and a worker can give it "
            f"{format_bytes(int(budget))}. Use larger workers, a smaller n or "
            "fewer quantities, or exclude the cell."
        )


class Cluster:
    """A connected cluster. `workers` follows them as they come and go.

    `most_cores` is the size to which it may grow, where that is known.
    """

    def __init__(self, client: Client, local: LocalSize | None = None, most_cores: int = 0) -> None:
        self.client = client
        self.address = client.scheduler.address
        self.workers: dict[str, WorkerState] = {}
        self._local = local
        self._most_cores = most_cores
        self._refusal = ""
        self._watching = True
        self._update(self.ask("identity", n_workers=-1))
        self.call_on_loop(self._watch)

    @property
    def is_local(self) -> bool:
        return self._local is not None

    @property
    def cores(self) -> int:
        """To plan with. `slots` is the number of worker threads that are there at the moment."""
        return self._local.cores if self._local else max(1, self.slots)

    @property
    def window(self) -> int:
        """How many tasks may be in flight."""
        if self._local:
            return _LOCAL_TASKS_PER_CORE * self.cores
        growth = min(self._most_cores, _GROWTH_FACTOR * self.cores)
        return max(_MIN_REMOTE_WINDOW, _REMOTE_TASKS_PER_CORE * self.cores, growth)

    def fit_together(self, sizes: Iterable[int]) -> bool:
        """Local workers share one memory. Others each guard their own."""
        return not self._local or sum(heapq.nlargest(self.cores, sizes)) <= self._local.budget

    def workers_for(self, group: Group) -> list[str] | None:
        """The workers with enough memory for a task of `group`, unless all have."""
        if self._local or group.cost.bytes <= self._least_budget:
            return None
        workers = self.workers
        check_fit([group], max((worker.budget for worker in workers.values()), default=None))
        return [a for a, worker in workers.items() if group.cost.bytes <= worker.budget] or None

    def threads_for(self, group: Group, share: float) -> int:
        """More than one where cores would idle, for want of other work or of memory.

        `share` is one trial's part of all the work that is left. A worker that is not local
        lowers the result to its own threads.
        """
        threads = int(min(1.0, share) * self.cores + _THREAD_ROUNDING)
        if self._local:
            side_by_side = max(1, int(self._local.budget // max(1, group.cost.bytes)))
            threads = max(threads, self.cores // side_by_side)
        return max(1, threads)

    def check_workers(self, groups: Iterable[Group]) -> None:
        """Refuse the workers that are there now if they cannot do the work."""
        if self._local:
            return
        # One that is too busy to answer is still checked by its first task.
        with suppress(TimeoutError):
            self.client.sync(self._probe, None, callback_timeout=_PROBE_SECONDS)
        self.raise_if_unfit()
        check_fit(groups, max((worker.budget for worker in self.workers.values()), default=None))

    def raise_if_unfit(self) -> None:
        """Workers are probed as they join."""
        if self._refusal:
            raise InputError(self._refusal)

    def ask(self, operation: str, **arguments: Any) -> Any:
        """Call the scheduler, and wait a bounded time for its answer."""
        if self.client.status != "running":
            raise self.lost()
        try:
            call = getattr(self.client.scheduler, operation)
            return self.client.sync(call, callback_timeout=_SCHEDULER_SECONDS, **arguments)
        except OSError:
            raise self.lost() from None

    def tell(self, operation: str, **arguments: Any) -> None:
        """Call the scheduler without waiting, where a failure does no harm."""

        async def call() -> None:
            with suppress(Exception):
                await getattr(self.client.scheduler, operation)(**arguments)

        self.call_on_loop(call)

    def call_on_loop(self, function: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        """Start a coroutine on the client's own event loop."""
        if self.client.loop is None:
            raise self.lost()
        self.client.loop.add_callback(function, *arguments)

    def lost(self) -> RunError:
        return RunError(f"lost the connection to the scheduler at {self.address}")

    def stop_watching(self) -> None:
        self._watching = False

    def _update(self, identity: dict[str, Any]) -> None:
        self.heard = now = time.monotonic()
        workers = {}
        for address, worker in identity.get("workers", {}).items():
            before, heartbeat = self.workers.get(address), worker["last_seen"]
            executing = worker["metrics"].get("task_counts", {}).get("executing")
            workers[address] = WorkerState(
                name=str(worker["name"]),
                threads=worker["nthreads"],
                budget=USABLE_MEMORY * (worker["memory_limit"] or math.inf),
                has_nanny=bool(worker["nanny"]),
                stalled=worker["status"] == "paused" and not executing,
                heartbeat=heartbeat,
                heard=before.heard if before and before.heartbeat == heartbeat else now,
            )
        self.slots = sum(worker.threads for worker in workers.values())
        self._least_budget = min((worker.budget for worker in workers.values()), default=math.inf)
        self.workers = workers

    async def _watch(self) -> None:
        while self._watching and self.client.status == "running":
            known = self.workers
            with suppress(Exception):  # The tasks in flight report a lost scheduler.
                self._update(await self.client.scheduler.identity(n_workers=-1))
                if not self._local and (joined := self.workers.keys() - known.keys()):
                    self.call_on_loop(self._probe, list(joined))
            await asyncio.sleep(max(_WATCH_SECONDS, len(known) / _WATCHED_WORKERS_A_SECOND))

    async def _probe(self, workers: list[str] | None) -> None:
        """Run on the client's loop, where `Client.run` gives an awaitable."""
        with suppress(Exception):
            answers = await self.client.run(version_probe(), workers=workers, on_error="ignore")
            for address, answer in answers.items():
                self._refusal = self._refusal or unfit_message(address, *answer)
