"""The L2 error of least squares from the QR factors of L. It suits any H, and holds L.

It needs nothing but `Spectral`, and is the reference for all other routes to this error. The
formulas are those of `recovery/aliases.py`, and a variant is a number of moments. With none the
trace bounds the far kernel, which suits fast decay. One suits moderate decay, and the second saves
slow decay from a huge near set.
"""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from solvers import costs, limits
from solvers.costs import Work
from solvers.least_squares.qr import fits_in_memory, qr_work
from solvers.numerics.arrays import Array
from solvers.numerics.lazy import lazy
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import LEAST_NEAR_SIZE, FitForecast, at_size, near_sizes
from solvers.worst_case.methods import MOST_OVERLAPS, LeastSquares
from solvers.worst_case.recovery.aliases import Aliases, Moment, aliased_function
from solvers.worst_case.remainder import EXACT_TILES, Products
from solvers.worst_case.result import Result, WorstFunction
from solvers.worst_case.route import NO_UPPER_END, Route, Step

_MOST_NEAR_SECONDS = 10.0
_MOST_NEAR_RANKS = 2**21  # size times d
_MOST_TRACE = 1e250  # over sigma^2: beyond it G would overflow
_SURPRISE = 2  # a gain that is off its forecast by this factor calls for another choice


class Dense(Route):
    name = "dense"
    _forms: tuple[Array, ...] = ()  # Z K Z^T for each moment so far

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_fit and setting.is_general and fits_in_memory(setting.kept, setting.n)

    @lazy
    def forecast(self) -> FitForecast:
        return FitForecast.of(self.setting)

    def variants(self) -> Iterable[int]:
        in_time = self.moment_seconds <= limits.MOST_STEP_SECONDS
        return range(3 if in_time else 1)

    @lazy
    def moment_seconds(self) -> float:
        return self.space.pass_seconds(self.n, self.setting.kept.symmetric.size)

    @staticmethod
    def products(variant: int) -> Products | None:
        return EXACT_TILES if variant else None

    def sizes(self, variant: int) -> Sequence[int]:
        return self._sizes

    @lazy
    def _sizes(self) -> list[int]:
        m, space = self.setting.kept.size, self.space
        most = min(MOST_OVERLAPS / m, _MOST_NEAR_RANKS / space.d, max(256 * m, 2**15))
        most = min(most, _MOST_NEAR_SECONDS / self._overlap_seconds)
        return list(near_sizes(space, max(2 * m, LEAST_NEAR_SIZE), most))

    @lazy
    def _overlap_seconds(self) -> float:
        """For each near function."""
        m = self.setting.kept.symmetric.size
        return self.n * (m * costs.MULTIPLY_ADD + self.space.value_cost * costs.ELEMENT)

    def work(self, variant: int, size: int) -> Work:
        span, m = self.setting.kept, self.setting.kept.symmetric.size
        secular = m * m * (20 * size + 100 * m) * costs.MULTIPLY_ADD
        seconds = 1000 * costs.CALL + size * self._overlap_seconds + secular
        seconds += max(variant - max(self.taken, default=0), 0) * self.moment_seconds
        factors = qr_work(span, self.n)
        if not self.taken:
            seconds += factors.seconds
        kernel = self.n * (200 * self.space.d + self.space.node_bytes) * variant
        return Work(seconds, factors.bytes + 200 * m * m + size * (70 * m + 1200) + kernel)

    def width(self, variant: int, size: int, known: Bracket) -> float:
        forecast, remainder = self.forecast, self.remainder
        of_near = partial(forecast.gap, moments=variant, remainder=remainder)
        gap = at_size(self.space, size, self._sizes[0], of_near)
        width = forecast.width(gap + forecast.rounding_gap(variant, remainder))
        return width if variant else min(width, NO_UPPER_END / size)

    def take(self, step: Step, known: Bracket) -> Result | None:
        if self.is_surprised():
            return None
        z, powers = self.fit.problem.factored.z, range(1, step.variant + 1)
        if math.inf in map(self.remainder.error_bound, powers):
            return Result(known, self.name)
        aliases = self.aliases(step.size)
        self._forms += tuple(self.remainder.of_rows(z, p) for p in powers[len(self._forms) :])
        moments = [
            aliases.far_moment(self._forms[p - 1], self.remainder.error_bound(p), p) for p in powers
        ]
        if moments:
            return self.result(aliases, moments)
        trace = self.remainder.trace(aliases.near)
        bounded = trace / aliases.unit < _MOST_TRACE
        result = self.result(
            aliases, [Moment(None, (trace if bounded else 0) * np.eye(len(z))[None])]
        )
        return (
            result if bounded else result._replace(bracket=Bracket(result.bracket.lower, math.inf))
        )

    @property
    def fit(self) -> LeastSquares:
        assert isinstance(method := self.error.method, LeastSquares)
        return method

    def is_surprised(self) -> bool:
        """Take the gain of these nodes into the forecast, and say whether that changed much."""
        expected, gain = self.forecast.gain, 1 / self.fit.problem.factored.extremes[0]
        self.forecast = FitForecast.of(self.setting, gain)
        return not 1 / _SURPRISE < gain / expected < _SURPRISE

    def aliases(self, size: int) -> Aliases:
        near, fit = self.space.span(size).symmetric, self.fit
        return Aliases(
            self.space, fit.span, near, fit.problem.factored.t[None], fit.overlaps(near)[None]
        )

    def result(self, aliases: Aliases, moments: Sequence[Moment]) -> Result:
        space, fit, near = self.space, self.fit, aliases.near
        ends, (direction,) = aliases.bracket(moments, self.tolerance, thorough=True)
        mu, count = ends[0, 0] ** 2, sum(moment.below is not None for moment in moments)

        def find() -> WorstFunction:
            weights = fit.adjoint(direction)
            return aliased_function(space, fit.span, near, fit.nodes.points, weights, mu, count)

        return Result(Bracket(*ends[:, 0]).widened(fit.problem.factored.accuracy), self.name, find)
