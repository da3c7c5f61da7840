"""A batch of seeds on a worker: one trial's error must not cost the others."""

import pickle
import threading
import time
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.errors import NotApplicable
from solvers.trials.cell import describe
from solvers.trials.run import run_trials

if TYPE_CHECKING:  # It would bring Zarr and xarray to every worker.
    from sweep.results.designs import Design

_LOCKS = threading.Lock()


@dataclass(frozen=True)
class Request:
    cells: bytes  # a group's cells, pickled
    functions: bytes  # the plan's functions by name, pickled
    members: tuple[int, ...]  # which of the cells
    function_names: tuple[str, ...]
    quantities: tuple[str, ...]
    tolerance: float
    seeds: np.ndarray | range
    describe: bool
    definitions: bytes = pickle.dumps({})  # the plan's quantities by name, pickled
    designs: "tuple[Design, ...]" = ()  # one for each seed, if the nodes are designed

    def load(self) -> None:
        for data in (self.cells, self.functions, self.definitions):
            unpickled(data)

    def run(self, threads: int, seconds: float) -> "Outcome":
        """Run the seeds in order, and begin no more of them after `seconds`."""
        return _run_batch(self, threads, seconds)


@dataclass(frozen=True)
class Block:
    """Some cells at a run of the request's seeds: their values, or why they have none."""

    members: tuple[int, ...]
    seeds: slice
    singular: Any = None  # (members, seeds)
    values: dict[str, np.ndarray] = field(default_factory=dict)
    error: str = ""
    not_applicable: bool = False


@dataclass(frozen=True)
class Outcome:
    done: int  # how many of the first seeds
    blocks: list[Block]
    descriptions: dict[int, dict[str, Any]]


def _run_batch(request: Request, threads: int, seconds: float) -> Outcome:
    count = len(request.seeds)
    descriptions, refusals = {}, {}
    for member in request.members if request.describe else ():
        what = request.cells, request.functions, member, request.function_names
        with _LOCKS:
            lock = _description_lock(*what)
        try:
            with lock:
                descriptions[member] = _describe(*what)
        except (Exception, SystemExit) as error:
            refusals[member] = error
    members = tuple(member for member in request.members if member not in refusals)

    blocks: list[Block] = []
    done, size = (0 if members else count), 1  # The first trial shows how many more will fit.
    start, elapsed = time.perf_counter(), 0.0
    while done < count and elapsed < seconds:
        stop = min(count, done + size)
        blocks += _isolating(request, members, done, stop, threads)
        done, elapsed = stop, time.perf_counter() - start
        size = max(1, int((seconds - elapsed) * done / max(elapsed, 1e-9)))
    blocks += [without_values((m,), slice(0, done), error) for m, error in refusals.items()]
    return Outcome(done, blocks, descriptions)


def _isolating(
    request: Request, members: tuple[int, ...], start: int, stop: int, threads: int
) -> Iterator[Block]:
    """Run the trials, and halve the batch around each one that raises."""
    cells, functions = unpickled(request.cells), unpickled(request.functions)
    seeds, designs = request.seeds[start:stop], request.designs[start:stop]
    points = {int(seed): design.points for seed, design in zip(seeds, designs, strict=False)}
    try:
        trials = run_trials(
            [replace(cells[m], designs=points) if designs else cells[m] for m in members],
            seeds,
            [functions[name] for name in request.function_names],
            [unpickled(request.definitions).get(name, name) for name in request.quantities],
            request.tolerance,
            threads,
        )
    except (Exception, SystemExit) as error:
        if stop - start == 1 and len(members) == 1:
            yield without_values(members, slice(start, stop), error)
            return
    else:
        trials.values["seconds"] += [design.seconds for design in designs] or 0
        yield Block(members, slice(start, stop), trials.singular, trials.values)
        return
    if stop - start > 1:
        middle = (start + stop) // 2
        yield from _isolating(request, members, start, middle, threads)
        yield from _isolating(request, members, middle, stop, threads)
    else:
        for member in members:
            yield from _isolating(request, (member,), start, stop, threads)


def without_values(members: tuple[int, ...], seeds: slice, error: BaseException) -> Block:
    if isinstance(error, NotApplicable):
        return Block(members, seeds, error=str(error) or "not applicable", not_applicable=True)
    return Block(members, seeds, error=f"{type(error).__name__}: {error}")


@lru_cache(maxsize=6)
def unpickled(data: bytes) -> Any:
    """The same objects from task to task, so that what they have cached stays of use."""
    return pickle.loads(data)


@lru_cache(maxsize=256)
def _description_lock(*what: Hashable) -> threading.Lock:
    """A description may need a reference fit. The threads of a worker make it once, not each."""
    return threading.Lock()


@lru_cache(maxsize=16)
def _describe(cells: bytes, functions: bytes, member: int, names: tuple[str, ...]) -> dict:
    return describe(unpickled(cells)[member], [unpickled(functions)[name] for name in names])
