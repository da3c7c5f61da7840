"""The script of one job."""

import os
import re
import shlex
import signal
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import dask
from distributed.comm import get_address_host

from sweep.cluster.jobqueue.settings import Settings
from sweep.cluster.settings import worker_environment

_DEATH_TIMEOUT_SECONDS = 60  # for which a worker looks for the scheduler
# With -P the working folder is not on the path. It goes last, where a user's modules are found
# and hide none of ours.
_PRELOAD = "import os, sys; sys.path.append(os.getcwd())"
# $NAME, ${NAME} and ${NAME:-default}, whose default may hold only a plain path and $NAME.
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_VARIABLE = re.compile(rf"((?<!\\)\$(?:{_NAME}|\{{{_NAME}(?::?-(?:[\w./-]|\$(?=[A-Za-z_]))*)?\}}))")


class JobScripts:
    """Writes the scripts of one run. Create it in the main thread.

    `job_name` is the name of every job in the queue, and `tls_files` has the workers' keys by their
    --tls option.
    """

    def __init__(
        self, settings: Settings, scheduler: str, job_name: str, tls_files: Mapping[str, Path]
    ) -> None:
        self._settings = settings
        self._scheduler = scheduler
        self._tls_files = tls_files
        self.header = _header(settings, job_name)

    def __call__(self, name: str, log: Path) -> str:
        """A job that writes to `log`, with workers called `name`, or name-0, name-1 and so on."""
        settings = self._settings
        python = f"{_shell_path(settings.python)} -P"
        threads = settings.cores // settings.processes
        environment = worker_environment() | {"NUMBA_NUM_THREADS": str(threads)}
        host = shlex.quote(get_address_host(self._scheduler))
        lines = [
            "#!/usr/bin/env bash",
            *(f"{settings.system.directive_prefix} {directive}" for directive in self.header),
            "",
            # Unlike the queue's own log, this one has a known name and is there while the job runs.
            f"exec >>{shlex.quote(str(log))} 2>&1",
            f"cd {shlex.quote(str(Path.cwd()))}",
            'ulimit -Sn "$(ulimit -Hn)"',  # One process holds the connections of all nannies.
            *(f"export {key}={shlex.quote(value)}" for key, value in environment.items()),
            *settings.job_script_prologue,
            f"own_address=$({python} -m sweep.cluster.jobqueue.preflight {host}) || exit",
            " ".join([python, "-m distributed.cli.dask_worker", *self._worker_arguments(name)]),
        ]
        return "\n".join(lines) + "\n"

    def _worker_arguments(self, name: str) -> list[str]:
        settings = self._settings
        # Workers leave a little apart, so that some stay to take over the results of the others.
        stagger = min(settings.walltime - settings.lifetime, settings.lifetime) // 4
        options = {
            "name": name,
            "nworkers": settings.processes,
            "nthreads": settings.cores // settings.processes,
            "memory-limit": settings.memory // settings.processes,
            "death-timeout": _DEATH_TIMEOUT_SECONDS,
            "lifetime": f"{settings.lifetime}s",
            "lifetime-stagger": f"{stagger}s",
            "preload": shlex.quote(_PRELOAD),
            # Even without a dashboard a worker serves HTTP, by default on every interface.
            "dashboard-address": "127.0.0.1:0",
            **{f"tls-{key}": shlex.quote(str(file)) for key, file in self._tls_files.items()},
        }
        if settings.local_directory:
            options["local-directory"] = _shell_path(settings.local_directory)
        if settings.interface:
            options["interface"] = shlex.quote(settings.interface)
        else:
            options["host"] = '"$own_address"'  # Or its nanny listens on every interface.
        words = (f"--{key} {value}" for key, value in options.items())
        return [shlex.quote(self._scheduler), "--no-dashboard", *words]


def _header(settings: Settings, job_name: str) -> list[str]:
    """The directives, without their prefix. The user's own come last, so that they win."""
    system = settings.system
    minutes, seconds = divmod(settings.walltime, 60)
    hours, minutes = divmod(minutes, 60)
    options: dict[str, Any] = {system.account_option: settings.account}
    if system.has_resource_spec:
        options["resource_spec"] = settings.resource_spec
    library = _dask_jobqueue()
    # Only the library's own defaults: `user_defaults` has taken what applies of the user's.
    defaults = dask.config.collect(paths=list(library.__path__), env={})["jobqueue"]
    defaults[system.name]["lsf-units"] = settings.lsf_units
    with dask.config.set(jobqueue=defaults):
        job = getattr(library, system.cluster_class).job_cls(
            name=job_name,
            job_name=job_name,
            cores=settings.cores,
            memory=settings.memory,
            queue=settings.queue,
            walltime=system.walltime_format.format(hours=hours, minutes=minutes, seconds=seconds),
            job_directives_skip=settings.job_directives_skip,
            **options,
        )
    generated = [line.partition(" ")[2] for line in job.job_header.splitlines()]
    needed = system.directives([*generated, *settings.job_extra_directives], settings.memory)
    added = [x for x in needed if not any(text in x for text in settings.job_directives_skip)]
    return [*generated, *added, *settings.job_extra_directives]


@cache
def _dask_jobqueue() -> ModuleType:
    # On import it installs a handler that makes Ctrl-C exit with status 0.
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def _shell_path(path: str) -> str:
    """One word of the shell. Only ~ and variables such as $TMPDIR are expanded, by the job."""
    if os.path.isabs(path) and os.path.lexists(path):  # Then a $ is a part of its name.
        return shlex.quote(path)
    parts = _VARIABLE.split(re.sub(r"^~(?=/|$)", "${HOME}", path))
    parts[::2] = [text and shlex.quote(text.replace("\\$", "$")) for text in parts[::2]]
    parts[1::2] = [f'"{variable}"' for variable in parts[1::2]]
    return "".join(parts)
