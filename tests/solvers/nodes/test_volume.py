"""Volume sampling against the correlation functions of its determinantal process.

With k the kernel of the projection onto the first n functions, one node has the density
k(x, x) / n, and two have (k(x, x) k(y, y) - |k(x, y)|^2) / (n (n - 1)).
"""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from solvers import NotApplicable, Space, trial
from solvers.nodes.catalogue import NODE_TYPES
from tests.solvers.spaces import dense

LAWS = {
    "fourier": stats.uniform(),
    "legendre": stats.uniform(-1, 2),
    "chebyshev": stats.arcsine(-1, 2),
    "hermite": stats.norm(),
}
LEAST_P = 1e-4


def drawn(space, n, seeds):
    return NODE_TYPES["volume"].draw(space, 1, n, np.arange(seeds))


def cell_grams(space, n, edges):
    """The Gram matrix of the n functions over each box between the edges, (boxes, n, n)."""
    x, weights = special.roots_legendre(40)
    law, indices, grams = LAWS[space.basis], space.indices(n), []
    for box in itertools.product(itertools.pairwise(edges), repeat=space.d):
        axes = [(low + high + (high - low) * x) / 2 for low, high in box]
        masses = [(high - low) / 2 * weights for low, high in box]
        if space.basis == "hermite":  # Its edges are points, and the others' are probabilities.
            masses = [mass * law.pdf(axis) for mass, axis in zip(masses, axes, strict=True)]
        else:
            axes = list(map(law.ppf, axes))
        values = dense.values(space.basis, indices, np.array(list(itertools.product(*axes))))
        grams.append(values.conj().T * np.prod(list(itertools.product(*masses)), axis=1) @ values)
    return np.array(grams)


def p_value(cells, probabilities):
    assert probabilities.sum() == pytest.approx(1, abs=1e-9)
    counts = np.bincount(cells, minlength=probabilities.size)
    return stats.chisquare(counts, len(cells) * probabilities.ravel() / probabilities.sum()).pvalue


@pytest.mark.parametrize(
    ("basis", "d", "n"),
    [
        ("legendre", 1, 3),
        ("fourier", 1, 2),  # This index set is not symmetric.
        pytest.param("fourier", 2, 4, marks=pytest.mark.slow),
        pytest.param("chebyshev", 2, 4, marks=pytest.mark.slow),
        pytest.param("hermite", 1, 4, marks=pytest.mark.slow),
    ],
)
def test_the_densities_of_one_and_of_two_nodes(basis, d, n):
    space = Space(d, 2, basis)
    points = drawn(space, n, 2500).points
    if basis == "hermite":
        edges = np.array([-10, -2, -1, 0, 1, 2, 10])
    else:
        edges, points = np.linspace(0, 1, 7 if d == 1 else 4), LAWS[basis].cdf(points)
    boxes = (np.digitize(points, edges) - 1) @ (len(edges) - 1) ** np.arange(d)[::-1]
    grams = cell_grams(space, n, edges)
    one = np.trace(grams, axis1=1, axis2=2).real
    two = (np.outer(one, one) - np.einsum("aij,bji->ab", grams, grams).real) / (n * (n - 1))
    # The nodes are exchangeable, so the last ones must have these laws as the first do.
    for first, second in [(0, 1), (n - 1, n - 2)]:
        pairs = boxes[:, first] * len(one) + boxes[:, second]
        assert p_value(boxes[:, first], one / n) > LEAST_P
        assert p_value(pairs, two) > LEAST_P
        assert p_value(pairs, np.outer(one, one) / n**2) < LEAST_P  # independent nodes would differ


def test_on_a_cloud_each_set_has_its_squared_determinant():
    cloud = np.array([[0.0], [0.2], [0.5], [0.6], [1.0]])
    vectors = np.linalg.eigh(np.exp(-((cloud - cloud.T) ** 2) / (2 * 0.3**2)))[1][:, -3:]
    sets = list(itertools.combinations(range(5), 3))
    points = drawn(Space(1, basis="gaussian", length=0.3, points=cloud), 3, 1500).points
    found = [sets.index(tuple(sorted(np.searchsorted(cloud[:, 0], x[:, 0])))) for x in points]
    exact = np.array([np.linalg.det(vectors[list(rows)]) ** 2 for rows in sets])
    assert p_value(found, exact) > LEAST_P


@pytest.mark.slow
def test_many_nodes_have_the_statistics_of_random_unitary_matrices():
    """The trace of the j-th power has the mean square min(j, n) (Diaconis and Shahshahani)."""
    angles, powers = drawn(Space(1), 100, 300).points, np.array([1, 2, 10, 50, 100, 150])
    squares = abs(np.exp(2j * np.pi * angles * powers).sum(axis=1)) ** 2
    assert squares.mean(axis=0) == pytest.approx(np.minimum(powers, 100), rel=4 / 300**0.5)


def test_the_weights_are_the_reciprocals_of_the_density():
    space = Space(2, 2, "legendre")
    points, scales, _ = drawn(space, 12, 1).trial(0)
    density = np.mean(dense.values("legendre", space.indices(12), points) ** 2, axis=1)
    assert scales**-2 == pytest.approx(density, rel=1e-12)


@pytest.mark.parametrize("space", [Space(3, 2, "sphere"), Space(2, 2, "hermite")])
def test_the_nodes_do_not_depend_on_the_fit(space):
    first, second = (trial(space, 30, "volume", m, quantities="optimal") for m in (3, "degree 3"))
    assert first["optimal_error"] == second["optimal_error"]


def test_too_many_nodes_are_refused():
    with pytest.raises(NotApplicable, match="at most 4096"):
        trial(Space(2), 5000, "volume")
    with pytest.raises(NotApplicable, match="fewer than 9"):
        trial(Space(1, 2, "matern", points=np.arange(8.0)[:, None]), 9, "volume", m=2)
