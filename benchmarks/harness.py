"""Measure a piece of work in a process of its own, so that its peak memory is its own too."""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SHORT_SECONDS = 5

TimedCall = Callable[[], Any]


class Measured(NamedTuple):
    seconds: float
    peak_bytes: int
    answer: Any


class Row(NamedTuple):
    """One line of the table of targets."""

    work: str
    ours: str
    rival: str
    result: str
    target: str
    met: bool | None = None


def measure(
    prepare: Callable[..., TimedCall], *arguments: Any, threads: int = 1, repeated: bool = True
) -> Measured:
    """`prepare(*arguments)` loads what is needed, and returns the work that is timed.

    Short work is noisy, so it gets the medians of three processes if it is `repeated`.
    """
    first = _measure_once(prepare, arguments, threads)
    if first.seconds > _SHORT_SECONDS or not repeated:
        return first
    runs = [first, *(_measure_once(prepare, arguments, threads) for _ in range(2))]
    seconds, peaks, _ = zip(*runs, strict=True)
    return Measured(median(seconds), median(peaks), first.answer)


def _measure_once(prepare: Callable[..., TimedCall], arguments: tuple, threads: int) -> Measured:
    spawn = multiprocessing.get_context("spawn")
    with (
        patch.dict(os.environ, dict.fromkeys(THREAD_SETTINGS, str(threads))),
        ProcessPoolExecutor(1, mp_context=spawn) as pool,
    ):
        return pool.submit(_run, prepare, arguments).result()


def _run(prepare: Callable[..., TimedCall], arguments: tuple) -> Measured:
    work = prepare(*arguments)
    started = time.perf_counter()
    answer = work()
    return Measured(time.perf_counter() - started, _peak_bytes(), answer)


def _peak_bytes() -> int:
    # getrusage would count the parent's peak too.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))


def best_seconds(work: TimedCall, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def require_agreement(ours: Any, theirs: Any, relative: float = 1e-6) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=relative, err_msg="the answers disagree")


def cost_text(measured: Measured) -> str:
    seconds = f"{measured.seconds:.3g}" if measured.seconds < 100 else f"{measured.seconds:,.0f}"
    return f"{seconds} s, {measured.peak_bytes / 1e9:.2f} GB"


def count_text(count: int) -> str:
    power = len(str(count)) - 1
    return f"1e{power}" if count == 10**power else f"{count:,}"
