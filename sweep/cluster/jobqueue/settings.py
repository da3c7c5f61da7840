"""The [cluster] table."""

import datetime
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask.utils import format_bytes, parse_bytes

from sweep.cluster.jobqueue.systems import SYSTEMS, System
from sweep.errors import InputError
from sweep.spec import values
from sweep.spec.tables import Table
from sweep.text import printable

_MIN_WORKER_BYTES = 400 * 10**6  # for the interpreter and the libraries
_MAX_JOBS = 10_000
_UNIT_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "hour": 3600}
_UNIT_SECONDS |= {"second": 1, "minute": 60, "d": 86400, "day": 86400}


@dataclass(frozen=True)
class Settings:
    """Sizes are those of one job, in bytes and seconds."""

    system: System
    cores: int
    memory: int
    processes: int
    walltime: int
    lifetime: int
    minimum_jobs: int
    maximum_jobs: int
    queue: str | None = None
    account: str | None = None
    resource_spec: str | None = None
    job_extra_directives: tuple[str, ...] = ()
    job_directives_skip: tuple[str, ...] = ()
    job_script_prologue: tuple[str, ...] = ()
    python: str = sys.executable
    local_directory: str | None = None
    log_directory: Path = Path("sweep-logs")
    host: str | None = None
    interface: str | None = None
    port: int = 0
    tls: bool = True
    lsf_units: str | None = None  # only from jobqueue.yaml; otherwise lsf.conf tells


def worker_memory(table: Mapping[str, Any]) -> int:
    """The memory of one worker process.

    Parameters
    ----------
    table : mapping
        The [cluster] table.

    Returns
    -------
    int
        The bytes of a job, divided among its processes.

    Raises
    ------
    InputError
        If the table is wrong.

    Examples
    --------
    >>> worker_memory({"type": "slurm", "cores": 4, "memory": "8GB", "walltime": "1h"})
    2000000000
    """
    settings = read_settings(table)
    return settings.memory // settings.processes


def maximum_cores(table: Mapping[str, Any]) -> int:
    """The cores of all the jobs that a [cluster] table allows at once. Raises InputError."""
    settings = read_settings(table)
    return settings.cores * settings.maximum_jobs


def read_settings(table: Mapping[str, Any]) -> Settings:
    """Raises InputError."""
    read = _ClusterTable.read(table, "cluster")
    given = {key: getattr(read, key) for key in read.model_fields_set}
    # Time to start before the workers' clocks run, and to hand results over afterwards.
    margin = min(max(30, given["walltime"] // 10), 600)
    defaults = {
        "processes": given["cores"],
        "lifetime": given["walltime"] - margin,
        "minimum_jobs": 0,
        "maximum_jobs": max(1, given.get("minimum_jobs", 0)),
    }
    system = SYSTEMS[given.pop("type")]
    settings = Settings(system, **defaults | given)
    if conflict := _conflict(settings):
        raise InputError(f"[cluster] {conflict}")
    return settings


def _conflict(s: Settings) -> str | None:
    if s.cores % s.processes:
        return f"processes: {s.processes} does not divide cores = {s.cores}"
    if s.memory < s.processes * _MIN_WORKER_BYTES:
        return (
            f"memory: it is for a whole job, and leaves {format_bytes(s.memory // s.processes)} "
            f"to each worker, which needs {_MIN_WORKER_BYTES // 10**6}MB before any trial"
        )
    if s.lifetime >= s.walltime:
        return f"lifetime: {s.lifetime} s is not below the walltime of {s.walltime} s"
    if s.minimum_jobs > s.maximum_jobs:
        return f"minimum_jobs: {s.minimum_jobs} is above maximum_jobs = {s.maximum_jobs}"
    if s.host and s.interface:
        return "host and interface both say where the scheduler listens; give only one"
    if s.resource_spec and not s.system.has_resource_spec:
        return "resource_spec: only pbs and sge have one; use job_extra_directives"
    if s.cores > 1 and (example := s.system.cores_directive):
        option = example.split()[0]
        if not any(option in directive.split() for directive in s.job_extra_directives):
            return (
                f"cores: this queue gives a job {s.cores} cores only through your site's parallel "
                f'environment, such as job_extra_directives = ["{example} {s.cores}"]'
            )
    return None


def one_line(value: Any) -> str:
    """A setting that goes into a job script. Raises ValueError."""
    if type(value) is int:  # Accounts are often numbers.
        return str(value)
    text = str(value).strip()
    if not isinstance(value, str | Path) or len(text.splitlines()) != 1 or printable(text) != text:
        raise ValueError(f"{values.shown(value)} is not one line of text")
    return text


def _lines(value: Any) -> tuple[str, ...]:
    entries = values.listed(value)
    if not all(isinstance(entry, str) for entry in entries):
        raise ValueError(f"{values.shown(value)} is not a text or a list of texts")
    return tuple(line for entry in entries for line in entry.splitlines() if line.strip())


def _directives(value: Any) -> tuple[str, ...]:
    return tuple(re.sub(r"^\s*(#(SBATCH|PBS|BSUB|\$))?\s*", "", line) for line in _lines(value))


def _size(value: Any) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) *([kmgt])(i?b)?", str(value).strip().lower())
    if not found:
        raise ValueError(f'{values.shown(value)} is not a size with a unit, such as "16GB"')
    # A bare G is the queues' own way to write GiB.
    return parse_bytes(found[1] + found[2] + (found[3] or "ib"))


def _seconds(value: Any) -> int:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = map(int, clock.groups(default="0"))
        total = ((24 * days + hours) * 60 + minutes) * 60 + seconds
    elif (span := re.fullmatch(r"(\d+(?:\.\d+)?) *([a-z]+?)s?", text)) and text[-2:] != "ms":
        total = round(float(span[1]) * _UNIT_SECONDS.get(span[2], 0))
    else:
        total = 0  # 90 and "01:30" too: the queues do not agree on what they mean.
    if total <= 0:
        raise ValueError(
            f'{values.shown(value)} is not a duration such as "01:30:00", "2-00:00:00" or "90min"'
        )
    return total


def _walltime(value: Any) -> int:
    if (seconds := _seconds(value)) < 60:
        raise ValueError(f"{values.shown(value)} is less than a minute")
    return seconds - seconds % 60  # Queues count in minutes.


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{values.shown(value)} is neither true nor false (without quotes)")
    return value


_READERS: dict[str, Callable[[Any], Any]] = {
    "type": lambda value: values.choice(value, SYSTEMS, "queueing system"),
    "cores": lambda value: values.whole(value, 1, 4096),
    "memory": _size,
    "walltime": _walltime,
    "processes": lambda value: values.whole(value, 1, 4096),
    "lifetime": _seconds,
    "minimum_jobs": lambda value: values.whole(value, 0, _MAX_JOBS),
    "maximum_jobs": lambda value: values.whole(value, 1, _MAX_JOBS),
    "queue": one_line,
    "account": one_line,
    "resource_spec": one_line,
    "job_extra_directives": _directives,
    "job_directives_skip": _lines,
    "job_script_prologue": _lines,
    "python": one_line,
    "local_directory": one_line,
    "log_directory": lambda value: Path(one_line(value)).expanduser(),
    "host": one_line,
    "interface": one_line,
    "port": lambda value: values.whole(value, 0, 65535),
    "tls": _switch,
}
_ALIASES = {
    "kind": "type",
    "partition": "queue",
    "project": "account",
    "time": "walltime",
    "wall_time": "walltime",
    "min_jobs": "minimum_jobs",
    "max_jobs": "maximum_jobs",
    "jobs": "maximum_jobs",
}
_ClusterTable = Table.of_readers(
    _READERS,
    required=("type", "cores", "memory", "walltime"),
    aliases=_ALIASES,
    needs='It needs at least type = "slurm" (or pbs, sge, lsf) and the size of a job: cores = 8, '
    'memory = "16GB", walltime = "02:00:00"',
)
