"""Products with the kernel from closed forms, in single precision and by sparse or planar sums."""

import numpy as np
import pytest

import solvers
from solvers import Nodes, Space
from solvers.kernels import wavelet
from solvers.least_squares.problem import Problem
from solvers.spaces.tensor import spectral_of
from solvers.worst_case.remainder import Products, Remainder, products_of
from solvers.worst_case.routes.kernel import ByKernel
from solvers.worst_case.routes.matrix_free import MatrixFree
from tests.solvers.worst_case.helpers import assert_overlap, dense, integral, l2, problem_of

WITH_CLOSED_FORM = [
    (Space(1), 1),
    (Space(8), 1),
    (Space(8), 2),
    (Space(3, 2), 1),
    (Space(2, 1, norm="star"), 2),
    (Space(3, gamma=[1, 0.3, 1e-4]), 2),
    (Space(2, anisotropy=[1, 2]), 1),
    (Space(3, 1, "chebyshev"), 1),
    (Space(2, 1, "chebyshev"), 2),
    (Space(2, 1, "sobolev"), 1),
    (Space(40), 1),
]


def awkward_nodes(space, n, kind):
    rng = np.random.default_rng(n)
    points = space.system.quantile(rng.random((n, space.d)))
    if kind == "equal":  # all terms of a sum round alike
        return Nodes(np.tile(points[0], (n, 1)))
    points[:3] = space.system.quantile(np.array([0, 0.5, 1]))[:, None]
    points[3], points[5, 0] = points[4], points[6, 0]
    return Nodes(points, rng.uniform(0.1, 3, n) * 1e-60 if kind == "scaled" else None)


@pytest.mark.parametrize("kind", ["plain", "scaled", "equal"])
@pytest.mark.parametrize(
    "space, power",
    [*WITH_CLOSED_FORM, (Space(2, 0.75), 1), (Space(2, 30), 2), (Space(2, 1.5, "legendre"), 1)],
    ids=str,
)
def test_every_product_is_within_its_bound_of_the_tiles(space, power, kind):
    """The tiles come from contour integrals and tables, which test_kernels.py holds to series."""
    nodes, rng = awkward_nodes(space, 600, kind), np.random.default_rng(0)
    remainder = Remainder(spectral_of(space), nodes)
    vectors = np.array([np.full(600, 1 / 3), *(rng.normal(size=(3, 600)) * [[1], [1e-50], [1j]])])
    exact, own_error = remainder.times(vectors, power)
    offers = {*products_of(remainder.space, power), Products(single=True)}
    assert (Products("closed form") in offers) == ((space, power) in WITH_CLOSED_FORM)
    for products in offers:
        images, error = remainder.times(vectors, power, products)
        found = np.linalg.norm(images - exact, axis=1) / np.linalg.norm(vectors, axis=1)
        assert np.all(found <= error + own_error), products
        size = remainder.kernel(power).trace + 600 * (1 if nodes.scales is None else 1e-119)
        assert error < (2e-4 if products.single else 1e-11) * size


def test_the_closed_form_is_the_series():
    x = np.random.default_rng(0).random((40, 1))
    k, gaps = np.arange(1, 20_000), (x - x.T)[..., None]
    series = 2 * (np.cos(2 * np.pi * k * gaps) / (1.0 + k * k) ** 2).sum(axis=-1)
    found = spectral_of(Space(1)).closed_form(2).kernel(x, None, False, 1).times(np.eye(40))
    np.testing.assert_allclose(found, series, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    "space",
    [
        Space(2, 1.5),
        Space(2, norm="korobov"),
        Space(2, 2, norm="star"),
        Space(2, gamma=2),
        Space(90),
    ],
    ids=str,
)
def test_other_kernels_have_no_closed_form(space):
    assert spectral_of(space).closed_form(1) is None


@pytest.mark.parametrize("space", [Space(8), Space(6, 1, "chebyshev")], ids=str)
def test_an_integral_in_single_precision_holds_the_one_in_double(space):
    problem = problem_of(space, "importance", 2000, 70)
    rough, fine = (integral(problem, space, t, (ByKernel,)) for t in (1e-3, 1e-9))
    assert rough.lower < fine.lower <= fine.upper < rough.upper
    assert 1e-7 < rough.width <= 1e-3


def test_no_bracket_depends_on_whether_the_other_shares_its_pass():
    both = solvers.trial(Space(8), 3000)
    for name in "worst_case", "worst_case_integration":
        alone = solvers.trial(Space(8), 3000, quantities=[name])
        assert all(alone[key] == both[key] for key in (f"{name}_error", f"{name}_error_upper"))


@pytest.mark.parametrize("n", [1, 9, 300, 1025])
@pytest.mark.parametrize(
    "space",
    [
        Space(1),
        Space(2),
        Space(2, norm="korobov", gamma=[1, 0.2]),
        Space(2, 1, "chebyshev", "star"),
    ],
    ids=str,
)
def test_planar_forms_are_those_of_the_tiles(space, n):
    rng, spectral = np.random.default_rng(n), spectral_of(space)
    points = np.array([awkward_nodes(space, max(n, 7), k).points[:n] for k in ("plain", "equal")])
    scales, rows = rng.uniform(0.5, 2, (2, n)), rng.normal(size=(2, 5, n))
    rows[:, 0] = 1 / 3
    forms, errors = spectral.fast_sum.forms(points, scales, rows)
    for form, error, *own, row in zip(forms, errors, points, scales, rows, strict=True):
        kernel = spectral.kernel(*own)
        allowed = (error + kernel.error_bound) * np.linalg.norm(row, 2) ** 2
        assert np.linalg.norm(form - kernel.forms(row)[0], 2) <= allowed < 1e-9 * n * n


WAVELETS = [
    Space(1, 1, "wavelet"),
    Space(2, 1.5, "wavelet"),
    Space(2, 0.6, "wavelet", order=1),
    Space(2, 1, "wavelet", order=3, anisotropy=[1, 1.5]),
]


def wavelet_nodes(space, nodes):
    points, scales, _ = problem_of(space, nodes, 600, 60).nodes
    points[:5] = np.array([0, 1, 0.5, 0.5 + 2.0**-40, 1e-30])[:, None]
    points[5], points[7, 0] = points[6], points[8, 0]
    return points, scales


@pytest.mark.parametrize("nodes", ["random", "importance"])
@pytest.mark.parametrize("space", WAVELETS, ids=str)
def test_the_sparse_sum_of_wavelets_is_the_tiled_kernel(space, nodes):
    spectral, (points, scales) = spectral_of(space), wavelet_nodes(space, nodes)
    fast, tiled = spectral.fast_sum.kernel(points, scales, 1), spectral.kernel(points, scales)
    vectors = np.random.default_rng(0).normal(size=(8, 600)) * np.exp(1j * np.arange(600))
    error = np.linalg.norm(fast.times(vectors) - tiled.times(vectors), axis=1)
    assert np.all(error <= 1e-13 * tiled.trace * np.linalg.norm(vectors, axis=1))
    assert fast.error_bound >= tiled.error_bound


def test_wavelet_tiles_do_not_depend_on_the_levels_that_are_kept(monkeypatch):
    space = WAVELETS[1]
    spectral, nodes = spectral_of(space), wavelet_nodes(space, "importance")
    usual = spectral.kernel(*nodes).times(np.eye(600))
    monkeypatch.setattr(wavelet, "_KEPT_LEVELS", 7)
    monkeypatch.setattr(wavelet, "_MOST_KEPT_BYTES", 0)
    np.testing.assert_allclose(spectral.kernel(*nodes).times(np.eye(600)), usual, atol=1e-12)


@pytest.mark.parametrize("nodes", ["random", "importance"])
@pytest.mark.parametrize("space", WAVELETS[:2], ids=str)
def test_wavelets_meet_the_tolerance_without_qr(space, nodes):
    problem = problem_of(space, nodes, 2500, 50)
    found = l2(Problem(problem.span, problem.nodes), space, 1e-3, (MatrixFree,))
    assert_overlap(found, dense(problem, space, 1e-4))
    assert found.width <= 1e-3
