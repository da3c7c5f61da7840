"""Arrays of nodes on the torus around 0, or within rounding of the boundary."""

import numpy as np
import pytest

import solvers
from solvers import Nodes, NodeType, Space

CENTRED = np.random.default_rng(0).random((30, 2)) - 0.5


def test_a_fit_on_the_centred_torus_is_the_dense_one():
    space, samples = Space(2), np.exp(CENTRED.sum(axis=1))
    fitted = solvers.fit(space, CENTRED, samples, m=5)
    matrix = np.exp(2j * np.pi * CENTRED @ fitted.indices.T)
    expected = np.linalg.lstsq(matrix, samples)[0]
    np.testing.assert_allclose(fitted.coefficients, expected, atol=1e-12)
    np.testing.assert_allclose(fitted(CENTRED), matrix @ expected, atol=1e-12)
    found = solvers.trial(space, nodes=CENTRED, m=5, quantities="stability")
    assert found["eig_min"] == pytest.approx(np.linalg.svd(matrix)[1][-1] ** 2 / 30)


def test_the_rule_and_the_kernel_on_the_centred_torus():
    space = Space(1, norm="korobov", gamma=0.5)
    lower, upper = solvers.integration_error(space, np.arange(-5, 5) / 10, np.full(10, 0.1))
    assert (lower, upper) == pytest.approx([np.pi / np.sqrt(6) / 10] * 2)
    assert space.kernel(-0.25, 0.25) == pytest.approx(1 - np.pi**2 / 12)


def test_nodes_that_wrapping_merges_get_a_warning():
    nodes = [-0.1, np.nextafter(-0.1, 0), 0.3]
    with pytest.warns(UserWarning, match="results are those of the rounded nodes"):
        solvers.integration_error(Space(1, 0.51), nodes, [1, -1, 1])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre", "wavelet"])
def test_one_ulp_outside_is_on_the_boundary(basis, dtype):
    space = Space(1, 2, basis)
    exact = np.linspace(*space.domain, 40, dtype=dtype)
    rounded = exact.copy()
    rounded[[0, -1]] = np.nextafter(exact[[0, -1]], dtype([-9, 9]))
    given = rounded.copy()
    weights = np.full(40, 1 / 40)
    errors = [solvers.integration_error(space, x, weights) for x in (rounded, exact)]
    assert errors[0] == errors[1]
    np.testing.assert_array_equal(rounded, given)


def test_generators_and_node_types_may_round_too():
    u = np.linspace(0, 1, 9)[:, None]

    class Stretched(NodeType):
        name = "stretched"

        def sample(self, space, m, n, rng):
            return Nodes((2 * u - 1) * (1 + 2**-52))

    vandermonde = np.polynomial.legendre.legvander(2 * u[:, 0] - 1, 2) * np.sqrt([1, 3, 5])
    for nodes in (Stretched(), lambda n, d, rng: u * (1 + 2**-52)):
        found = solvers.trial(Space(1, 2, "legendre"), 9, nodes, m=3, quantities="stability")
        assert found["eig_min"] == pytest.approx(np.linalg.svd(vandermonde)[1][-1] ** 2 / 9)


@pytest.mark.parametrize(
    ("basis", "nodes"),
    [
        ("fourier", 2 * CENTRED),
        ("fourier", 2 * np.pi * (CENTRED + 0.5)),
        ("fourier", CENTRED + [0, 0.5]),
        ("fourier", np.vstack([CENTRED, [np.nan, 0]])),
        ("legendre", np.vstack([CENTRED, [1 + 1e-7, 0]])),
        ("legendre", np.vstack([CENTRED, [1 + 1e-5, 0]]).astype(np.float32)),
    ],
)
def test_other_nodes_outside_are_refused(basis, nodes):
    with pytest.raises(ValueError, match="outside the domain"):
        solvers.fit(Space(2, 2, basis), nodes, np.ones(len(nodes)), m=3)
