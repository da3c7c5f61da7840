"""Feeding tasks to a cluster, a bounded number at a time, through the deaths of its workers."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from sweep.cluster.deaths import Death
from sweep.cluster.version import WrongVersion, unfit_message
from sweep.cluster.view import Cluster
from sweep.errors import InputError, RunError
from sweep.execution.blame import Blame
from sweep.execution.flight import Flight, Sent
from sweep.execution.packing import TaskQueue
from sweep.execution.progress import Progress
from sweep.execution.tasks import Task
from sweep.execution.time_left import TimeLeft
from sweep.execution.watchdog import Watchdog
from sweep.execution.worker import Reply, Runnable, TooLarge

SAVE_SECONDS = 2.0
_PACE_SECONDS = 1.0
_CHORE_SHARE = 0.2  # of the driver's time, at most, for saving and for the time left each
_POLL_SECONDS = 0.1
_TAKING_SECONDS = 0.25  # before the window is filled again, however many results wait
_MOST_SENT_AT_ONCE = 256
_REFILL_SHARE = 1 / 32  # of the window must be free, so that a message carries several tasks


class Books(Protocol):
    """The driver's side of one kind of task: what is sent, and where the results go."""

    def request(self, task: Task) -> Runnable: ...

    def record(self, task: Task, result: Any, /) -> np.ndarray:
        """Keep what `Runnable.run` returned. Gives back the seeds that it did not reach."""

    def fail(self, task: Task, message: str) -> None:
        """This single trial kills its workers."""

    def save(self) -> None: ...

    def close(self) -> None:
        """Save for the last time."""


class _Chore:
    """Something to do every few seconds, or more rarely if it is slow."""

    def __init__(self, action: Callable[[], None], seconds: float, first: float) -> None:
        self._action, self._seconds, self._due = action, seconds, time.monotonic() + first

    def do_if_due(self) -> None:
        if (start := time.monotonic()) >= self._due:
            self._action()
            self._due = start + max(self._seconds, (time.monotonic() - start) / _CHORE_SHARE)


class Dispatcher:
    def __init__(
        self, cluster: Cluster, queue: TaskQueue, books: Books, progress: Progress
    ) -> None:
        self._cluster = cluster
        self._queue = queue
        self._books = books
        self._progress = progress
        self._flight = Flight(cluster)
        self._blame = Blame(cluster, books.fail, progress.warn)
        self._watchdog = Watchdog(cluster, self._flight, queue, progress.warn)
        self._time_left = TimeLeft(queue, self._flight)

    def run(self, should_stop: Callable[[], bool]) -> None:
        """Run until all is done or `should_stop`. What has arrived is saved, also on an error."""
        pace = _Chore(self._set_pace, _PACE_SECONDS, first=0.0)
        save = _Chore(self._books.save, SAVE_SECONDS, first=SAVE_SECONDS)
        try:
            while not should_stop():
                wait = 0.0 if self._fill() == _MOST_SENT_AT_ONCE else _POLL_SECONDS
                if not len(self._flight):
                    if self._blame.unfinished:
                        raise RunError(self._blame.unfinished)
                    break
                for sent, answer in self._flight.answers(wait, time.monotonic() + _TAKING_SECONDS):
                    self._take(sent, answer)
                self._watchdog.check()
                pace.do_if_due()
                save.do_if_due()
                self._progress.show()
        except (InputError, RunError, Warning):  # The user's filter may make a warning an error.
            self._wind_up()
            raise
        else:
            self._wind_up()
        finally:
            self._flight.clear()

    def _wind_up(self) -> None:
        for sent, answer in self._flight.answers(0.0, math.inf):
            if isinstance(answer, Reply):
                self._take(sent, answer)
        self._books.close()

    def _set_pace(self) -> None:
        left = self._time_left.range(self._cluster.slots)
        self._progress.set_pace(len(self._cluster.workers), left)

    def _fill(self) -> int:
        """Send what there is room for. Returns how many tasks that was."""
        cluster, queue, flight = self._cluster, self._queue, self._flight
        window, cores = cluster.window, cluster.cores
        if (room := window - len(flight)) < _REFILL_SHARE * window:
            return 0
        added: list[Sent] = []
        for _ in range(min(room, _MOST_SENT_AT_ONCE)):
            if (task := queue.peek(cores, window)) is None or not self._may_join(task):
                break
            each = queue.timing.guess(task.group)
            share = each / max(each, queue.work + flight.work)
            queue.take(task)
            sent = flight.add(
                task,
                self._books.request(task),
                each * task.solves,
                threads=cluster.threads_for(task.group, share),
                limit=queue.time_limit(task, cores),
                alone=self._blame.runs_alone(task),
            )
            added.append(sent)
        flight.submit(added)
        return len(added)

    def _may_join(self, task: Task) -> bool:
        if not self._cluster.is_local or not len(self._flight):
            return True
        tasks = [task, *(sent.task for sent in self._flight)]
        if any(map(self._blame.needs_machine, tasks)):
            return False
        return self._cluster.fit_together(task.group.cost.bytes for task in tasks)

    def _take(self, sent: Sent, answer: Any) -> None:
        task = sent.task
        if isinstance(answer, Reply):
            rest = replace(task, seeds=self._books.record(task, answer.result))
            self._queue.timing.add(
                task.group, task.solves - rest.solves, answer.seconds, answer.warm
            )
            self._queue.put_back([rest] if rest.solves else [])
            self._time_left.add(sent, answer)
            self._watchdog.saw_result()
        elif isinstance(answer, Death):
            self._watchdog.saw_death(answer)
            self._queue.put_back(self._blame.after(answer, sent.key, task))
        elif isinstance(answer, TooLarge):
            self._queue.put_back([task])  # It is sent to the larger workers, or refused.
        elif isinstance(answer, WrongVersion):
            raise InputError(unfit_message(*answer.args))
        elif isinstance(answer, RunError) or self._cluster.client.status != "running":
            raise self._cluster.lost()
        else:
            self._cluster.check_workers([])  # That can name the worker and its fault.
            raise RunError(
                f"a worker could not run its task ({type(answer).__name__}: {answer}). Workers "
                "need lsq-sweep, and every package that your functions import."
            ) from answer
