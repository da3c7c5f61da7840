"""The search for the nodes with the least error of the optimal method.

It descends from each start, and then from changed copies of the best set so far. Its budget is
counted in forecast seconds, so that the speed of a machine does not change the result.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.design.objective import Objective, evaluation_seconds
from solvers.design.starts import starts
from solvers.nodes.base import Nodes
from solvers.nodes.cube import from_cube
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.spaces.tensor import for_optimal
from solvers.worst_case import engine
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import Optimal

_JITTER = 0.1  # of the spacing. At a lattice, symmetry makes the gradient vanish
_MOST_EVALUATIONS, _LEAST_EVALUATIONS = 100, 8  # of one stage
_GAIN = 1e-6  # a stage ends with a step that lowers the squared error by a smaller share
_RANKING = 5  # the squarings of the norm by which the starts are ranked


class Schedule(NamedTuple):
    stages: tuple[int, ...]  # the squarings of each, for the Schatten norm
    evaluations: int  # of a stage
    descents: int
    seconds: float


def schedule(space: Space, n: int, integrates: bool) -> Schedule:
    """The integral has far more local minima, and its descents cost far less."""
    stages, most = ((0, 0), 24 + 2 * n) if integrates else ((1, 3, 5, 7, 9), 8 + n // 4)
    each = sum(evaluation_seconds(space, n, integrates, squarings) for squarings in stages)
    budget = 30 * max(1, n / 150) ** 1.25
    evaluations = int(np.clip(budget / each, _LEAST_EVALUATIONS, _MOST_EVALUATIONS))
    descents = int(np.clip(budget / (each * evaluations), 1, most))
    return Schedule(stages, evaluations, descents, descents * evaluations * each)


class Design(NamedTuple):
    points: Array
    start: Array  # the best of the starts. The points are these, or proved to be better


def search(space: Space, n: int, integrates: bool, rng: np.random.Generator) -> Design:
    objective, plan = Objective(space, n, integrates), schedule(space, n, integrates)
    coordinates = objective.coordinates
    ranked = sorted(starts(space, n, integrates, rng), key=lambda x: objective.value(x, _RANKING))
    least, best = math.inf, ranked[0]
    for descent in range(plan.descents):
        points = ranked[descent] if descent < len(ranked) else _changed(space, best, rng)
        jitter = _JITTER * objective.spacing * (2 * rng.random(points.shape) - 1)
        parameters = coordinates.of(points) + jitter
        for squarings in plan.stages:
            parameters = objective.descend(parameters, squarings, plan.evaluations, _GAIN)
        points = coordinates.nodes(parameters)
        if (value := objective.value(points, plan.stages[-1])) < least:
            least, best = value, points
    # The criterion leaves out the far functions, so certified brackets have the last word.
    found, start = (_bracket(space, points, integrates) for points in (best, ranked[0]))
    return Design(best if found.upper <= start.lower else ranked[0], ranked[0])


def _changed(space: Space, points: Array, rng: np.random.Generator) -> Array:
    """Two nodes exchange one coordinate: at a cusp of the kernel, they cannot pass each other.

    Where that would change nothing or leave the domain, one node moves to a random place.
    """
    changed, uniform = points.copy(), rng.random(3)
    one, other, axis = (uniform * [len(points), len(points), space.d]).astype(int)
    if space.is_product and space.d > 1 and one != other:
        changed[[one, other], axis] = points[[other, one], axis]
    else:
        changed[one] = from_cube(space, rng.random((1, space.d))).points[0]
    return changed


def _bracket(space: Space, points: Array, integrates: bool) -> Bracket:
    error = ErrorOperator(for_optimal(space), Optimal(Nodes(points), 1), integrates)
    return engine.bracket(error, 1e-5 if integrates else 1e-3)
