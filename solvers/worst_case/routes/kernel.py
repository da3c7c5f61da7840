"""The error of a cubature rule from the whole kernel.

The error functional has the representer h = (integral of K(., y)) - sum_j conj(q_j) K(., x_j), so

    error^2 = (double integral of K) - 2 Re sum_j q_j (integral of K(x_j, .)) + q K q*

(Dick, Kuo and Sloan, Acta Numerica 22, 2013, section 3.3). The three terms cancel where the error
is small, so the bracket is this value with a bound on their rounding. The last comes from the
kernel's tiles, from a closed form in single precision, or from a fast sum.
"""

import math
from collections.abc import Iterator

import numpy as np

from solvers import costs, limits
from solvers.costs import Work
from solvers.numerics.arrays import EPSILON, Array
from solvers.spectral.space import Spectral
from solvers.worst_case.bracket import UNKNOWN, Bracket, widened
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import (
    closed_form_error,
    expected_square,
    product_seconds,
    weights_square_norm,
)
from solvers.worst_case.loop import planned_steps
from solvers.worst_case.methods import Rule
from solvers.worst_case.remainder import SINGLE_CLOSED_FORM, form_source
from solvers.worst_case.result import Result, WorstFunction, representer
from solvers.worst_case.route import Route, Step

CUT_OFF_SHARE = 0.02  # of the tolerance: what cutting off the integral's series may use up
_SHARED = 2 / 3  # of a pass over the tiles for the rule of a fit, if its L2 error takes one
_SINGLE_CAUTION = 2  # nodes that are better than expected leave a smaller error
_FAST_SUM_ROUNDING = 100 * EPSILON  # about, relative to the diagonal


def most_kernel_seconds() -> float:
    """For one product with a kernel matrix."""
    return limits.MOST_STEP_SECONDS / 2


class ByKernel(Route):
    name = "kernel"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_rule and setting.is_general

    def variants(self) -> Iterator[str]:
        majorant = self.space.fast_sum
        has = {
            "fast sum": majorant and majorant.is_exact,
            "closed form": self.space.closed_form(1),
            "tiles": True,
        }
        return (v for v in has if has[v] and self._form_seconds(v) <= most_kernel_seconds())

    def _form_seconds(self, variant: str) -> float:
        if variant == "fast sum" and self.space.fast_sum:
            return 2 * self.space.fast_sum.seconds(self.n)  # with its set-up
        if variant == "closed form":
            return product_seconds(self.space, self.n, 0, 1, SINGLE_CLOSED_FORM)
        return self.space.pass_seconds(self.n, 2)

    def shared_seconds(self, variant: str) -> float:
        """By the plan for the L2 error, so that no value depends on whether that is asked for."""
        if variant == "fast sum" or self.setting.span is None:
            return 0.0
        seconds, has_fast_sum = self._form_seconds(variant), "fast sum" in self.variants()
        if has_fast_sum and self._form_seconds("fast sum") < (1 - _SHARED) * seconds:
            return 0.0  # a fast sum comes first anyway, so that plan is not worth its time
        steps = planned_steps(self.setting._replace(integrates=False, even=False), self.catalogue)
        is_shared = any(form_source(step.route.products(step.variant)) == variant for step in steps)
        return _SHARED * seconds * is_shared

    def work(self, variant: str, size: int) -> Work:
        accuracy = CUT_OFF_SHARE * self.tolerance * math.sqrt(expected_square(self.setting)) / 10
        seconds = self._form_seconds(variant) + self.space.embedding_seconds(self.n, accuracy)
        return Work(
            300 * costs.CALL + seconds, self.n * (400 + 200 * self.space.d + self.space.node_bytes)
        )

    def width(self, variant: str, size: int, known: Bracket) -> float:
        if variant == "tiles":
            return kernel_width(self.setting, self.remainder.error_bound(), self.square(known))
        if variant == "closed form":
            error = _SINGLE_CAUTION * closed_form_error(self.space, self.n)
            return kernel_width(self.setting, error, self.square(known))
        diagonal = 1 + self.space.tail(self.space.span(1))
        return kernel_width(
            self.setting, _FAST_SUM_ROUNDING * diagonal * self.n, self.square(known)
        )

    def take(self, step: Step, known: Bracket) -> Result:
        space, kept, root = self.space, self.setting.kept, math.sqrt(self.setting.kept.volume)
        assert isinstance(rule := self.error.method, Rule)
        if (bounded := self._form(step.variant, rule, (root * known.upper) ** 2)) is None:
            return Result(UNKNOWN, self.name)
        form, error = bounded
        points, weights, is_exact = rule.nodes.points, rule.unscaled_weights, rule.span is not None

        def bracket(scale: float) -> Bracket:
            accuracy = CUT_OFF_SHARE * self.tolerance * scale
            ends = kernel_ends(space, points, weights, form, error, is_exact, accuracy)
            return Bracket(*ends / root).widened(rule.accuracy)

        def find() -> WorstFunction:
            factors = space.eigenvalues(kept) * (not is_exact)
            return representer(space, kept, factors, (1.0,), points, -weights.conj(), 1.0)

        # The cut is set by the size of the error: at first a tenth of that which is expected.
        scale = root * max(known.lower, math.sqrt(self.square(known)) / 10)
        found = bracket(scale)
        if found.width > self.tolerance and scale > 10 * root * found.lower:
            found = found.within(bracket(root * (found.lower or found.upper / 100)))
        return Result(found, self.name, find)

    def _form(self, variant: str, rule: Rule, most: float) -> tuple[float, float] | None:
        """q K q* and a bound on its error; None if that is known to reach `most`."""
        remainder = self.remainder
        if variant == "closed form":
            form, error = remainder.closed_form_of_weights()
            return form, error * rule.square_norm
        kernel = remainder.kernel() if variant == "tiles" else remainder.fast_kernel
        if not kernel or (error := kernel.error_bound * rule.square_norm) >= most:
            return None
        return remainder.of_weights() if variant == "tiles" else remainder.fast_form, error


def kernel_width(setting: Setting, error_bound: float, square: float) -> float:
    """The one to expect of this squared error, if the kernel matrix has this `error_bound`."""
    return error_bound * weights_square_norm(setting) / setting.kept.volume / square


def kernel_ends(
    space: Spectral,
    points: Array,
    weights: Array,
    form: Array | float,
    error: Array | float,
    is_exact: bool,
    accuracy: float,
) -> Array:
    """Both ends under the probability measure, shape (2, ...), for weights of shape (..., n).

    `form` is q K q*, to within `error`. The integral's series is cut at an absolute `accuracy`.
    Unless the rule `is_exact` on the constant, its error there is added.
    """
    double, single, absolute = space.embedding(points, accuracy)
    terms = weights.real * single
    square = double - 2 * terms.sum(axis=-1) + form
    error = error + 16 * space.d * EPSILON * (double + 2 * np.abs(terms).sum(axis=-1))
    ends = np.sqrt(np.maximum([square - error, square + error], 0))
    if space.has_constant and not is_exact:
        integral = space.span(1).integrals[0]
        ends = np.hypot(ends, np.abs(integral - weights.sum(axis=-1)))
        absolute += EPSILON * (32 * np.abs(weights).sum(axis=-1) + space.d * integral)
    return widened(ends, 8 * EPSILON, absolute)
