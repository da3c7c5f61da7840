import mpmath
import numpy as np
import pytest

import solvers
from solvers import Nodes, Space
from solvers.least_squares.problem import Problem
from tests.solvers.worst_case.helpers import (
    assert_overlap,
    dense,
    integral,
    lattice_integration,
    lattice_recovery,
)


@pytest.mark.parametrize(
    "space, vector, n, m",
    [
        (Space(1, 0.55), (1,), 16, 4),
        (Space(1, 3), (3,), 16, 14),
        (Space(2), (1, 55), 89, 22),
        (Space(2, 0.6), (1, 55), 89, 9),
        (Space(2, 2, norm="star"), (1, 6), 40, 5),  # 6 and 40 have a common factor
        (Space(2, 5), (1, 3), 101, 9),  # so poor that a near index aliases a kept one
        (Space(3, 1.5, norm="korobov", gamma="j^-2"), (1, 75, 23), 256, 20),
        (Space(4, 1, norm="sharp", anisotropy="log2"), (1, 19, 27, 44), 127, 12),
        (Space(8), (1, 182, 446, 282, 129, 334, 77, 211), 1021, 17),
    ],
    ids=str,
)
def test_residue_sums_agree_with_the_general_methods(space, vector, n, m):
    points = (np.outer(np.arange(n), vector) % n / n + np.random.default_rng(0).random(space.d)) % 1
    problem = Problem(space.span(m), Nodes(points))
    recovery = lattice_recovery(space, problem.span, vector, n, 1e-4)
    assert_overlap(recovery, dense(problem, space))
    integration = lattice_integration(space, vector, n, 1e-4)
    assert_overlap(integration, integral(problem, space, 1e-6))
    assert max(recovery.width, integration.width) <= 1e-4


def korobov_error(vector, n, s):
    """Of equal weights, from Bernoulli's polynomials in 60 digits."""
    with mpmath.workdps(60):
        factor = (-1) ** (s + 1) * (2 * mpmath.pi) ** (2 * s) / mpmath.factorial(2 * s)
        kernel = [1 + factor * mpmath.bernpoly(2 * s, mpmath.mpf(j) / n) for j in range(n)]
        products = (mpmath.fprod(kernel[j * z % n] for z in vector) for j in range(n))
        return float(mpmath.sqrt(mpmath.fsum(products) / n - 1))


@pytest.mark.parametrize(
    "vector, n, s, below",
    [
        ((1, 1597), 2584, 5, 1e-14),
        ((1, 1487, 1150), 4093, 9, 1e-11),
        ((1, 1487, 1150), 4093, 6, 1e-8),
    ],
)
def test_errors_far_below_the_rounding_of_the_kernel(vector, n, s, below):
    found = lattice_integration(Space(len(vector), s, norm="korobov"), vector, n, 1e-3)
    assert found.lower <= korobov_error(vector, n, s) <= found.upper < below
    assert found.width <= 1e-3


@pytest.mark.parametrize(
    "d, s, nodes", [(2, 2, "fibonacci"), (2, 6, "fibonacci"), (3, 2, "lattice")]
)
def test_a_trial_on_a_lattice_meets_the_tolerance(d, s, nodes):
    found = solvers.trial(Space(d, s), 28657, nodes)
    for name in ("worst_case_error", "worst_case_integration_error"):
        assert 0 < found[name] <= found[f"{name}_upper"] <= found[name] * (1 + 1e-3)
