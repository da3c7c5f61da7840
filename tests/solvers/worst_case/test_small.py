import numpy as np
import pytest

from solvers import Space
from solvers.least_squares.problem import Problem
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.tensor import spectral_of
from solvers.worst_case import engine
from solvers.worst_case.batch import Batch
from solvers.worst_case.error_operator import Setting
from tests.solvers.worst_case.helpers import assert_overlap, dense, integral

CASES = [
    (Space(1, 0.6), "random", 100, 4),
    (Space(2), "random", 100, 5),
    (Space(2), "random", 101, 7),
    (Space(2), "random", 30, 1),
    (Space(2, 2), "sobol", 128, 5),
    (Space(4), "random", 100, 5),
    (Space(3, 6, norm="star"), "random", 100, 7),
    (Space(2, 1.5, norm="sharp", anisotropy="log2"), "frolov", 100, 6),
    (Space(3, 1, norm="korobov", gamma="j^-2"), "halton", 100, 6),
    (Space(3, 1, "chebyshev"), "random", 100, 5),
    (Space(2, 4, "chebyshev"), "importance", 100, 5),
    (Space(2, 1.5, "legendre"), "arcsine", 100, 5),
    (Space(1, 2, "wavelet", order=1), "random", 100, 4),
    (Space(2), "random", 700, 30),
]


def small_brackets(space, span, points, scales, tolerance, *asked):
    """Those of the L2 error and of the integral, shape (2, trials, 2)."""
    found = np.full((2, len(points), 2), np.nan)
    stable, batch = Batch.of_fits(span, points, scales)
    for integrates in np.flatnonzero(asked or (True, True)):
        setting = Setting(spectral_of(space), points.shape[1], tolerance, bool(integrates), span)
        found[integrates, stable] = engine.batch_brackets(setting, batch)
    return found


@pytest.mark.parametrize("space, nodes, n, m", CASES, ids=str)
def test_a_batch_holds_the_values_of_the_general_methods(space, nodes, n, m):
    span, batch = space.span(m), NODE_TYPES[nodes].draw(space, m, n, np.arange(5))
    found = small_brackets(space, span, batch.points, batch.scales, 1e-3)
    for ends in found:
        assert np.all(ends[:, 1] <= ends[:, 0] * (1 + 1e-3))
    for trial in range(2):
        problem = Problem(span, batch.trial(trial))
        assert_overlap(found[0][trial], dense(problem, space))
        assert_overlap(found[1][trial], integral(problem, space, 1e-6))

    # Neither the other trials nor the other bracket change a bit.
    scales = None if batch.scales is None else batch.scales[3:4]
    for which, asked in enumerate([(True, False), (False, True)]):
        alone = small_brackets(space, span, batch.points[3:4], scales, 1e-3, *asked)
        assert np.array_equal(alone[which][0], found[which][3])
        assert np.isnan(alone[1 - which]).all()


def test_a_singular_trial_is_left_out():
    space = Space(1)
    points = np.random.default_rng(0).random((3, 40, 1))
    points[1] = 0.25
    for ends in small_brackets(space, space.span(3), points, None, 1e-3):
        assert np.isnan(ends).any(axis=1).tolist() == [False, True, False]
    assert np.isnan(small_brackets(space, space.span(3), points[1:2], None, 1e-3)).all()
