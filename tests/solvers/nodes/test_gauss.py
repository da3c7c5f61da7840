"""Gauss nodes against moments in closed form."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest

from solvers import NotApplicable, Space, trial
from solvers.nodes.catalogue import NODE_TYPES
from tests.solvers.nodes.helpers import draw


def odd_product(k):
    return math.prod(range(1, k, 2))


# The mean of x^k for even k.
MOMENTS = {
    "legendre": lambda k: 1 / (k + 1),
    "chebyshev": lambda k: math.comb(k, k // 2) / 2**k,
    "hermite": odd_product,
}


def rule(space, n):
    points, scales, _ = draw("gauss", space, 1, n)
    return points, (np.ones(len(points)) if scales is None else scales**2) / len(points)


@pytest.mark.parametrize("basis", MOMENTS)
@pytest.mark.parametrize(("d", "n", "order"), [(1, 7, 7), (2, 25, 5), (2, 35, 5), (3, 64, 4)])
def test_the_rule_is_exact_up_to_its_degree_and_no_further(basis, d, n, order):
    points, weights = rule(Space(d, 2, basis), n)
    assert points.shape == (order**d, d)
    for powers in itertools.product(range(2 * order + 1), repeat=d):
        exact = math.prod(0 if k % 2 else MOMENTS[basis](k) for k in powers)
        terms = weights * np.prod(points**powers, axis=1)
        error = abs(terms.sum() - exact) / np.abs(terms).sum()
        if max(powers) < 2 * order:
            assert error < 1e-14
        elif exact:
            assert error > 1e-5


@pytest.mark.parametrize(
    "space",
    [Space(2), Space(2, 1, "sobolev"), *(Space(2, 2, basis) for basis in MOMENTS)],
    ids=lambda space: space.basis,
)
def test_the_functions_of_its_degrees_are_orthonormal_on_it(space):
    degree = 3 if space.is_periodic else 6
    found = trial(space, 49, "gauss", f"max degree {degree}", quantities="stability")
    assert found["m"] == 49 and found["fixed_nodes"]
    assert (found["eig_min"], found["eig_max"]) == pytest.approx((1, 1), abs=1e-12)


def test_the_sphere():
    points, weights = rule(Space(3, 2, "sphere"), 40)
    assert len(points) == 32
    for powers in itertools.product(range(8), repeat=3):
        if sum(powers) < 8:
            exact = math.prod(map(odd_product, powers)) / odd_product(sum(powers) + 2)
            found = weights @ np.prod(points**powers, axis=1)
            assert found == pytest.approx(0 if any(k % 2 for k in powers) else exact, abs=1e-15)


def test_the_smooth_sobolev_space_has_the_rule_of_the_polynomials():
    points, weights = rule(Space(1, 2, "sobolev"), 4)
    assert weights @ points ** np.arange(8) == pytest.approx(1 / np.arange(1, 9), rel=1e-14)


def test_the_least_weight_of_a_high_order_keeps_its_digits():
    points, weights = rule(Space(1, 2, "legendre"), 1500)
    with mp.workdps(40):
        x = mp.findroot(lambda x: mp.legendre(1500, x), (points[-1, 0], points[-1, 0] - 1e-12))
        exact = (1 - x * x) / (1500 * mp.legendre(1499, x)) ** 2
    assert weights[-1] == pytest.approx(float(exact), rel=1e-9)


def test_its_own_rule_is_the_gauss_rule():
    space = Space(1, 2, "legendre")
    own = NODE_TYPES["gauss"].own_weights(space, draw("gauss", space, 1, 3))
    assert own == pytest.approx(np.array([5, 8, 5]) / 18, rel=1e-14)


@pytest.mark.parametrize(
    ("space", "n", "reason"),
    [
        (Space(1, basis="wavelet"), 20, "no Gauss rule"),
        (Space(1, 2, "matern", points=np.arange(30.0)[:, None]), 20, "no Gauss rule"),
        (Space(8), 255, "at least 256 nodes"),
        (Space(1, basis="hermite"), 400, "overflows"),
        (Space(1), 10**6, "at most 10000"),
    ],
)
def test_where_there_is_none(space, n, reason):
    with pytest.raises(NotApplicable, match=reason):
        trial(space, n, "gauss")
