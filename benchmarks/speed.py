"""Default trials where most studies lie, and the start of a run. `--against` adds the ratios."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks import flops
from benchmarks.harness import TimedCall, measure
from benchmarks.worst_case import AGAINST, Table, Timing, label, require_overlap, timed, tree_of
from solvers.trials.quantities.catalogue import DEFAULT_QUANTITIES

# n, d, s and the basis. Other commits are timed on all but the last two, which may take hours.
_CASES = [
    (10**3, 2, 1, "fourier"),
    (10**4, 2, 1, "fourier"),
    (10**4, 2, 0.75, "fourier"),
    (10**4, 4, 1, "fourier"),
    (10**4, 8, 1, "fourier"),
    (3 * 10**4, 8, 1, "fourier"),
    (10**5, 4, 1, "fourier"),
    (10**5, 8, 1, "fourier"),
    (10**5, 2, 1, "wavelet"),
]
_SHORT, _REPEATS = 10**4, 5  # nodes, up to which a median is taken
_ONE_TRIAL = "[grid]\nd = 2\nn = 100\n"
_TWO_RUNS = """
import sweep, time
for name in "first", "second":
    started = time.perf_counter()
    sweep.run({"grid": {"d": 2, "n": [100, 200], "seeds": 5}}, f"{name}.zarr")
print(time.perf_counter() - started)
"""


def table() -> Table:
    ratios = [*AGAINST, *["Ratio"] * len(AGAINST)]
    yield "Case", "Time", "Width", "Hottest kernel", "Of the time", "Of the peak", *ratios
    for case in _CASES:
        yield _trial(*case, AGAINST if case in _CASES[:-2] else [])
    for name, work in [
        ("`sweep run` of one trial, from the shell", _from_the_shell),
        ("a second small `sweep.run` in one process", _second_run),
    ]:
        ours, *others = (_median(work, commit) for commit in (None, *AGAINST))
        against = (text for other in others for text in (f"{other:.2f} s", f"{other / ours:.2f}"))
        yield name, f"{ours:.2f} s", *[""] * 4, *against
    for name, single in ("DGEMM", False), ("SGEMM", True):
        rate = measure(_peak, single, repeated=False).answer
        yield f"the peak: {name}", f"{rate / 1e9:.0f} GFlop/s", *[""] * (4 + len(ratios))


def _peak(single: bool) -> TimedCall:
    return lambda: flops.peak(single)


def _trial(n: int, d: int, s: float, basis: str, commits: list[str]) -> tuple[str, ...]:
    def run(commit: str | None, count_flops: bool = False) -> Timing:
        return timed(n, d, s, "random", DEFAULT_QUANTITIES, commit, 1e-3, count_flops, basis=basis)

    # Counting costs a long trial next to nothing. The trees take turns, since the machine drifts.
    counted = run(None, count_flops=True)
    if n <= _SHORT:
        rounds = [[run(commit) for commit in (None, *commits)] for _ in range(_REPEATS)]
    else:
        rounds = [[counted, *map(run, commits)]]
    us, *others = (sorted(runs)[len(runs) // 2] for runs in zip(*rounds, strict=True))
    assert counted.hottest is not None
    name, of_time, of_peak, single = counted.hottest
    against = [""] * 2 * len(AGAINST)
    for them in others:
        require_overlap(us, them)
        against = [str(them), f"{them.seconds / us.seconds:.2f}"]
    case = label(n, d, s, *[basis] * (basis != "fourier"))
    kernel = f"{name}, {'single' if single else 'double'}"
    return case, str(us), f"{us.width:.1e}", kernel, f"{of_time:.0%}", f"{of_peak:.0%}", *against


def _median(work: Callable[[Path, str | None], float], commit: str | None) -> float:
    """The first run fills the caches of compiled code."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "one.toml").write_text(_ONE_TRIAL)
        return median([work(Path(folder), commit) for _ in range(1 + _REPEATS)][1:])


def _python(folder: Path, commit: str | None, *arguments: str) -> str:
    """On one core, in a folder without stores."""
    for store in folder.glob("*.zarr"):
        shutil.rmtree(store)
    core = {min(os.sched_getaffinity(0))}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": tree_of(commit).name, "PYTHONDONTWRITEBYTECODE": ""},
        preexec_fn=lambda: os.sched_setaffinity(0, core),
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def _from_the_shell(folder: Path, commit: str | None) -> float:
    started = time.perf_counter()
    _python(folder, commit, "-m", "sweep", "run", "one.toml")
    return time.perf_counter() - started


def _second_run(folder: Path, commit: str | None) -> float:
    return float(_python(folder, commit, "-c", _TWO_RUNS).splitlines()[-1])
