"""The choice of steps, with routes whose costs and widths are made up."""

from pathlib import Path

import numpy as np
import pytest

from solvers import Bracket, Nodes, Space, Work
from solvers.spaces.tensor import spectral_of
from solvers.worst_case import loop, routes
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import Rule
from solvers.worst_case.result import Result
from solvers.worst_case.route import Route
from solvers.worst_case.routes.catalogue import ROUTES

ERROR = ErrorOperator(spectral_of(Space(1)), Rule(Nodes(np.zeros((1, 1))), np.ones(1)), True)


def made_up(label, steps, taken, miss=1):
    """A route whose steps are {seconds: expected width}, and which misses them by a factor."""

    class MadeUp(Route):
        name = label
        applies = staticmethod(lambda setting: True)

        def sizes(self, variant):
            return steps

        def work(self, variant, size):
            return Work(size, 10 * size)

        def width(self, variant, size, known):
            return steps[size]

        def take(self, step, known):
            taken.append((label, step.size))
            return Result(Bracket(1, 1 + miss * steps[step.size]), label)

    return MadeUp


@pytest.mark.parametrize(
    "tolerance, expected",
    [(0.5, ("a", 1)), (2e-2, ("b", 3)), (2e-3, ("a", 8)), (1e-9, ("b", 20))],
    ids=str,
)
def test_it_takes_the_cheapest_step_that_is_enough_or_else_about_the_narrowest(tolerance, expected):
    taken = []
    catalogue = (
        made_up("a", {1: 0.1, 4: 1e-2, 8: 1e-3}, taken),
        made_up("b", {3: 1e-2, 20: 1e-4, 90: 0.9e-4}, taken),
    )
    assert loop.refine(ERROR, tolerance, catalogue).route == expected[0]
    assert taken == [expected]
    planned = loop.planned_steps(ERROR.setting(tolerance), catalogue)
    assert [(step.route.name, step.size) for step in planned] == taken
    assert loop.planned_work(ERROR.setting(tolerance), catalogue) == (taken[0][1], 10 * taken[0][1])


def test_a_route_that_misses_its_forecast_is_expected_to_do_so_again():
    taken = []
    catalogue = (made_up("a", {1: 1e-3, 2: 1e-4, 3: 1e-5, 4: 1e-6, 5: 1e-7}, taken, miss=500),)
    assert loop.refine(ERROR, 2e-3, catalogue).bracket.width == pytest.approx(5e-4)
    assert taken == [("a", 1), ("a", 4)]


def test_it_ends_with_the_intersection_where_no_step_helps():
    taken = []
    catalogue = made_up("a", {1: 1e-4}, taken, miss=100), made_up("b", {2: 1e-4}, taken, miss=1e4)
    result = loop.refine(ERROR, 1e-3, catalogue)
    assert (result.bracket, result.route, len(taken)) == ((1, 1.01), "a", 2)


def test_each_route_is_one_file_and_one_entry_of_the_catalogue():
    files = {path.stem for path in Path(routes.__file__).parent.glob("*.py")}
    listed = sorted(route.__module__.rpartition(".")[2] for route in ROUTES)
    assert listed == sorted(files - {"__init__", "catalogue"})
    assert listed == sorted(route.name for route in ROUTES)
