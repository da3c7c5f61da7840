"""The error of a cubature rule from its series, in which nothing cancels.

By Parseval's identity, error^2 = sum_k lambda_k |b_k - Q eta_k|^2, where b_k is the integral of
eta_k (Kämmerer, Ullrich and Volkmer, section 7). The near terms give the lower end. On the far
functions the error is at most the norm of the integral plus that of the rule, and a variant is a
bound on the latter: by the trace, by a majorant with a fast sum, or by the sum of the norms of the
rule's parts on groups of nodes, each of which takes a small block of the kernel.
"""

import math
from collections.abc import Iterator

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.operators.choice import accurate_operator, accurate_seconds
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import (
    LEAST_NEAR_SIZE,
    at_size,
    near_sizes,
    weights_square_norm,
)
from solvers.worst_case.methods import Rule, node_groups
from solvers.worst_case.result import Result, WorstFunction
from solvers.worst_case.route import NO_UPPER_END, Route, Step
from solvers.worst_case.routes.kernel import CUT_OFF_SHARE, most_kernel_seconds

_FINEST, _COARSEST = 1e-13, 1e-8  # accuracy of an operator
_MOST_RANKS = 2**22  # of a near set: size times d
_MOST_SECONDS = 100.0  # for its terms


class Series(Route):
    name = "series"
    aim = 0.9

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.is_rule and setting.is_general

    def variants(self) -> Iterator[str]:
        yield "trace"
        if self.space.fast_sum and self.space.fast_sum.seconds(self.n) <= most_kernel_seconds():
            yield "fast sum"
        elif self._groups > 1:
            yield "groups"

    @lazy
    def _groups(self) -> int:
        return math.ceil(self.space.pass_seconds(self.n, 2) / most_kernel_seconds())

    @lazy
    def _first(self) -> int:
        return max(2 * self.setting.kept.size, LEAST_NEAR_SIZE)

    def sizes(self, variant: str) -> Iterator[int]:
        most = min(_MOST_RANKS / self.space.d, max(200 * self.n, 2**17))
        for size in near_sizes(self.space, self._first, most):
            if size > self._first and self._terms_seconds(size) > _MOST_SECONDS:
                return
            yield size

    def is_pilot(self, step: Step) -> bool:
        """The first terms show how large the error is."""
        return not self.taken and step.variant == "trace"

    def record(self, step: Step, width: float | None) -> None:
        """A wide bracket has a lower end far below the error, which is no fault of the forecast."""
        super().record(step, width if width is not None and width < 1 else None)

    def _terms_seconds(self, size: int) -> float:
        def transform(near: Eigenfunctions) -> float:
            return accurate_seconds(near, self.n, _FINEST) / 2

        return at_size(self.space, size, self._first, transform) + size * self.space.d * costs.INDEX

    def work(self, variant: str, size: int) -> Work:
        space, seconds = self.space, 300 * costs.CALL + self._terms_seconds(size)
        if variant == "groups":
            seconds += space.pass_seconds(self.n, 2) / self._groups
        elif variant == "fast sum" and space.fast_sum and variant not in self.taken:
            seconds += 2 * space.fast_sum.seconds(self.n)  # with its set-up
        return Work(seconds, self.n * (400 + 200 * space.d) + 800 * size)

    def width(self, variant: str, size: int, known: Bracket) -> float:
        space, setting, kept = self.space, self.setting, self.setting.kept
        norm = self._rule.square_norm if self._error else weights_square_norm(setting)

        def of_rule(near: Eigenfunctions) -> float:
            """The trace bounds its square. The others are about the mean diagonal."""
            if variant == "fast sum" and (majorant := space.fast_sum):
                return majorant.factor(near) * majorant.tail(near)
            return (
                self._groups * space.tail(near)
                if variant == "groups"
                else self.remainder.trace(near)
            )

        def rest(near: Eigenfunctions) -> float:
            return space.integral_beyond(near) + math.sqrt(norm * of_rule(near) if norm else 0)

        error = math.sqrt(kept.volume * self.square(known))
        degree = at_size(space, size, self._first, lambda near: near.largest_degree)
        rounding = (_FINEST + 4 * EPSILON * degree) * math.sqrt(self.n * norm * space.tail(kept))
        share = at_size(space, size, self._first, rest) / error
        if not share < NO_UPPER_END / size:
            return NO_UPPER_END / size
        return share * (share / (math.hypot(1, share) + 1)) + 2 * rounding / error

    @property
    def _rule(self) -> Rule:
        assert isinstance(rule := self.error.method, Rule)
        return rule

    def take(self, step: Step, known: Bracket) -> Result:
        space, rule, near = self.space, self._rule, self.space.span(step.size)
        groups, root = self._groups if step.variant == "groups" else 1, math.sqrt(near.volume)
        accuracy = self._accuracy(near, step.variant, known.lower * root)
        values, by_groups = np.zeros(near.size, complex), 0.0
        for part, nodes in node_groups(rule.nodes, groups):
            operator = accurate_operator(near, nodes, accuracy, rule.threads)
            own = operator.adjoint(rule.weights[None, part].conj())[0].conj()
            values += own
            rounding = operator.accuracy * rule.absolute_sum  # of each value
            if groups > 1:
                by_groups += self._of_group(near, nodes, rule.weights[part], own, rounding)

        # Where the rule is exact, its errors are rounding with large eigenvalues.
        eigenvalues = space.eigenvalues(near) * (near.outside(rule.span) if rule.span else 1)
        errors = near.integrals - values
        lower = math.sqrt(eigenvalues @ np.abs(errors) ** 2)
        norm = rule.square_norm
        of_rule = math.sqrt(norm * self.remainder.trace(near)) if norm else 0.0
        if groups > 1:
            of_rule = min(of_rule, by_groups)
        elif (
            step.variant == "fast sum" and space.fast_sum and (kernel := self.remainder.fast_kernel)
        ):
            form = self.remainder.fast_form + kernel.error_bound * norm
            far = _far_form(form, space.fast_sum.eigenvalues(near), values, rounding)
            of_rule = min(of_rule, math.sqrt(space.fast_sum.factor(near) * far))
        upper = math.hypot(lower, space.integral_beyond(near) + of_rule)
        absolute = rounding * math.sqrt(eigenvalues.sum()) / root
        bracket = Bracket(lower / root, upper / root).widened(rule.accuracy + 8 * EPSILON, absolute)
        listed = eigenvalues * errors.conj()
        return Result(bracket, self.name, lambda: WorstFunction(space, near, listed))

    def _accuracy(self, near: Eigenfunctions, variant: str, lower: float) -> float:
        """The coarsest for an operator whose errors do not matter, beside an error of `lower`."""
        rule, allowed = self._rule, CUT_OFF_SHARE * self.tolerance * lower
        left = self.space.tail(self.setting.kept) + (rule.span is None)
        wanted = allowed / max(rule.absolute_sum * math.sqrt(left), 1e-300)
        if (
            variant == "fast sum" and self.space.fast_sum
        ):  # the near part is subtracted from its form
            subtracted = rule.absolute_sum * math.sqrt(rule.square_norm)
            subtracted *= self.space.fast_sum.factor(near)
            wanted = min(wanted, allowed * lower / max(subtracted, 1e-300))
        return min(max(wanted, _FINEST), _COARSEST)

    def _of_group(
        self, near: Eigenfunctions, nodes: Nodes, weights: Array, values: Array, rounding: float
    ) -> float:
        """A bound on the norm of one part of the rule, on the functions outside the near set."""
        if (kernel := self.space.kernel(*nodes[:2], threads=self._rule.threads)) is None:
            return math.inf
        form = kernel.form(weights) + kernel.error_bound * np.vdot(weights, weights).real
        return math.sqrt(_far_form(form, self.space.kernel_eigenvalues(near), values, rounding))


def _far_form(form: float, eigenvalues: Array, values: Array, rounding: float) -> float:
    """A bound on what the near terms leave of a form, if `values` are off by `rounding`."""
    least = np.maximum(np.abs(values) - rounding, 0)
    return max(form - float(eigenvalues @ least**2), 0.0)
