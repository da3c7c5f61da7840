import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from solvers import Space
from tests.solvers import oracles
from tests.solvers.worst_case.helpers import brackets

NORMS = ["plain", "star", "sharp"]
NO_ATTEMPTS = {"worst_case.routes.matrix_free.MatrixFree._attempts_left": 0}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("basis", ["fourier", "chebyshev"])
@pytest.mark.parametrize(
    "d, s, norm, anisotropy, reach",
    [
        (1, 1.5, "plain", None, 8000),
        (1, 6, "star", None, 100),
        (2, 3, "sharp", None, 60),
        (2, 2.5, "plain", [1, 1.7], 90),
    ],
)
def test_brackets_hold_a_brute_force_value(basis, d, s, norm, anisotropy, reach, weighted):
    space = Space(d, s, basis, norm, anisotropy)
    points = oracles.random_points(space, 90, 7)
    scales = np.random.default_rng(0).uniform(0.3, 2, 90) if weighted else None
    expected = oracles.truncated_errors(space, points, 12, reach, scales)
    for bracket, value in zip(brackets(space, points, 12, scales), expected, strict=True):
        # The box misses a relative 1e-5 at the most.
        assert bracket.lower * (1 - 1e-5) <= value <= bracket.upper
        assert bracket.width <= 1e-3


@pytest.mark.parametrize("d", [3, 6])
def test_small_s_agrees_with_the_closed_form_kernel(d):
    """The one-moment formula, dense and with a large near set, against our two moments."""
    space, n, m, size = Space(d), 250, 15, 1500
    points = oracles.random_points(space, n, d)
    gaps = np.abs(points[:, None] - points)
    kernel = np.prod(np.pi * np.cosh(np.pi * (1 - 2 * gaps)) / np.sinh(np.pi), axis=2)
    indices = space.indices(size + 1)
    indices = indices[np.lexsort((*indices.T[::-1], np.prod(1 + indices**2, axis=1)))]
    squares, values = oracles.eigenvalues(space, indices), oracles.matrix(space, points, indices)
    solve = np.linalg.pinv(values[:, :m])
    head = values[:, :size] * np.sqrt(squares[:size])
    root = np.linalg.cholesky(solve @ (kernel - head @ head.conj().T) @ solve.conj().T)
    stacked = np.hstack([solve @ head[:, m:], root])
    low, high = (
        np.linalg.eigvalsh(np.diag([*squares[m:size], *[far] * m]) + stacked.conj().T @ stacked)[-1]
        for far in (0, squares[size])
    )
    recovery, integration = brackets(space, points, m, tolerance=1e-5)
    assert np.sqrt(low) * (1 - 1e-5) <= recovery.lower <= recovery.upper <= np.sqrt(high)
    assert recovery.width <= 1e-5
    error = np.sqrt((solve[0] @ kernel @ solve[0].conj()).real - 1)
    assert integration.lower <= error <= integration.upper


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(
        [("fourier", "kink"), ("fourier", "cusp"), ("fourier", "bspline6"), ("chebyshev", "tent")]
    ),
    st.sampled_from(NORMS),
    st.integers(1, 8),
    st.sampled_from([0.6, 0.7, 1, 1.4, 2, 3.3, 5, 6]),
    st.integers(40, 600),
    st.integers(0, 10**9),
)
def test_brackets_lie_above_sigma_and_above_every_function(family, norm, d, s, n, seed):
    basis, function = family
    found = solvers.trial(Space(d, s, basis, norm), n, seed=seed, function=function)
    assert found["sigma"] <= found["worst_case_error"]
    for error, worst in [("l2", "worst_case"), ("integration", "worst_case_integration")]:
        lower, upper = found[f"{worst}_error"], found[f"{worst}_error_upper"]
        assert lower <= upper <= lower * (1 + 1e-3)
        assert found[f"{error}_error"] / found["function_norm"] <= upper


@pytest.mark.parametrize("d, s, norm", [(1, 2.3, "plain"), (8, 1, "plain"), (8, 3, "star")])
@pytest.mark.slow
def test_the_tolerance_is_met_at_ten_thousand_nodes(d, s, norm):
    found = solvers.trial(Space(d, s, norm=norm), 10_000)
    for name in ("worst_case_error", "worst_case_integration_error"):
        assert found[name] <= found[f"{name}_upper"] <= found[name] * (1 + 1e-3)


def test_without_aliasing_the_error_is_about_sigma():
    # 64 equispaced nodes alias frequency 5 only with 59, 69, ...
    found = solvers.trial(Space(1, 4), nodes=np.arange(64) / 64, m=9)
    assert found["worst_case_error"] == pytest.approx(26.0**-2, rel=1e-9)
    expected = np.sqrt(2 * np.sum((1 + (64.0 * np.arange(1, 1000)) ** 2) ** -4))
    assert found["worst_case_integration_error"] <= expected
    assert found["worst_case_integration_error_upper"] >= expected


@pytest.mark.parametrize(
    "limits",
    [
        {"least_squares.qr.MAX_DENSE_ENTRIES": 0} | NO_ATTEMPTS,
        {"limits.MOST_STEP_SECONDS": 1e-4, "worst_case.routes.dense._MOST_NEAR_SECONDS": 0}
        | NO_ATTEMPTS,
        {"limits.MOST_STEP_SECONDS": 2e-4, "worst_case.routes.series._MOST_SECONDS": 0},
    ],
)
def test_beyond_the_budgets_a_bracket_is_wider_but_valid(limits, limit):
    space = Space(3, 1.2)
    points = oracles.random_points(space, 700, 0)
    narrow = brackets(space, points, 25, tolerance=1e-5)
    for name, value in limits.items():
        limit(name, value)
    wide = brackets(space, points, 25)
    assert max(bracket.width for bracket in wide) > 1e-2
    for outer, inner in zip(wide, narrow, strict=True):
        assert 0 < outer.lower <= inner.upper and inner.lower <= outer.upper < np.inf
