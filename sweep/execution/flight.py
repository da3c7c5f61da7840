"""The tasks that are on the cluster: sending them, and fetching what becomes of them."""

import asyncio
import itertools
import pickle
import queue
import time
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from sweep.cluster.deaths import KEY_PREFIX, Death, investigate
from sweep.cluster.version import package_version
from sweep.cluster.view import Cluster
from sweep.execution.tasks import Task
from sweep.execution.worker import Call, Runnable, Terms


@dataclass(eq=False)
class Sent:
    """A task in flight."""

    key: str
    task: Task
    call: Call | None  # until it is submitted
    seconds: float  # what it was guessed to take
    future: Future | None = None
    # Dask does not tell when a task starts. Tasks are taken in order, so we know roughly.
    started: float | None = None


class Flight:
    """An answer is a `Reply`, a `Death` or an exception."""

    def __init__(self, cluster: Cluster) -> None:
        self.running: dict[str, Sent] = {}  # the oldest first
        self.work = 0.0  # the guessed seconds of all
        self._waiting: OrderedDict[str, Sent] = OrderedDict()
        self._cluster = cluster
        self._run = uuid.uuid4().hex
        self._numbers = itertools.count()
        self._submissions = itertools.count()
        self._arrived: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._deaths: dict[str, asyncio.Future[Death]] = {}

    def __len__(self) -> int:
        return len(self.running) + len(self._waiting)

    def __iter__(self) -> Iterator[Sent]:
        return itertools.chain(self.running.values(), self._waiting.values())

    def add(
        self,
        task: Task,
        request: Runnable,
        seconds: float,
        *,
        threads: int,
        limit: float,
        alone: bool,
    ) -> Sent:
        """Count a task as in flight. `submit` must follow."""
        key, local = f"{KEY_PREFIX}{self._run}-{next(self._numbers)}", self._cluster.is_local
        terms = Terms(self._run, key, task.bytes, threads, limit, alone, local)
        call = Call(None if local else package_version(), terms, request)
        self._waiting[key] = sent = Sent(key, task, call, seconds)
        self.work += seconds
        return sent

    def submit(self, added: Sequence[Sent]) -> None:
        """Send the tasks of each group in one message, which costs far less than one for each."""
        cluster = self._cluster
        for group, of_group in itertools.groupby(added, lambda sent: sent.task.group):
            batch, hosts = list(of_group), cluster.workers_for(group)
            if cluster.client.status != "running":
                raise cluster.lost()
            with warnings.catch_warnings():
                # A large node file travels in the one task that needs it.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = cluster.client.map(
                    pickle.loads,
                    [pickle.dumps(sent.call) for sent in batch],
                    key=[sent.key for sent in batch],
                    pure=False,
                    priority=-next(self._submissions),
                    workers=hosts,
                    allow_other_workers=hosts is not None,
                )
            for sent, future in zip(batch, futures, strict=True):
                sent.call, sent.future = None, future
                cluster.call_on_loop(self._collect, future)

    def answers(self, wait: float, stop: float) -> Iterator[tuple[Sent, Any]]:
        """What has arrived. It waits `wait` seconds for the first, and ends at the time `stop`."""
        self._note_starts()
        with suppress(queue.Empty):
            while time.monotonic() < stop:
                key, answer = self._arrived.get(timeout=wait)
                wait = 0.0
                if sent := self.remove(key):
                    yield sent, answer
                    self._note_starts()

    def remove(self, key: str) -> Sent | None:
        """Take a task off the cluster. Its answer, if one is still to come, is dropped."""
        sent = self.running.pop(key, None) or self._waiting.pop(key, None)
        if sent:
            self.work = max(0.0, self.work - sent.seconds) if len(self) else 0.0
            if sent.future:
                sent.future.release()
        return sent

    def clear(self) -> None:
        for sent in list(self):
            self.remove(sent.key)

    def _note_starts(self) -> None:
        while self._waiting and len(self.running) < self._cluster.slots:
            key, sent = self._waiting.popitem(last=False)
            sent.started, self.running[key] = time.monotonic(), sent

    async def _collect(self, future: Future) -> None:
        """Fetch on the client's own loop: the driver must not hang on a worker that has gone."""
        answer: Any
        raised_by_task = False
        try:
            try:
                answer = await future
            except KilledWorker as killed:
                answer = await self._death(killed)
            except Exception:
                raised_by_task = future.status == "error"
                raise
        except (Exception, asyncio.CancelledError) as error:
            is_lost = isinstance(error, OSError | CancelledError | asyncio.CancelledError)
            answer = self._cluster.lost() if is_lost and not raised_by_task else error
        self._arrived.put((str(future.key), answer))

    def _death(self, killed: KilledWorker) -> asyncio.Future[Death]:
        """One inquiry serves all the tasks of a worker."""
        worker = killed.last_worker.server_id
        if worker not in self._deaths:
            inquiry = investigate(self._cluster.client, killed, self._run)
            self._deaths[worker] = asyncio.ensure_future(inquiry)
        return self._deaths[worker]
