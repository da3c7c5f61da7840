import mpmath
import numpy as np
import pytest

from solvers import Nodes, Space
from solvers.numerics.sincos import unit_circle
from solvers.operators.choice import OPERATORS
from solvers.operators.lattice import LatticeOperator
from solvers.operators.nufft import NufftOperator
from solvers.operators.strips import StripOperator
from solvers.operators.tree import TreeOperator
from tests.solvers import oracles

SIZES = [(1, 1), (1, 60), (2, 36), (2, 37), (3, 100), (7, 150)]
CASES = [
    pytest.param(operator, space, m, id=f"{operator.__name__}-{basis}-{d}-{m}")
    for basis in ("fourier", "chebyshev", "legendre")
    for d, m in SIZES
    for space in [Space(d, basis=basis)]
    for operator in OPERATORS
    if operator.seconds(space.span(m), 300, False) < np.inf
]


def check_against(dense, operator, rough=1e-4):
    rng = np.random.default_rng(0)
    n, m = dense.shape

    def vectors(size):
        # One real vector and one complex.
        return rng.normal(size=(2, size)) + 1j * rng.normal(size=(2, size)) * [[0], [1]]

    c, y = vectors(m), vectors(n)
    gram = c @ dense.T @ dense.conj() / n
    for found, expected, accuracy in [
        (operator.forward(c), c @ dense.T, 1e-12),
        (operator.adjoint(y), y @ dense.conj(), 1e-12),
        (operator.gram(c), gram, 1e-12),
        (operator.rough_gram(c * 1e-60) * 1e60, gram, rough),
    ]:
        assert np.linalg.norm(found - expected) < accuracy * np.linalg.norm(expected)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("operator, space, m", CASES)
def test_operators_agree_with_the_dense_matrix(operator, space, m, weighted):
    points = oracles.random_points(space, 301, m)
    scales = np.random.default_rng(1).random(301) if weighted else None
    dense = oracles.matrix(space, points, space.indices(m))
    np.testing.assert_allclose(space.matrix(points, m), dense, atol=1e-11)
    check_against(
        dense * scales[:, None] if weighted else dense,
        operator(space.span(m), Nodes(points, scales)),
    )


@pytest.mark.parametrize("basis", ["fourier", "chebyshev"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_sorted_nodes_keep_their_places_on_the_edges_of_tiles_too(basis, d):
    pytest.importorskip("finufft")
    space, rng = Space(d, basis=basis), np.random.default_rng(d)
    points, scales = rng.choice(np.linspace(*space.domain, 9), (301, d)), rng.random(301)
    dense = oracles.matrix(space, points, space.indices(40)) * scales[:, None]
    span, nodes = space.span(40), Nodes(points, scales)
    check_against(dense, NufftOperator(span, nodes))
    check_against(dense, StripOperator(span, nodes, 2, 0.0))


@pytest.mark.parametrize("m", [20, 200], ids=["distinct", "colliding"])
def test_the_lattice_operator_agrees_with_the_dense_matrix(m):
    space, generator = Space(3), np.array([1, 37, 149])
    points = (np.outer(np.arange(307), generator) / 307 + [0.3, 0.71, 0.05]) % 1
    operator = LatticeOperator(space.span(m), Nodes(points, None, generator))
    check_against(oracles.matrix(space, points, space.indices(m)), operator, rough=1e-12)


def test_threads_do_not_change_a_bit():
    space = Space(3)
    nodes = Nodes(oracles.random_points(space, 20_000, 0))
    c = np.random.default_rng(0).normal(size=(1, 90))
    one, three = (TreeOperator(space.span(90), nodes, threads) for threads in (1, 3))
    np.testing.assert_array_equal(one.rough_gram(c), three.rough_gram(c))
    np.testing.assert_array_equal(one.forward(c), three.forward(c))


def test_the_unit_circle_is_right_to_rounding():
    turns = np.append(np.random.default_rng(0).uniform(-1, 2, 300), np.arange(-8, 17) / 8)
    with mpmath.workdps(30):
        exact = np.array([complex(mpmath.expjpi(2 * mpmath.mpf(t))) for t in turns])
    cosines, sines = unit_circle(turns)
    np.testing.assert_allclose(cosines + 1j * sines, exact, rtol=0, atol=3e-16)
