"""Upper ends for the least errors on many nodes: no method beats the optimal one.

So the error of least squares is an upper end. A variant is its m: that of Kämmerer, Ullrich and
Volkmer's experiments, or a larger one if L fits into memory.
"""

import math
from collections.abc import Iterator

from solvers.costs import Work
from solvers.errors import SingularError
from solvers.least_squares.problem import Problem
from solvers.least_squares.qr import fits_in_memory, qr_work
from solvers.limits import MAX_DENSE_ENTRIES, MAX_M, MAX_M_TIMES_D
from solvers.operators.choice import accurate_seconds
from solvers.worst_case import loop
from solvers.worst_case.bracket import UNKNOWN, Bracket
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.forecast import expected_square
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.result import Result
from solvers.worst_case.route import Route, Step
from solvers.worst_case.routes import optimal_dense

_OVERSAMPLING = 8  # n / m, at which least squares on random nodes is nearly at its best
_LOOSE = 0.05  # the tolerance for a method that is not the best anyway
_SOLVE_PRODUCTS = 30


class Suboptimal(Route):
    name = "suboptimal"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.optimal and setting.is_general and setting.n > optimal_dense.MOST_L2_NODES

    def variants(self) -> Iterator[int]:
        space, n = self.space, self.n
        most = min(MAX_M, MAX_M_TIMES_D / space.d)
        for m, any_size in (n / (4 * math.log(n)), True), (n / _OVERSAMPLING, False):
            size = (
                space.usable_size(int(min(m, most)))
                if any_size or n * m <= MAX_DENSE_ENTRIES
                else 0
            )
            if (
                size
                and space.reaches(2 * size)
                and (any_size or fits_in_memory(space.span(size), n))
            ):
                yield size

    def _of_fit(self, m: int) -> Setting:
        return self.setting._replace(tolerance=_LOOSE, span=self.space.span(m), optimal=False)

    def work(self, variant: int, size: int) -> Work:
        span = self.space.span(variant)
        seconds, memory = loop.planned_work(self._of_fit(variant), self.catalogue)
        if variant > self.n / (4 * math.log(self.n)):  # H may be too ill-conditioned to iterate
            memory = max(memory, qr_work(span, self.n).bytes)
        return Work(seconds + _SOLVE_PRODUCTS * accurate_seconds(span, self.n), memory)

    def width(self, variant: int, size: int, known: Bracket) -> float:
        lower = known.lower or math.sqrt(expected_square(self.setting))
        return max(math.sqrt(expected_square(self._of_fit(variant))) / lower - 1, 0.1)

    def take(self, step: Step, known: Bracket) -> Result:
        method, integrates = self.error.method, self.setting.integrates
        try:
            fit = LeastSquares(Problem(self.space.span(step.variant), method.nodes, method.threads))
            error = ErrorOperator(self.space, fit, integrates, draws=self.error.draws)
            found = loop.refine(error, _LOOSE, self.catalogue)
        except SingularError:
            return Result(UNKNOWN, self.name)
        return Result(Bracket(0.0, found.bracket.upper), self.name, risk=found.risk)
