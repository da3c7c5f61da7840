"""`draw` gives the nodes of a trial, and the other functions take them as they are."""

import numpy as np
import pytest
from scipy import stats

import solvers
from solvers import NotApplicable, Space
from solvers.nodes.random import RandomNodes

LEGENDRE, HERMITE = Space(2, 2, "legendre"), Space(1, 1, "hermite")
INPUTS = [(2, 5), stats.lognorm(0.5)]


@pytest.mark.parametrize("inputs", [None, INPUTS], ids=["domain", "inputs"])
@pytest.mark.parametrize("kind", ["random", "halton", "christoffel", "gauss"])
def test_a_trial_on_the_drawn_nodes_is_that_of_the_seed(kind, inputs):
    nodes, weights = solvers.draw(LEGENDRE, 120, kind, seed=3, inputs=inputs)
    own = solvers.trial(LEGENDRE, 120, kind, seed=3, quantities="stability")
    given = solvers.trial(
        LEGENDRE, nodes=nodes, weights=weights, inputs=inputs, quantities="stability"
    )
    for name in ("n_nodes", "m", "eig_min", "eig_max"):
        assert given[name] == pytest.approx(own[name], rel=1e-10)
    assert (weights == 1).all() == (kind in ("random", "halton"))


def test_the_weights_are_reciprocal_densities():
    nodes, weights = solvers.draw(Space(1, 2, "legendre"), 30, "christoffel", m=3)
    squares = np.polynomial.legendre.legvander(nodes[:, 0], 2) ** 2 @ [1, 3, 5]
    np.testing.assert_allclose(weights, 3 / squares)


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("kind", ["random", "sobol", "christoffel"])
@pytest.mark.parametrize("basis", ["legendre", "wavelet"])
def test_few_nodes_need_no_m(basis, kind, n):
    nodes, weights = solvers.draw(Space(2, 1, basis), n, kind)
    assert nodes.shape == (n, 2) and weights.shape == (n,) and (weights > 0).all()


@pytest.mark.parametrize("inputs", [None, [stats.lognorm(1)]], ids=["domain", "inputs"])
def test_far_hermite_nodes_have_no_weight(inputs):
    nodes, weights = solvers.draw(HERMITE, 400, "importance", m=4, inputs=inputs)
    assert np.isfinite(nodes).all() and 0 < np.sum(weights == 0) < 20
    z = np.log(nodes[:, 0]) if inputs else nodes[:, 0]
    known = {"weights": weights, "inputs": inputs}
    assert solvers.fit(HERMITE, nodes, z**2, 4, **known).variance == pytest.approx(2)
    rule = solvers.cubature_weights(HERMITE, nodes, 4, **known)
    assert rule @ z**2 == pytest.approx(1)
    own = solvers.trial(HERMITE, 400, "importance", 4, quantities="stability")
    given = solvers.trial(HERMITE, nodes=nodes, m=4, quantities="stability", **known)
    assert given["eig_min"] == pytest.approx(own["eig_min"])


def test_weighted_wavelet_nodes_serve_a_whole_level():
    space = Space(2, 1, "wavelet")  # level 0 has 9 functions, and the default rule gives 5
    np.testing.assert_array_equal(
        solvers.draw(space, 100, "christoffel")[0], solvers.draw(space, 100, "christoffel", 9)[0]
    )


def test_interpolation_leaves_out_the_nodes_of_weight_zero():
    best = solvers.interpolate(HERMITE, [-1, 0, 500, 1], [1, 2, 9, 3], weights=[1, 2, 0, 1])
    np.testing.assert_allclose(best([-1, 0, 1]), [1, 2, 3])


def test_a_node_at_an_infinite_end_is_moved_with_a_warning():
    with pytest.warns(UserWarning, match=r"end of inputs\[0\].*hermite"):
        nodes, _ = solvers.draw(
            Space(1, 2, "legendre"), 2, lambda n, d, rng: [[0.0], [0.5]], inputs=[stats.norm()]
        )
    np.testing.assert_allclose(nodes[:, 0], [stats.norm.ppf(2.0**-53), 0])


def test_a_long_search_is_announced(capsys):
    class Slow(RandomNodes):
        def seconds(self, space, m, n):
            return 600

    solvers.draw(LEGENDRE, 20, "random")
    assert not capsys.readouterr().err
    solvers.draw(LEGENDRE, 20, Slow())
    assert "about 10 minutes" in capsys.readouterr().err


def test_wrong_arguments():
    for arguments in [(0,), (2.5,), (9, "nothing"), (9, np.zeros((9, 2))), (9, "random", 3, -1)]:
        with pytest.raises(ValueError, match="use"):
            solvers.draw(LEGENDRE, *arguments)
    with pytest.raises(NotApplicable, match="m <= n"):
        solvers.draw(LEGENDRE, 9, "christoffel", m=10)
    with pytest.raises(ValueError, match="a node type has its own"):
        solvers.trial(LEGENDRE, 20, "random", weights=np.ones(20))
    with pytest.raises(ValueError, match="only fit takes it"):
        solvers.trial(LEGENDRE, 20, m="adaptive")
