"""The worst-case error at given points, of least squares and of the optimal method."""

import math
import pickle

import numpy as np
import pytest

import solvers
from solvers import Space, fit, interpolate
from solvers.bases.catalogue import BASES
from tests.solvers.pointwise import helpers
from tests.solvers.pointwise.helpers import CLOUD, Cosines, drawn, scattered

SPACES = [
    Space(2, 1),
    Space(2, 1.5, "legendre"),
    Space(1, 1, "wavelet"),
    Space(2, 2.5, "matern", length=0.4, points=CLOUD),
    *(
        pytest.param(space, marks=pytest.mark.slow)
        for space in [
            Space(1, 0.6, "chebyshev"),
            Space(2, 2, "sobolev"),
            Space(2, 1, "hermite"),
            Space(2, 1.5, norm="isotropic"),
            Space(3, 1.5, "sphere"),
            Space(10, 1, gamma="j^-2"),
        ]
    ),
]


@pytest.mark.parametrize("kind", ["random", "christoffel"])
@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_that_of_a_fit_is_the_textbook_formula(space, kind):
    cell, nodes, weights = drawn(space, 60, kind, 8)
    x = np.vstack([scattered(space, 200), nodes, *[CLOUD[:5] + 0.01] * bool(space.cloud)])
    expected = helpers.errors(space, nodes, helpers.cardinal(space, nodes, cell.m, weights, x), x)
    found = fit(space, nodes, np.ones(60), 8, weights=weights).error_bound(x)
    # Where all wavelets vanish, the formula is the root of its rounding.
    assert found**2 == pytest.approx(expected**2, rel=1e-6, abs=1e-13)
    assert np.all(found**2 >= expected**2 * (1 - 1e-12) - 1e-14)


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_that_of_the_optimal_method_is_the_power_function(space):
    nodes = np.unique(drawn(space, 25, "christoffel", 8)[1], axis=0)
    x, samples = scattered(space, 200), np.random.default_rng(0).normal(size=len(nodes))
    a = np.linalg.lstsq(space.kernel(nodes, nodes), space.kernel(nodes, x), rcond=1e-14)[0].T
    samples = space.kernel(nodes, nodes) @ samples  # wavelets cannot take all values
    best = interpolate(space, nodes, samples)
    assert best(x) == pytest.approx(a @ samples, abs=1e-7 * abs(samples).max())
    assert best.error_bound(x) == pytest.approx(helpers.errors(space, nodes, a, x), 1e-6, 1e-5)
    assert np.all(best.error_bound(x) <= fit(space, nodes, samples, 4).error_bound(x) + 1e-5)


def test_the_power_function_of_the_sobolev_space_in_closed_form():
    """Between two nodes it is the Green's function of 1 - D^2 with zeros at both."""
    x, space = np.linspace(0.2, 0.7, 21), Space(1, 1, "sobolev")
    expected = np.sqrt(np.sinh(x - 0.2) * np.sinh(0.7 - x) / np.sinh(0.5))
    found = interpolate(space, [0.1, 0.2, 0.7], [0, 0, 0]).error_bound(x)
    assert found == pytest.approx(expected, abs=3e-7) and np.all(found >= expected)


def test_some_function_attains_the_bound():
    """It is the representer of the error at that point."""
    space, x = Space(2, 1.5), np.array([[0.3, 0.8]])
    nodes = drawn(space, 40, "random", 9)[1]
    points = np.vstack([x, nodes])
    factors = np.append(1, -helpers.cardinal(space, nodes, 9, None, x).real)
    values = space.kernel(points, points) @ factors
    fitted = fit(space, nodes, values[1:], 9)
    error = abs(values[0] - fitted(x))
    assert error == pytest.approx(math.sqrt(values @ factors) * fitted.error_bound(x), rel=1e-9)


def test_a_chosen_index_set_is_kept():
    space = Space(2, 2, "legendre")
    cell, nodes, _ = drawn(space, 60, "random", "max degree 2")
    x = scattered(space, 50)
    expected = helpers.errors(space, nodes, helpers.cardinal(cell.space, nodes, 9, None, x), x)
    found = fit(space, nodes, np.ones(60), "max degree 2").error_bound(x)
    assert found == pytest.approx(expected, rel=1e-7)


def test_it_is_infinite_only_where_the_kernel_is():
    space, nodes = Space(1, 1, "legendre"), np.linspace(-0.9, 0.9, 12)[:, None]
    found = fit(space, nodes, np.ones(12), 4).error_bound([-1, 0.3, 1])
    x = np.array([[0.3]])
    (expected,) = helpers.errors(space, nodes, helpers.cardinal(space, nodes, 4, None, x), x)
    assert found == pytest.approx([math.inf, expected, math.inf], rel=1e-7)
    assert fit(space, [-1, 0, 0.5], np.ones(3), 2).error_bound([0.2]).tolist() == [math.inf]
    with pytest.raises(solvers.NotApplicable, match="infinite"):
        interpolate(space, nodes, np.ones(12))([1.0])


@pytest.mark.parametrize("method", [lambda *given: fit(*given, 3), interpolate])
def test_masks_empty_arrays_and_wrong_points(method):
    nodes = np.linspace(0, 0.9, 8)
    made = method(Space(1), np.ma.masked_greater(nodes, 0.8), np.cos(nodes))
    expected = method(Space(1), nodes[:7], np.cos(nodes[:7])).error_bound([0.3])
    nodes[:] = 0  # the result keeps its own copy
    found = made.error_bound(np.ma.masked_invalid([0.3, np.nan]))
    assert found.mask.tolist() == [False, True] and found[0] == pytest.approx(expected[0])
    assert made.error_bound([]).shape == made([]).shape == (0,)
    assert pickle.loads(pickle.dumps(made)).error_bound([0.3]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="outside the domain"):
        made.error_bound([1.5])


def test_a_fit_without_nodes_says_so():
    with pytest.raises(ValueError, match="no nodes"):
        solvers.Fit(Space(1), np.ones(3)).error_bound([0.5])


@pytest.mark.slow
def test_a_loose_bound_comes_with_a_warning(monkeypatch):
    monkeypatch.setitem(BASES, Cosines.name, Cosines)
    nodes, x = np.linspace(0, 1, 20), np.array([0.1, 0.45])
    with pytest.warns(UserWarning, match="may be slack") as caught:
        loose = fit(Space(1, 0.6, Cosines.name), nodes, nodes, 5).error_bound(x)
    assert caught[0].filename == __file__
    same = fit(Space(1, 0.6, "chebyshev"), np.cos(np.pi * nodes), nodes, 5)
    assert np.all(loose > same.error_bound(np.cos(np.pi * x)))
    with pytest.raises(solvers.NotApplicable, match="kernel is not known"):
        interpolate(Space(1, 2, Cosines.name), nodes, nodes)


def test_an_interpolant_that_misses_a_sample_says_so():
    assert interpolate(Space(1), [0, 0.5, 1], [1j, 2, 1j])([1.0]) == pytest.approx([1j])
    with pytest.warns(UserWarning, match="misses a sample by 2"):
        interpolate(Space(1), [0, 0.5, 1], [1, 2, 3])


def test_in_a_space_too_smooth_for_rounding_the_bound_still_holds():
    space, nodes, x = Space(1, 12), np.linspace(0, 0.99, 60), np.linspace(0, 1, 200)

    def f(points):
        return space.kernel(points, 0.123) / math.sqrt(space.kernel(0.123, 0.123))

    best = interpolate(space, nodes, f(nodes))
    with pytest.warns(UserWarning, match="may be slack"):
        assert (
            np.all(abs(best(x) - f(x)) <= best.error_bound(x)) and best.error_bound(x).max() < 1e-5
        )
