import numpy as np
import pytest

from solvers import Space
from solvers.spaces.tensor import spectral_of
from solvers.worst_case.bracket import UNKNOWN
from solvers.worst_case.certificate import Draws
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.recovery.aliases import Aliases
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.route import Step
from solvers.worst_case.routes import sketch
from tests.solvers.worst_case.helpers import assert_overlap, dense, problem_of

CASES = [
    (Space(6), "random"),
    (Space(2, 0.7), "random"),
    (Space(2, 0.8, "chebyshev"), "importance"),
]


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("space, nodes", CASES, ids=str)
def test_the_whole_moment_lies_between_the_bounds(space, nodes, power):
    problem, near = problem_of(space, nodes, 700, 90), space.span(200).symmetric
    space, z, t = spectral_of(space), problem.factored.z, problem.factored.t
    aliases = Aliases(
        space, problem.span, near, t[None], LeastSquares(problem).overlaps(near)[None]
    )
    kernel = space.kernel(*problem.nodes[:2], power)
    whole = kernel.forms(z)[0] - aliases.near_moment(power)[0]
    sensitivity = sketch.Sensitivity(aliases, 2, 1e-3)
    sketched, gaps = (
        sketch.Sketch(sensitivity, z, Remainder(space, problem.nodes), power, 64, Draws()),
        [],
    )
    for _ in range(2):
        (below,), (above,) = sketched.moment()
        assert min(np.linalg.eigvalsh([whole - below, above - whole])[:, 0]) > 0
        gaps.append(np.linalg.matrix_rank(above - below, 10 * kernel.error_bound))
        sketched.refine()
    assert gaps == [len(z) - 32, len(z) - 64]


@pytest.mark.parametrize("space, nodes", CASES, ids=str)
def test_sketches_give_brackets_that_hold_the_dense_value(space, nodes, monkeypatch):
    problem = problem_of(space, nodes, 3000, 90)
    truth = dense(problem, space, 1e-4)
    monkeypatch.setattr(sketch, "_SAVING", 0)
    monkeypatch.delattr(Remainder, "of_rows")
    error = ErrorOperator(spectral_of(space), LeastSquares(problem))
    route, seen = sketch.Sketched(error.setting(1e-3), error, ()), []
    result = route.result
    monkeypatch.setattr(route, "result", lambda *given: seen.append(result(*given)) or seen[-1])
    step = Step(sketch.Sketched, 2, 360, None, 0, 0)
    last = route.take(step, UNKNOWN) or route.take(step, UNKNOWN)
    for each in seen:
        assert_overlap(each.bracket, truth)
    assert seen and last.bracket.width < 5e-3
