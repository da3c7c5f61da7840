"""The worst-case brackets from n = 100 to a million, and against a commit if one is named."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import ours
from benchmarks.harness import count_text
from sweep.cluster.settings import WORKER_ENVIRONMENT
from sweep.execution.forecast import PROCESS_BYTES

_ROOT = Path(__file__).parents[1]
_INTEGRATION = ("worst_case_integration",)
AGAINST: list[str] = []  # the commit of --against

Table = Iterator[tuple[str, ...]]


class Timing(NamedTuple):
    seconds: float  # a trial
    peak_bytes: int
    ends: dict[str, list[list[float]]]  # of each bracket, for each seed
    planned_seconds: float
    planned_bytes: float
    added_bytes: int  # the part of the peak that is not the libraries'
    hottest: list | None  # the kernel's name, its shares of the time and of the peak, and if single

    @property
    def width(self) -> float:
        return max(np.max(np.divide(upper, lower)) - 1 for lower, upper in self.ends.values())

    def __str__(self) -> str:
        if self.seconds < 1:
            return f"{1000 * self.seconds:.3g} ms"
        return f"{self.seconds:,.{int(self.seconds < 100)}f} s, {self.peak_bytes / 1e9:.2f} GB"


@cache
def tree_of(commit: str | None) -> tempfile.TemporaryDirectory | SimpleNamespace:
    """Its `name` is a folder with the files of this commit, or of the working tree."""
    if commit is None:
        return SimpleNamespace(name=str(_ROOT))
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", commit], cwd=_ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


def timed(
    n: int,
    d: int,
    s: float = 1,
    nodes: str = "random",
    quantities: tuple[str, ...] = ours.BRACKETS,
    commit: str | None = None,
    tolerance: float = 1e-3,
    count_flops: bool = False,
    **space: Any,
) -> Timing:
    """In a new process with the settings of a worker."""
    seeds = max(1, 10**5 // n) if n < 10**4 else 1 + (n < 3 * 10**4)
    case = {"n": n, "d": d, "s": s, "nodes": nodes, "quantities": quantities, "space": space}
    more = {"seeds": seeds, "tolerance": tolerance, "count_flops": count_flops}
    output = subprocess.check_output(
        [sys.executable, _ROOT / "benchmarks/timed_trials.py", json.dumps(case | more)],
        cwd=tree_of(commit).name,
        env=os.environ | {name: str(value) for name, value in WORKER_ENVIRONMENT.items()},
    )
    timing = Timing(*json.loads(output))
    if commit is None:
        memory = (timing.planned_bytes + PROCESS_BYTES) / timing.peak_bytes
        ours.FORECASTS.append(
            ours.Forecast(str(case), timing.planned_seconds / timing.seconds, memory)
        )
    return timing


def label(n: int, d: int, s: float, *more: str) -> str:
    return ", ".join([f"n = {count_text(n)}", f"d = {d}", f"s = {s:g}", *more])


def require_overlap(us: Timing, them: Timing) -> None:
    for name, (lower, upper) in them.ends.items():
        own_lower, own_upper = us.ends[name]
        assert np.all(np.maximum(lower, own_lower) <= np.minimum(upper, own_upper)), name


def _heading() -> tuple[str, ...]:
    return "Both brackets", "A trial", "Width", *AGAINST, *["Faster by"] * len(AGAINST)


def _row(
    n: int, d: int, s: float, basis: str = "fourier", nodes: str = "random", **keys: Any
) -> tuple[str, ...]:
    us, others = timed(n, d, s, nodes, basis=basis, **keys), ()
    for commit in AGAINST:
        require_overlap(us, them := timed(n, d, s, nodes, basis=basis, commit=commit, **keys))
        others = str(them), f"{them.seconds / us.seconds:.2f}"
    notes = [basis] * (basis != "fourier") + [nodes] * (nodes != "random")
    notes += ["integration alone"] * ("quantities" in keys)
    return label(n, d, s, *notes), str(us), f"{us.width:.1e}", *others


def small() -> Table:
    yield _heading()
    for d, s in [(2, 1), (2, 2), (2, 0.6), (2, 4), (4, 0.75), (4, 1), (4, 3)]:
        yield _row(100, d, s)
    for d, s in [(2, 1), (2, 2), (4, 1)]:
        yield _row(100, d, s, "chebyshev")


def medium() -> Table:
    """Those of `speed.py` are left out, here and below."""
    yield _heading()
    for d, s in [(2, 2), (2, 0.75), (1, 1), (4, 1), (4, 2), (8, 1)]:
        yield _row(10**3, d, s)
    for d, s in [(2, 2), (1, 1), (4, 2)]:
        yield _row(10**4, d, s)
    yield _row(10**5, 2, 1, quantities=_INTEGRATION)


def large() -> Table:
    yield _heading()
    yield from (_row(10**5, d, s) for d, s in [(2, 1), (2, 2), (3, 1), (3, 2), (4, 2)])


def large_others() -> Table:
    yield _heading()
    yield from (_row(10**5, d, s) for d, s in [(2, 1.5), (3, 4), (2, 0.75)])
    yield _row(10**5, 3, 1, "chebyshev")
    yield _row(10**5, 2, 1.5, "legendre", "arcsine")
    yield _row(10**5, 2, 1.5, "wavelet")


def _million(d: int, s: float, nodes: str, other: tuple[str, ...] | None) -> tuple[str, ...]:
    us, against = timed(10**6, d, s, nodes), ("", "")
    if other is not None:
        them = _without_brackets(d, nodes, other)
        against = f"{other[0] if other else 'the fit'}: {them:.1f} s", f"{us.seconds / them:.1f}"
    return label(10**6, d, s, nodes), str(us), f"{us.width:.1e}", *against


@cache
def _without_brackets(d: int, nodes: str, quantities: tuple[str, ...]) -> float:
    function = {} if quantities else {"function": "kink"}
    return ours.run(quantities, d=d, n=10**6, nodes=nodes, **function).seconds


def million() -> Table:
    yield "Both brackets", "A trial", "Width", "Without brackets", "Times that"
    for d, s, nodes in [
        (2, 1, "fibonacci"),
        (2, 2, "fibonacci"),
        (3, 2, "lattice"),
        (5, 1, "lattice"),
    ]:
        yield _million(d, s, nodes, ())
    yield from (_million(2, s, "random", ("stability",)) for s in (1, 2))


def million_cubed() -> Table:
    yield "Both brackets", "A trial", "Width", "Without brackets", "Times that"
    yield from (_million(3, s, "random", None) for s in (1, 2))
