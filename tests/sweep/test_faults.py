"""Trials that raise, and processes that die in mid-run."""

import errno
import itertools
import os
import re
import signal

import numpy as np
import psutil
import pytest

import sweep
from sweep.callables.shipping import ship
from sweep.errors import RunError
from sweep.execution.batch import Request
from sweep.plan import make_plan
from sweep.results.messages import messages
from sweep.schema.variables import Status
from sweep.spec import load_spec
from tests.storage.helpers import before_every_write, open_plainly
from tests.sweep.helpers import (
    DEADLINE_SECONDS,
    add_hooked_nodes,
    assert_ok_trials_are_right,
    assert_same,
    command,
    count,
    count_ok,
    slow_spec,
    small_spec,
    start_sweep,
    wait_until,
)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "spec.zarr"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, client):
    spec = slow_spec(tmp_path_factory.mktemp("undisturbed"))
    spec.with_name("slow").unlink()
    return sweep.run(spec, client=client)


def failed_seeds(ds):
    return ds.seed.values[(ds.status == Status.FAILED).any(ds.status.dims[:-1])].tolist()


def test_a_trial_that_raises_fails_alone_and_can_be_retried(store, client, tmp_path, monkeypatch):
    def hook(space, seeds):
        if {7, 500} & set(seeds) and not (tmp_path / "mended").exists():
            raise ArithmeticError("a bad seed")

    add_hooked_nodes(monkeypatch, hook)
    spec = small_spec(nodes=["random", "hooked"], s=[1, 2], seeds=600)
    ds = sweep.run(spec, store, client)
    assert failed_seeds(ds) == [7, 500] and count(ds, Status.OK) == 2400 - 4
    assert ds.eig_min.sel(nodes="hooked", seed=7).isnull().all()
    (message,) = messages(store)
    assert (message.message, message.trials) == ("ArithmeticError: a bad seed", 4)
    assert message.example["seed"] == 7

    (tmp_path / "mended").touch()
    assert failed_seeds(sweep.run(spec, store, client)) == [7, 500]
    ds = sweep.run(spec, store, client, retry_failed=True)
    assert count(ds, Status.OK) == 2400 and not messages(store)
    assert (ds.eig_min.sel(nodes="hooked") == ds.eig_min.sel(nodes="random")).all()


def test_a_trial_that_kills_its_worker_fails_alone(store, client, monkeypatch):
    add_hooked_nodes(monkeypatch, lambda space, seeds: 13 in seeds and os._exit(1))
    ds = sweep.run(small_spec(nodes="hooked", seeds=40), store, client)
    assert failed_seeds(ds) == [13] and count(ds, Status.OK) == 39
    assert "the worker died" in messages(store)[0].message


def test_fail_fast_leaves_the_rest_pending(store, client, monkeypatch):
    add_hooked_nodes(monkeypatch, lambda space, seeds: 1 / int(min(seeds)))
    monkeypatch.setattr("sweep.execution.packing.MAX_BATCH", 1)
    ds = sweep.run(small_spec(nodes="hooked", seeds=5000), store, client, fail_fast=True)
    assert failed_seeds(ds) == [0] and count(ds, Status.PENDING) > 0


def test_an_interrupt_in_a_process_that_lives_on_ends_the_run(store, client, monkeypatch, capsys):
    driver = os.getpid()

    def hook(space, seeds):
        if 3 in seeds:
            os.kill(driver, signal.SIGINT)

    add_hooked_nodes(monkeypatch, hook)
    monkeypatch.setattr("sweep.execution.packing.MAX_BATCH", 1)
    with pytest.raises(KeyboardInterrupt):
        sweep.run(small_spec(nodes="hooked", seeds=5000), store, client)
    assert "No run is computing now" in command(capsys, "status", store)[1]


def test_a_batch_that_is_slower_than_planned_hands_back_what_it_has():
    cells = ship([cell.cell for cell in make_plan(load_spec(small_spec())).cells])
    request = Request(cells, ship({}), (0,), (), ("stability",), 1e-3, np.arange(2**16), False)
    outcome = request.run(threads=1, seconds=1e-9)
    assert outcome.done == 1 and outcome.blocks[0].values["eig_min"].shape == (1, 1)


def test_a_full_disk_leaves_a_resumable_store(store, client, tmp_path):
    spec, writes = small_spec(n=[30, 60], seeds=50), itertools.count()
    with before_every_write(lambda: next(writes)):
        whole = sweep.run(spec, tmp_path / "whole.zarr", client)
    room = iter(range(next(writes) - 8))

    def fill_up():
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with before_every_write(fill_up), pytest.raises(RunError, match="No space left.*same command"):
        sweep.run(spec, store, client)
    assert_ok_trials_are_right(open_plainly(store), whole)
    assert_same(sweep.run(spec, store, client), whole)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_resumes(spec, client, undisturbed):
    partial = open_plainly(spec.with_suffix(".zarr"))
    assert count(partial, Status.OK) > 0 and count(partial, Status.PENDING) > 0
    assert_ok_trials_are_right(partial, undisturbed)
    spec.with_name("slow").unlink()
    finished = sweep.run(spec, client=client)
    assert_same(finished, undisturbed)
    assert (finished.seconds == partial.seconds).equals(partial.seconds.notnull())


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow), signal.SIGKILL]
)
def test_the_driver_is_killed(tmp_path, store, client, undisturbed, number):
    spec = slow_spec(tmp_path)
    with start_sweep("run", spec, "--workers", 1) as driver:
        wait_until(lambda: count_ok(store), driver)
        family = psutil.Process(driver.pid).children(recursive=True)
        os.killpg(driver.pid, number)  # As a terminal does.
        _, errors = driver.communicate(timeout=DEADLINE_SECONDS)
    assert family and wait_until(lambda: all(map(is_gone, family)))
    assert "Traceback" not in errors
    if number != signal.SIGKILL:
        assert driver.returncode == 130 and "run the same command again" in errors
    assert_resumes(spec, client, undisturbed)


@pytest.mark.slow
def test_a_live_run_is_watched_guarded_and_outlives_a_worker(tmp_path, store, undisturbed, capsys):
    spec = slow_spec(tmp_path)
    with start_sweep("run", spec, "--workers", 2) as driver:
        wait_until(lambda: count_ok(store), driver)
        pace = re.compile(r"Running: 2 workers, (about|.* to) .* left")
        wait_until(lambda: pace.search(command(capsys, "status", store)[1]), driver)
        assert_ok_trials_are_right(open_plainly(store), undisturbed)
        status, output = command(capsys, "run", spec)
        assert status == 2 and "another run is writing" in output
        status, output = command(capsys, "merge", store, "--output", tmp_path / "all.zarr")
        assert status == 2 and "merge when it has ended" in output

        family = psutil.Process(driver.pid).children(recursive=True)
        sockets = [s for process in family for s in process.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        next(p for p in family if "spawn_main" in " ".join(p.cmdline())).kill()
        spec.with_name("slow").unlink()
        output, errors = driver.communicate(timeout=DEADLINE_SECONDS)
    assert driver.returncode == 0 and "2,000 ok" in output
    assert not {"\r", "\x1b"} & set(output + errors)
    assert_same(open_plainly(store), undisturbed)


@pytest.mark.slow
def test_the_scheduler_is_killed(tmp_path, store, client, undisturbed):
    spec = slow_spec(tmp_path)
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
    with start_sweep(
        "run", spec, "--workers", 1, env=impatient | {"TMPDIR": str(tmp_path)}
    ) as driver:
        wait_until(lambda: count_ok(store), driver)
        (scheduler,) = psutil.Process(driver.pid).children()
        scheduler.kill()
        _, errors = driver.communicate(timeout=DEADLINE_SECONDS)
    assert driver.returncode == 1 and "lost the connection to the scheduler" in errors
    assert "Traceback" not in errors, errors
    assert_resumes(spec, client, undisturbed)
