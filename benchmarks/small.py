"""Millions of tiny trials, through the whole command."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import sweep
from benchmarks import rivals
from benchmarks.harness import Row, best_seconds, measure, require_agreement
from solvers import Space
from solvers.nodes.streams import uniforms

_D, _N, _SEEDS = 2, 100, 10**6
# The rivals' rates do not depend on the count, so they run fewer.
_LOOP_SEEDS, _TASK_SEEDS = 200_000, 3000
_SPEC = f"[grid]\nd = {_D}\nn = {_N}\nseeds = {_SEEDS}\n[measure]\nquantities = 'stability'\n"


def _command(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "sweep", *arguments], check=True, capture_output=True)


def _one_task_a_trial() -> tuple[float, list[np.ndarray]]:
    indices = Space(_D).indices(rivals.paper_m(_N))
    points = list(uniforms("random", _D, _N, range(_TASK_SEEDS)))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        client.run(rivals.paper_m, _N)  # the imports are not timed
        started = time.perf_counter()
        answers = client.gather(client.map(rivals.extreme_eigenvalues, points, indices=indices))
        return _TASK_SEEDS / (time.perf_counter() - started), answers


def seeds() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "seeds.toml")
        spec.write_text(_SPEC)
        store = spec.with_suffix(".zarr")
        rate = _SEEDS / best_seconds(
            lambda: _command("run", spec, "--store", store, "--workers", "2"), 1
        )
        dataset = sweep.open(store).squeeze()
        extremes = np.stack([dataset.eig_min, dataset.eig_max], axis=1)
    assert np.isfinite(extremes).all() and len(extremes) == _SEEDS

    loop = measure(rivals.stability_loop, _D, _N, _LOOP_SEEDS)
    for name, target, (theirs, answers) in [
        ("NumPy loop, one core", 2, (_LOOP_SEEDS / loop.seconds, loop.answer)),
        ("one Dask task a trial", None, _one_task_a_trial()),
    ]:
        require_agreement(extremes[: len(answers)], answers, 1e-10)
        yield Row(
            "1e6 seeds, d = 2, n = 100, two workers, whole command",
            f"{rate:,.0f}/s",
            f"{name}: {theirs:,.0f}/s",
            f"{rate / theirs:.1f}x",
            f"{target}x" if target else "",
            rate >= target * theirs if target else None,
        )


def start_up() -> Iterator[Row]:
    seconds = best_seconds(lambda: _command("--help"), 5)
    yield Row("`sweep --help`", f"{seconds:.2f} s", "", "", "0.5 s", seconds < 0.5)
