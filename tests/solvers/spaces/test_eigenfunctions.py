"""The functions of each space: orthonormal, and those of the textbooks."""

import numpy as np
import pytest
from scipy import special

from solvers import Space
from tests.solvers.spaces import dense

M = 2000


def tensor_rule(x, weights, d):
    grids = np.meshgrid(*[np.arange(len(x))] * d, indexing="ij")
    places = np.column_stack([grid.ravel() for grid in grids])
    return x[places], weights[places].prod(axis=1)


def assert_orthonormal(space, points, weights, m=M, atol=2e-11):
    rows = space.matrix(points, m) * np.sqrt(weights)[:, None]
    np.testing.assert_allclose(rows.conj().T @ rows, np.eye(m), rtol=0, atol=atol)


@pytest.mark.parametrize("s", [1, 2])
def test_the_sobolev_functions_are_orthonormal(s):
    x, weights = special.roots_legendre(32)
    points = ((np.arange(200)[:, None] + (x + 1) / 2) / 200).reshape(-1, 1)
    assert_orthonormal(Space(1, s, "sobolev"), points, np.tile(weights / 400, 200))


@pytest.mark.parametrize("d, norm, nodes, m", [(1, None, 300, 290), (2, "exponential", 64, M)])
def test_the_hermite_polynomials_are_orthonormal(d, norm, nodes, m):
    x, weights = special.roots_hermitenorm(nodes)
    space = Space(d, 1, "hermite", norm)
    assert_orthonormal(space, *tensor_rule(x, weights / weights.sum(), d), m)


def test_hermite_polynomials_beyond_overflow_are_orthonormal():
    # The trapezoidal rule is exact to rounding. Beyond 36, the solvers' values are damped.
    x = np.arange(-100, 100, 1 / 16)
    roots = np.exp(-np.minimum(x * x, 36**2) / 4) / (16**2 * 2 * np.pi) ** 0.25
    rows = Space(1, 1, "hermite").span(M).real_values(x[:, None], roots)
    np.testing.assert_allclose(rows @ rows.T, np.eye(M), rtol=0, atol=2e-11)
    assert Space(1, 1, "hermite").matrix([[50.0]], 3)[0] == pytest.approx([1, 50, 2499 / 2**0.5])


@pytest.mark.slow
def test_a_hyperbolic_cross_of_hermite_polynomials_is_orthonormal():
    # Its Gram matrix is the product of those of the axes, which a rule of one axis gives.
    space, (x, weights) = Space(2, 1, "hermite"), special.roots_hermitenorm(345)
    indices = space.indices(M)
    axis = Space(1, 1, "hermite").matrix(x[:, None], indices.max() + 1)
    gram = (axis.T * weights / weights.sum()) @ axis
    product = (
        gram[np.ix_(indices[:, 0], indices[:, 0])] * gram[np.ix_(indices[:, 1], indices[:, 1])]
    )
    np.testing.assert_allclose(product, np.eye(M), atol=1e-11)
    found = space.matrix(np.column_stack([x, x[::-1]])[100:245], M)
    expected = axis[100:245, indices[:, 0]] * axis[::-1][100:245, indices[:, 1]]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_the_spherical_harmonics_are_orthonormal():
    z, weights = special.roots_legendre(46)
    angles, radii = 2 * np.pi * np.arange(91) / 91, np.sqrt(1 - z * z)[:, None]
    parts = np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), z[:, None])
    points = np.stack(parts, axis=-1).reshape(-1, 3)
    assert_orthonormal(Space(3, 2, "sphere"), points, np.repeat(weights / 182, 91))


@pytest.mark.slow
def test_the_isotropic_set_is_orthonormal():
    rule = tensor_rule(np.arange(53) / 53, np.full(53, 1 / 53), 2)
    assert_orthonormal(Space(2, 2, norm="isotropic"), *rule)


@pytest.mark.slow
def test_the_functions_of_a_cloud_are_orthonormal_eigenfunctions():
    points = np.random.default_rng(0).random((2100, 2))
    space = Space(2, 1.7, "matern", length=0.3, points=points)
    assert_orthonormal(space, points, np.full(2100, 1 / 2100))
    functions, kernel = space.matrix(points, M), dense.matern(0.7, 0.3)(points, points) / 2100
    expected = np.linalg.eigvalsh(kernel)[::-1]
    np.testing.assert_allclose(kernel @ functions, functions * expected[:M], atol=1e-12)


@pytest.mark.parametrize("j", [1, 2, 3, 12, 13, 14, 200])
def test_the_beam_modes_are_the_textbooks(j):
    space, x = Space(1, 2, "sobolev"), np.array([0, 1e-3, 0.37, 0.5, 0.98, 1])
    expected = [dense.beam_mode(j, each) for each in x]
    np.testing.assert_allclose(space.matrix(x[:, None], j + 2)[:, -1], expected, atol=3e-13)
    assert space.sigma(j + 1) ** -2 == pytest.approx(1 + float(dense.beam_frequency(j)) ** 4, 1e-14)
    assert space.sigma(1) == 1


def test_the_harmonics_and_their_labels_are_scipys():
    space, points = Space(3, 2, "sphere"), np.random.default_rng(0).standard_normal((300, 3))
    points = np.vstack([points / np.linalg.norm(points, axis=1)[:, None], [0, 0, -1]])
    assert space.indices(5).tolist() == [[0, 0], [1, 0], [1, -1], [1, 1], [2, 0]]
    for m in (1, 2, 3, 7, 250):
        expected = dense.harmonics(space.indices(m), points)
        np.testing.assert_allclose(space.matrix(points, m), expected, atol=1e-12)


@pytest.mark.parametrize(
    "space, top",
    [
        (Space(2, 1.5, norm="isotropic"), 20),
        (Space(3, 2.5, norm="isotropic"), 8),
        (Space(2, 0.1, norm="exponential"), 20),
        (Space(3, 0.4, "legendre", "exponential"), 14),
        (Space(2, 0.5, "chebyshev", "exponential", gamma=0.3), 30),
        (Space(2, 1, "hermite"), 120),
        (Space(2, 1, "sobolev"), 120),
    ],
    ids=repr,
)
def test_the_sets_are_those_of_least_weight_with_ties_in_lexicographic_order(space, top):
    box = dense.box(space, top)
    eigenvalues = dense.eigenvalues(space, box)
    order = np.argsort(-np.round(np.log(eigenvalues), 9), kind="stable")
    for m in (1, 2, 7, 30, 113, 300):
        assert sorted(space.indices(m).tolist()) == sorted(box[order[:m]].tolist())
        assert space.sigma(m) ** 2 == pytest.approx(eigenvalues[order[m]], rel=1e-13)
        assert space.tail(1) - space.tail(m) == pytest.approx(eigenvalues[order[1:m]].sum(), 1e-11)


@pytest.mark.parametrize("s", [0.001, 0.02, 2])
def test_an_exponential_tail_is_a_geometric_series(s):
    for m in (1, 90, int(200 / s)):
        expected = np.exp(-2 * s * m) / -np.expm1(-2 * s)
        assert Space(1, s, "legendre", "exponential").tail(m) == pytest.approx(expected, rel=1e-9)


def test_a_steep_isotropic_tail_does_not_cancel():
    space = Space(2, 12, norm="isotropic")
    eigenvalues = np.sort(dense.eigenvalues(space, dense.box(space, 90)))
    assert space.tail(1000) == pytest.approx(eigenvalues[:-1000].sum(), rel=1e-12, abs=0)
