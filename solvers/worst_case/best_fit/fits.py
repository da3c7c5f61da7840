"""The fits of all sizes on one set of nodes, and the engine's bracket for each."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

from solvers.errors import SingularError
from solvers.least_squares.problem import Problem
from solvers.limits import MAX_M, MAX_M_TIMES_D
from solvers.nodes.base import Nodes
from solvers.spectral.space import Spectral
from solvers.worst_case import engine
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares


class Best(NamedTuple):
    """The lower end holds for every size, and the upper end for m. NaN if there is no fit."""

    lower: float = math.nan
    upper: float = math.nan
    m: float = math.nan


class Fits(NamedTuple):
    space: Spectral
    nodes: Nodes
    tolerance: float
    threads: int

    def bracket(self, m: int) -> Bracket | None:
        """None if the fit is singular, as all larger ones then are."""
        try:
            fit = LeastSquares(Problem(self.space.span(m), self.nodes, self.threads))
            return engine.bracket(ErrorOperator(self.space, fit), self.tolerance)
        except SingularError:
            return None


def largest_size(space: Spectral, n: int) -> int:
    """That a trial with n nodes may have; 0 if there is none."""

    def underflows(m: int) -> bool:
        return not space.reaches(max(2 * m, 32))

    most = min(n, MAX_M, MAX_M_TIMES_D // space.d)
    if underflows(most):
        most = bisect_left(range(1, most), True, key=underflows)
    return next(usable_sizes(space, most), 0)


def usable_sizes(space: Spectral, most: int) -> Iterator[int]:
    """Descending."""
    while most > 0:
        if (usable := space.usable_size(most)) == most:
            yield most
        most = min(usable, most - 1)
