"""The task that Dask runs, and what it does to the worker's process first.

Doing this in the task reaches workers that join late or restart. The numerical libraries are
imported only when the request is unpickled, after Numba's cache has been placed.
"""

import math
import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol
from weakref import WeakKeyDictionary

import psutil
from dask.system import CPU_COUNT
from distributed import Worker, get_worker
from distributed.system import MEMORY_LIMIT

from sweep.cluster.deaths import ALONE, ALONE_ENDED, READY, log_now
from sweep.cluster.mounts import on_network_file_system
from sweep.cluster.settings import USABLE_MEMORY
from sweep.cluster.version import WrongVersion, package_version
from sweep.execution.gate import MemoryGate, NativeThreads

# A worker that has kept this share of its limit since it was new may die of an innocent trial.
_GROWTH = 0.1
# Dask's profiler walks the stack of every busy thread a hundred times a second, holding the GIL.
_MOST_PROFILED_THREADS = 8


class Runnable(Protocol):
    """What a task does. It is pickled."""

    def load(self) -> None:
        """Import and unpickle all that is needed. A fault here is the worker's, not a trial's."""

    def run(self, threads: int, seconds: float) -> Any:
        """Compute, and start no further trial after `seconds`."""


class Terms(NamedTuple):
    """How a task is to be run."""

    run: str
    key: str
    bytes: int
    threads: int
    seconds: float
    alone: bool  # with no other task of ours on its worker
    local: bool  # the driver shares out the machine's cores


class Reply(NamedTuple):
    result: Any
    seconds: float  # without the loading and compiling of code
    warm: bool  # the process had finished a task before, so its caches were filled


class TooLarge(RuntimeError):
    """The task does not fit into the memory of the worker that it reached."""


@dataclass(frozen=True)
class Call:
    """Unpickling this runs the task, so the function that Dask is given is `pickle.loads`.

    Had Dask to unpickle a function of ours, a worker that cannot import it would exit. This way
    it reports the error, and the scheduler does not need our package.
    """

    version: str | None
    terms: Terms
    request: Runnable

    def __reduce__(self) -> tuple[Any, ...]:
        return run_task, (self.version, pickle.dumps(self.terms), pickle.dumps(self.request))


@dataclass
class _State:
    """What the tasks on one worker share."""

    gate: MemoryGate = field(default_factory=MemoryGate)
    runs: set[str] = field(default_factory=set)
    first_memory: int = 0
    warm: bool = False


# One thread loads, and the others wait for it instead of each doing the same.
_LOADING = threading.Lock()
_STATES: WeakKeyDictionary[Worker, _State] = WeakKeyDictionary()
_native_threads: NativeThreads | None = None


def run_task(version: str | None, pickled_terms: bytes, pickled_request: bytes) -> Reply:
    worker = get_worker()
    with _unprofiled(worker):
        with _LOADING:
            if version is not None and version != package_version():
                raise WrongVersion(worker.address, package_version())
            terms = pickle.loads(pickled_terms)
            state, request, native_threads = _load(worker, terms.run, pickled_request)
        from solvers.numerics.clock import computing_seconds  # Not before `_load`: see above.

        limit = worker.memory_manager.memory_limit
        capacity = USABLE_MEMORY * (limit or MEMORY_LIMIT)
        if limit and terms.bytes > capacity:
            raise TooLarge(worker.address)
        threads = terms.threads if terms.local else _own_threads(worker, terms, capacity)
        with ExitStack() as stack:
            stack.enter_context(
                state.gate.reserve(math.inf if terms.alone else terms.bytes, capacity)
            )
            stack.enter_context(native_threads.use(threads))
            if terms.alone:
                has_grown = _memory() - state.first_memory > _GROWTH * (limit or MEMORY_LIMIT)
                log_now(worker, ALONE, key=terms.key, has_grown=has_grown)
                stack.callback(log_now, worker, ALONE_ENDED)
            warm, start = state.warm, computing_seconds()
            result = request.run(threads, terms.seconds)
            state.warm = True
            return Reply(result, computing_seconds() - start, warm)


def _load(
    worker: Worker, run: str, pickled_request: bytes
) -> tuple[_State, Runnable, NativeThreads]:
    global _native_threads
    # Many hosts writing one Numba cache over a network can corrupt it.
    if not _STATES and on_network_file_system(Path(__file__)):
        os.environ.setdefault("NUMBA_CACHE_DIR", os.path.join(worker.local_directory, "numba"))
    request = pickle.loads(pickled_request)
    request.load()
    _native_threads = _native_threads or NativeThreads()
    if worker not in _STATES:
        _STATES[worker] = _State(first_memory=_memory())
    state = _STATES[worker]
    if run not in state.runs:
        log_now(worker, READY, run=run)
        state.runs.add(run)
    return state, request, _native_threads


def _own_threads(worker: Worker, terms: Terms, capacity: float) -> int:
    """The threads that were asked for, or those that the gate keeps idle, as far as there are."""
    cores = min(worker.state.nthreads, CPU_COUNT)
    side_by_side = max(1, int(capacity // max(1, terms.bytes)))
    return min(cores, max(terms.threads, cores // side_by_side))


def _memory() -> int:
    return psutil.Process().memory_info().rss


@contextmanager
def _unprofiled(worker: Worker) -> Iterator[None]:
    """Take this thread off the profiler's list, on a worker with many threads."""
    if worker.state.nthreads <= _MOST_PROFILED_THREADS:
        yield
        return
    thread = threading.get_ident()
    with worker.active_threads_lock:
        key = worker.active_threads.pop(thread)
    try:
        yield
    finally:
        with worker.active_threads_lock:
            worker.active_threads[thread] = key
