"""The L2 errors of many small fits at once: the dense route, from the normal equations.

All trials take the same few array operations, so the calls from Python cost next to nothing.
"""

import math
from collections.abc import Iterable

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.batch import Batch
from solvers.worst_case.bracket import Bracket, widened
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import FitForecast
from solvers.worst_case.recovery.aliases import Aliases, Moment
from solvers.worst_case.remainder import far_trace
from solvers.worst_case.route import BatchRoute, Step

_ALIAS_ENTRIES = 2**19  # at once


class BatchedFit(BatchRoute):
    name = "batched_fit"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_fit and BatchRoute.applies(setting)

    @lazy
    def _forecast(self) -> FitForecast:
        return FitForecast.of(self.setting)

    def variants(self) -> Iterable[int]:
        """The number of moments."""
        return range(3)

    def work(self, variant: int, size: int) -> Work:
        m, (seconds, memory) = self.setting.kept.symmetric.size, self.near_work(size)
        aliases = 30 * size * m * (1 + m / 10) * costs.ELEMENT
        forms = sum(self.space.forms_seconds(self.n, m, p) for p in range(1, variant + 1))
        return Work(seconds + aliases + forms, memory)

    def width(self, variant: int, size: int, known: Bracket) -> float:
        forecast = self._forecast
        gap = forecast.gap(self.space.span(size).symmetric, variant, self.remainder)
        if forecast.width(gap) <= self.tolerance:  # only then is the kernel's table worth making
            gap += forecast.gain * forecast.rounding_gap(variant, self.remainder)
        return forecast.width(gap)

    def take_all(self, step: Step, batch: Batch) -> Array:
        near, (count, m, _) = self.space.span(step.size).symmetric, batch.rows.shape
        for power in range(1, step.variant + 1):
            batch.form(self.space, power)  # for the whole batch, whose rules may need it too
        parts = blocks(count, _ALIAS_ENTRIES // (m * near.size))
        return np.hstack([self._ends(near, step.variant, batch.chosen(part)) for part in parts])

    def _ends(self, near: Eigenfunctions, count: int, batch: Batch) -> Array:
        aliases = Aliases(self.space, self.setting.kept, near, batch.t, batch.overlaps(near))
        moments, bounded = [], np.ones(len(batch.t), dtype=bool)
        for power in range(1, count + 1):
            form, error = batch.form(self.space, power)
            bounded &= np.isfinite(error)
            moments.append(aliases.far_moment(form, np.where(bounded, error, 0), power))
        if not moments:
            trace = far_trace(self.space, near, batch.points, batch.scales)
            bounded = trace < aliases.unit / EPSILON
            moments.append(Moment(None, np.where(bounded, trace, 0)[:, None, None] * batch.gram))
        lower, upper = widened(aliases.bracket(moments, self.tolerance).ends, batch.accuracy)
        return np.where(bounded, [np.maximum(lower, math.sqrt(aliases.unit)), upper], np.nan)
