"""Specs, faults and comparisons that the tests of runs share."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

import solvers
import sweep
from solvers.nodes.catalogue import NODE_TYPES
from solvers.nodes.random import RandomNodes
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.cli import main
from sweep.errors import InputError
from sweep.schema.variables import Status

DEADLINE_SECONDS = 180

SLOW_FUNCTION = """
import pathlib, time
import numpy as np

def f(x):
    # The large calls are for the reference fit, not for trials.
    if len(x) < 2**16 and pathlib.Path(__file__).with_name("slow").exists():
        time.sleep(len(x) / 1000)
    return np.exp(np.cos(2 * np.pi * x[:, 0]))
"""
SLOW_SPEC = """
[grid]
d = 1
n = 50
function = "slow.py:f"
seeds = 2000
[measure]
quantities = "stability"
"""


def small_spec(quantities=("stability",), **grid):
    return {"grid": {"d": 2, "n": 60, "seeds": 3} | grid, "measure": {"quantities": quantities}}


def slow_spec(folder):
    """A spec of 100 core seconds, or of one once the file `slow` beside it is removed."""
    (folder / "slow.py").write_text(SLOW_FUNCTION)
    (folder / "slow").touch()
    (folder / "spec.toml").write_text(SLOW_SPEC)
    return folder / "spec.toml"


def assert_same(one, other):
    """The same labels, statuses and values, to rounding, whatever they cost."""
    one, other = (ds.drop_vars(["seconds", "iterations"]) for ds in (one, other))
    other = other.sel({dim: one[dim] for dim in one.dims if one.sizes[dim] == other.sizes[dim]})
    xr.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-13)


def assert_ok_trials_are_right(ds, reference):
    reference = reference.sel({dim: ds[dim] for dim in ds.dims})[list(ds.data_vars)]
    ok = ds.status == Status.OK
    assert_same(ds.where(ok), reference.where(ok))


def count(ds, status):
    return int((ds.status == status).sum())


def count_ok(store):
    """Of a store that may not exist yet."""
    try:
        return count(sweep.open(store), Status.OK)
    except InputError:
        return 0


def wait_until(condition, process=None):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.2)
    return result


@contextmanager
def started(*command, **options):
    """A Python process in a group of its own, which does not outlive the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    arguments = [sys.executable, *map(str, command)]
    with subprocess.Popen(arguments, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def start_sweep(*arguments, **options):
    return started("-m", "sweep", *arguments, **options)


def command(capsys, *arguments):
    """Run the command line in this process. Returns its exit status and all its output."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    capsys.readouterr()
    try:
        main(list(map(str, arguments)))
    except SystemExit as exit:
        return exit.code, "".join(capsys.readouterr())
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def files_of(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def write_nodes(path, rows=80, d=2, seed=0):
    points = np.random.default_rng(seed).random((rows, d))
    np.savetxt(path, points, delimiter=",")
    return points


@contextmanager
def own_quantities(*classes):
    """Register them. Afterwards the catalogue is as it was, with any entries that they replaced."""
    entries, registered = dict(QUANTITIES), set(QUANTITIES.registered)
    try:
        for each in classes:
            solvers.register(each)
        yield
    finally:
        QUANTITIES.clear()
        QUANTITIES.update(entries)
        QUANTITIES.registered = registered


def add_hooked_nodes(monkeypatch, hook):
    """Register `hooked`: the nodes of `random`, after a call of hook(space, seeds)."""

    class Hooked(RandomNodes):
        name = "hooked"

        def draw(self, space, m, n, seeds):
            hook(space, seeds)
            return RandomNodes().draw(space, m, n, seeds)

    monkeypatch.setitem(NODE_TYPES, "hooked", Hooked())
