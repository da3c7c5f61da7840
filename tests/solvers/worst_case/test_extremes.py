"""Brackets near the limits of double precision, against mpmath."""

import numpy as np
import pytest

import solvers
from solvers import Space
from solvers.nodes.given import GivenNodes
from tests.solvers.worst_case.helpers import (
    lattice_integration,
    lattice_nodes,
    lattice_recovery,
    optimal_recovery,
)
from tests.solvers.worst_case.precise import Precise, mp

NAMES = "worst_case", "worst_case_integration", "optimal", "optimal_integration", "own_weights"


def brackets(space, points, m, rule, weights, names=NAMES, tolerance=1e-3):
    nodes = GivenNodes("these", points, rule, weights)
    found = solvers.trial(space, len(points), nodes, m, quantities=names, tolerance=tolerance)
    return {name: (found[f"{name}_error"], found[f"{name}_error_upper"]) for name in names}


def misses(space, points, m, weights=None, reach=30, tolerance=1e-3):
    """The brackets that do not hold their values, and all brackets."""
    n, exact = len(points), Precise(space, points, reach)
    rule = np.resize([1.0, -1.0, 2.0], n) / n
    found = brackets(space, points, m, rule, weights, tolerance=tolerance)
    found["given"] = solvers.integration_error(space, points, rule, tolerance=tolerance)
    weights = np.ones(n) if weights is None else weights
    integration = {
        "worst_case_integration": exact.rule_error(exact.fit_rule(m, weights)),
        "optimal_integration": exact.rule_error(exact.optimal_rule()),
        "own_weights": exact.rule_error(rule),
        "given": exact.rule_error(rule),
    }
    exceeds = {name: value.__gt__ for name, value in integration.items()}
    exceeds["worst_case"] = lambda error: exact.fit_exceeds(error, m, weights)
    exceeds["optimal"] = exact.optimal_exceeds
    wrong = [
        name
        for name, (lower, upper) in found.items()
        if (lower and not exceeds[name](lower)) or exceeds[name](upper)
    ]
    return wrong, found


@pytest.mark.parametrize(
    "basis, close",
    [
        ("chebyshev", [0.0, 1e-17]),
        pytest.param("fourier", [1e-17, 1.0], marks=pytest.mark.slow),
        pytest.param("fourier", [0.0, 1e-30], marks=pytest.mark.slow),
        pytest.param("fourier", [4e-17, 1 - 2**-53], marks=pytest.mark.slow),
        pytest.param("chebyshev", [0.1, np.nextafter(0.1, 1)], marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_nodes_whose_angles_coincide(basis, close):
    space = Space(1, 0.52, basis, "korobov")
    wrong, found = misses(space, np.array([*close, 0.375, 0.75])[:, None], 3)
    assert not wrong, found
    assert all(upper < 3 * lower for lower, upper in map(found.get, NAMES[:2]))


@pytest.mark.parametrize("basis", ["fourier", "chebyshev"])
def test_equal_coordinates_cost_no_accuracy(basis):
    space, axis = Space(2, 0.52, basis), np.linspace(*Space(1, basis=basis).domain, 7)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    assert solvers.integration_error(space, grid, np.full(49, 0.02), tolerance=1e-7).width < 1e-7


@pytest.mark.parametrize("factor", [1e-300, 1e160, 1e300])
@pytest.mark.parametrize(
    "n, m, s",
    [(40, 5, 1), (40, 5, 4), (300, 61, 2), pytest.param(8000, 151, 1, marks=pytest.mark.slow)],
)
def test_only_the_ratios_of_least_squares_weights_matter(factor, n, m, s):
    rng, space = np.random.default_rng(n), Space(1, s, norm="korobov")
    points, weights = rng.random((n, 1)), rng.uniform(0.2, 5, n)
    plain, scaled = (
        brackets(space, points, m, None, each, NAMES[:2]) for each in (weights, factor * weights)
    )
    for name, (lower, upper) in scaled.items():
        assert max(lower, plain[name][0]) <= min(upper, plain[name][1])
        assert upper <= lower * 1.001


@pytest.mark.parametrize("factor", [1e-300, 1e160])
def test_extreme_least_squares_weights(factor):
    space, points = Space(1, 2, norm="korobov"), np.random.default_rng(0).random((7, 1))
    wrong, found = misses(space, points, 3, factor * np.arange(1.0, 8))
    assert not wrong, found


@pytest.mark.parametrize("factor", [1e-300, 1e160, 1e300])
@pytest.mark.parametrize("s", [1, 3])
def test_extreme_weights_of_a_rule(factor, s):
    space, points = Space(1, s, norm="korobov"), np.random.default_rng(0).random((7, 1))
    rule = factor * np.arange(-2.0, 5)
    lower, upper = brackets(space, points, 3, rule, None, ["own_weights"])["own_weights"]
    assert lower <= Precise(space, points, 1).rule_error(rule) <= upper <= lower * 1.001


@pytest.mark.parametrize(
    "s, gamma, n",
    [(50, 1, 907), (50, 1, 601), (50, 1, 1201), (50, 1, 5000), (30, 1, 80021), (2, 1e-295, 907)],
)
def test_lattice_sums_near_underflow(s, gamma, n):
    found = lattice_integration(Space(1, s, norm="korobov", gamma=gamma), (1,), n, 1e-3)
    error = mp.sqrt(2 * gamma * mp.zeta(2 * s)) / mp.mpf(n) ** s
    assert found.lower <= error <= found.upper <= max(1.001 * found.lower, 1e-149)


@pytest.mark.parametrize("s, n", [(50, 301), (40, 1201)])
def test_the_l2_errors_of_a_lattice_near_underflow(s, n):
    """Other aliases are 3^-s times as small. So a pair of frequencies decides each error."""
    space, m = Space(1, s, norm="korobov"), n - 100
    lower, upper = lattice_recovery(space, space.span(m), (1,), n, 1e-3)
    assert lower == pytest.approx(float(mp.mpf((m + 1) // 2) ** -s), rel=1e-14, abs=0)
    assert lower <= upper <= 1.001 * lower
    kept, alias = (mp.mpf(k) ** (-2 * s) for k in (n // 2, n - n // 2))
    lower, upper = optimal_recovery(space, lattice_nodes((1,), n), 1e-3)
    assert lower <= mp.sqrt(2 / (1 / kept + 1 / alias)) <= upper <= 1.001 * lower
