"""The Dask settings of every scheduler and worker that we start, and the memory that we plan with.

A cluster that we are given may have Dask's defaults instead, so the dispatcher relies on none.
"""

import sys
from contextlib import suppress
from typing import Any

_PAUSE_MEMORY, _TERMINATE_MEMORY = 0.80, 0.95  # of a worker's limit; also Dask's defaults
# The share of a worker's limit that its trials may fill. It lies below the pause.
USABLE_MEMORY = 0.75
# Local workers share the machine's memory and have no limit of their own, so they never pause.
USABLE_LOCAL_MEMORY = 0.85
# macOS reports no hard limit, and yet refuses a soft one above its OPEN_MAX.
_OPEN_FILES = (2**20, 10240)

WORKER_ENVIRONMENT = {
    # Dask's own setting makes every large temporary array a round trip to the kernel.
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS")},
}
SCHEDULER_CONFIG: dict[str, Any] = {
    # The driver retries by itself, and narrows the blame down as it does.
    "distributed.scheduler.allowed-failures": 0,
    # A user's function may hold the GIL for long. TCP notices a worker or a host that has gone.
    "distributed.scheduler.worker-ttl": None,
    # Jobs may wait in a queue for days.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
}
WORKER_CONFIG: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    # The driver fetches each result at once, so there is nothing to spill.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    # The driver restarts a worker that stays paused, which costs no trial.
    "distributed.worker.memory.pause": _PAUSE_MEMORY,
    "distributed.worker.memory.terminate": _TERMINATE_MEMORY,
    # A nanny overwrites its worker's environment with this.
    "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT,
}


def configure_process() -> None:
    """Prepare a process of our own for a scheduler or nannies. Never call it in the driver."""
    import dask
    import distributed  # noqa: F401  (Its defaults must be in place before ours.)

    dask.config.set(SCHEDULER_CONFIG | WORKER_CONFIG)
    if sys.platform != "win32":
        raise_open_files_limit()


def worker_environment() -> dict[str, str]:
    """The variables that give a `dask worker` our settings. Quote the values for a shell."""
    config = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): repr(value)
        for key, value in WORKER_CONFIG.items()
    }
    return {name: str(value) for name, value in WORKER_ENVIRONMENT.items()} | config


def raise_open_files_limit() -> int:
    """Raise this process's soft limit as far as allowed, and return it.

    A scheduler holds three or four connections for each worker.
    """
    import resource  # Not above: Windows has none.

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES:
        limit = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft != resource.RLIM_INFINITY and limit > soft:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                return limit
    return soft
