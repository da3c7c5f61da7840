"""Terms that are chosen from the samples, several outputs, and cross-validation."""

import numpy as np
import pytest

import solvers
from solvers import Fit, Space
from solvers.surrogate import validation
from tests.solvers.surrogate.models import rms, uniform

LEGENDRE, SQUARE = Space(2, 2, "legendre"), [(-1, 1)] * 2
X, Y = uniform(SQUARE, 60, seed=1), uniform(SQUARE, 7, seed=2)


def legendre(x, k):
    return np.sqrt(2 * k + 1) * np.polynomial.Legendre.basis(k)(x)


def sparse(x):
    """Two outputs of very different sizes."""
    large = 1e9 * (2 + legendre(x[:, 0], 3))
    return np.column_stack([large, 1e-9 * legendre(x[:, 0], 1) * legendre(x[:, 1], 4)])


def test_each_output_gets_its_own_terms():
    fit = solvers.fit(LEGENDRE, X, sparse(X), "adaptive")
    assert fit.indices.tolist() == [[0, 0], [1, 4], [3, 0]]
    np.testing.assert_allclose(fit.coefficients / [1e9, 1e-9], [[2, 0], [0, 1], [1, 0]], atol=1e-13)
    np.testing.assert_allclose(fit(Y), sparse(Y), rtol=1e-10)
    np.testing.assert_allclose(fit.variance, [1e18, 1e-18])
    np.testing.assert_allclose(fit.sobol_indices, [[[1, 0], [0, 0]], [[1, 1], [0, 1]]], atol=1e-13)
    assert (fit.cv_error < [1e-4, 1e-22]).all()


def test_the_error_bound_is_that_of_the_chosen_terms():
    bounds = solvers.fit(LEGENDRE, X, sparse(X), "adaptive").error_bound(Y)
    for bound, (i, j) in zip(bounds.T, [(3, 0), (1, 4)], strict=True):
        at_x, at_y = (
            np.column_stack([np.ones(len(x)), legendre(x[:, 0], i) * legendre(x[:, 1], j)])
            for x in (X, Y)
        )
        rows = np.hstack([np.eye(len(Y)), -at_y @ np.linalg.pinv(at_x)])
        kernel = LEGENDRE.kernel(*[np.vstack([Y, X])] * 2)
        np.testing.assert_allclose(bound**2, np.diag(rows @ kernel @ rows.T), rtol=1e-6)


@pytest.mark.parametrize("m", [6, "adaptive"])
def test_outputs_are_fitted_as_they_are_alone(m):
    table = np.column_stack([np.exp(X.sum(axis=1)), np.cos(X[:, 0]), X[:, 1] ** 2])
    points = np.ma.masked_array(Y, np.eye(7, 2))

    def results(samples):
        fit = solvers.fit(LEGENDRE, X, samples, m, weights=2 + X[:, 0], inputs=SQUARE)
        assert np.ma.getmaskarray(fit(points))[:2].all() and fit(Y[:0]).shape[0] == 0
        at_points = fit(points).filled(9), fit.error_bound(points).filled(9)
        return *at_points, fit.mean, fit.variance, fit.integral(), fit.cv_error, *fit.sobol_indices

    for together, *alone in zip(results(table), *map(results, table.T), strict=True):
        np.testing.assert_allclose(together, np.stack(alone, axis=-1), atol=1e-13, strict=True)


def test_a_node_with_a_masked_output_is_left_out():
    samples = sparse(X)
    samples[5, 1] = np.nan
    with pytest.raises(ValueError, match=r"samples\[5, 1\] is nan"):
        solvers.fit(LEGENDRE, X, samples, 4)
    fit = solvers.fit(LEGENDRE, X, np.ma.masked_invalid(samples), 4)
    expected = np.linalg.lstsq(np.delete(LEGENDRE.matrix(X, 4), 5, 0), np.delete(samples, 5, 0))[0]
    np.testing.assert_allclose(fit.coefficients, expected)


def test_several_outputs_are_interpolated():
    samples = np.column_stack([X[:9, 0], 1j * X[:9, 1] ** 2])
    best = solvers.interpolate(LEGENDRE, X[:9], samples)
    expected = LEGENDRE.kernel(Y, X[:9]) @ np.linalg.solve(LEGENDRE.kernel(X[:9], X[:9]), samples)
    np.testing.assert_allclose(best(Y), expected, rtol=1e-8)
    assert best.error_bound(Y).shape == (7, 2)


def test_real_samples_get_both_signs_of_a_frequency():
    x = (X + 1) / 2
    wave = np.exp(2j * np.pi * (3 * x[:, 0] - 2 * x[:, 1]))
    real = solvers.fit(Space(2), x, 1 + wave.imag, "adaptive")
    assert sorted(real.indices.tolist()) == [[-3, 2], [0, 0], [3, -2]]
    assert [real.mean, real.variance] == pytest.approx([1, 1 / 2])
    whole = solvers.fit(Space(2), x, 1j + wave, "adaptive")
    assert whole.indices.tolist() == [[0, 0], [3, -2]]
    assert [whole.mean, whole.variance] == pytest.approx([1j, 1])


@pytest.mark.parametrize(
    "space",
    [
        Space(3, 2, "sphere"),
        Space(2, 2, "matern", points=uniform(SQUARE, 150)),
        Space(1, 1, "wavelet"),
        Space(2, 2, norm="isotropic"),
        Space(2, 1, "hermite"),
        Space(2, 20, "legendre", "exponential"),
    ],
    ids=lambda space: f"{space.basis}-{space.norm}",
)
def test_a_function_of_the_first_few_is_found_in_any_space(space):
    x, weights = solvers.draw(space, 150, "christoffel", m=10)
    true, y = Fit(space, np.arange(1.0, 7)), solvers.draw(space, 20, seed=1)[0]
    fit = solvers.fit(space, x, true(x), "adaptive", weights=weights)
    np.testing.assert_allclose(fit(y), true(y), atol=1e-9)
    assert len(fit.coefficients) < 12 and fit.cv_error < 1e-9


def test_nodes_of_weight_zero_do_not_count():
    samples = np.where(np.arange(60) < 10, 1e3, legendre(X[:, 1], 5))
    fit = solvers.fit(LEGENDRE, X, samples, "adaptive", weights=np.arange(60) >= 10)
    assert fit.indices.tolist() == [[0, 0], [0, 5]] and fit.cv_error < 1e-13


@pytest.mark.slow
def test_many_noisy_samples():
    x, y = uniform(SQUARE, 50_000), uniform(SQUARE, 1000, seed=5)
    noise = 0.1 * np.random.default_rng(0).normal(size=len(x))
    fit = solvers.fit(LEGENDRE, x, np.exp(x.prod(axis=1)) + noise, "adaptive")
    assert rms(fit(y) - np.exp(y.prod(axis=1))) < 0.01
    assert fit.cv_error == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("space", [LEGENDRE, Space(2)], ids=["real", "complex"])
def test_leave_one_out_is_exact(space):
    x, weights = (X + 1) / 2, 1.1 + X[:, 0]
    samples, matrix, errors = np.exp(x.sum(axis=1)), space.matrix(x, 6), []
    for j in range(len(x)):
        scales = np.sqrt(weights) * (np.arange(len(x)) != j)
        coefficients = np.linalg.lstsq(matrix * scales[:, None], samples * scales)[0]
        errors.append(abs(samples[j] - matrix[j] @ coefficients) ** 2)
    fit = solvers.fit(space, x, samples, 6, weights=weights)
    assert fit.cv_error == pytest.approx(np.sqrt(np.average(errors, weights=weights)), rel=1e-9)


@pytest.mark.parametrize("kind", ["drawn", "uniform", "weighted", "too large to factor"])
def test_cv_error_is_under_the_law_of_the_inputs(kind, monkeypatch):
    space, box, weights = Space(1, 2, "chebyshev"), [(-1, 1)], None
    x = uniform(box, 4000) if kind == "uniform" else solvers.draw(space, 4000, "halton")[0]
    if kind == "weighted":
        x, weights = solvers.draw(space := Space(1, 2, "legendre"), 4000, "arcsine")
    elif kind == "too large to factor":
        monkeypatch.setattr(validation, "_MOST_ENTRIES", 0)
    fit = solvers.fit(space, x, x**12, 2, weights=weights, inputs=box)
    y = np.linspace(-1, 1, 10_001)
    assert fit.cv_error == pytest.approx(rms(fit(y) - y**12), rel=0.06)


def test_what_cannot_be_estimated():
    assert solvers.fit(LEGENDRE, X[:6], X[:6, 0] ** 3, 6).cv_error == np.inf
    with pytest.raises(ValueError, match="no samples"):
        _ = Fit(LEGENDRE, np.ones(3)).cv_error
    for m, value in [(5, 0.7), ("adaptive", 0.7), ("adaptive", 0)]:
        constant = solvers.fit(LEGENDRE, X, np.full(60, value), m)
        assert constant.variance < 1e-30 and constant.cv_error < 1e-15
        with pytest.warns(UserWarning, match="constant"):
            assert np.isnan(constant.sobol_indices).all()


def test_a_high_frequency_does_not_stand_in_for_a_low_one():
    def model(x):
        return np.exp(np.sin(2 * x[:, 0])) * np.cos(x[:, 1] + 0.3)

    x, y = solvers.draw(Space(2, 2), 150, "frolov")[0], uniform([(0, 1)] * 2, 2000)
    fit = solvers.fit(Space(2, 2), x, model(x), "adaptive")
    assert 0.5 < fit.cv_error / rms(fit(y) - model(y)) < 2


def test_a_grid_hides_the_error_between_its_lines():
    x, weights = solvers.draw(LEGENDRE, 25, "gauss")
    fit = solvers.fit(LEGENDRE, x, np.exp(4 * x).sum(axis=1), "adaptive", weights=weights)
    assert fit.indices.max() == 4
    with pytest.warns(UserWarning, match=r"far too low: on the axes \[0, 1\]"):
        _ = fit.cv_error
