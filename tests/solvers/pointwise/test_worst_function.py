"""The worst function has the norm 1, and its fit has the worst-case error, by quadrature."""

import math
from functools import reduce

import numpy as np
import pytest
from scipy import special

import solvers
from solvers import Space, worst_function
from tests.solvers.pointwise.helpers import CLOUD, drawn
from tests.solvers.spaces import dense

slow = pytest.mark.slow


def quadrature(space, count):
    """Points and weights for the measure in which errors are taken."""
    if space.cloud:
        return CLOUD, np.full(len(CLOUD), 1 / len(CLOUD))
    middles, equal = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
    x, w = special.roots_legendre(count) if space.basis in ("legendre", "sphere") else (0, 0)
    if space.basis == "sphere":
        z, angle = (each.ravel() for each in np.meshgrid(x, 2 * np.pi * middles, indexing="ij"))
        radii = np.sqrt(1 - z * z)
        points = np.column_stack([radii * np.cos(angle), radii * np.sin(angle), z])
        return points, np.outer(w / 2, equal).ravel()
    low, high = (-9, 9) if space.basis == "hermite" else space.domain
    line = low + (high - low) * middles
    x, w = {
        "legendre": (x, w / 2),
        "chebyshev": (np.cos(np.pi * middles), equal),
        "hermite": (line, 18 * equal * np.exp(-(line**2) / 2) / math.sqrt(2 * np.pi)),
    }.get(space.basis, (line, (high - low) * equal))
    points = np.stack(np.meshgrid(*[x] * space.d, indexing="ij"), axis=-1).reshape(-1, space.d)
    return points, reduce(np.kron, [w] * space.d)


@pytest.mark.parametrize(
    "space, kind, m, count",
    [
        (Space(1, 1), "random", 8, 4096),
        (Space(1, 2, "legendre"), "christoffel", 6, 400),
        (Space(2, 2.5, "matern", length=0.4, points=CLOUD), "importance", 8, 0),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (Space(1, 0.75), "random", 9, 2**16),
                (Space(2, 1), "random", 9, 400),
                (Space(2, 2), "lattice", 12, 128),
                (Space(2, 2, norm="isotropic"), "sobol", 9, 128),
                (Space(2, 2, "chebyshev"), "random", "degree 3", 128),
                (Space(1, 1, "sobolev"), "random", 6, 4096),
                (Space(2, 2, "sobolev"), "halton", 10, 400),
                (Space(1, 1.5, "wavelet"), "christoffel", 10, 5 * 2**12),
                (Space(1, 2, "hermite"), "christoffel", 6, 2000),
                (Space(3, 2, "sphere"), "random", 9, 128),
                (Space(1, 12, "chebyshev"), "random", 6, 200),
            ]
        ),
    ],
    ids=repr,
)
def test_its_fit_has_the_worst_case_error(space, kind, m, count):
    _, nodes, weights = drawn(space, 40, kind, m)
    worst = worst_function(space, nodes, m, weights)
    fitted = solvers.fit(space, nodes, worst(nodes), m, weights=weights)
    x, w = quadrature(space, count)
    error = math.sqrt(w @ np.abs(worst(x) - fitted(x)) ** 2)
    found = solvers.trial(space, 40, kind, m, tolerance=1e-6)
    assert error == pytest.approx(found["worst_case_error"], rel=5e-5, abs=0)
    assert worst.error == pytest.approx(found["worst_case_error"], rel=2e-6, abs=0)
    assert worst.fit(x[::50]) == pytest.approx(fitted(x[::50]), abs=1e-9 * error)
    bounds = worst.fit.error_bound(x[::50])
    assert np.all(np.abs(worst(x[::50]) - fitted(x[::50])) <= bounds)


@pytest.mark.parametrize("m, is_real", [(9, True), (8, False)])
def test_its_norm_is_1_by_its_fourier_series(m, is_real):
    space, count = Space(1, 2), 4096
    values = worst_function(space, drawn(space, 20, "random", m)[1], m)(np.arange(count) / count)
    k = np.fft.fftfreq(count, 1 / count)[:, None]
    square = np.sum(np.abs(np.fft.fft(values) / count) ** 2 / dense.eigenvalues(space, k))
    assert square == pytest.approx(1, abs=1e-6) and np.isrealobj(values) == is_real


def test_its_norm_is_1_by_its_derivative():
    space, nodes = Space(1, 1, "sobolev"), np.arange(1, 20, 2) ** 2 / 400
    values = worst_function(space, nodes, 4)(x := np.linspace(0, 1, 8001))
    square = np.trapezoid(values**2, x) + np.sum(np.diff(values) ** 2 / np.diff(x))
    assert square == pytest.approx(1, abs=1e-5)


def test_wrong_arguments_are_refused():
    with pytest.raises(ValueError, match="tolerance"):
        worst_function(Space(1), [0.1, 0.4], 1, tolerance=0)
    with pytest.raises(solvers.SingularError):
        worst_function(Space(1), [0.1, 0.1, 0.1], 3)
    with pytest.raises(ValueError, match="outside the domain"):
        worst_function(Space(1), [0.1, 0.4], 1)([2.0])


@slow
def test_it_warns_where_a_worse_function_may_exist():
    with pytest.warns(UserWarning, match="may not be the worst"):
        worst = worst_function(Space(1, 1, "legendre"), np.linspace(-1, 1, 9), 3)
    assert worst.error > Space(1, 1, "legendre").sigma(3)
