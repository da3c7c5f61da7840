"""The L2 error of least squares by `recovery/sketched.py`, in n^2 operations and not n^2 m.

It holds the overlaps of the span with the near set, but not L. It suits a well-conditioned H.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

from scipy import special

from solvers import costs, limits
from solvers.costs import Work
from solvers.numerics.lazy import lazy
from solvers.operators.choice import accurate_seconds
from solvers.operators.cross_gram import cross_gram_work
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import FitForecast, product_seconds
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.recovery.explicit import ExplicitNear
from solvers.worst_case.recovery.moments import MomentPlan
from solvers.worst_case.recovery.preconditioner import Spectrum
from solvers.worst_case.recovery.sketched import NORM_SHARES, SketchedSearch, SketchPlan
from solvers.worst_case.remainder import Products, products_of
from solvers.worst_case.result import Result
from solvers.worst_case.route import Route, Step

_LEAST_M = 64
_NEAR_MULTIPLES = 2, 3, 4, 6, 8, 12, 16  # of m
_MOST_OVERLAPS = 6e7
_MOST_NEAR_RANKS = 2**21  # size times d
_MOST_GAIN = 30  # the norm of the inverse of H, whose square enters the bounds on rounding
_SURPRISE = 2  # a gain that exceeds its forecast by this factor calls for another choice
_LEAST_SENSITIVITY = 0.1  # many equal eigenvalues next to sigma^2 can raise a smaller one to this
_PROBES = 16, 20, 24, 32, 40, 48, 64, 96, 128, 256
_PASSES = 1, 2, 3, 4
_KNOWN, _FUNCTIONS_A_KNOWN = 4, 150  # the directions at the edge lie closer for a larger m
_LEAST_WIDTH = 1e-5
_ROOM = 0.2  # of the tolerance: what the bounds on the norms need of it
_SEARCH_STEPS, _STEP_CALLS = 25, 400


_Variant = tuple[Products, ...]  # for each moment


class _Outlook(NamedTuple):
    plan: SketchPlan
    seconds: float  # of the passes


class Sketched(Route):
    name = "sketch"
    aim = 0.95  # its widths include the room that it needs

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_fit and setting.is_general and setting.kept.size >= _LEAST_M

    @lazy
    def _forecast(self) -> FitForecast:
        return FitForecast.of(self.setting)

    @lazy
    def _outlooks(self) -> dict[tuple[_Variant, int, float], _Outlook]:
        return {}

    def variants(self) -> Iterator[_Variant]:
        if self.taken or self._forecast.gain > _MOST_GAIN:  # a second sketch would do no better
            return
        first, second = (products_of(self.space, power) for power in (1, 2))
        yield from product(first)
        yield from product(first, second)

    @staticmethod
    def products(variant: _Variant) -> Products:
        return variant[0]

    def sizes(self, variant: _Variant) -> Iterable[int]:
        m, space = self.setting.kept.size, self.space
        most = min(_MOST_OVERLAPS / m, _MOST_NEAR_RANKS / space.d)
        for size in (multiple * m for multiple in _NEAR_MULTIPLES):
            if size > most or not space.reaches(size):
                return
            if self._outlook(variant, size).seconds <= limits.MOST_STEP_SECONDS:
                yield size

    def work(self, variant: _Variant, size: int) -> Work:
        span, n = self.setting.kept, self.n
        m, parts = span.size, 2 if span.dtype.kind == "c" else 1
        seconds, memory = cross_gram_work(span, size, n, self.space.value_cost)
        seconds += parts**2 * m * m * (size / 2 + m) * costs.MULTIPLY_ADD
        step = _STEP_CALLS * costs.CALL + parts * m * (2 * size + 4 * m) * costs.STREAMED
        plan, passes = self._outlook(variant, size)
        vectors = max(each.probes for each in plan.moments) + 2 * parts * plan.known
        memory += parts * m * (80 * m + 16 * 1024) + n * (
            60 * vectors + 200 * self.space.d + self.space.node_bytes
        )
        return Work(seconds + _SEARCH_STEPS * step + passes, memory + size * 1500)

    def width(self, variant: _Variant, size: int, known: Bracket) -> float:
        forecast, near = self._forecast, self.space.span(size)
        gap = forecast.gap(near, len(variant), self.remainder)
        if forecast.width(gap) > self.tolerance:  # so that no kernel's table is made in vain
            return math.inf
        caution = max(_LEAST_SENSITIVITY / forecast.sensitivity, 1.0)
        gap += caution * forecast.rounding_gap(len(variant), self.remainder, variant)
        width = forecast.width(gap) + max(_ROOM * self.tolerance, _LEAST_WIDTH)
        return width if width <= self.tolerance else math.inf  # the whole moments give more

    def take(self, step: Step, known: Bracket) -> Result | None:
        assert isinstance(fit := self.error.method, LeastSquares)
        if not fit.solved:
            gain = 1 / Spectrum.of(fit.problem).low
            if gain > _SURPRISE * self._forecast.gain:
                self._forecast = FitForecast.of(self.setting, gain)
                return None
        if math.inf in map(self.remainder.error_bound, range(1, len(step.variant) + 1)):
            return Result(known, self.name)
        near = ExplicitNear(fit.problem, self.remainder, self.space.span(step.size))
        plan, guess = self._outlook(step.variant, step.size).plan, self._forecast.square
        search = SketchedSearch(near, plan, guess, self.tolerance, self.error.draws)
        return Result(search.bracket(), self.name, search.find_function)

    def _outlook(self, variant: _Variant, size: int) -> _Outlook:
        if (key := (variant, size, self._forecast.gain)) not in self._outlooks:
            self._outlooks[key] = self._look_ahead(variant, size)
        return self._outlooks[key]

    def _look_ahead(self, variant: _Variant, size: int) -> _Outlook:
        """The cheapest probes and passes that promise small enough bounds on the norms."""
        span, forecast, near = self.setting.kept, self._forecast, self.space.span(size)
        m, parts = span.size, 2 if span.dtype.kind == "c" else 1
        # Where the far kernel makes up most of G, its edge leaves many directions little room.
        crowding = min(forecast.far_share(self.space.tail(near), near), forecast.sensitivity, 1.0)
        most = max(_KNOWN, m // _FUNCTIONS_A_KNOWN)
        known, weight = 1 + round((most - 1) * crowding), 1.3 + 3.5 * crowding
        least_passes, of_vector = 1 + (crowding > 0.5), accurate_seconds(span, self.n) / 2
        of_vector += 2 * parts * m * (size + m) * costs.MULTIPLY_ADD
        spare = not span.is_periodic  # the far diagonal varies, which can take another pass
        plans, seconds = [], 0.0
        for power, products in enumerate(variant, start=1):
            norm = weight * forecast.fluctuation(near, m, power) / NORM_SHARES[power - 1]
            frobenius, norm = norm * math.sqrt(parts * m) / 2, min(norm * (1 + crowding), 1.0)
            offers = []
            for passes in _PASSES[least_passes - 1 :] if power == 1 else _PASSES[:1]:
                count = _enough(frobenius * norm ** (passes - 1) / passes**0.5, norm**passes)
                vectors = count + parts * known
                each = product_seconds(self.space, self.n, vectors, power, products)
                offers.append(((passes + spare) * (each + vectors * of_vector), count))
            seconds += min(offers)[0]
            plans.append(MomentPlan(products, min(offers)[1]))
        return _Outlook(SketchPlan(known, tuple(plans)), seconds)


def _enough(frobenius: float, norm: float) -> int:
    """The probes that are likely to bound a matrix of these norms by 1, or else the most."""
    counts = (count for count in _PROBES if frobenius + math.sqrt(count) * norm <= _least(count))
    return next(counts, _PROBES[-1])


@cache
def _least(count: int) -> float:
    """The least norm that this many normal numbers are trusted to have."""
    return math.sqrt(2 * special.gammaincinv(count / 2, limits.RISK / 5))
