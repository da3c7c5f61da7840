"""The driver's side of a job queue: a client, and the news from the scheduler's process."""

import importlib.util
import json
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security

from sweep.cluster.jobqueue.batch_queue import COMMAND_SECONDS
from sweep.cluster.jobqueue.launch import Launch
from sweep.cluster.jobqueue.settings import Settings, read_settings
from sweep.cluster.jobqueue.systems.base import JobId
from sweep.cluster.jobqueue.user_defaults import with_user_defaults
from sweep.cluster.process import child_process
from sweep.console import say
from sweep.errors import InputError, RunError
from sweep.text import printable

# For the command under way, a last status query and the cancellation.
_EXIT_SECONDS = 3 * COMMAND_SECONDS
_QUIET_SECONDS = 10.0
_NEWS_SECONDS = 1.0  # by which the cause of a lost connection may follow it


@contextmanager
def jobqueue_client(table: Mapping[str, Any], spec_folder: Path = Path()) -> Iterator[Client]:
    """A client whose workers are jobs of a queue.

    The scheduler runs in a process of its own, which submits jobs as tasks arrive. It cancels them
    all when the block ends, or when this process dies. Why jobs wait is written to standard error.

    Parameters
    ----------
    table : mapping
        The [cluster] table; docs/reference/clusters.md lists its keys.
    spec_folder : Path
        Where a relative `log_directory` starts.

    Yields
    ------
    distributed.Client
        Connected, and perhaps still without workers. It is closed if no job can work.

    Raises
    ------
    InputError
        If the table is wrong, a tool is missing, or the queue refuses the first job.
    RunError
        If no job can work, in place of the error that the closed client causes in the block.
    """
    settings = read_settings(table)
    _check_tools(settings)
    settings, notes = with_user_defaults(settings)
    for note in notes:
        _say(note)
    with ExitStack() as stack:
        launch = _launch(settings, _run_folder(spec_folder / settings.log_directory))
        stack.callback(launch.delete_keys)
        _write_keys(launch)
        module = f"{__package__}.serve"
        child = stack.enter_context(child_process(module, exit_seconds=_EXIT_SECONDS))
        scheduler = _SchedulerProcess(child, launch)
        stack.callback(scheduler.stop)
        try:
            yield stack.enter_context(scheduler.client())
        except Exception:
            scheduler.raise_failure()  # Rather than the lost connection that it led to.
            raise


class _SchedulerProcess:
    """Follows the process of `serve` in a thread, which no KeyboardInterrupt can cut short."""

    def __init__(self, child: "subprocess.Popen[str]", launch: Launch) -> None:
        assert child.stdin and child.stdout
        self._child, self._input, self._output = child, child.stdin, child.stdout
        self._launch = launch
        self._news: dict[str, Any] = {}
        self._client: Client | None = None
        self._failure: Exception | None = None
        self._started, self._failed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._follow, name="lsq-sweep jobs", daemon=True)
        with suppress(BrokenPipeError):
            print(launch.as_line(), file=self._input, flush=True)
        self._thread.start()

    @contextmanager
    def client(self) -> Iterator[Client]:
        self._started.wait()
        if not self._failure:
            address, security = self._news["address"], self._launch.security
            self._client = Client(address, security=security, set_as_default=False)
        try:
            if self._failure:
                raise self._failure
            assert self._client
            yield self._client
        finally:
            if self._client:
                self._client.close()

    def raise_failure(self) -> None:
        self._failed.wait(_NEWS_SECONDS)
        if self._failure:
            raise self._failure from None

    def stop(self) -> None:
        """Returns once the jobs are cancelled."""
        with suppress(BrokenPipeError):
            self._input.close()
        self._thread.join(_QUIET_SECONDS)
        if self._thread.is_alive():
            _say("Waiting for the queue to cancel the jobs.")
            self._thread.join(_EXIT_SECONDS)

    def _follow(self) -> None:
        try:
            for line in self._output:
                if line.endswith("\n"):  # Or the process died while it wrote.
                    self._take(json.loads(line))
        finally:
            status = self._child.wait()
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            self._fail(RunError(f"the scheduler's process {how}"))
            self._cancel_what_is_left()

    def _take(self, news: dict[str, Any]) -> None:
        self._news |= news
        if "say" in news:
            _say(news["say"])
        if "address" in news:
            self._started.set()
        if "error" in news:
            self._fail((InputError if news["is_input"] else RunError)(printable(news["error"])))

    def _fail(self, error: Exception) -> None:
        if self._failure:
            return
        self._failure = error
        self._failed.set()
        self._started.set()
        if self._client and self._client.status != "closed":
            with suppress(Exception):
                self._client.close()  # This ends every wait for a result.

    def _cancel_what_is_left(self) -> None:
        """Only a process that was killed leaves jobs."""
        if jobs := [JobId(*job) for job in self._news.get("jobs", ())]:
            queue = self._launch.queue(self._news["job_name"], lambda m: _say(f"Warning: {m}"))
            queue.cancel(jobs, time.monotonic())


def _say(message: str) -> None:
    with suppress(ValueError):  # A closed stream must not end the reading of news.
        say(message)


def _check_tools(settings: Settings) -> None:
    modules = ["dask_jobqueue", "cryptography"] if settings.tls else ["dask_jobqueue"]
    if missing := [m.replace("_", "-") for m in modules if not importlib.util.find_spec(m)]:
        raise InputError(
            f"[cluster] needs {' and '.join(missing)}: run `pip install '.[cluster]'` in a clone "
            f"of lsq-sweep, or `pip install {' '.join(missing)}`"
        )
    system = settings.system
    for program in (system.submit_program, system.status_program, system.cancel_program):
        if not shutil.which(program):
            raise InputError(
                f"[cluster] type: there is no {program} on the PATH. Run on a host that submits "
                "jobs, or compute on this one with --workers N"
            )


def _run_folder(parent: Path) -> Path:
    """A new folder that only this user can enter."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=parent)).absolute()
    except OSError as error:
        message = f"[cluster] log_directory: cannot write in {parent}: {error.strerror}"
        raise InputError(message) from None


def _launch(settings: Settings, folder: Path) -> Launch:
    security = Security.temporary() if settings.tls else None
    names = ("ca-file", "cert", "key") if security else ()
    tls_files = {name: folder / f"{name}.pem" for name in names}
    config = dask.config.get("distributed")
    return Launch(settings, folder, security, tls_files, dict(os.environ), config)


def _write_keys(launch: Launch) -> None:
    """Into files, because the queue would keep a copy of keys that stood in a job's script."""
    keys = launch.security.get_tls_config_for_role("worker") if launch.security else {}
    for name, file in launch.tls_files.items():
        file.touch(mode=0o600)
        file.write_text(keys[name.replace("-", "_")])
