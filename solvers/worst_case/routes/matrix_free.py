"""The L2 error of least squares from products alone, by `recovery/search.py`.

A variant is a bound on the far kernel. A step searches for a bad function, and goes on to the
certificate if that promises the tolerance. Otherwise the certificate is left as a step of its own.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from solvers import costs, limits
from solvers.costs import Work
from solvers.least_squares.problem import Problem
from solvers.least_squares.qr import fits_in_memory
from solvers.numerics.arrays import EPSILON
from solvers.numerics.lazy import lazy
from solvers.operators.choice import accurate_seconds
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import LEAST_NEAR_SIZE, FitForecast
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.recovery.far import PROBES, sketch_factor
from solvers.worst_case.recovery.near import COARSE_ACCURACY
from solvers.worst_case.recovery.preconditioner import Spectrum, coarse_gram_seconds
from solvers.worst_case.recovery.search import Attempt, Far, Parameters
from solvers.worst_case.remainder import EXACT_TILES, Products
from solvers.worst_case.result import Result
from solvers.worst_case.route import Route, Step

_MOST_ATTEMPTS = 3
_MOST_PRODUCTS = 500  # with H: a step may take so long, even if that is beyond the usual limit
_NEAR_MULTIPLES = 2, 3, 5, 8, 16, 32, 64, 128  # of m
_MOST_NEAR_RANKS = 2**22  # size times d
_GROUPS, _LEAST_GROUP = (2, 4, 8, 16, 32, 64, 256, 1024), 1000
_PASSES = 1, 2, 3
_LONG_PASS = 1 / 6  # of the limit. A shorter one is taken whole, since the integral needs it too
_OPERATOR_SHARE = 0.02  # of the room in G: what the operators' errors may use up
_ACCURACIES = 1e-13, 1e-5  # the least, and the most as a share of the tolerance
_CAUTION = 1.5  # on the factor by which an attempt has missed its forecast
_SURPRISE = 1.5  # steps that H makes this many times slower call for another choice
_SEARCH_STEPS = 20  # with those for the norms
_CERTIFICATE_STEPS = 5  # over the root of the room in G
_STEP_CALLS = 300


class _Variant(NamedTuple):
    far: Far | None  # None for the certificate of the best attempt so far
    groups: int = 1
    passes: int = 1


class _Outlook(NamedTuple):
    parameters: Parameters
    gap: float
    seconds: float  # for a well-conditioned H


class MatrixFree(Route):
    name = "matrix_free"
    aim = 0.5  # the rest is room for the certificate
    _attempts_left = _MOST_ATTEMPTS
    _miss = 1.0  # the factor on every forecast width
    _unbounded: frozenset[Far] = frozenset()  # the bounds that have proved infinite
    _spectrum: Spectrum | None = None
    _best: Attempt | None = None  # of those that have a bound, and no certificate yet

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_fit and setting.is_general

    @lazy
    def _forecast(self) -> FitForecast:
        return FitForecast.of(self.setting)

    @lazy
    def _outlooks(self) -> dict[tuple[_Variant, int], _Outlook]:
        return {}

    def variants(self) -> Iterator[_Variant]:
        if self._best:
            yield _Variant(None)
        if not self._attempts_left:
            return
        yield _Variant(Far.TRACE)
        if self.space.fast_sum:
            yield _Variant(Far.FAST_SUM)
        is_long = self.space.pass_seconds(self.n, 0) > _LONG_PASS * limits.MOST_STEP_SECONDS
        for groups in (
            1,
            *(count for count in _GROUPS if is_long and self.n >= count * _LEAST_GROUP),
        ):
            yield from (_Variant(Far.SKETCH, groups, passes) for passes in _PASSES)

    @staticmethod
    def products(variant: _Variant) -> Products | None:
        return EXACT_TILES if variant.far is Far.SKETCH and variant.groups == 1 else None

    def sizes(self, variant: _Variant) -> Iterable[int]:
        if variant.far is None:
            yield 0
            return
        if variant.far in self._unbounded:
            return
        space, span = self.space, self.setting.kept
        most = max(limits.MOST_STEP_SECONDS, _MOST_PRODUCTS * accurate_seconds(span, self.n))
        for which, multiple in enumerate(_NEAR_MULTIPLES):
            size = max(multiple * span.size, LEAST_NEAR_SIZE * multiple // 2)
            if which and (size * space.d > _MOST_NEAR_RANKS or not space.reaches(size)):
                return
            if self._outlook(variant, size).seconds > most:
                return
            yield size

    def work(self, variant: _Variant, size: int) -> Work:
        if variant.far is None:  # it was paid for with its attempt
            return Work(0, 0)
        outlook, n, d = self._outlook(variant, size), self.n, self.space.d
        probes = 100 * PROBES * n / variant.groups if variant.far is Far.SKETCH else 0
        memory = (
            n * (400 + 200 * d + self.space.node_bytes)
            + probes
            + size * (1500 + costs.INDEX_BYTES * d)
        )
        return Work(outlook.seconds * self._slowing(outlook.parameters), memory)

    def width(self, variant: _Variant, size: int, known: Bracket) -> float:
        if variant.far is None:
            assert self._best is not None
            return self._best.expected_width
        width = self._miss * self._forecast.width(self._outlook(variant, size).gap)
        # Where L can be factored, a wide bracket is not worth the many products.
        if width > self.aim * self.tolerance and fits_in_memory(self.setting.kept, self.n):
            return math.inf
        return width

    def take(self, step: Step, known: Bracket) -> Result | None:
        if step.variant.far is None:
            assert self._best is not None
            return self._certified(self._best)
        outlook = self._outlook(step.variant, step.size)
        if self._spectrum is None:
            self._spectrum = Spectrum.of(self._problem)
            if self._slowing(outlook.parameters) > _SURPRISE:
                return None
        self._attempts_left -= 1
        attempt = Attempt(
            self._problem,
            self.remainder,
            outlook.parameters,
            self._spectrum,
            self.tolerance,
            self.error.draws,
        )
        if not attempt.search(self._best.worst.vector if self._best else None):
            self._unbounded |= {step.variant.far}
        elif attempt.expected_width <= self.tolerance:
            return self._certified(attempt)
        else:
            expected = max(self._forecast.width(outlook.gap), 1e-300)
            self._miss = max(self._miss, _CAUTION * attempt.expected_width / expected)
            if self._best is None or attempt.expected_width < self._best.expected_width:
                self._best = attempt
        return Result(attempt.bracket(), self.name, attempt.find_function)

    def record(self, step: Step, width: float | None) -> None:
        super().record(step, None)  # a search has no upper end, so `take` judges it

    def _certified(self, attempt: Attempt) -> Result:
        self._attempts_left, self._best = 0, None
        bracket = attempt.certify()
        return Result(bracket, self.name, attempt.find_function)

    @property
    def _problem(self) -> Problem:
        assert isinstance(method := self.error.method, LeastSquares)
        return method.problem

    def _slowing(self, parameters: Parameters) -> float:
        """Of the steps, by the condition of H."""
        if self._spectrum is None:
            return 1.0
        step, gram = parameters.step_seconds, parameters.gram_seconds
        return max(self._spectrum.best_degree(step, gram)[1] / (step + 2 * gram), 1.0)

    def _outlook(self, variant: _Variant, size: int) -> _Outlook:
        if (key := (variant, size)) not in self._outlooks:
            self._outlooks[key] = self._look_ahead(variant, size)
        return self._outlooks[key]

    def _look_ahead(self, variant: _Variant, size: int) -> _Outlook:
        space, n, span, forecast = self.space, self.n, self.setting.kept, self._forecast
        (far, groups, passes), near = variant, space.span(size)
        assert far is not None
        tail = space.tail(near)
        known = forecast.far_share(tail, near, upper=False)
        # `cancelled` is the largest eigenvalue that is subtracted from a kernel.
        if far is Far.TRACE:
            gap, cancelled, kernel = forecast.gap(near, 0, self.remainder), 0.0, 0.0
        elif far is Far.FAST_SUM and (majorant := space.fast_sum):
            cancelled, kernel = majorant.factor(near), majorant.seconds(n)
            gap = (
                forecast.far_share(cancelled * majorant.tail(near), near)
                - majorant.is_exact * known
            )
        else:
            unknown = math.sqrt(groups) * forecast.fluctuation(near, span.size)
            gap = forecast.far_share(groups * tail, near) - (groups == 1) * known
            gap += sketch_factor(span.size, passes) * unknown
            cancelled, kernel = groups, groups * space.pass_seconds(n // groups, 4 * (PROBES + 1))

        room = min(self.tolerance / forecast.sensitivity, 0.5)
        terms = cancelled / forecast.square + math.sqrt(tail / forecast.square)
        wanted = _OPERATOR_SHARE * room / (1 / forecast.sensitivity + terms)
        accuracy = max(min(wanted / 16, self.tolerance * _ACCURACIES[1]), _ACCURACIES[0])
        gap += 8 * terms * max(accuracy, 4 * EPSILON * near.largest_degree)

        # A small room costs few steps more, since the top eigenvalues of A lie apart.
        steps = min(_CERTIFICATE_STEPS / math.sqrt(room), span.size**0.25 * (1 - math.log(room)))
        gram, calls = coarse_gram_seconds(span, n, COARSE_ACCURACY), _STEP_CALLS * costs.CALL
        step = calls + sum(accurate_seconds(each, n, accuracy) for each in (span, near))
        seconds = (_SEARCH_STEPS + steps) * (step + 2 * gram) + size * space.d * costs.INDEX
        if far is Far.SKETCH:
            seconds += passes * (kernel + PROBES * (step + groups * calls))
        else:
            seconds, step = seconds + (steps + 1) * kernel, step + kernel
        return _Outlook(Parameters(size, far, groups, passes, accuracy, step, gram), gap, seconds)
