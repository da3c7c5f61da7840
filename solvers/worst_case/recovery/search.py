"""The bracket from products alone: a search for the lower end, and a certificate for the upper.

Any vector that `arnoldi.py` finds gives a lower end, and `is_negative` proves the upper one.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.least_squares.krylov import generic_vector
from solvers.least_squares.problem import Problem, step_limit
from solvers.numerics.arrays import Array
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.certificate import (
    Draws,
    Verdict,
    hermitian_norm,
    is_negative,
)
from solvers.worst_case.recovery import far as far_bounds
from solvers.worst_case.recovery.arnoldi import maximise
from solvers.worst_case.recovery.far import FarBound
from solvers.worst_case.recovery.near import COARSE_ACCURACY, ROUNDING, NearSet, Overlaps
from solvers.worst_case.recovery.preconditioner import Spectrum, coarse_gram
from solvers.worst_case.recovery.secular import FarTerm
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import WorstFunction

_LEAST_ROOM = 0.3  # of the tolerance: between the root of the bound on G and the mu to certify
_ROUNDS = 6


class Far(Enum):
    """What bounds the far kernel."""

    TRACE = auto()
    FAST_SUM = auto()
    SKETCH = auto()


class Parameters(NamedTuple):
    size: int  # of the near set
    far: Far
    groups: int  # of nodes, for a sketch
    passes: int  # of a sketch
    accuracy: float  # of the operators
    step_seconds: float  # of a product with A
    gram_seconds: float  # of a coarse product with H


class Attempt:
    """For one trial. `search` comes first.

    `spectrum` is an estimate. It shapes the preconditioner, and no end rests on it.
    """

    def __init__(
        self,
        problem: Problem,
        remainder: Remainder,
        parameters: Parameters,
        spectrum: Spectrum,
        tolerance: float,
        draws: Draws,
    ) -> None:
        span = remainder.space.span(parameters.size)
        self.near = NearSet(problem, remainder, span, parameters.accuracy, draws)
        self.problem, self.parameters = problem, parameters
        self.tolerance, self.draws = tolerance, draws
        self.degree, _ = spectrum.best_degree(parameters.step_seconds, parameters.gram_seconds)
        gram = coarse_gram(problem, COARSE_ACCURACY * spectrum.low / spectrum.high)
        self._inverse = partial(spectrum.inverse, gram, self.degree)
        self._inverse_norm = hermitian_norm(self._inverse, problem.span.size, draws)
        self.lower = self.root = 1.0  # `root` is for the bound on G, and lies below its true root
        self.find_function: Callable[[], WorstFunction] | None = None  # the one behind `lower`

    def search(self, start: Array | None = None) -> bool:
        """Find a bad function, and bound the far kernel. False if there is no such bound."""
        if start is None:
            start = generic_vector(self.problem.operator)
        self.worst = worst = self._maximise(far_bounds.expected_diagonal(self.near), start)
        near, form = self.near, 0.0
        far: FarBound | None = None
        if self.parameters.far is Far.TRACE:
            far = far_bounds.by_trace(near)
        elif self.parameters.far is Far.FAST_SUM:
            far = far_bounds.by_fast_sum(near)
        elif sketch := far_bounds.by_sketch(
            near, self.parameters.groups, self.parameters.passes, worst, self.draws
        ):
            far, form = sketch
        self._raise_lower(worst, form)
        if far is None or not math.isfinite(far.of_gram + near.far_error + self._inverse_norm):
            return False
        self.far = far
        self._evaluate(worst)
        return True

    @property
    def expected_width(self) -> float:
        """That of the bracket, if the search has found the worst function."""
        return math.sqrt(self.root / self.lower) * (1 + _LEAST_ROOM * self.tolerance) - 1

    def bracket(self, upper: float = math.inf) -> Bracket:
        """What has been shown."""
        ends = Bracket(math.sqrt(self.lower * self.near.unit), math.sqrt(upper * self.near.unit))
        return ends.widened(ROUNDING)

    def certify(self) -> Bracket:
        """Show G(mu) < I for the largest mu that meets the tolerance, or else for a larger one."""
        room, start = _LEAST_ROOM * self.tolerance, self.worst.vector
        stale = self.expected_width > self.tolerance
        for _ in range(_ROUNDS):
            if stale:
                self._evaluate(self._maximise(self.far, start))
                room = max(room, (self.root / self.lower - 1) / 50)
            aim = (1 + self.tolerance) * (1 - 3 * ROUNDING)
            mu = max(self.lower * aim**2, self.root * (1 + room) ** 2)
            negative, witness = self.verdict(mu)
            if negative:
                return self.bracket(mu)
            stale, start = witness is not None, start if witness is None else witness
            room = 1.5 * room if stale else 10 * max(room, math.sqrt(mu / self.root) - 1)
        return self.bracket()

    def verdict(self, mu: float) -> Verdict:
        """On whether the bound on A(mu) is negative definite. A witness is a vector w."""
        near, far, inverse = self.near, self.far, self._inverse
        factors, far_factor = near.factors(mu), 1 / (mu - near.far_max)
        shift = self._shift(mu)
        gain = (self.degree + 1) * self._inverse_norm * math.sqrt(near.kept_norm * near.norm)

        def rounding(at: Overlaps) -> float:
            sizes = np.abs(factors) + far_factor * far.factor * far.eigenvalues
            terms = np.linalg.norm(sizes * at.near) + np.linalg.norm(at.near)
            return float(ROUNDING * gain * terms)

        def product(vector: Array) -> tuple[Array, float]:
            at = near.overlaps(inverse(vector))
            coefficients, samples = far.kernel_part(at)
            image = near.image(factors * at.near + far_factor * coefficients, far_factor * samples)
            image = image + far_factor * far.multiples(near, at) + shift * at.vector
            return inverse(image), rounding(at)

        size, limit = self.problem.span.size, step_limit(self.problem.span, self.problem.n)
        typical = rounding(near.overlaps(inverse(generic_vector(near.kept))))
        negative, witness = is_negative(product, size, typical, self.draws, limit)
        return Verdict(negative, None if witness is None else inverse(witness))

    def _shift(self, mu: float) -> float:
        """A bound on how far the operators' errors lower A(mu), if it then seems negative."""
        near, far_factor = self.near, 1 / (mu - self.near.far_max)
        shift = near.operator_error(np.abs(near.factors(mu)).max())
        shift += far_factor * self.far.of_gram * near.overlap_error
        # The far term is a square. If A is negative, then its root is below ||H w||.
        far_error = math.sqrt(far_factor) * near.far_error
        return shift + far_error * (2 * near.kept_norm + far_error)

    def _raise_lower(self, at: Overlaps, far_form: float) -> None:
        near, has_far = self.near, far_form > 0
        lower = near.attained(at, [FarTerm(np.array(far_form))], near.far_error if has_far else 0)
        if lower > self.lower:
            self.lower, self.find_function = lower, partial(near.function, at, lower, has_far)

    def _evaluate(self, at: Overlaps) -> None:
        below, above = self.far.forms(self.near, at)
        self._raise_lower(at, below)
        # The shift counts too, as it is at the mu to certify.
        far_max = self.near.far_max
        mu = self.near.root(at, [FarTerm(np.array(above), 1, far_max)]) * (1 + self.tolerance)
        above += self._shift(mu) * (mu - far_max) * np.vdot(at.vector, at.vector).real
        self.root = max(self.root, self.near.root(at, [FarTerm(np.array(above), 1, far_max)]))

    def _maximise(self, far: FarBound, start: Array) -> Overlaps:
        def precondition(vector: Array) -> Array:
            return self._inverse(self._inverse(vector))

        near = self.near
        return maximise(near, partial(far.times, near), precondition, start, self.tolerance)
