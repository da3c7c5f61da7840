"""The engine on a space that gives it nothing but `Spectral`."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

from solvers import Nodes
from solvers.least_squares.problem import Problem
from solvers.worst_case import engine, loop
from solvers.worst_case.batch import Batch
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.methods import LeastSquares, Optimal
from solvers.worst_case.routes.matrix_free import MatrixFree
from tests.solvers.worst_case import sphere
from tests.solvers.worst_case.helpers import assert_overlap

SPACE, N, M, TOLERANCE = sphere.Sphere(), 60, 9, 1e-4
POINTS = np.random.default_rng(0).normal(size=(N, 3))
POINTS /= np.linalg.norm(POINTS, axis=1, keepdims=True)
SCALES = np.random.default_rng(1).uniform(0.5, 2, N)


def series(factors, first):
    """sum_l factors(lambda_l) (2l + 1) P_l(x . y) from the degree `first` on, for all pairs."""
    degrees = np.arange(4000.0)
    terms = factors(1 / np.maximum((2 * degrees + 1) * degrees * (degrees + 1), 1))
    terms = np.where(degrees >= first, terms * (2 * degrees + 1), 0)
    return np.polynomial.legendre.legval(np.clip(POINTS @ POINTS.T, -1, 1), terms)


KERNEL = 2 - 2 * np.log(1 + np.linalg.norm(POINTS[:, None] - POINTS, axis=2) / 2)


def low_harmonics(count):
    """SciPy's complex ones, with their eigenvalues."""
    pairs = [(deg, order) for deg in range(int(count**0.5)) for order in range(-deg, deg + 1)]
    angles = np.arccos(POINTS[:, 2]), np.arctan2(POINTS[:, 1], POINTS[:, 0])
    values = np.array([special.sph_harm_y(*pair, *angles) for pair in pairs]).T * np.sqrt(4 * np.pi)
    return values, np.array([1 / max((2 * deg + 1) * deg * (deg + 1), 1) for deg, _ in pairs])


def fit_errors(scales):
    """The L2 error by bisection on ||G(mu)|| = 1, with G summed by the addition theorem."""
    scales = np.ones(N) if scales is None else scales
    solve = np.linalg.pinv(scales[:, None] * low_harmonics(M)[0]) * scales
    outside = KERNEL - series(lambda x: x, 0) + series(lambda x: x, 3)
    low, high = 1 / 84, 1.0  # the eigenvalue of degree 3
    for _ in range(40):
        mu = (low + high) / 2
        total = (outside + series(lambda x, mu=mu: x * x / (mu - x), 3)) / mu
        exceeds = np.linalg.eigvalsh(solve @ total @ solve.conj().T)[-1] > 1
        low, high = (mu, high) if exceeds else (low, mu)
    return np.sqrt(low), np.sqrt((solve[0] @ KERNEL @ solve[0].conj()).real - 1)


def assert_holds(bracket, value):
    assert bracket[0] * (1 - 1e-7) <= value <= bracket[1] * (1 + 1e-7)  # as far as it is known
    assert bracket[1] <= bracket[0] * (1 + TOLERANCE)


def test_the_space_takes_under_sixty_lines():
    assert len(Path(sphere.__file__).read_text().splitlines()) < 60


@pytest.mark.parametrize("scales", [None, SCALES], ids=["plain", "weighted"])
def test_least_squares_has_the_errors_of_a_dense_computation(scales):
    fit = LeastSquares(Problem(SPACE.span(M), Nodes(POINTS, scales)))
    _, batch = Batch.of_fits(fit.span, POINTS[None], None if scales is None else scales[None])
    for integrates, value in enumerate(fit_errors(scales)):
        error = ErrorOperator(SPACE, fit, bool(integrates))
        assert_holds(engine.bracket(error, TOLERANCE), value)
        setting = Setting(SPACE, N, TOLERANCE, bool(integrates), fit.span)
        assert_holds(engine.batch_brackets(setting, batch)[0], value)
        assert 0 < engine.price(setting).seconds < 1


def test_the_optimal_method_has_the_errors_of_a_dense_computation():
    values, eigenvalues = low_harmonics(1600)
    weighted = values * eigenvalues
    left = np.diag(eigenvalues) - weighted.conj().T @ np.linalg.solve(KERNEL, weighted)
    least = np.sqrt(np.linalg.eigvalsh(left)[-1])  # the other functions add less than 2e-5 of it
    found = engine.bracket(ErrorOperator(SPACE, Optimal(Nodes(POINTS))), TOLERANCE)
    assert_overlap(found, (least, least * (1 + 2e-5)))
    assert found.width <= TOLERANCE
    found = engine.bracket(ErrorOperator(SPACE, Optimal(Nodes(POINTS)), True), TOLERANCE)
    assert_holds(found, np.sqrt(left[0, 0].real))


def test_a_given_rule_has_the_error_of_the_kernel():
    weights = SCALES / 70
    expected = np.sqrt(1 - 2 * weights.sum() + weights @ KERNEL @ weights)
    assert_holds(engine.rule_bracket(SPACE, Nodes(POINTS), weights, TOLERANCE), expected)


def test_products_alone_serve_it_too(limit):
    limit("worst_case.routes.matrix_free.fits_in_memory", lambda *_: False)
    error = ErrorOperator(SPACE, LeastSquares(Problem(SPACE.span(M), Nodes(POINTS))))
    found = loop.refine(error, 0.05, (MatrixFree,))
    assert found.bracket.lower <= fit_errors(None)[0] <= found.bracket.upper
    assert found.bracket.width <= 0.05
