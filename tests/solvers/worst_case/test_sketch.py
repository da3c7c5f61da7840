"""The sketched route, against the dense one. test_platforms.py repeats these without AVX2."""

from itertools import product

import numpy as np
import pytest

from solvers import Nodes, Space
from solvers.api.worst_function import worst_of
from solvers.least_squares.problem import Problem
from solvers.operators import cross_gram
from solvers.spaces.tensor import spectral_of
from solvers.worst_case.certificate import Draws
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.recovery.explicit import ExplicitNear
from solvers.worst_case.recovery.moments import MomentPlan, Room, SketchedMoment
from solvers.worst_case.recovery.sketched import SketchedSearch, SketchPlan
from solvers.worst_case.remainder import Products, Remainder, products_of
from solvers.worst_case.routes.sketch import Sketched
from tests.solvers import oracles
from tests.solvers.worst_case.helpers import assert_overlap, dense, l2, problem_of, refine

NORMS = "plain", "star", "sharp", "korobov", "max", "exponential"
CASES = [
    (Space(6), "random"),
    (Space(2), "sobol"),
    (Space(2, 0.7), "random"),
    (Space(3, 2, gamma=[1, 0.5, 0.1]), "halton"),
    (Space(2, 1, "chebyshev"), "importance"),
    (Space(2, 1, "legendre"), "arcsine"),
    (Space(1, 1, "wavelet"), "importance"),
]


@pytest.fixture(params=["with FINUFFT", "without FINUFFT"])
def either_install(request, limit):
    if request.param == "without FINUFFT":
        limit("operators.nufft._INSTALLED", False)


def near_of(problem, space, size):
    spectral = spectral_of(space)
    return ExplicitNear(problem, Remainder(spectral, problem.nodes), spectral.span(size))


def searched(problem, space, size, variant, tolerance=1e-3):
    plan = SketchPlan(2, tuple(MomentPlan(products, 32) for products in variant))
    return SketchedSearch(near_of(problem, space, size), plan, 0.0, tolerance, Draws())


@pytest.mark.parametrize("way", ["_by_differences", "_by_product"])
@pytest.mark.parametrize("d, m, size", [(1, 20, 90), (2, 22, 150), (3, 40, 333), (8, 50, 400)])
def test_the_overlaps_are_those_of_the_matrices(d, m, size, way, either_install):
    space, rng = Space(d), np.random.default_rng(d)
    nodes = Nodes(rng.random((6000, d)), rng.uniform(0.5, 2, 6000))
    span, near = space.span(m), spectral_of(space).span(size)
    found = getattr(cross_gram, way)(span, near, nodes, *[1][: way == "_by_differences"])
    kept, all_near = (oracles.matrix(space, nodes.points, each.labels) for each in (span, near))
    expected = kept.conj().T * nodes.scales**2 @ all_near / 6000
    assert np.all(np.linalg.norm(found.matrix - expected, axis=0) <= found.errors)
    assert found.errors.max() < 1e-10


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("space, nodes", CASES[:5], ids=str)
def test_the_whole_moment_lies_between_the_bounds(space, nodes, power):
    problem, rng = problem_of(space, nodes, 700, 40), np.random.default_rng(0)
    near, spectral = near_of(problem, space, 120), spectral_of(space)
    scales = 1.0 if problem.nodes.scales is None else problem.nodes.scales[:, None]
    kept, others = (
        scales * oracles.matrix(space, problem.nodes.points, each.labels)
        for each in (problem.span, near.span)
    )
    kernel = spectral.kernel(*problem.nodes[:2], power).times(np.eye(problem.n))
    kernel = kernel - others * spectral.kernel_eigenvalues(near.span, power) @ others.conj().T
    whole = kept.conj().T @ kernel @ kept / problem.n**2 / near.unit**power

    room = Room.of(near.gram + np.diag(rng.random(40)))
    for products in products_of(spectral, power):
        moment, norms = SketchedMoment(near, room, power, MomentPlan(products, 16), Draws()), []
        for _ in range(3):
            vector, other = (rng.normal(size=40).astype(whole.dtype) for _ in range(2))
            moment.extend(vector[None])
            assert np.linalg.eigvalsh(moment.upper_bound() - whole)[0] > 0
            forms = [np.vdot(w, whole @ w).real for w in (vector, other)]
            assert moment.least_form(near.overlaps(other)) <= forms[1]
            loss = 1 - moment.least_form(near.overlaps(vector)) / forms[0]
            assert loss >= 0 and (products.single or loss < 1e-3)
            norms.append(moment.norm)
        assert norms[2] < norms[0] / 3


@pytest.mark.parametrize("space, nodes", CASES, ids=str)
def test_every_kind_of_product_holds_the_dense_value(space, nodes, either_install):
    problem, spectral = problem_of(space, nodes, 1200, 40), spectral_of(space)
    truth, first, second = dense(problem, space), *(products_of(spectral, p) for p in (1, 2))
    for variant in [*product(first), *zip(first, second, strict=False)]:
        found = searched(problem, space, 640, variant).bracket()
        assert_overlap(found, truth)
        # Otherwise the forecast has to say whether rounding and the series leave enough room.
        if not any(each.single for each in variant) and (len(variant) == 2 or space.d < 6):
            assert found.width < 1e-3, variant


@pytest.mark.parametrize("seed", range(24))
def test_seeded_cases_hold_the_dense_value(seed, either_install):
    """With near sets and probes that may be too few, and nodes that may be poor."""
    rng = np.random.default_rng(seed)
    basis, d = rng.choice(["fourier", "fourier", "chebyshev"]), int(rng.integers(1, 9))
    space = Space(d, rng.choice([0.6, 1, 1, 2, 3.5]), basis, rng.choice(["plain", "star"]))
    n, m = int(rng.integers(400, 900)), int(rng.integers(1, 40))
    points = oracles.random_points(space, n, seed)
    if seed % 3 == 0:  # rounding errors that are equal do not cancel
        points = np.repeat(points[: n // 5], 5, axis=0)
    scales = rng.uniform(0.3, 2, len(points)) if seed % 2 else None
    problem = Problem(space.span(m), Nodes(points, scales))
    offers = [products_of(spectral_of(space), power) for power in range(1, rng.integers(2, 4))]
    variant = [each[rng.integers(len(each))] for each in offers]
    found = searched(problem, space, m * int(rng.integers(2, 9)), variant).bracket()
    assert_overlap(found, dense(problem, space, 1e-4))


def test_the_certificate_refuses_a_mu_just_below_the_truth():
    space = Space(2)
    problem = problem_of(space, "random", 1500, 22)
    truth, search = dense(problem, space, 1e-7), searched(problem, space, 900, [Products()] * 2)
    assert search.bracket().width < 1e-3
    assert not search.is_negative(truth.lower**2 / search.near.unit * (1 - 1e-7), exact=True)
    assert search.is_negative(truth.upper**2 / search.near.unit * (1 + 1e-4), exact=True)


@pytest.mark.parametrize("space", [Space(2), Space(2, 0.75), Space(8)], ids=str)
def test_the_loop_chooses_it_and_it_attains_its_lower_end(space):
    problem = problem_of(space, "random", 4000, 120)
    found = refine(space, LeastSquares(problem), False, 1e-3)
    assert found.route == "sketch" and found.bracket.width <= 1e-3 and 0 < found.risk < 1e-12
    assert_overlap(found.bracket, dense(problem, space, 1e-4))
    assert found.bracket.lower <= worst_of(space, problem).error * (1 + 1e-9) <= found.bracket.upper


def test_clumped_nodes_are_left_to_another_route():
    space, rng = Space(2), np.random.default_rng(0)
    problem = Problem(space.span(120), Nodes(rng.random((4000, 2)) ** 5))
    assert l2(problem, space, 1e-3, (Sketched,)).upper == np.inf
    assert l2(problem, space, 1e-3).width <= 1e-3


def test_the_number_of_threads_changes_nothing():
    space = Space(4)
    one, three = (
        l2(problem_of(space, "random", 3000, 90, threads=threads), space, 1e-3, (Sketched,))
        for threads in (1, 3)
    )
    assert one == three and one.width <= 1e-3


_CLOUD = np.random.default_rng(0).random((400, 2))
EVERY_KIND = [
    *(Space(3, 1, basis, norm) for basis in ("fourier", "chebyshev") for norm in NORMS),
    *(Space(2, s, "sobolev") for s in (1, 2)),
    *(Space(2, 1, basis, norm) for basis in ("legendre", "hermite") for norm in (None, NORMS[-1])),
    Space(2, 2, "fourier", "isotropic"),
    Space(3, 1, anisotropy=[1, 2, 1], gamma=[2, 1, 0.1]),
    Space(2, 1.5, "wavelet"),
    Space(3, 1.5, "sphere"),
    *(Space(2, 2, basis, length=0.1, points=_CLOUD) for basis in ("matern", "gaussian")),
]


@pytest.mark.parametrize("space", EVERY_KIND, ids=lambda space: f"{space.basis} {space.norm}")
def test_it_is_priced_and_right_in_every_kind_of_space(space):
    problem = problem_of(space, "christoffel", 1500, 200 if space.basis == "wavelet" else 70)
    truth, spectral = dense(problem, space), spectral_of(space)
    assert_overlap(l2(problem, space, 1e-3), truth)
    for products in products_of(spectral, 1):
        assert_overlap(searched(problem, space, 3 * problem.span.size, [products]).bracket(), truth)
