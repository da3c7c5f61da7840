"""Points, integrals and statistics in the user's own units."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import solvers
from solvers import Fit, NotApplicable, Space
from tests.solvers.surrogate.models import rms, uniform

BOX = [(1, 3), (-2, 5)]
LEGENDRE = Space(2, 2, "legendre")
BOUNDED = {
    "legendre": LEGENDRE,
    "chebyshev": Space(2, 2, "chebyshev"),
    "fourier": Space(2, 2),
    "sobolev 1": Space(2, 1, "sobolev"),
    "sobolev 2": Space(2, 2, "sobolev"),
    "haar": Space(2, 1, "wavelet", order=1),
}


def model(x):
    return np.exp(x[:, 0] / 2) * np.sin(x[:, 1] / 2) + x[:, 0]


def on_a_grid(fit):
    """The statistics of the fit's real part on BOX, by Gauss rules on 16 pieces of each side."""
    t, w = np.polynomial.legendre.leggauss(12)
    u, w = ((np.arange(16)[:, None] + (t + 1) / 2) / 16).ravel(), np.tile(w, 16) / 32
    sides = np.meshgrid(*(low + (high - low) * u for low, high in BOX), indexing="ij")
    values = fit(np.stack(sides, axis=-1).reshape(-1, 2)).real.reshape(len(u), -1)
    centred = values - (mean := w @ values @ w)
    variance = w @ centred**2 @ w
    first = np.array([w @ (centred @ w) ** 2, w @ (w @ centred) ** 2]) / variance
    return mean, variance, first, 1 - first[::-1]


@pytest.mark.parametrize("m", [20, "adaptive"])
@pytest.mark.parametrize("space", BOUNDED.values(), ids=BOUNDED)
def test_the_statistics_are_those_of_uniform_inputs(space, m):
    x, weights = solvers.draw(space, 100, "halton", inputs=BOX)
    fit = solvers.fit(space, x, model(x), m, weights=weights, inputs=BOX)
    mean, variance, first, total = on_a_grid(fit)
    assert isinstance(fit.mean, float) and isinstance(fit.variance, float)
    found = [fit.mean, fit.variance, fit.integral().real]
    assert found == pytest.approx([mean, variance, 14 * mean], rel=1e-9)
    np.testing.assert_allclose(fit.sobol_indices, [first, total], atol=1e-9)


def test_without_inputs_the_law_is_that_of_the_space():
    x = np.linspace(-1, 1, 9)
    arcsine = solvers.fit(Space(1, basis="chebyshev"), x, x**2, 3)
    assert [arcsine.mean, arcsine.variance] == pytest.approx([1 / 2, 1 / 8])
    sphere = Space(3, 2, "sphere")
    x, _ = solvers.draw(sphere, 40)
    height = solvers.fit(sphere, x, 2 + x[:, 2], 9)
    assert [height.mean, height.variance] == pytest.approx([2, 1 / 3])
    with pytest.raises(NotApplicable, match="axes"):
        _ = height.sobol_indices
    cloud = uniform(BOX, 60)
    fit = solvers.fit(Space(2, 2, "matern", points=cloud), cloud, model(cloud), 8)
    assert [fit.mean, fit.variance] == pytest.approx([fit(cloud).mean(), fit(cloud).var()])
    wavelet = Fit(Space(1, 1, "wavelet"), np.arange(6.0))
    assert wavelet.mean == pytest.approx(wavelet((np.arange(2**14) + 0.5) / 2**14).mean(), rel=1e-3)
    with pytest.raises(NotApplicable, match="constant"):
        _ = wavelet.variance


def test_hermite_is_exact_for_polynomials_of_normal_inputs():
    space, inputs = Space(2, 2, "hermite"), [stats.norm(5, 2), stats.Normal(mu=-1, sigma=3)]
    x, weights = solvers.draw(space, 16, "gauss", inputs=inputs)
    fit = solvers.fit(space, x, x.prod(axis=1), "degree 2", weights=weights, inputs=inputs)
    assert [fit.mean, fit.integral(), fit.variance] == pytest.approx([-5, -5, 4 + 225 + 36])
    np.testing.assert_allclose(fit.sobol_indices, np.array([[4, 225], [40, 261]]) / 265)
    assert fit([[45, -61]]) == pytest.approx([-45 * 61])


def test_both_tails_keep_their_digits():
    space, inputs = Space(1, 2, "hermite"), [stats.lognorm(1)]
    x, _ = solvers.draw(space, 100, "gauss", inputs=inputs)
    z = np.polynomial.hermite_e.hermegauss(100)[0]
    np.testing.assert_allclose(np.log(x[:, 0]), z, rtol=1e-11)
    fit = solvers.fit(space, x, z, 2, inputs=inputs)
    np.testing.assert_allclose(fit(np.exp([-30, 30])), [-30, 30], rtol=1e-12)
    with pytest.raises(ValueError, match=r"1e\+30\], so far in the tails"):
        fit([1e30])


@pytest.mark.parametrize(
    "law",
    [stats.beta(2, 3, 1, 4), stats.norm(5, 2), stats.truncate(stats.Normal(), -1, 2)],
    ids=["beta", "normal", "random variable"],
)
def test_a_distribution_is_integrated_by_its_law(law):
    inputs = [(0, 10), law]
    x, _ = solvers.draw(LEGENDRE, 40, inputs=inputs)
    samples = x[:, 0] * law.cdf(x[:, 1])  # of two uniform numbers
    fit = solvers.fit(LEGENDRE, x, samples, "degree 2", inputs=inputs)
    rule = solvers.cubature_weights(LEGENDRE, x, "degree 2", inputs=inputs)
    assert [fit.mean, fit.integral(), rule @ samples] == pytest.approx([2.5, 25, 25])
    assert fit.variance == pytest.approx(100 / 9 - 2.5**2)
    assert fit.inputs == inputs


def test_the_error_of_a_rule_is_in_the_units_of_its_integral():
    found = solvers.integration_error(
        Space(1, norm="korobov"), 3 + np.arange(10) / 2, np.full(10, 0.5), inputs=[(3, 8)]
    )
    assert list(found) == pytest.approx([5 * np.pi / np.sqrt(3) / 10] * 2, rel=1e-6)


def test_bounds_and_functions_take_the_users_points():
    space, box = Space(1, norm="korobov"), [(10, 14)]
    fit = solvers.fit(space, [10, 12], [1, 3], 1, inputs=box)
    np.testing.assert_allclose(fit.error_bound([10, 11]), np.pi / np.sqrt([4, 2]))
    plain = solvers.interpolate(space, [0, 0.5], [1, 3])
    best = solvers.interpolate(space, [10, 12], [1, 3], inputs=box)
    assert best([11]) == pytest.approx(plain([0.25]))
    assert best.error_bound([11]) == pytest.approx(plain.error_bound([0.25]))
    worst, x = solvers.worst_function(space, [10, 11, 12, 13], 1, inputs=box), np.arange(64) / 16
    assert rms(worst(10 + x) - worst.fit(10 + x)) == pytest.approx(1, rel=1e-4)


def test_a_trial_gives_its_function_the_users_points():
    space, square = Space(1, 2, "legendre"), lambda x: x[:, 0] ** 2
    found = solvers.trial(space, 20, m=2, function=square, inputs=[(0, 6)], quantities=[])
    assert found["truncation_error"] == pytest.approx(9 * np.sqrt(4 / 45), rel=1e-3)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ((3, 1), "low < high"),
        ((1, 1), "low < high"),
        ((0, np.inf), "finite ends"),
        ((0, np.nan), "finite ends"),
        ((0, 1, 2), "a pair"),
        (("0", "1"), "a pair"),
        (3.0, "no law of one number"),
        (stats.norm, "not frozen"),
        (stats.Normal, "not frozen"),
        (stats.poisson(3), "discrete"),
        (stats.norm([0, 1]), "arrays"),
        (stats.norm(0, -1), "not valid"),
        (stats.multivariate_normal([0, 0]), "no law of one number"),
    ],
)
def test_what_is_no_input(entry, message):
    with pytest.raises(ValueError, match=rf"inputs\[1\].*{message}"):
        solvers.draw(LEGENDRE, 5, inputs=[(0, 1), entry])


def test_inputs_that_do_not_suit_the_space():
    for inputs in [BOX[:1], BOX * 2, stats.norm(), dict(enumerate(BOX))]:
        with pytest.raises(ValueError, match="d = 2"):
            solvers.draw(LEGENDRE, 5, inputs=inputs)
    for space in [Space(3, 2, "sphere"), Space(3, 1, "wavelet")]:
        with pytest.raises(NotApplicable, match="inputs"):
            solvers.draw(space, 5, inputs=[(0, 1)] * 3)


def test_faults_are_named_in_the_users_units():
    x = uniform(BOX, 20)
    fit = solvers.fit(LEGENDRE, x, model(x), 3, inputs=np.array(BOX))
    with pytest.raises(ValueError, match=r"point 1 is \[2.0, 5.5\].*inputs\[1\].*-2.0 to 5.0"):
        fit([[2, 0], [2, 5.5]])
    with pytest.raises(ValueError, match=r"nan lies outside inputs\[0\]"):
        fit.error_bound([[np.nan, 0]])
    assert fit([[3 + 1e-15, 5]]) == fit([[3, 5]])
    with pytest.raises(ValueError, match=r"samples\[4\] is nan"):
        solvers.fit(LEGENDRE, x, np.where(np.arange(20) == 4, np.nan, 1), "adaptive", inputs=BOX)
    for m in (3, "adaptive"):
        with pytest.raises(NotApplicable, match="2 nodes|there are 2"):
            solvers.fit(LEGENDRE, x[:2], [1, 2], m, inputs=BOX)
    with pytest.raises(ValueError, match=r"point 0 is \[0.5\]"):  # and is not taken modulo 2
        solvers.fit(Space(1), [0.5, 2], [1, 1], 1, inputs=[(1, 3)])


def test_importing_and_intervals_need_no_scipy_stats():
    code = "solvers.draw(solvers.Space(1), 3, inputs=[(0, 2)]); print('scipy.stats' in sys.modules)"
    found = subprocess.check_output([sys.executable, "-c", f"import sys, solvers; {code}"])
    assert found.strip() == b"False"
