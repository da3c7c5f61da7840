"""The time left holds the truth, or has no upper end."""

import math
import time

import numpy as np
import pytest

from solvers.trials.cost import Cost
from sweep.cluster.deaths import Cause
from sweep.execution.flight import Sent
from sweep.execution.packing import TaskQueue
from sweep.execution.progress import Progress
from sweep.execution.tasks import Task
from sweep.execution.time_left import TimeLeft
from sweep.execution.timing import Range, Timing
from sweep.plan import Group, PlannedCell
from sweep.schema.axes import Labels
from sweep.text import pace_text


def group(planned, nodes="random"):
    cell = PlannedCell(Labels("", 2, 1.0, 100, nodes, "paper"))
    return Group((cell,), False, Cost(0.0, planned, 0))


def running(of, age, deaths=()):
    task = Task(of, of.members, (), np.arange(1), deaths)
    return Sent("key", task, None, 0.0, started=time.monotonic() - age)


def time_left(measured, unsent, flight, warm=True):
    """On one core. `measured` has the seconds of one trial of some groups."""
    timing = Timing()
    for each, seconds in measured.items():
        timing.add(each, 1, seconds, warm)
    return TimeLeft(TaskQueue(iter([]), unsent, timing), flight).range(slots=1)


def test_measured_times_replace_the_planned_ones():
    slow = group(planned=1e-5)
    left = time_left({slow: 2.0}, {slow: 49}, [running(slow, age=1.0)])
    assert left == pytest.approx((99, 99), abs=0.5)


def test_a_node_type_that_was_never_measured_leaves_the_end_open():
    known, unknown = group(1.0), group(1e-5, nodes="mine")
    left = time_left({known: 1.0}, {known: 2, unknown: 100}, [])
    assert left == (2.0, math.inf)


@pytest.mark.parametrize(
    "truth", [lambda planned: 5 * planned, lambda planned: planned + 1], ids=["slow", "fixed"]
)
def test_smaller_groups_are_bracketed_on_a_slow_machine_and_with_a_slow_function(truth):
    done, small = [group(planned) for planned in (8.0, 4.0, 2.0)], group(0.01)
    left = time_left({g: truth(g.cost.trial_seconds) for g in done}, {small: 100}, [])
    assert left.least - 1e-9 <= 100 * truth(0.01) <= left.most + 1e-9 < math.inf


def test_a_task_that_overruns_withdraws_the_figure_unless_much_else_is_left():
    usual = group(1.0)
    assert time_left({usual: 1.0}, {usual: 1}, [running(usual, age=0.5)]).most < 5
    assert time_left({usual: 1.0}, {usual: 1}, [running(usual, age=10)]).most == math.inf
    timing = Timing()
    timing.add(usual, 1, 1.0, warm=True)
    flight = [running(usual, age) for age in (10, *[0] * 7)]
    left = TimeLeft(TaskQueue(iter([]), {usual: 8000}, timing), flight).range(slots=8)
    # The eight running tasks take at least 17 s in place of 8, and so may the others.
    assert left == pytest.approx((1000, 1000 * 17 / 8), rel=0.01)


def test_a_task_that_may_crash_again_withdraws_a_short_figure():
    usual = group(1.0)
    suspect = running(usual, age=0, deaths=(Cause.UNCLEAR,))
    assert time_left({usual: 1.0}, {usual: 1}, [suspect]).most == math.inf


def test_a_workers_first_task_is_no_measurement():
    cheap = group(1e-3)
    assert time_left({cheap: 8.0}, {cheap: 1000}, [], warm=False) == (0.0, math.inf)


@pytest.mark.parametrize(
    ("least", "most", "more_may_follow", "text"),
    [
        (50, 60, False, "about 60 s left"),
        (20, 100, False, "20 s to 100 s left"),
        (20, 5000, False, "at least 20 s left"),
        (20, math.inf, False, "at least 20 s left"),
        (50, 60, True, "at least 50 s left"),
        (0, math.inf, False, "time left not yet known"),
    ],
)
def test_the_wording_shows_the_uncertainty(least, most, more_may_follow, text):
    progress = Progress(1, "trial", quiet=True, more_may_follow=more_may_follow)
    progress.set_pace(2, Range(least, most))
    assert pace_text(progress.as_note()) == f"2 workers, {text}"
