"""The L2 error of least squares where H is too large and ill-conditioned for anything else.

The aliases have a norm of at most ||L^+|| times the root of the trace of the kernel that the span
leaves out, so error^2 <= sigma^2 + trace / (n eig_min). This is the first step in the proofs of
Kämmerer, Ullrich and Volkmer, with the trace in place of the norm.
"""

import math

from solvers import costs
from solvers.costs import Work
from solvers.least_squares.problem import Problem, step_limit
from solvers.least_squares.qr import fits_in_memory
from solvers.numerics.arrays import Array
from solvers.operators.choice import accurate_seconds
from solvers.worst_case.bracket import UNKNOWN, Bracket
from solvers.worst_case.certificate import Draws, gram_norm, is_negative
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import FitForecast
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.recovery.near import ROUNDING
from solvers.worst_case.result import Result
from solvers.worst_case.route import Route, Step


class Crude(Route):
    name = "crude"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_fit and setting.is_general and not fits_in_memory(setting.kept, setting.n)

    def work(self, variant: None, size: int) -> Work:
        span = self.setting.kept
        product = 100 * costs.CALL + accurate_seconds(span, self.n)
        return Work(100 * product, 16 * span.size * step_limit(span, self.n))

    def width(self, variant: None, size: int, known: Bracket) -> float:
        span, gain = self.setting.kept, FitForecast.of(self.setting).gain
        share = 2 * gain * self.remainder.trace(span) / self.n / self.space.next_eigenvalue(span)
        return math.sqrt(1 + share) - 1

    def take(self, step: Step, known: Bracket) -> Result:
        assert isinstance(fit := self.error.method, LeastSquares)
        if not (low := least_eigenvalue_bound(fit.problem, self.error.draws)):
            return Result(UNKNOWN, self.name)
        square = (
            self.space.next_eigenvalue(fit.span) + self.remainder.trace(fit.span) / self.n / low
        )
        return Result(Bracket(0.0, math.sqrt(square)), self.name)


def least_eigenvalue_bound(problem: Problem, draws: Draws) -> float:
    """Half of the estimate for H, if that is proven to be a lower bound, and otherwise 0."""
    span, operator = problem.span, problem.operator
    low, high = problem.scaled_extremes[0], gram_norm(operator, draws)
    slack = 4 * operator.accuracy * high

    def product(vector: Array) -> tuple[Array, float]:
        return (low / 2 + slack) * vector - operator.gram(vector[None])[0], ROUNDING * high

    typical, limit = ROUNDING * high / low, 4 * step_limit(span, problem.n)
    return low / 2 if is_negative(product, span.size, typical, draws, limit).negative else 0.0
