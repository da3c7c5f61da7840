"""Short runs, which start no cluster."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import sweep
from sweep.execution import in_driver, runner
from tests.sweep.helpers import assert_same, small_spec

QUANTITIES = ["stability", "worst_case", "worst_case_integration"]


@pytest.fixture
def clusters(monkeypatch):
    """Counts the clusters that are started."""
    started, connect = [], runner.connect
    monkeypatch.setattr(runner, "connect", lambda *given: started.append(given) or connect(*given))
    return started


def test_it_gives_the_store_of_a_cluster(tmp_path, client, clusters):
    spec = small_spec(QUANTITIES, n=[8, 60], nodes=["random", "greedy"], function="kink")
    spec["grid"] |= {"m_rule": [3, 8], "seeds": 2}
    with np.errstate(all="raise"), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        here = sweep.run(spec, tmp_path / "here.zarr", quiet=True)
    assert not clusters
    assert_same(here, sweep.run(spec, tmp_path / "there.zarr", client, quiet=True))


def test_a_users_function_runs_in_another_process(tmp_path, clusters):
    driver = os.getpid()

    def f(x):
        assert os.getpid() != driver or len(x) < 60  # the driver only tries it on a few points
        return x[:, 0]

    ds = sweep.run(small_spec(function=f, seeds=1), tmp_path / "s.zarr", workers=1, quiet=True)
    assert len(clusters) == 1 and (ds.status == 1).all()


def test_what_outlasts_its_plan_goes_to_a_cluster(tmp_path, monkeypatch, clusters):
    spec = small_spec(n=[60, 70, 80], seeds=5)
    whole = sweep.run(spec, tmp_path / "whole.zarr", quiet=True)
    assert not clusters
    clock = iter(range(0, 10**6, 3))  # each task seems to take longer than a whole run may
    monkeypatch.setattr(in_driver, "computing_seconds", lambda: next(clock))
    assert_same(whole, sweep.run(spec, tmp_path / "parts.zarr", workers=1, quiet=True))
    assert len(clusters) == 1 and next(clock) == 6


def test_a_run_imports_no_slow_library_that_it_does_not_need(tmp_path):
    program = (
        "import sweep, sys; sweep.run({'grid': {'d': 2, 'n': 50, 'seeds': 8}}, sys.argv[1]); "
        "print({'scipy.stats', 'scipy.optimize', 'matplotlib'} & set(sys.modules))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", program, tmp_path / "s.zarr"], text=True
    )
    assert output.splitlines()[-1] == "set()"
