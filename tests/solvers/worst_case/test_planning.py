"""The planned cost of the brackets, against the memory that they allocate."""

import tracemalloc

import pytest

from solvers import Space, costs
from solvers.least_squares.qr import qr_work
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.tensor import spectral_of
from solvers.theory.m_rules import DEFAULT_M_RULE, parse_m_rule
from solvers.trials.cell import make_cell
from solvers.trials.cost import estimate_cost
from solvers.trials.quantities.worst_case import WorstCase, WorstCaseIntegration
from solvers.trials.run import run_trials
from solvers.worst_case import loop
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.routes.catalogue import ROUTES
from tests.solvers.worst_case import helpers

slow = pytest.mark.slow


def cell_of(d, s, n, nodes="random"):
    return make_cell(Space(d, s), NODE_TYPES[nodes], n, parse_m_rule(DEFAULT_M_RULE), 0.01)


@pytest.mark.parametrize(
    "quantity, shape, tolerance",
    [
        ("worst_case", (4, 1, 3000), None),
        ("worst_case", (8, 1, 10_000), None),
        ("worst_case_integration", (3, 5, 6000), None),
        ("optimal", (2, 2, 500), None),
        ("optimal_integration", (2, 2, 500), None),
        pytest.param("worst_case", (4, 1, 3000), 1e-7, marks=slow),
        pytest.param("worst_case", (2, 3, 5000), 1e-7, marks=slow),
        pytest.param("worst_case", (8, 1, 4181, "lattice"), 1e-7, marks=slow),
        pytest.param("worst_case_integration", (2, 2, 20000), 1e-5, marks=slow),
        pytest.param("optimal", (2, 4, 300), 1e-6, marks=slow),
        pytest.param("optimal_integration", (2, 4, 300), 1e-6, marks=slow),
        pytest.param("own_weights", (2, 3, 1024, "sobol"), 1e-9, marks=slow),
    ],
    ids=str,
)
def test_the_planned_memory_is_near_the_peak(quantity, shape, tolerance):
    cell = cell_of(*shape)
    run_trials([cell], [0], [], [quantity], 1e-3)  # loads the code and the kernel's tables
    planned = estimate_cost([cell], [], [quantity], *([tolerance] if tolerance else [])).bytes
    tracemalloc.start()
    try:
        run_trials([cell], [0], [], [quantity], tolerance or 1e-3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= planned <= 6 * peak + costs.TRIAL_BYTES


@pytest.mark.parametrize(
    "quantity, shape",
    [
        ("worst_case", (2, 0.75, 3000)),
        ("worst_case", (2, 1, 200_000)),
        ("worst_case", (8, 1, 10_946, "lattice")),
        ("worst_case_integration", (2, 2, 20_000)),
        ("optimal", (2, 4, 300)),
        ("optimal_integration", (2, 4, 300)),
        ("own_weights", (2, 2, 30_000, "sobol")),
    ],
    ids=str,
)
def test_a_tight_tolerance_is_planned_to_cost_more(quantity, shape):
    loose, tight = (estimate_cost([cell_of(*shape)], [], [quantity], t) for t in (1e-2, 1e-7))
    assert tight.trial_seconds > 2 * loose.trial_seconds
    assert tight.bytes > 1.5 * loose.bytes


def test_both_brackets_are_planned_to_share_one_factorisation():
    cell, both = cell_of(4, 1, 5000, "frolov"), ["worst_case", "worst_case_integration"]
    none, first, second, together = (
        estimate_cost([cell], [], asked).trial_seconds for asked in ([], both[:1], both[1:], both)
    )
    assert first + second - together - none == pytest.approx(
        qr_work(cell.span, cell.n_nodes).seconds
    )


@pytest.mark.parametrize(
    "n, of_l2, of_integral", [(10_000, "sketch", "kernel"), (100_000, "sketch", "series")]
)
def test_the_integral_counts_only_on_a_pass_that_the_l2_error_takes(n, of_l2, of_integral):
    """At n = 1e5 the L2 error takes a closed form, and a pass costs three times the series."""
    cell = cell_of(4, 2, n)
    routes = [
        loop.planned_steps(quantity.setting(cell, 1e-3), ROUTES)[-1].route.name
        for quantity in (WorstCase(), WorstCaseIntegration())
    ]
    assert routes == [of_l2, of_integral]


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
@pytest.mark.parametrize("integrates", [False, True])
@pytest.mark.parametrize("space", [Space(2), Space(2, 3), Space(3, 1.5, "chebyshev")], ids=str)
def test_a_run_takes_the_planned_steps(space, integrates, tolerance, monkeypatch):
    """Or, where it has missed or beaten a forecast, it starts with the first of them."""
    fit = LeastSquares(helpers.problem_of(space, "random", 2001, 61))
    error, taken = ErrorOperator(spectral_of(space), fit, integrates), []
    planned = loop.planned_steps(error.setting(tolerance), ROUTES)
    for route in ROUTES:
        record = route.record
        monkeypatch.setattr(route, "record", lambda *a, to=record: taken.append(a[1]) or to(*a))
    assert loop.refine(error, tolerance, ROUTES).bracket.width <= tolerance
    assert taken[0] == planned[0]
    assert sum(step.work.seconds for step in set(taken)) < 3 * sum(s.work.seconds for s in planned)
