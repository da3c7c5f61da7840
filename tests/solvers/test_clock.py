"""A trial's `seconds` leave out the loading and compiling of code.

No test waits: `time.perf_counter` jumps by a day wherever code is loaded.
"""

import builtins
import threading
import time

import numba
import pytest
from numba.core import event

import solvers
from solvers.nodes.catalogue import NODE_TYPES
from solvers.numerics.threads import ordered_map
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from solvers.trials.run import run_trials

DAY = 86400.0


def cell_of(d=2, nodes="random", n=50, m=5):
    return make_cell(solvers.Space(d), NODE_TYPES[nodes], n, parse_m_rule(m), 0.01)


@pytest.fixture
def jump(monkeypatch):
    """jump() moves the time on by a day, and jump.count says how often it has."""

    def jump():
        jump.count += 1

    jump.count, counter = 0, time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: counter() + DAY * jump.count)
    return jump


@pytest.fixture
def slow_compiler(jump):
    class Listener(event.Listener):
        def on_start(self, event):
            jump()

        def on_end(self, event):
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def seconds_of_a_trial(hook, threads=1):
    class Hooked(solvers.Quantity):
        name = "hooked"
        variables = {"hooked": "nothing"}

        def compute(self, batch):
            list(ordered_map(lambda _: hook(), range(threads), threads))
            return [[[0.0]]]

    cell = cell_of()
    return run_trials([cell], [0], [], [Hooked()], 1e-3).values["seconds"].item()


@pytest.mark.parametrize("threads", [1, 2])
def test_compiling_is_left_out(jump, slow_compiler, threads):
    kernel = numba.njit(lambda: 1)
    seconds = seconds_of_a_trial(kernel, threads)
    assert jump.count and 0 < seconds < DAY / 2


def test_computing_counts_while_another_thread_compiles(jump):
    has_lock, done = threading.Event(), threading.Event()

    def compile_at_length():
        with numba.core.compiler_lock.global_compiler_lock:
            has_lock.set()
            done.wait()

    other = threading.Thread(target=compile_at_length)

    def compute():
        other.start()
        has_lock.wait()
        jump()
        done.set()

    assert DAY < seconds_of_a_trial(compute) < 1.5 * DAY
    other.join()


@pytest.mark.parametrize(
    ("module", "options"),
    [
        ("scipy.stats", {"nodes": "halton"}),
        ("finufft", {"d": 1, "n": 20000, "m": 1001}),
    ],
)
def test_slow_imports_are_left_out(jump, monkeypatch, module, options):
    pytest.importorskip(module)
    plain_import = builtins.__import__

    def slow_import(name, scope=None, *arguments, **keywords):
        if name == module and (scope or {}).get("__name__", "").startswith("solvers"):
            jump()
        return plain_import(name, scope, *arguments, **keywords)

    monkeypatch.setattr(builtins, "__import__", slow_import)
    seconds = run_trials([cell_of(**options)], [0], [], ["stability"], 1e-3).values["seconds"]
    assert jump.count and 0 < seconds.item() < DAY / 2
