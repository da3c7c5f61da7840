"""As many jobs as the work calls for, replaced as they end.

Dask's adaptive scaling never asks the queue about a job. It waits for ever for one that was
rejected, was cancelled while pending or crashed on starting, so we follow the jobs ourselves.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from sweep.cluster.jobqueue.batch_queue import GONE, BatchQueue, Refusal
from sweep.cluster.jobqueue.job import Job
from sweep.cluster.jobqueue.notices import Notices, failure_excerpt
from sweep.cluster.jobqueue.settings import Settings
from sweep.cluster.jobqueue.systems.base import JobId, State
from sweep.errors import InputError, RunError

_IDLE_SECONDS = 60  # before a job that is not needed is given back
_RETRY_SECONDS = (60, 3600)  # after a refusal; after failed starts it doubles up to the second
# Between status queries: a quarter of the run's age, within these limits.
_QUERY_SECONDS = (5, 60)
_QUERY_SECONDS_AFTER_LOSS = 10
_MAX_FAILURES = 3
# The driver needs a few deaths to single out a trial that takes its whole job down.
_MAX_FAILURES_WITH_RETRIES = 10


@dataclass(frozen=True)
class Activity:
    """What the scheduler sees at one moment."""

    time: float
    tasks: int  # not yet finished
    finished: int  # since the scheduler started
    busy: Mapping[str, bool]  # for each job that has a worker
    erred: int = 0  # tasks, since the last that finished


class JobPool:
    """Decides when to submit, cancel and give up.

    `script(name, log)` gives the script of a job, whose workers are named after it. Scripts and
    logs go into `folder`. `say` shows a message to the user.
    """

    def __init__(
        self,
        settings: Settings,
        queue: BatchQueue,
        script: Callable[[str, Path], str],
        folder: Path,
        say: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._queue = queue
        self._script = script
        self._folder = folder
        self._notices = Notices(say)
        self._jobs: dict[str, Job] = {}
        self._names = (f"job{number}" for number in itertools.count(1))
        self._finished = 0
        # Both count generations: jobs that were submitted together and fail together are one.
        self._failures = 0  # since a task last finished
        self._failed_starts = 0  # since a job last brought a worker
        self._started = self._queried = -math.inf
        self._refused_until = self._paused_until = -math.inf

    @property
    def ids(self) -> list[JobId]:
        """The jobs that may be in the queue."""
        return [job.id for job in self._jobs.values()]

    def start(self, now: float) -> None:
        """Submit the first job. If the queue refuses that, the table is at fault: InputError."""
        self._started = self._queried = now
        try:
            self._submit(now)
        except Refusal as refusal:
            raise InputError(f"[cluster]: {refusal}") from None

    def adjust(self, activity: Activity, retire: Callable[[list[str]], None]) -> None:
        """Take one step towards the number of jobs wanted. Raises RunError if there is no hope.

        `retire(names)` makes the workers of these jobs hand over their results and leave.
        """
        self._observe(activity)
        if self._jobs and activity.time >= self._queried + self._query_interval(activity):
            self._query(activity.time)
            self._end_if_unsatisfiable(activity)
            self._drop_failed_jobs(activity)
            reasons = (job.waits_for(activity.time) for job in self._jobs.values())
            self._notices.waiting(filter(None, reasons), activity.time, bool(activity.busy))

        settings = self._settings
        wanted = math.ceil(activity.tasks / settings.cores)
        wanted = min(max(wanted, settings.minimum_jobs), settings.maximum_jobs)
        if len(self._jobs) < wanted:
            self._grow(activity)
        elif len(self._jobs) > wanted:
            self._shrink(len(self._jobs) - wanted, activity.time, retire)

    def cancel_all(self, now: float) -> None:
        self._cancel(list(self._jobs), now)

    def _observe(self, activity: Activity) -> None:
        progressed = activity.finished != self._finished
        if progressed:
            self._finished, self._failures = activity.finished, 0
        for name, job in self._jobs.items():
            if progressed:
                job.failures = -1
            if name not in activity.busy:
                continue
            if job.last_seen is None and self._failed_starts:
                self._failed_starts = 0
                for other in self._jobs.values():
                    other.failed_starts = 0
            if activity.busy[name] or job.last_seen is None:
                job.last_busy = activity.time
            job.last_seen = activity.time
            self._queue.confirm(job.id, activity.time)

    def _query_interval(self, activity: Activity) -> float:
        least, most = _QUERY_SECONDS
        if any(job.last_seen not in (None, activity.time) for job in self._jobs.values()):
            most = _QUERY_SECONDS_AFTER_LOSS
        return min(max(least, (self._queried - self._started) / 4), most)

    def _query(self, now: float) -> None:
        self._queried = now
        statuses = self._queue.statuses(self.ids, now)
        for job in self._jobs.values():
            job.update(statuses.get(job.id), now)

    def _end_if_unsatisfiable(self, activity: Activity) -> None:
        """Jobs that run go on for as long as they can: the limit may have come after them."""
        jobs = self._jobs.values()
        if activity.busy or any(job.is_in(State.RUNNING) for job in jobs):
            return
        for job in jobs:
            lasted = activity.time - job.status_since
            if job.status and job.is_in(State.UNSATISFIABLE) and lasted >= job.status.grace_seconds:
                raise RunError(
                    f"job {job.id} can never start ({job.status.reason}); change the [cluster] "
                    f"table. Its request is in {job.log.with_suffix('.sh')}"
                )

    def _drop_failed_jobs(self, activity: Activity) -> None:
        failed = {
            name: (job, cause)
            for name, job in self._jobs.items()
            if name not in activity.busy and (cause := job.failure(activity.time))
        }
        for name, (job, _) in failed.items():
            if any(map(job.is_in, GONE)):
                del self._jobs[name]
        self._cancel([name for name in failed if name in self._jobs], activity.time)
        limit = _MAX_FAILURES_WITH_RETRIES if activity.erred else _MAX_FAILURES
        for job, cause in failed.values():
            if job.last_seen is None:
                self._note_failed_start(job, cause, activity)
            elif self._is_one_too_many(job.failures + 1, limit):
                raise RunError(
                    f"{limit} jobs in a row ended before any task was finished. The last, "
                    f"{job.id}, {cause}.\n{failure_excerpt(job.log, job.id)}\n"
                    "A trial may need more than the walltime or the memory of [cluster]"
                )

    def _note_failed_start(self, job: Job, cause: str, activity: Activity) -> None:
        # While other jobs work, the fault may lie with one node.
        is_last = not activity.busy and self._is_one_too_many(job.failures + 1)
        if not is_last and job.failed_starts < self._failed_starts:
            return
        details = f"{job.id}, {cause}.\n{failure_excerpt(job.log, job.id)}"
        if is_last:
            raise RunError(
                f"{_MAX_FAILURES} jobs in a row ended without bringing a worker. The last, "
                f"{details}\nCheck python, job_script_prologue, and host or interface in [cluster]"
            )
        self._failed_starts += 1
        first, longest = _RETRY_SECONDS
        self._paused_until = activity.time + min(first * 2 ** (self._failed_starts - 1), longest)
        self._notices.once(f"Warning: a job brought no worker and will be replaced. Job {details}")

    def _is_one_too_many(self, failures: int, limit: int = _MAX_FAILURES) -> bool:
        self._failures = max(self._failures, failures)
        return self._failures >= limit

    def _grow(self, activity: Activity) -> None:
        now = activity.time
        if self._failed_starts:
            # One job at a time, until one shows that workers can start.
            if any(job.failed_starts == self._failed_starts for job in self._jobs.values()):
                return
            if activity.busy and now < self._paused_until:
                return
        if now < self._refused_until:
            return
        try:
            self._submit(now)
        except Refusal as refusal:
            # Perhaps a limit on queued jobs, or a controller that is restarting.
            self._refused_until = now + _RETRY_SECONDS[0]
            if not self._jobs and self._is_one_too_many(self._failures + 1):
                raise RunError(str(refusal)) from None
            self._notices.once(f"Warning: {refusal}\nIt will be tried again.")

    def _shrink(self, surplus: int, now: float, retire: Callable[[list[str]], None]) -> None:
        """Give back the jobs that have been idle longest. Those still queued go first."""
        if now != self._queried:
            return  # Together, and no more often than the queue is asked.
        by_use = sorted(
            self._jobs.items(), key=lambda item: (item[1].last_busy, -item[1].submitted)
        )
        idle = [
            name
            for name, job in by_use[:surplus]
            if now - max(job.last_busy, job.submitted) > _IDLE_SECONDS
        ]
        if idle:
            retire(idle)
            self._cancel(idle, now)

    def _submit(self, now: float) -> None:
        name = next(self._names)
        log, file = self._folder / f"{name}.log", self._folder / f"{name}.sh"
        file.write_text(self._script(name, log), encoding="utf-8")
        job_id = self._queue.submit(file, now)
        self._jobs[name] = Job(job_id, log, now, self._failures, self._failed_starts)

    def _cancel(self, names: list[str], now: float) -> None:
        self._queue.cancel([self._jobs.pop(name).id for name in names], now)
