"""Telling the user what the jobs wait for, without repeating it, and why one has failed."""

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from sweep.cluster.jobqueue.systems.base import JobId
from sweep.text import counted

_REMINDER_SECONDS = 600  # between equal reports, while no worker is there
_MAX_REASONS = 3
_TAIL_BYTES = 2**16
_MAX_LINES = 12
_MAX_COLUMNS = 300
# Dask logs several tracebacks and its own shutdown after the line that has the cause.
_ROUTINE = re.compile(
    r"^\s|^$| - (INFO|DEBUG) - |^Traceback |^The above exception|^During handling of"
)


class Notices:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._said: set[str] = set()
        self._reported = -math.inf

    def once(self, message: str) -> None:
        if (kind := _without_numbers(message)) not in self._said:
            self._said.add(kind)
            self._say(message)

    def waiting(self, reasons: Iterable[str], now: float, has_workers: bool) -> None:
        """`reasons` has one entry for each job that waits. New ones are named first."""
        counts = Counter(reasons)
        new = {reason for reason in counts if _without_numbers(reason) not in self._said}
        is_due = not has_workers and now - self._reported >= _REMINDER_SECONDS
        if not new and not (counts and is_due):
            return
        ranked = sorted(counts, key=lambda reason: (reason not in new, -counts[reason]))
        shown = ranked[:_MAX_REASONS]
        self._said |= set(map(_without_numbers, shown))
        self._reported = now
        parts = [f"{counted(counts[reason], 'job')} ({reason})" for reason in shown]
        if others := sum(counts[reason] for reason in ranked[_MAX_REASONS:]):
            parts.append(f"{others} more")
        self._say(f"Waiting for {', '.join(parts)}.")


def _without_numbers(message: str) -> str:
    """Messages that differ only in counts, ids and times are the same news."""
    return re.sub(r"\d+", "", message)


def failure_excerpt(log: Path, job: JobId) -> str:
    """The telling lines of our `log`, and of those that the queue wrote beside it."""
    # As slurm-81.out, NAME.e81 or lsf-81.out. They have the kills for time and for memory.
    queues_name = re.compile(rf".*(-{job.number}\.out|\.[eo]{job.number})")
    files = [log, *sorted(f for f in log.parent.iterdir() if queues_name.fullmatch(f.name))]
    parts = [
        "\n".join([f"From {file}:", *(f"  {line}" for line in lines)])
        for file in files
        if (lines := _telling_lines(file))
    ]
    if not log.exists():
        parts.append(f"{log} was never written: the job did not start, or cannot see this folder.")
    return "\n".join(parts) or f"{log} shows no error."


def _telling_lines(file: Path) -> list[str]:
    try:
        with file.open("rb") as stream:
            stream.seek(max(0, os.fstat(stream.fileno()).st_size - _TAIL_BYTES))
            lines = stream.read().decode(errors="replace").splitlines()
    except OSError:
        return []
    # Without their times, the lines that every worker of a job writes are equal.
    untimed = (re.sub(r"^[\d-]+ [\d:,]+ - ", "", x) for x in lines if not _ROUTINE.search(x))
    lines = [line[:_MAX_COLUMNS] for line in dict.fromkeys(untimed)]
    if len(lines) <= _MAX_LINES:
        return lines
    return [*lines[: _MAX_LINES // 2], "...", *lines[-_MAX_LINES // 2 :]]
