"""What 200 samples must achieve on standard models."""

import numpy as np
import pytest

import solvers
from solvers import Space
from tests.solvers.surrogate import models
from tests.solvers.surrogate.models import BOREHOLE, ISHIGAMI, KINKS, rms, uniform

CASES = [("halton", 2, 0)] + [
    pytest.param(nodes, s, seed, marks=pytest.mark.slow)
    for nodes in ("halton", "sobol", "random")
    for s in (1, 2)
    for seed in (1, 2, 3)
]


def surrogate(model, box, nodes="halton", s=2, seed=0, noise=0.0):
    space = Space(len(box), s, "legendre")
    x, weights = solvers.draw(space, 200, nodes, seed=seed, inputs=box)
    samples = model(x) + noise * np.random.default_rng(seed).normal(size=len(x))
    return solvers.fit(space, x, samples, "adaptive", weights=weights, inputs=box)


@pytest.mark.parametrize(("nodes", "s", "seed"), CASES)
def test_the_sobol_indices_of_ishigami(nodes, s, seed):
    fit = surrogate(models.ishigami, ISHIGAMI, nodes, s, seed)
    mean, variance, first, total = models.ishigami_statistics()
    np.testing.assert_allclose(fit.sobol_indices, [first, total], atol=1e-4, rtol=0)
    assert [fit.mean, fit.variance] == pytest.approx([mean, variance], rel=1e-4)
    assert fit.integral() == pytest.approx(mean * (2 * np.pi) ** 3, rel=1e-4)


@pytest.mark.parametrize(("nodes", "s", "seed"), CASES)
def test_the_error_for_the_borehole(nodes, s, seed):
    fit, x = surrogate(models.borehole, BOREHOLE, nodes, s, seed), uniform(BOREHOLE, 20_000)
    assert rms(fit(x) - models.borehole(x)) < 3e-3 * models.borehole(x).std()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "box", "noise"),
    [(models.borehole, BOREHOLE, 0), (models.kinks, KINKS, 0), (models.ishigami, ISHIGAMI, 0.3)],
    ids=["borehole", "kinks", "noise"],
)
def test_cv_error_is_honest(model, box, noise):
    x, ratios = uniform(box, 20_000), []
    for seed in range(50):
        fit = surrogate(model, box, seed=seed, noise=noise)
        ratios.append(fit.cv_error / np.hypot(rms(fit(x) - model(x)), noise))
    assert 0.7 <= np.median(ratios) <= 2
