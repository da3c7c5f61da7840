"""The integration bracket, for any weights."""

import numpy as np
import pytest

from solvers import Nodes, Space
from solvers.spaces.tensor import spectral_of
from solvers.worst_case.methods import Rule
from solvers.worst_case.routes.series import Series
from tests.solvers import oracles
from tests.solvers.worst_case.helpers import assert_overlap, integral, problem_of


@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre"])
@pytest.mark.parametrize("s, reach", [(1, 40_000), (1.5, 3000), (4, 60)])
def test_weights_that_are_exact_on_nothing(basis, s, reach):
    space, weights = Space(1, s, basis), np.random.default_rng(0).random(20) / 9
    points = 0.9 * oracles.random_points(space, 20, 0)
    indices = oracles.box(space, min(reach, 3000) if basis == "legendre" else reach)
    errors = oracles.integrals(space, indices) - weights @ oracles.matrix(space, points, indices)
    expected = np.sqrt(oracles.eigenvalues(space, indices) @ np.abs(errors) ** 2)
    found = integral(Rule(Nodes(points), weights), space, 1e-6)
    assert found.lower * (1 - 1e-3) <= expected <= found.upper  # the box leaves that much out
    assert found.width <= 1e-6


def test_no_weights_leave_the_norm_of_the_integral():
    found = integral(Rule(Nodes(np.zeros((3, 2))), np.zeros(3)), Space(2, 0.7), 1e-9)
    assert found == pytest.approx((1, 1), rel=1e-9)


@pytest.mark.parametrize("space", [Space(2, 1.5), Space(2, 1.3, "chebyshev", "sharp")], ids=str)
def test_a_fast_sum_bounds_the_remainder_of_a_smoother_series(space):
    rule = problem_of(space, "random", 600, 20)
    narrow = integral(rule, space, 1e-7)
    found = integral(rule, space, 1e-3, (Series,))
    assert_overlap(found, narrow)
    assert found.width <= 1e-3


def test_blocks_of_the_kernel_serve_where_all_of_it_takes_too_long(limit):
    space = Space(2, 0.8)
    rule = problem_of(space, "random", 400, 20)
    narrow = integral(rule, space, 1e-7)
    limit("limits.MOST_STEP_SECONDS", 0.75 * spectral_of(space).pass_seconds(400, 2))
    found = integral(rule, space, 1e-3)
    assert_overlap(found, narrow)
    assert 1e-3 < found.width < 0.1
