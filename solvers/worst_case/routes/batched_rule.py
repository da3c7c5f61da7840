"""The errors of many small cubature rules at once, by the series or by the kernel.

The formulas are those of the routes `series` and `kernel`, on stacked arrays.
"""

import math
from collections.abc import Iterable

import numpy as np

from solvers.costs import Work
from solvers.numerics.arrays import EPSILON, Array, real_product
from solvers.worst_case.batch import Batch
from solvers.worst_case.bracket import Bracket, widened
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import expected_square, weights_square_norm
from solvers.worst_case.recovery.aliases import outside_columns
from solvers.worst_case.remainder import far_trace
from solvers.worst_case.route import BatchRoute, Step
from solvers.worst_case.routes.kernel import CUT_OFF_SHARE, kernel_ends, kernel_width

_GOOD_NODES = 0.1  # the error that a given rule is taken to have, over that of random nodes
_SPREAD = 3  # most trials have a squared error of at least its mean over this


class BatchedRule(BatchRoute):
    name = "batched_rule"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_rule and BatchRoute.applies(setting)

    def variants(self) -> Iterable[str]:
        return ("series", "kernel") if self.setting.span else ("kernel",)

    def sizes(self, variant: str) -> Iterable[int]:
        return super().sizes(variant) if variant == "series" else [0]

    def work(self, variant: str, size: int) -> Work:
        (seconds, memory), rows = self.near_work(size), self.setting.kept.symmetric.size
        if variant == "kernel":
            seconds += self.space.forms_seconds(self.n, rows, 1)
            seconds += self.space.embedding_seconds(self.n, self._accuracy)
        return Work(seconds, memory)

    @property
    def _accuracy(self) -> float:
        """Of the kernel's integrals."""
        setting = self.setting
        expected = math.sqrt(expected_square(setting) * setting.kept.volume)
        return CUT_OFF_SHARE * self.tolerance * expected * (1 if setting.span else _GOOD_NODES)

    def width(self, variant: str, size: int, known: Bracket) -> float:
        if variant == "kernel":
            return kernel_width(self.setting, self.remainder.error_bound(), self.square(known))
        near = self.space.span(size).symmetric
        of_rule = math.sqrt(weights_square_norm(self.setting) * self.remainder.trace(near))
        rest = self.space.integral_beyond(near) + of_rule
        return _SPREAD * rest**2 / near.volume / expected_square(self.setting) / 2

    def take_all(self, step: Step, batch: Batch) -> Array:
        scaled = real_product(batch.dual, batch.rows)[:, 0]
        weights = scaled if batch.scales is None else scaled * batch.scales
        if step.variant == "kernel":
            ends = self._by_kernel(batch, weights)
        else:
            ends = self._by_series(batch, step.size, scaled, weights)
        return ends / math.sqrt(self.setting.kept.volume)

    def _by_kernel(self, batch: Batch, weights: Array) -> Array:
        space, span, dual = self.space, self.setting.span, batch.dual
        form, error = batch.form(space, 1)
        if not (bounded := np.isfinite(error)).any():
            return np.full((2, len(error)), np.nan)
        value = (real_product(dual, form) * dual.conj()).real.sum(axis=(1, 2))
        error = np.where(bounded, error, 0) * (dual * dual.conj()).real.sum(axis=(1, 2))
        is_exact = span is not None
        ends = kernel_ends(space, batch.points, weights, value, error, is_exact, self._accuracy)
        if span:  # The computed rule misses the span by a little, where the eigenvalues are large.
            largest = math.sqrt(space.eigenvalues(span)[int(space.has_constant) :].max(initial=0))
            missed = batch.accuracy * np.linalg.norm(span.integrals) * largest
            ends = widened(ends, batch.accuracy, missed)
        return np.where(bounded, ends, np.nan)

    def _by_series(self, batch: Batch, size: int, scaled: Array, weights: Array) -> Array:
        space, near = self.space, self.space.span(size).symmetric
        errors = near.integrals - real_product(batch.dual, batch.overlaps(near))[:, 0]
        errors, places = outside_columns(self.setting.kept, near, errors)
        eigenvalues = space.eigenvalues(near)[places]
        lower = np.sqrt((eigenvalues * np.abs(errors) ** 2).sum(axis=1))
        trace = far_trace(space, near, batch.points, batch.scales)
        of_rule = np.sqrt(trace * (np.abs(scaled) ** 2).sum(axis=1))
        ends = np.array([lower, np.hypot(lower, space.integral_beyond(near) + of_rule)])
        each = (batch.accuracy + EPSILON * near.largest_degree) * np.abs(weights).sum(axis=1)
        return widened(ends, batch.accuracy, each * math.sqrt(eigenvalues.sum()))
