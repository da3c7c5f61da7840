"""The least errors of any method, against closed forms and plain dense computations."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, special

import solvers
from solvers import Nodes, Space, trial
from solvers.bases.catalogue import BASES
from solvers.nodes.catalogue import NODE_TYPES
from tests.solvers import oracles
from tests.solvers.bases.test_own_bases import Exponentials
from tests.solvers.worst_case.helpers import assert_overlap, optimal_integration, optimal_recovery

BASELINES = "optimal", "optimal_integration", "own_weights", "noise"


def both(space, points, tolerance=1e-3, lattice=None):
    nodes = Nodes(np.reshape(points, (-1, space.d)), None, lattice)
    return optimal_recovery(space, nodes, tolerance), optimal_integration(space, nodes, tolerance)


def assert_holds(bracket, value, tolerance=1e-3, slack=1e-9):
    assert bracket.lower * (1 - slack) <= value <= bracket.upper * (1 + slack), (bracket, value)
    assert bracket.width <= tolerance


def ends(found, name):
    return solvers.Bracket(found[f"{name}_error"], found[f"{name}_error_upper"])


def on_the_null_space(values, eigenvalues, integrals):
    """Both errors over finitely many functions."""
    sigmas = np.sqrt(eigenvalues)
    null = sigmas[:, None] * linalg.null_space(values * sigmas, rcond=1e-13)
    return np.linalg.norm(null, 2), np.linalg.norm(integrals @ null)


@pytest.mark.parametrize("row", oracles.rows_of("methods.csv"), ids=lambda row: row["nodes"])
def test_the_reference_values(row):
    gamma = list(map(float, row["gamma"].split()))
    space = Space(int(row["d"]), float(row["s"]), norm=row["norm"], gamma=gamma)
    points = np.loadtxt(oracles.DATA / row["nodes"], delimiter=",")
    found = trial(space, nodes=points, m=int(row["m"]), quantities=BASELINES, tolerance=1e-6)
    low, high = float(row["optimal_low"]), float(row["optimal_high"])
    assert_holds(ends(found, "optimal"), (low + high) / 2, 1e-6, slack=high / low - 1 + 1e-8)
    for name in ("optimal_integration", "own_weights"):
        assert_holds(ends(found, name), float(row[f"{name}_error"]), 1e-6, slack=1e-8)
    for name in ("noise_gain", "integration_noise_gain"):
        assert found[name] == pytest.approx(float(row[name]), rel=1e-8)


@pytest.mark.parametrize("s", [0.55, 1, 2, 4, 12])
@pytest.mark.parametrize(
    "n, lattice", [(40, None), (40, np.ones(1, int)), (50_000, np.ones(1, int))]
)
def test_equispaced_nodes(s, n, lattice):
    """They miss sin(pi n x), and alias the multiples of n to the constant."""
    recovery, integration = both(Space(1, s, norm="korobov"), np.arange(n) / n, lattice=lattice)
    aliases = 2 * special.zeta(2 * s) * float(n) ** (-2 * s)
    assert_holds(integration, math.sqrt(aliases / (1 + aliases)))
    if s >= 1:  # for a smaller s, the aliases of the constant are worse
        assert_holds(recovery, (n / 2) ** -s)
    else:
        assert recovery.lower > (n / 2) ** -s and recovery.width <= 1e-3


@pytest.mark.parametrize("s", [2, 4, 9])
def test_integration_equals_exact_arithmetic_where_the_kernel_is_singular_in_doubles(s):
    x = [Fraction(int(k), 2**30) for k in np.random.default_rng(s).integers(2**30, size=13)]
    x.append(x[0] + Fraction(1, 2**20))
    numbers = [Fraction(1)]
    for k in range(1, 2 * s + 1):
        numbers.append(-sum(math.comb(k + 1, j) * numbers[j] for j in range(k)) / (k + 1))

    def bernoulli(t):
        return sum(math.comb(2 * s, j) * b * t ** (2 * s - j) for j, b in enumerate(numbers))

    rows = np.array([[bernoulli(abs(a - b)) for b in x] + [1] for a in x] + [[1] * len(x) + [0]])
    for k in range(len(x)):  # leaves -1^T B^-1 1 in the corner
        rows = rows - np.outer(rows[:, k], rows[k]) / rows[k, k]
    form = abs(rows[-1, -1]) * math.factorial(2 * s) / (2 * math.pi) ** (2 * s)
    _, integration = both(Space(1, s, norm="korobov"), np.array(x, dtype=float))
    assert_holds(integration, (1 + form) ** -0.5)


@pytest.mark.parametrize(
    "space, reach",
    [
        (Space(1, 2.5, "chebyshev", "sharp"), 500),
        (Space(1, 3, "legendre", gamma=[0.5]), 500),
        (Space(2, 4, "chebyshev", gamma=[1, 0.3]), 24),
        (Space(2, 5.5, "legendre", anisotropy=[1, 1.5]), 24),
        (Space(2, 5, norm="korobov"), 12),
    ],
    ids=str,
)
def test_both_equal_the_suprema_over_a_large_box(space, reach):
    points, indices = oracles.random_points(space, 14, 1), oracles.box(space, reach)
    points[0] = space.domain[1]
    expected = on_the_null_space(
        oracles.matrix(space, points, indices),
        oracles.eigenvalues(space, indices),
        oracles.integrals(space, indices),
    )
    for found, value in zip(both(space, points, 1e-5), expected, strict=True):
        assert_holds(found, value, 1e-5, slack=1e-5)  # the box leaves that much out


@pytest.mark.parametrize("order", [1, 2])
def test_wavelets_with_many_nodes_where_few_functions_reach(order):
    space, m = Space(1, 2.5, "wavelet", order=order), 600
    points, span = np.linspace(*space.domain, 42)[1:-1, None], space.span(m)
    recovery, integration = on_the_null_space(
        space.matrix(points, m), span.eigenvalues(space.weights), span.integrals
    )
    expected = recovery, integration / math.sqrt(np.ptp(space.domain))
    for found, value in zip(both(space, points), expected, strict=True):
        assert_holds(found, value, slack=1e-4)


@pytest.mark.parametrize(
    "space, vector, n",
    [
        (Space(2, 1), (1, 34), 55),
        (Space(2, 4, norm="star"), (1, 34), 55),
        (Space(3, 0.7, norm="korobov", gamma="j^-2"), (1, 19, 27), 64),
        (Space(3, 5), (1, 19, 27), 64),
        (Space(2, 2), (2, 6), 40),  # each node twice
    ],
    ids=str,
)
def test_residues_and_matrices_agree_on_a_lattice(space, vector, n):
    points = (np.outer(range(n), vector) % n / n + 0.125) % 1
    pairs = both(space, points, 1e-4), both(space, points, 1e-4, np.array(vector))
    for by_matrices, by_residues in zip(*pairs, strict=True):
        assert_overlap(by_matrices, by_residues)
        assert max(by_matrices.width, by_residues.width) <= 1e-4


def test_nodes_that_tell_nothing_change_nothing():
    points = np.random.default_rng(0).random((20, 2)) * (np.arange(20) > 0)[:, None]
    repeated = np.vstack([points, points[:5], [[1, 0], [1, 1]]])
    assert both(Space(2), repeated) == both(Space(2), points)
    # For s = 1, a value at an end is no continuous functional.
    space, ends = Space(2, 1, "legendre"), [[1, 0.3], [0.2, -1]]
    assert both(space, np.vstack([points, ends])) == both(space, points)
    for found in both(space, ends):
        assert_holds(found, 1)


def test_a_basis_without_a_kernel_is_narrow_for_large_s_and_valid_for_small():
    solvers.register(Exponentials)
    try:
        points = np.random.default_rng(0).random((12, 2))
        for s, width in [(3, 1e-3), (0.9, 1.0)]:
            pairs = both(Space(2, s, "own"), points), both(Space(2, s, norm="korobov"), points)
            for own, built_in in zip(*pairs, strict=True):
                assert_overlap(own, built_in)
                assert own.width <= width
    finally:
        del BASES["own"]


def test_brackets_stay_valid_for_too_many_nodes(limit):
    space, points = Space(2, 1.5), np.random.default_rng(0).random((150, 2))
    narrow = both(space, points)
    for name in ("MOST_L2_NODES", "MOST_INTEGRATION_NODES"):
        limit(f"worst_case.routes.optimal_dense.{name}", 100)
    for wide, (lower, upper) in zip(both(space, points), narrow, strict=True):
        assert 0 < wide.lower < lower and upper < wide.upper < 4 * upper


def test_nodes_that_differ_by_rounding_give_a_valid_bracket():
    space, points = Space(1, 3), np.append(np.arange(10) / 10, 0.1 + 0.2)
    for found, without in zip(both(space, points), both(space, points[:-1]), strict=True):
        assert 0 < found.lower < found.upper <= without.upper * (1 + 1e-3)


@pytest.mark.parametrize(
    "basis, nodes",
    [
        pytest.param(basis, nodes, marks=[pytest.mark.slow] * nodes.startswith("optimised"))
        for basis in ("fourier", "chebyshev", "legendre", "wavelet")
        for nodes in NODE_TYPES
        if nodes != "arcsine" or basis in ("chebyshev", "legendre")
        if basis != "wavelet" or nodes not in ("gauss", "optimised", "optimised_integration")
    ],
)
def test_no_method_beats_the_optimal_one(basis, nodes):
    space = Space(2, 1.5, basis, order=1 if basis == "wavelet" else None)
    asked = "worst_case", "worst_case_integration", *BASELINES
    found = trial(space, 40, nodes, m=4, quantities=asked)
    recovery, integration = ends(found, "optimal"), ends(found, "optimal_integration")
    assert max(recovery.width, integration.width) <= 1e-3
    assert space.sigma(int(found["n_nodes"])) <= recovery.upper
    assert recovery.lower <= found["worst_case_error_upper"]
    assert integration.lower <= found["worst_case_integration_error_upper"]
    assert integration.lower <= space.system.integration_bound**2 * recovery.upper
    if nodes in ("subsampled", "sparse_grid"):
        assert np.isnan(ends(found, "own_weights")).all()
    else:
        assert integration.lower <= found["own_weights_error_upper"]
