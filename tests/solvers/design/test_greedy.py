"""Greedy nodes against the power function from dense solves."""

import mpmath as mp
import numpy as np
import pytest

from solvers import NotApplicable, Space, trial
from solvers.nodes.catalogue import NODE_TYPES

CLOUD = np.random.default_rng(0).random((150, 2))


def greedy(space, n, seed=0):
    return NODE_TYPES["greedy"].draw(space, 1, n, np.array([seed])).points[0]


def square(low, high):
    return low + (high - low) * np.indices((31, 31)).reshape(2, -1).T / 30


def sphere():
    vectors = np.random.default_rng(1).standard_normal((900, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("space", "grid", "share"),
    [
        (Space(2), square(0, 1), 0.99),
        (Space(2, 2, "sobolev"), square(0, 1), 0.99),
        (Space(2, 2, "legendre"), square(-1, 1), 0.99),
        (Space(3, 2, "sphere"), sphere(), 0.99),
        (Space(2, 2.5, "matern", length=0.3, points=CLOUD), CLOUD, 1 - 1e-9),
    ],
    ids=["fourier", "sobolev", "legendre", "sphere", "cloud"],
)
def test_each_node_is_where_the_power_function_is_largest(space, grid, share):
    points = np.vstack([greedy(space, 20), grid])
    kernel = space.kernel(points, points)
    for k in range(20):
        explained = np.sum(kernel[:k, k:] * np.linalg.solve(kernel[:k, :k], kernel[:k, k:]), axis=0)
        power = np.sqrt(np.maximum(kernel.diagonal()[k:] - explained, 0))
        assert power[0] >= share * power.max()


def test_a_power_function_below_the_rounding_of_the_kernel():
    nodes, grid = greedy(Space(1, 1, norm="exponential"), 46)[:, 0], np.arange(100) / 100
    with mp.workdps(50):

        def poisson(x, y):
            return mp.sinh(2) / (mp.cosh(2) - mp.cospi(2 * (mp.mpf(x) - y)))

        inverse = mp.matrix([[poisson(x, y) for x in nodes[:-1]] for y in nodes[:-1]]) ** -1
        columns = (mp.matrix([poisson(x, y) for x in nodes[:-1]]) for y in [nodes[-1], *grid])
        power = [float(mp.sqrt(poisson(0, 0) - (c.T * (inverse * c))[0])) for c in columns]
    assert 0.99 * max(power) <= power[0] < 1e-8


@pytest.mark.parametrize("space", [Space(2, 1), Space(2, 7, "chebyshev")])
def test_the_sets_are_nested(space):
    largest = greedy(space, 70, seed=5)
    assert len(np.unique(largest, axis=0)) == 70
    for n in (2, 16, 17, 40):
        assert np.array_equal(greedy(space, n, seed=5), largest[:n])


def test_a_cloud_of_low_rank_is_used_up():
    cloud = np.linspace(0, 1, 40)[:, None]
    points = greedy(Space(1, basis="gaussian", points=cloud), 40)
    assert np.array_equal(np.sort(points, axis=0), cloud)


@pytest.mark.parametrize("space", [Space(2, 2, "hermite"), Space(1, 1, "legendre")])
def test_an_unbounded_power_function_is_refused(space):
    with pytest.raises(NotApplicable, match="no largest value"):
        trial(space, 20, "greedy")
