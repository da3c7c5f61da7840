"""The m with the least worst-case L2 error on a trial's nodes, and that error."""

import math

import numpy as np

from solvers.errors import SingularError
from solvers.least_squares.problem import Problem
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.spaces.space import with_indices
from solvers.spaces.tensor import spectral_of
from solvers.spectral.space import Spectral
from solvers.trials.batch import TrialBatch
from solvers.trials.quantities.base import Quantity
from solvers.worst_case import engine
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares


class BestFit(Quantity):
    name = "best_fit"
    variables = {
        "best_fit_error": "least worst-case L2 error of any m, lower end",
        "best_fit_error_upper": "least worst-case L2 error of any m, upper end",
        "best_fit_m": "m with the least worst-case L2 error",
    }
    bracket = may_be_nan = True
    depends_on_fit = depends_on_m = False

    def compute(self, batch: TrialBatch) -> Array:
        spaces = [spectral_of(with_indices(space, None)) for space in batch.spaces]
        trials = map(batch.cells[0].for_fit(batch.nodes).trial, range(len(batch)))
        return np.array([[_best(s, nodes, batch.tolerance) for s in spaces] for nodes in trials])


def _best(space: Spectral, nodes: Nodes, tolerance: float) -> tuple[float, float, float]:
    found = []
    for m in range(1, len(nodes.points) + 1):
        if space.usable_size(m) == m and space.reaches(m + 1):
            try:
                fit = LeastSquares(Problem(space.span(m), nodes))
            except SingularError:
                break
            found.append((*engine.bracket(ErrorOperator(space, fit), tolerance), m))
    if not found:
        return math.nan, math.nan, math.nan
    return min(found)[0], *min(each[1:] for each in found)
