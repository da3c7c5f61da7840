"""The criteria against dense formulas, and their gradients against finite differences."""

import numpy as np
import pytest

from solvers import Space
from solvers.design.objective import Objective
from tests.solvers.nodes.helpers import draw
from tests.solvers.spaces import dense

N = 14
CLOUD = np.random.default_rng(0).random((150, 2))
SPACES = {
    "fourier": Space(2, 1),
    "rough": Space(2, 0.75, norm="korobov"),
    "weighted": Space(3, 2, gamma=[1, 0.5, 0.1], anisotropy=[1, 1.5, 1]),
    "exponential": Space(2, 0.5, norm="exponential"),
    "chebyshev": Space(2, 1.5, "chebyshev"),
    "sobolev": Space(2, 1, "sobolev"),
    "beam": Space(2, 2, "sobolev"),
    "legendre": Space(2, 2, "legendre"),
    "hermite": Space(2, 1, "hermite"),
    "isotropic": Space(2, 2, norm="isotropic"),
    "sphere": Space(3, 2, "sphere"),
    "cloud": Space(2, 3.5, "matern", length=0.3, points=CLOUD),
}
# Rounding hides their kernels, so a series stands in.
SMOOTH = {"fourier": Space(1, 7), "legendre": Space(1, 1, "legendre", "exponential")}


def relative_error(space, integrates, step):
    objective = Objective(space, N, integrates, np.float64)
    at = objective.coordinates.of(draw("volume", space, 1, N).points)
    gradient = objective.with_gradient(at, 3)[1]
    errors = []
    for direction in np.random.default_rng(1).standard_normal((3, *at.shape)):
        values = [
            objective.value(objective.coordinates.points(at + k * step * direction), 3)
            for k in (-2, -1, 1, 2)
        ]
        errors.append(np.dot([1, -8, 8, -1], values) / (12 * step) - np.vdot(gradient, direction))
    return objective.covariance.is_series, np.abs(errors).max() / np.linalg.norm(gradient)


@pytest.mark.parametrize("integrates", [False, True])
@pytest.mark.parametrize("name", SPACES)
def test_gradients(name, integrates):
    is_series, error = relative_error(SPACES[name], integrates, 1e-6)
    assert not is_series and error < 1e-5


@pytest.mark.parametrize("integrates", [False, True])
@pytest.mark.parametrize("name", SMOOTH)
def test_gradients_of_a_series(name, integrates):
    # These values have about six digits, so the differences must be wider.
    is_series, error = relative_error(SMOOTH[name], integrates, 5e-4)
    assert is_series and error < 1e-3


def test_the_criteria_are_the_errors_of_the_optimal_method():
    space, points = Space(2), np.random.default_rng(2).random((N, 2))
    gaps = abs(points[:, None] - points)
    kernel = np.prod(np.pi * np.cosh(np.pi * (1 - 2 * gaps)) / np.sinh(np.pi), axis=2)
    square = 1 - np.linalg.solve(kernel, np.ones(N)).sum()
    assert np.exp(Objective(space, N, True).value(points, 0)) == pytest.approx(square, rel=1e-10)

    single, double = (Objective(space, N, False, dtype) for dtype in (np.float32, np.float64))
    indices = double.covariance.span.labels
    eigenvalues = dense.eigenvalues(space, indices)
    seen = dense.values("fourier", indices, points) * eigenvalues
    left = np.linalg.eigvalsh(np.diag(eigenvalues) - seen.conj().T @ np.linalg.solve(kernel, seen))
    for squarings, order in [(1, 3), (5, 33), (9, 513)]:
        norm = left[-1] * np.linalg.norm(left / left[-1], order)
        assert np.exp(double.value(points, squarings)) == pytest.approx(norm, rel=1e-10)
        assert np.exp(single.value(points, squarings)) == pytest.approx(norm, rel=1e-6)
        exact, rounded = (each.with_gradient(points, squarings)[1] for each in (double, single))
        assert np.linalg.norm(rounded - exact) < 1e-3 * np.linalg.norm(exact)
