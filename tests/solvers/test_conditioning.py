"""Every route of the fit against a dense solve in long double, from the best condition to none."""

import contextlib
import math
from typing import NamedTuple

import mpmath
import numpy as np
import pytest

import solvers
from solvers import Nodes, SingularError, Space
from solvers.functions.catalogue import FUNCTIONS
from solvers.least_squares.problem import Problem
from solvers.nodes.catalogue import NODE_TYPES
from solvers.operators.nufft import NufftOperator
from tests.solvers import oracles

LONG = np.longdouble
ERRORS = "l2_error", "l2_error_stderr", "integration_error", "integration_error_stderr"
needs_long_double = pytest.mark.skipif(np.finfo(LONG).eps > 1e-18, reason="long double is double")


def long_matrix(space, points, m):
    if space.basis == "wavelet":  # no closed form, so only the solve is checked
        return space.matrix(points, m).astype(LONG)
    indices, points = space.indices(m), points.astype(LONG)
    if space.basis == "fourier":
        return np.exp(2j * np.arccos(LONG(-1)) * (points @ indices.T % 1))
    result = np.ones((len(points), m), dtype=LONG)
    for x, k in zip(points.T, indices.T, strict=True):
        if space.basis == "chebyshev":
            result *= np.sqrt(LONG(1) + (k > 0)) * np.cos(np.outer(np.arccos(x), k))
        else:
            table = [np.ones_like(x), x]
            for j in range(1, k.max()):
                table.append(((2 * j + 1) * x * table[j] - j * table[j - 1]) / (j + 1))
            result *= np.array(table).T[:, k] * np.sqrt(LONG(2) * k + 1)
    return result


class Dense:
    """Gram-Schmidt, twice, in the precision of the matrix."""

    def __init__(self, matrix):
        m = matrix.shape[1]
        self.q, self.r = matrix.T.copy(), np.zeros((m, m), dtype=matrix.dtype)
        for k, column in enumerate(self.q):
            for _ in range(2):
                overlaps = (self.q[:k] @ column.conj()).conj()
                column -= overlaps @ self.q[:k]
                self.r[:k, k] += overlaps
            self.r[k, k] = np.linalg.norm(column)
            column /= self.r[k, k]
        self.singular_values = np.linalg.svd(self.r.astype(complex), compute_uv=False)
        self.condition = self.singular_values[0] / self.singular_values[-1]

    def solve(self, samples):
        x = self.q.conj() @ samples
        for k in reversed(range(len(x))):
            x[k] = (x[k] - self.r[k, k + 1 :] @ x[k + 1 :]) / self.r[k, k]
        return x

    def weights(self, integrals):
        x = integrals.astype(self.r.dtype)
        for k in range(len(x)):
            x[k] = (x[k] - self.r[:k, k] @ x[:k]) / self.r[k, k]
        return x @ self.q.conj()


class Listed(solvers.NodeType):
    name = "listed"

    def __init__(self, nodes):
        self.nodes = nodes

    def sample(self, space, m, n, rng):
        return self.nodes


def norm(vector):
    return float(np.linalg.norm(vector))


@needs_long_double
def test_the_dense_solve_agrees_with_mpmath():
    x, m = np.linspace(0, 1, 30), 12
    with mpmath.workdps(60):
        rows = [[mpmath.sqrt(2 * k + 1) * mpmath.legendre(k, t) for k in range(m)] for t in x]
        matrix = mpmath.matrix(rows)
        exact = mpmath.lu_solve(matrix.T * matrix, matrix.T * mpmath.matrix(np.sqrt(x).tolist()))
    dense = Dense(long_matrix(Space(1, 2, "legendre"), x[:, None], m))
    assert dense.condition > 1e7
    expected = np.array(exact, dtype=float).ravel()
    assert norm(dense.solve(np.sqrt(x)) - expected) < 1e-10 * norm(expected)


class Case(NamedTuple):
    space: Space
    nodes: Nodes
    m: int
    function: str


def random_case(seed, sizes):
    """The nodes avoid a part of the domain, or have little weight there, to set the condition."""
    rng = np.random.default_rng(seed)
    basis = ["fourier", "chebyshev", "legendre", "wavelet"][seed % 4]
    function = {"chebyshev": "tent", "legendre": "vee", "wavelet": "hinge"}.get(basis)
    d = 1 if basis == "wavelet" else int(rng.choice([1, 1, 2, 3]))
    space = Space(d, 1, basis, order=2) if basis == "wavelet" else Space(d, 2, basis)
    m = space.usable_size(int(rng.integers(*sizes)))
    n = int(m * rng.uniform(3, 8))
    uniform, scales = rng.random((n, d)), None
    uniform[:, 0] = (np.arange(n) + uniform[:, 0]) / n
    decades, degree = rng.uniform(0, 1) ** 1.5 * 17, np.abs(space.indices(m)[:, 0]).max(initial=1)
    if basis == "wavelet" or rng.random() < 0.3:
        gap = np.abs(uniform[:, 0] - 0.45) < min(4 * decades / degree, 0.3)
        scales = np.where(gap, 10 ** (-decades / 2), 1) * 10 ** rng.uniform(-3, 3)
    else:
        uniform[:, 0] *= 1 - min(0.8 * decades / degree, 0.9)
    if basis in ("chebyshev", "legendre"):
        points = np.cos(np.pi * uniform)
    else:
        points = space.domain[0] + np.ptp(space.domain) * uniform
    if m < 30 and rng.random() < 0.3:  # equal nodes have equal rounding errors
        points, scales = np.tile(points, (50, 1)), None if scales is None else np.tile(scales, 50)
    return Case(space, Nodes(points, scales), m, function or rng.choice(["kink", "bspline6"]))


def check(case, node_type=None):
    """Asserts all that is claimed of one problem. Returns its route and the condition of L."""
    space, (points, scales, _), m, name = case
    n, span, function = len(points), space.span(m), FUNCTIONS[name]
    rows = np.ones(n) if scales is None else scales
    dense = Dense(long_matrix(space, points, m) * rows[:, None])
    samples, projection = function.samples(space, points), function.project(space, m, n)
    expected = dense.solve(samples.astype(LONG) * rows)

    try:
        nodes = node_type or Listed(case.nodes)
        found = solvers.trial(space, n, nodes, m, function=name, quantities=["stability"])
    except SingularError:
        return "singular", dense.condition
    assert dense.condition < 1.01e7
    assert found["eig_min"] == pytest.approx(dense.singular_values[-1] ** 2 / n, rel=1e-6, abs=0)
    deviation = (expected - projection.coefficients).astype(span.dtype)
    l2 = projection.errors(deviation[None])[1][0]
    integration = abs(projection.missed_integral - deviation @ span.integrals)
    for error, true in {"l2_error": l2, "integration_error": integration}.items():
        of_zero = min(1e-6 * l2 + 1e-13 * norm(projection.coefficients), 1e-2 * true)
        assert abs(found[error] - true) <= (found[f"{error}_stderr"] or of_zero)
    assert found["l2_error_stderr"] < 0.1 * l2 + 1e-11 * dense.condition  # it is of some use

    problem = Problem(span, case.nodes)
    with contextlib.suppress(SingularError):  # if only the normal equations could take it
        weights = dense.weights(span.integrals)
        assert norm(problem.cubature() / rows - weights) <= problem.accuracy * norm(weights)
    if found["iterations"] and "factored" not in vars(problem):
        return "iterations", dense.condition
    by_qr = found["iterations"] or dense.condition**2 > 1e5
    return "QR" if by_qr else "normal equations", dense.condition


def check_all(seeds, sizes):
    """The conditions of H that each route has met."""
    routes = {}
    for seed in seeds:
        route, condition = check(random_case(seed, sizes))
        routes.setdefault(route, []).append(condition**2)
    return routes


@needs_long_double
def test_no_error_of_a_small_fit_lies_outside_its_uncertainty():
    routes = check_all(range(120), (4, 60))
    assert min(routes["normal equations"]) < 2 and max(routes["normal equations"]) > 3e4
    assert min(routes["QR"]) < 1e6 and max(routes["QR"]) > 3e13
    assert 0.99e14 < min(routes["singular"]) < 1e15 and max(routes["singular"]) > 1e16


@pytest.mark.slow
@needs_long_double
@pytest.mark.parametrize("can_factor", [True, False])
def test_no_error_of_an_iteration_lies_outside_its_uncertainty(monkeypatch, can_factor):
    monkeypatch.setattr("solvers.least_squares.problem.SMALL_M", 0)
    monkeypatch.setattr("solvers.trials.batch.SMALL_M", 0)
    monkeypatch.setattr("solvers.least_squares.problem.step_limit", lambda *_: 150)
    if not can_factor:
        monkeypatch.setattr("solvers.least_squares.qr.MAX_DENSE_ENTRIES", 0)
    routes = check_all(range(200, 280), (12, 50))
    assert min(routes["iterations"]) < 5 and max(routes["iterations"]) > 1e6
    assert min(routes["singular"]) > (0.99e14 if can_factor else 1e4)
    assert max(routes["QR"]) > 1e13 if can_factor else "QR" not in routes


@pytest.mark.slow
@needs_long_double
@pytest.mark.parametrize(
    "space, name, n, m, function",
    [
        pytest.param(Space(3), "lattice", 1009, 60, "bspline6", id="FFT"),
        pytest.param(Space(2), "random", 4000, 50, "kink", id="no probe, by Chernoff's inequality"),
        pytest.param(Space(1, 2, "chebyshev"), "sobol", 2048, 402, "tent", id="NUFFT"),
    ],
)
def test_nor_does_one_on_nodes_with_a_way_of_their_own(monkeypatch, space, name, n, m, function):
    monkeypatch.setattr("solvers.least_squares.problem.SMALL_M", 0)
    monkeypatch.setattr("solvers.trials.batch.SMALL_M", 0)
    if m > 400:
        pytest.importorskip("finufft")
        monkeypatch.setattr("solvers.operators.choice.OPERATORS", [NufftOperator])
    nodes = NODE_TYPES[name].draw(space, m, n, np.array([0])).trial(0)
    assert check(Case(space, nodes, m, function), name)[0] == "iterations"


def faint_gap(weight):
    """H has one eigenvalue near `weight`, and conjugate gradients converge without seeing it."""
    points = (np.arange(1024)[:, None] + 0.5) / 1024
    scales = np.where(np.arange(1024) // 2 == 100, math.sqrt(weight), 1)
    return Space(1, 1, "wavelet", order=1), Nodes(points, scales), 512


@pytest.mark.parametrize("weight", [1e-6, 1e-12])
def test_a_fit_does_not_depend_on_what_else_is_measured(weight):
    space, nodes, m = faint_gap(weight)
    first, second = (
        solvers.trial(space, 1024, Listed(nodes), m, function=square, quantities=quantities)
        for quantities in ([], ["stability", "noise"])
    )
    assert all(first[error] == second[error] for error in ERRORS)
    # The fit is the mean of the two samples in each cell, whatever their common weight.
    ends, means = np.arange(513) / 512, square(nodes.points).reshape(-1, 2).mean(axis=1)
    true = math.sqrt(1 / 5 - 2 * means @ np.diff(ends**3) / 3 + np.mean(means**2))
    assert abs(second["l2_error"] - true) <= 4 * second["l2_error_stderr"] < 0.01 * true
    assert second["eig_min"] == pytest.approx(weight, rel=1e-6, abs=0)


def square(x):
    return x[:, 0] ** 2


@pytest.mark.slow
def test_random_nodes_that_nearly_miss_a_wavelet_give_the_dense_fit():
    space, n, m = Space(1, basis="wavelet", order=2), 7000, 532
    points = NODE_TYPES["random"].draw(space, m, n, np.array([1])).points[0]
    coefficients = np.linalg.lstsq(space.matrix(points, m), np.exp(points[:, 0]))[0]
    grid = (np.arange(2**14)[:, None] + 0.5) / 2**14
    true = norm(space.matrix(grid, m) @ coefficients - np.exp(grid[:, 0])) / 2**7
    with pytest.warns(UserWarning, match="Do not trust"):  # the truncation error is hidden
        found = solvers.trial(space, n, m=m, seed=1, function=np.exp, quantities=["stability"])
    assert found["l2_error"] == pytest.approx(true, rel=0.01)
    assert found["l2_error_stderr"] < true / 4 and found["eig_min"] < 1e-12


def test_eigenvalues_that_are_not_found_make_no_trial_singular(monkeypatch):
    monkeypatch.setattr("solvers.least_squares.qr.MAX_DENSE_ENTRIES", 0)
    monkeypatch.setattr("solvers.least_squares.problem.step_limit", lambda *_: 25)
    assert solvers.trial(Space(4), 9000, m=450, function="kink", quantities=[])["l2_error"] > 0
    with pytest.raises(RuntimeError, match="the fit is sound, but .* 25 steps"):
        solvers.trial(Space(4), 9000, m=450, function="kink", quantities=["stability"])


@pytest.mark.parametrize(
    "name, n, m", [("random", 500, 20), ("random", 20_000, 410), ("sobol", 4096, 410)]
)
def test_a_stable_fit_keeps_its_errors_exact(name, n, m):
    found = solvers.trial(Space(2), n, name, m, function="kink", quantities=[])
    assert found["l2_error_stderr"] == found["integration_error_stderr"] == 0


def test_an_error_that_is_only_rounding_says_so():
    # The B-spline's coefficients vanish at the multiples of 6, so this rule is exact for it.
    found = solvers.trial(Space(1), nodes=np.arange(60) / 60, m=11, function="bspline6")
    assert found["integration_error"] < found["integration_error_stderr"] < 1e-14


@pytest.mark.parametrize("factor", [1e-300, 3, 1e160])
@pytest.mark.parametrize(
    "d, n, m", [(2, 200, 12), (1, 130, 81), (4, 3000, 410)], ids=["batched", "QR", "iterative"]
)
def test_only_the_ratios_of_the_weights_matter(d, n, m, factor):
    space, weights = Space(d), np.random.default_rng(0).uniform(0.5, 2, n)
    points, quantities = oracles.random_points(space, n, 3), ["stability"] + ["noise"] * (m < 400)

    def measured(weights):
        nodes = Listed(Nodes(points, np.sqrt(weights)))
        return solvers.trial(space, n, nodes, m, function="kink", quantities=quantities)

    plain, scaled = measured(weights), measured(weights * factor)
    for name in plain.keys() & {"l2_error", "integration_error", "noise_gain"}:
        assert scaled[name] == pytest.approx(plain[name], rel=1e-6)
    for name in ("eig_min", "eig_max"):
        assert scaled[name] / factor == pytest.approx(plain[name], rel=1e-6, abs=0)
