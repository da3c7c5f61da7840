"""What a result holds besides its bracket: the worst function, the route and the risk."""

import numpy as np
import pytest

from solvers import Nodes, Space
from solvers.least_squares.problem import Problem
from solvers.worst_case.methods import LeastSquares, Optimal, Rule
from solvers.worst_case.routes.catalogue import ROUTES
from solvers.worst_case.routes.dense import Dense
from tests.solvers import oracles
from tests.solvers.worst_case.helpers import lattice_nodes, problem_of, refine

TERMS = 6001  # of the series that stands for a function; what it leaves out is below SLACK
SLACK = 1e-5
SPACES = [Space(1, 1.5), Space(2, 2.5), Space(1, 1.5, "chebyshev"), Space(1, 2, "legendre")]


def only(name):
    return tuple(route for route in ROUTES if route.name == name)


def series_of(space, function, points):
    """Its norm and integral, its coefficients, and its values by them, from the oracles."""
    span = space.span(max(TERMS, 3 * function.near.size))
    coefficients, indices = function.coefficients(span), span.labels
    norm = np.sqrt(np.sum(np.abs(coefficients) ** 2 / oracles.eigenvalues(space, indices)))
    values = oracles.matrix(space, points, indices) @ coefficients
    return norm, oracles.integrals(space, indices) @ coefficients, coefficients, indices, values


def assert_attained(result, route, error):
    assert result.route == route
    assert result.bracket.lower * (1 - SLACK) <= error <= result.bracket.upper * (1 + SLACK)
    assert result.bracket.width < 0.02


def fit_error(space, problem, function):
    points, scales, _ = problem.nodes
    scales = np.ones(len(points)) if scales is None else scales
    norm, _, coefficients, indices, values = series_of(space, function, points)
    kept = (indices[:, None] == problem.span.labels).all(axis=2).argmax(axis=0)
    matrix = scales[:, None] * oracles.matrix(space, points, indices[kept])
    coefficients = coefficients.astype(complex)
    coefficients[kept] -= np.linalg.lstsq(matrix, scales * values)[0]
    return np.linalg.norm(coefficients) / norm


@pytest.mark.parametrize("route", ["dense", "matrix_free"])
@pytest.mark.parametrize("nodes", ["random", "importance"])
@pytest.mark.parametrize("space", SPACES, ids=str)
def test_the_fit_of_the_worst_function_has_the_error(space, nodes, route, limit):
    limit("worst_case.routes.matrix_free.fits_in_memory", lambda *_: False)
    problem = problem_of(space, nodes, 60, 8)  # which cuts a tie of the Fourier basis
    result = refine(space, LeastSquares(problem), False, 1e-3, only(route))
    assert_attained(result, route, fit_error(space, problem, result.function))
    assert 0 < result.risk < 1e-12 if route == "matrix_free" else result.risk == 0


@pytest.mark.parametrize("m", [3, 8, 12])
@pytest.mark.parametrize("space", [Space(1, 1.5), Space(2, 2.5)], ids=str)
def test_so_it_has_on_a_shifted_lattice(space, m):
    nodes = lattice_nodes((1, 13)[: space.d], (13, 21)[space.d - 1])
    problem = Problem(space.span(m), nodes._replace(points=(nodes.points + 0.3) % 1))
    result = refine(space, LeastSquares(problem), False, 1e-4)
    assert_attained(result, "lattice", fit_error(space, problem, result.function))


@pytest.mark.parametrize("route", ["series", "kernel"])
@pytest.mark.parametrize("of_fit", [False, True])
@pytest.mark.parametrize("space", SPACES, ids=str)
def test_the_rule_misses_the_integral_of_the_worst_function_by_the_error(space, of_fit, route):
    problem = problem_of(space, "importance", 30, 4)
    weights = problem.cubature() if of_fit else np.random.default_rng(0).random(30) / 15
    method = LeastSquares(problem) if of_fit else Rule(Nodes(problem.nodes.points), weights)
    result = refine(space, method, True, 1e-3, only(route))
    norm, integral, _, _, values = series_of(space, result.function, problem.nodes.points)
    assert_attained(result, route, abs(integral - weights @ values) / norm)


@pytest.mark.parametrize(
    "route, integrates",
    [("optimal_dense", False), ("optimal_dense", True), ("optimal_kernel", True)],
)
@pytest.mark.parametrize("space", [*SPACES, Space(1, 7)], ids=str)
def test_the_function_that_fools_every_method_vanishes_at_the_nodes(space, route, integrates):
    points = oracles.random_points(space, 6, 0)
    result = refine(space, Optimal(Nodes(points)), integrates, 1e-3, only(route))
    norm, integral, coefficients, _, values = series_of(space, result.function, points)
    error = abs(integral) if integrates else np.linalg.norm(coefficients)
    assert_attained(result, route, error / norm)
    assert np.abs(values).max() < 1e-4 * error


@pytest.mark.parametrize("route, integrates", [("lattice", False), ("dual_lattice", True)])
@pytest.mark.parametrize("space, n", [(Space(1, 1.5), 8), (Space(1, 1.5), 9), (Space(2, 2.5), 8)])
def test_so_it_does_on_a_shifted_lattice(space, n, route, integrates):
    nodes = lattice_nodes((1, 5)[: space.d], n)
    nodes = nodes._replace(points=(nodes.points + 0.3) % 1)
    result = refine(space, Optimal(nodes), integrates, 1e-4)
    norm, integral, coefficients, _, values = series_of(space, result.function, nodes.points)
    error = abs(integral) if integrates else np.linalg.norm(coefficients)
    assert_attained(result, route, error / norm)
    assert np.abs(values).max() < 1e-4 * error


@pytest.mark.parametrize("integrates", [False, True])
@pytest.mark.parametrize("space", SPACES, ids=str)
def test_the_kernels_sum_the_series_of_a_worst_function(space, integrates, monkeypatch):
    monkeypatch.setattr(Dense, "variants", lambda route: (1, 2))  # with no moment, no kernel
    fit = LeastSquares(problem_of(space, "random", 30, 4))
    routes = only("kernel" if integrates else "dense")
    function = refine(space, fit, integrates, 1e-7, routes).function
    assert function.far
    points = oracles.random_points(space, 7, 1)
    expected = series_of(space, function, points)[-1]
    assert function(points) == pytest.approx(expected, abs=SLACK * np.abs(expected).max())


def test_a_rule_from_iterations_carries_their_risk():
    space = Space(2)
    fit = LeastSquares(problem_of(space, "random", 12_000, 401))
    assert refine(space, fit, True, 1e-3).risk == 1e-12
