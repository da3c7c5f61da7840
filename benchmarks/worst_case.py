"""The worst-case brackets from n = 100 to a million, against the commit 0c2f3c9."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import ours
from benchmarks.harness import THREAD_SETTINGS, count_text
from sweep.execution.forecast import PROCESS_BYTES

_ROOT = Path(__file__).parents[1]
_RELEASE = "0c2f3c9"
_INTEGRATION = ("worst_case_integration",)
# Its seconds for both brackets at n = 1e5, by d and s. A rerun would take over an hour, so they
# were recorded once, on the machine of docs/explanation/performance.md.
_RECORDED = {(2, 1): 694, (2, 2): 723, (3, 2): 744, (4, 1): 1930, (4, 2): 1060}

Table = Iterator[tuple[str, ...]]


class Timing(NamedTuple):
    seconds: float  # a trial
    peak_bytes: int
    ends: dict[str, list[list[float]]]  # of each bracket, for each seed
    planned_seconds: float
    planned_bytes: float
    added_bytes: int  # the part of the peak that is not the libraries'

    @property
    def width(self) -> float:
        return max(np.max(np.divide(upper, lower)) - 1 for lower, upper in self.ends.values())

    def __str__(self) -> str:
        if self.seconds < 1:
            return f"{1000 * self.seconds:.3g} ms"
        return f"{self.seconds:,.{int(self.seconds < 100)}f} s, {self.peak_bytes / 1e9:.2f} GB"


@cache
def _released() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=_ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


def timed(
    n: int,
    d: int,
    s: float = 1,
    nodes: str = "random",
    quantities: tuple[str, ...] = ours.BRACKETS,
    released: bool = False,
    tolerance: float = 1e-3,
    **space: Any,
) -> Timing:
    seeds = max(1, 10**5 // n // (5 if released else 1)) if n < 10**4 else 1 + (n < 10**5)
    case = {"n": n, "d": d, "s": s, "nodes": nodes, "quantities": quantities, "space": space}
    output = subprocess.check_output(
        [
            sys.executable,
            _ROOT / "benchmarks/timed_trials.py",
            json.dumps(case | {"seeds": seeds, "tolerance": tolerance}),
        ],
        cwd=_released().name if released else _ROOT,
        env=os.environ | dict.fromkeys(THREAD_SETTINGS, "1"),
    )
    timing = Timing(*json.loads(output))
    if not released:
        memory = (timing.planned_bytes + PROCESS_BYTES) / timing.peak_bytes
        ours.FORECASTS.append(
            ours.Forecast(str(case), timing.planned_seconds / timing.seconds, memory)
        )
    return timing


def _label(n: int, d: int, s: float, *more: str) -> str:
    return ", ".join([f"n = {count_text(n)}", f"d = {d}", f"s = {s:g}", *more])


def _compared(n: int, d: int, s: float, basis: str = "fourier", **keys: Any) -> tuple[str, ...]:
    """Both trees in the same run. Their brackets must overlap."""
    us, them = (timed(n, d, s, released=old, basis=basis, **keys) for old in (False, True))
    for name, (lower, upper) in them.ends.items():
        own_lower, own_upper = np.array(us.ends[name])[:, : len(lower)]
        assert np.all(np.maximum(lower, own_lower) <= np.minimum(upper, own_upper)), name
    notes = [basis] * (basis != "fourier") + ["integration alone"] * ("quantities" in keys)
    speed = f"{them.seconds / us.seconds:.1f}x"
    return _label(n, d, s, *notes), str(us), f"{us.width:.1e}", str(them), speed


def small() -> Table:
    yield "Both brackets", "A trial", "Width", _RELEASE, "Faster by"
    for d, s in [(2, 1), (2, 2), (2, 0.6), (2, 1.5), (2, 4), (3, 1), (4, 0.75), (4, 1), (4, 3)]:
        yield _compared(100, d, s)
    for d, s in [(2, 1), (2, 2), (4, 1)]:
        yield _compared(100, d, s, "chebyshev")


def medium() -> Table:
    yield "Both brackets", "A trial", "Width", _RELEASE, "Faster by"
    for n in (10**3, 10**4):
        for d, s in [(2, 1), (2, 2), (2, 0.75), (1, 1), (4, 1), (4, 2), (8, 1)]:
            yield _compared(n, d, s)
    yield _compared(10**5, 2, 1, quantities=_INTEGRATION)


def _recorded(d: int, s: float, basis: str = "fourier", nodes: str = "random") -> tuple[str, ...]:
    us = timed(10**5, d, s, nodes, basis=basis)
    theirs = _RECORDED.get((d, s)) if basis == "fourier" else None
    against = (f"{theirs:,} s", f"{theirs / us.seconds:.0f}x") if theirs else ("", "")
    notes = [basis, nodes] * (basis != "fourier")
    return _label(10**5, d, s, *notes), str(us), f"{us.width:.1e}", *against


def large() -> Table:
    yield "Both brackets", "A trial", "Width", f"{_RELEASE}, recorded", "Faster by"
    yield from (_recorded(d, s) for d in (2, 3, 4) for s in (1, 2))


def large_others() -> Table:
    yield "Both brackets", "A trial", "Width", f"{_RELEASE}, recorded", "Faster by"
    yield from (_recorded(d, s) for d, s in [(2, 1.5), (3, 4), (2, 0.75), (8, 1)])
    yield _recorded(3, 1, "chebyshev")
    yield _recorded(2, 1.5, "legendre", "arcsine")
    yield _recorded(2, 1.5, "wavelet")


def _million(d: int, s: float, nodes: str, other: tuple[str, ...] | None) -> tuple[str, ...]:
    us, against = timed(10**6, d, s, nodes), ("", "")
    if other is not None:
        them = _without_brackets(d, nodes, other)
        against = f"{other[0] if other else 'the fit'}: {them:.1f} s", f"{us.seconds / them:.1f}"
    return _label(10**6, d, s, nodes), str(us), f"{us.width:.1e}", *against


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
