"""The least integration error from the kernel matrix itself.

The best weights solve K q = (the integral of K(x_j, .)), and leave the Schur complement of K in the
matrix that has the integral as one more node. That is the formula of `optimal/__init__.py` with
the constant as the head, and one factorisation gives each end. It suits slow decay, for which K is
far from singular.
"""

import math
from functools import partial

import numpy as np

from solvers.costs import Work
from solvers.worst_case.bracket import UNKNOWN, Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import expected_square
from solvers.worst_case.optimal.head import Fooling
from solvers.worst_case.optimal.rest import cholesky_factor
from solvers.worst_case.optimal.split import Split
from solvers.worst_case.result import Result
from solvers.worst_case.route import Route, Step
from solvers.worst_case.routes import optimal_dense
from solvers.worst_case.routes.kernel import CUT_OFF_SHARE

_LEAST_WIDTH, _ERROR_GAIN = 1e-7, 10  # the latter times the kernel's error over the tail


class OptimalKernel(Route):
    name = "optimal_kernel"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.integrates and optimal_dense.OptimalDense.applies(setting)

    def is_pilot(self, step: Step) -> bool:
        """Unless the kernel's error hides the eigenvalues that n nodes leave."""
        return step.width <= _ERROR_GAIN * self.n

    def work(self, variant: None, size: int) -> Work:
        n = self.n
        seconds = optimal_dense.round_seconds(self.space, n, 1, 1)
        seconds += self.space.embedding_seconds(n, self._accuracy)
        return Work(seconds, n * (10 * n + 200 * self.space.d))

    def width(self, variant: None, size: int, known: Bracket) -> float:
        tail = self.n * expected_square(self.setting)
        return _LEAST_WIDTH + _ERROR_GAIN * self.remainder.error_bound() / tail

    @property
    def _accuracy(self) -> float:
        """Of the kernel's integrals."""
        space, n = self.space, self.n
        tail = space.tail(space.span(n)) if space.reaches(n) else 0.0
        return CUT_OFF_SHARE * self.tolerance * math.sqrt(tail / n)

    def take(self, step: Step, known: Bracket) -> Result:
        if self.remainder.kernel() is None:
            return Result(UNKNOWN, self.name)
        split, near = Split(self.remainder), self.space.span(1)
        rest = np.full(1, not self.space.has_constant)
        bound = split.far.with_integral(near, rest, self._accuracy)
        interpolant = split.interpolant(bound, rest)
        upper = interpolant.integration_error() + bound.cut_off if interpolant else math.inf
        del interpolant  # its factor is large
        far, lower, find = split.far_below, 0.0, None
        if far is not split.far:
            bound = far.with_integral(near, rest, self._accuracy)
        if factor := cholesky_factor(bound, far.points, -1):
            found = Fooling(split.head(near, ~rest, far.points), factor).integration_error()
            lower = max(found.value - bound.cut_off, 0.0)
            find = partial(split.function, near, rest, math.inf, 1, 0.0, found)
        root = math.sqrt(near.volume)
        return Result(Bracket(lower / root, upper / root), self.name, find)
