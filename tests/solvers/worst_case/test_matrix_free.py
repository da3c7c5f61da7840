import numpy as np
import pytest

from solvers import Nodes, Space
from solvers.least_squares.problem import Problem
from solvers.operators.base import Operator
from solvers.operators.strips import StripOperator
from solvers.spaces.tensor import spectral_of
from solvers.worst_case import certificate
from solvers.worst_case.certificate import Draws, is_negative, norm_bound
from solvers.worst_case.recovery.preconditioner import Spectrum
from solvers.worst_case.recovery.search import Attempt, Far, Parameters
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.routes.crude import Crude
from tests.solvers import oracles
from tests.solvers.worst_case.helpers import assert_overlap, dense, l2, problem_of


def attempt(problem, space, far, size, tolerance=1e-3, groups=1, passes=1):
    parameters = Parameters(size, far, groups, passes, 1e-13, step_seconds=10, gram_seconds=1)
    started = Attempt(
        problem,
        Remainder(spectral_of(space), problem.nodes),
        parameters,
        Spectrum.of(problem),
        tolerance,
        Draws(),
    )
    assert started.search()
    return started


@pytest.fixture
def without_qr(limit):
    """Makes the choice of a method believe that L does not fit into memory."""
    for route in "dense", "matrix_free", "crude":
        limit(f"worst_case.routes.{route}.fits_in_memory", lambda *_: False)


# m = 20 and m = 22 cut through a tie of the Fourier basis.
CASES = [
    (Space(1), "random", 400, 20),
    (Space(2), "random", 600, 22),
    (Space(2), "random", 200, 1),
    (Space(2, 2), "sobol", 512, 21),
    (Space(2, 6), "random", 500, 20),
    (Space(2, 1.3, norm="sharp"), "halton", 600, 20),
    (Space(3, 1, norm="star"), "random", 900, 20),
    (Space(2, 1, norm="korobov"), "random", 700, 12),
    (Space(3, 1.5, norm="max", gamma="j^-2"), "frolov", 600, 20),
    (Space(2, 1.2, anisotropy=[1, 1.6]), "random", 600, 20),
    (Space(2, 2), "sparse_grid", 600, 13),
    (Space(2, 1, "chebyshev"), "importance", 600, 20),
    (Space(2, 2.5, "chebyshev", "star"), "lattice", 600, 20),
    (Space(2, 1, "legendre"), "arcsine", 800, 15),
    (Space(2, 2, "legendre"), "subsampled", 100, 12),
    (Space(1, 2, "legendre"), "random", 150, 20),  # H is ill-conditioned, here and below
    (Space(2, 2), "random", 60, 40),
]


@pytest.mark.parametrize("space, nodes, n, m", CASES, ids=str)
def test_it_meets_the_tolerance_and_holds_the_dense_value(space, nodes, n, m, without_qr):
    problem = problem_of(space, nodes, n, m)
    found = l2(problem, space, 1e-3)
    assert_overlap(found, dense(problem, space))
    assert found.width <= 1e-3


@pytest.mark.parametrize(
    "space, nodes",
    [
        (Space(2, 0.6), "random"),
        (Space(8, 1), "random"),
        (Space(2, 0.8, "legendre"), "christoffel"),
        (Space(1, 1, "wavelet"), "random"),
        (Space(2, 1.5, "wavelet", order=1), "importance"),
    ],
    ids=str,
)
def test_without_a_fast_sum_it_is_within_a_few_per_cent(space, nodes, without_qr):
    problem = problem_of(space, nodes, 1000, 20)
    found = l2(problem, space, 1e-3)
    assert_overlap(found, dense(problem, space, 1e-4))
    assert found.width < 0.03


@pytest.mark.parametrize(
    "far, groups, passes",
    [
        (Far.TRACE, 1, 1),
        (Far.FAST_SUM, 1, 1),
        (Far.SKETCH, 1, 1),
        (Far.SKETCH, 1, 3),
        (Far.SKETCH, 3, 2),
    ],
)
@pytest.mark.parametrize("space", [Space(2), Space(3, 1.4, "chebyshev")], ids=str)
def test_each_far_bound_is_valid_with_a_near_set_that_is_too_small(space, far, groups, passes):
    problem = problem_of(space, "importance", 400, 20)
    found = attempt(problem, space, far, 30, groups=groups, passes=passes).certify()
    assert_overlap(found, dense(problem, space))
    assert 1e-3 < found.width < np.inf


@pytest.mark.parametrize("space, size", [(Space(2, 4), 400), (Space(1), 3000)], ids=str)
def test_the_certificate_refuses_a_mu_just_below_the_truth(space, size):
    problem = problem_of(space, "random", 300, 22)
    truth = dense(problem, space, 1e-8)
    started = attempt(problem, space, Far.FAST_SUM, size)
    negative, witness = started.verdict(truth.lower**2 / started.near.unit * (1 - 1e-7))
    assert not negative and witness is not None
    assert started.verdict(truth.upper**2 / started.near.unit * (1 + 1e-5)).negative


def test_a_bad_search_is_put_right_by_the_certificate(monkeypatch):
    space = Space(2)
    problem = problem_of(space, "random", 600, 22)
    with monkeypatch.context() as patch:
        patch.setattr("solvers.worst_case.recovery.arnoldi._SEARCH_STEPS", (1, 1))
        started = attempt(problem, space, Far.FAST_SUM, 1000)
    truth = dense(problem, space)
    assert started.bracket().lower < 0.99 * truth.lower
    found = started.certify()
    assert_overlap(found, truth)
    assert found.width <= 1e-3


def test_a_hidden_eigenvalue_is_found():
    """One in 5000 lies just above 0, and the others crowd below it."""
    spectrum = -np.linspace(1e-3, 1, 5000)

    def verdict(top, rounding=1e-15):
        diagonal = np.append(spectrum, top)
        return is_negative(lambda v: (diagonal * v, rounding), 5001, rounding, Draws(), 500)

    assert verdict(-1e-3).negative
    negative, witness = verdict(1e-6)
    assert not negative and abs(witness[-1]) > 0.9
    assert not verdict(-1e-3, rounding=1e-3).negative


def test_coarse_products_need_several_start_vectors():
    counts = []
    for rounding in (1e-15, 1e-7):
        starts = []

        def product(vector, rounding=rounding, starts=starts):
            starts.append(1)
            return -vector, rounding

        assert is_negative(product, 100, rounding, Draws(), 10).negative
        counts.append(len(starts))
    assert counts == [1, 2]


def test_a_norm_bound_fails_as_often_as_it_says():
    rng, matrix = np.random.default_rng(0), np.diag([1.0, 0, 0])
    bounds = [norm_bound(rng.normal(size=(4, 3)) @ matrix, 4, 0.1) for _ in range(2000)]
    assert np.mean(np.array(bounds) < 1) == pytest.approx(0.1, abs=0.02)


def test_the_rounding_of_a_product_is_within_its_model(monkeypatch):
    """The products are linear but for rounding."""
    seen = []

    def probe(product, size, *_):
        first, second = np.random.default_rng(0).normal(size=(2, size)) / np.sqrt(size) + 0j
        (one, a), (other, b), (both, c) = map(product, (first, second, first + second))
        seen.append(np.linalg.norm(one + other - both) / (a + b + c))
        return False, None

    monkeypatch.setattr("solvers.worst_case.recovery.search.is_negative", probe)
    for space in (Space(1), Space(2), Space(2, 2, "legendre")):
        problem = problem_of(space, "importance", 20_000, 300)
        attempt(problem, space, Far.FAST_SUM, 900).verdict(1.5)
    assert 0 < min(seen) <= max(seen) < 0.3


def test_the_crude_bracket_is_valid(without_qr):
    space = Space(1, 2, "legendre")
    problem = problem_of(space, "random", 100, 25)
    found = l2(problem, space, 1e-3, (Crude,))
    assert dense(problem, space).upper <= found.upper < np.inf


def test_the_number_of_threads_changes_nothing(without_qr):
    space = Space(2, 1)
    one, three = (
        l2(problem_of(space, "random", 9000, 60, threads=threads), space, 1e-3)
        for threads in (1, 3)
    )
    assert one == three


@pytest.mark.parametrize("basis", ["fourier", "chebyshev"])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("accuracy", [1e-7, 1e-13])
def test_strips_are_the_matrix(basis, d, accuracy):
    pytest.importorskip("finufft")
    space, rng = Space(d, basis=basis), np.random.default_rng(d)
    points, scales = oracles.random_points(space, 300, d), rng.random(300)
    matrix = scales[:, None] * oracles.matrix(space, points, space.indices(150))
    operator = StripOperator(space.span(150), Nodes(points, scales), 2, accuracy)
    bound = operator.accuracy * np.linalg.norm(matrix, 2)
    assert np.linalg.norm(operator.forward(np.eye(150) + 0j).T - matrix, 2) <= bound
    samples = rng.normal(size=(1, 300)) / np.sqrt(300) + 0j
    assert np.linalg.norm(operator.adjoint(samples) - samples @ matrix.conj()) <= bound


class Flattering(Operator):
    """A dense matrix that uses up its stated accuracy to shrink the near functions of degree 2."""

    def __init__(self, span, nodes, accuracy, threads):
        super().__init__(span, nodes)
        self.accuracy = accuracy
        self.matrix = oracles.matrix(Space(1), nodes.points, span.labels)
        error = self.matrix * (np.abs(span.labels[:, 0]) == 2)
        if error.any():
            size = self.accuracy * np.linalg.norm(self.matrix, 2) / np.linalg.norm(error, 2)
            self.matrix -= size * error

    seconds = None

    def forward(self, coefficients):
        return coefficients @ self.matrix.T

    def adjoint(self, samples):
        return samples @ self.matrix.conj()


@pytest.mark.parametrize("estimate", [(0.5, 2), (0.999e-3, 1e-3)], ids=["fair", "far too low"])
def test_no_end_rests_on_the_estimate_of_the_spectrum(estimate, monkeypatch):
    """On so few nodes the near functions have a large norm, and so has the operator's error."""
    space, points = Space(1, 4), np.repeat([0.0, 0.21, 0.6], 2)[:, None]
    problem = Problem(space.span(3), Nodes(points))
    monkeypatch.setattr("solvers.worst_case.recovery.near.accurate_operator", Flattering)
    parameters = Parameters(10_001, Far.TRACE, 1, 1, 1e-8, step_seconds=1, gram_seconds=1e9)
    remainder = Remainder(spectral_of(space), problem.nodes)
    started = Attempt(problem, remainder, parameters, Spectrum(*estimate), 1e-8, Draws())
    assert started.search()
    lower, upper = started.certify()
    assert lower <= oracles.truncated_errors(space, points[::2], 3, 2000)[0] <= upper < np.inf


def test_the_crude_bracket_does_not_trust_the_eigenvalues(monkeypatch, without_qr):
    """This operator adds I to H, which is within its accuracy since H has the norm 18."""
    space = Space(1, 2)
    problem = Problem(space.span(21), Nodes(np.append(np.arange(21) / 21, np.zeros(130))[:, None]))
    low, high = problem.extremes
    exact = problem.operator.gram
    problem.operator.accuracy = 1 / high
    monkeypatch.setattr(problem.operator, "gram", lambda vectors: exact(vectors) + vectors)
    for name in ("extremes", "scaled_extremes"):
        monkeypatch.setattr(Problem, name, (1.2, 1.2), raising=False)
    assert low < 0.6  # so half of this guess must not be proven
    assert l2(problem, space, 1e-3, (Crude,)).upper == np.inf


@pytest.mark.parametrize("outlier", [1.0, 50.0, -50.0])
@pytest.mark.parametrize("factor", [2, 8])
def test_a_hermitian_norm_is_bounded_within_its_factor(outlier, factor):
    diagonal = np.append(np.linspace(-1, 1, 100_000), outlier)
    bound = certificate.hermitian_norm(lambda v: diagonal * v, len(diagonal), Draws(), factor)
    assert abs(outlier) <= bound <= (factor + 1e-6) * abs(outlier)


def test_the_risks_of_any_number_of_draws_add_up_to_less_than_the_stated_one():
    draws = Draws()
    numbers, risks = zip(*(draws.gaussian(1, cheap=k % 3 == 0) for k in range(3000)), strict=True)
    assert draws.risk == pytest.approx(sum(risks), abs=0) and sum(risks) < 1e-12
    assert len(np.unique(numbers)) == len(numbers)
