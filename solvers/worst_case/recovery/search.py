"""The bracket from products alone: a search for the lower end, and a certificate for the upper.

The search is the nonlinear Arnoldi method (Voss, BIT 44, 2004) for the mu at which A(mu) has the
eigenvalue 0. Any vector that it finds gives a lower end, and `is_negative` proves the upper one.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.least_squares.krylov import generic_vector
from solvers.least_squares.problem import Problem, step_limit
from solvers.numerics.arrays import EPSILON, Array
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.certificate import (
    Draws,
    Verdict,
    hermitian_norm,
    is_negative,
)
from solvers.worst_case.recovery import far as far_bounds
from solvers.worst_case.recovery.aliases import aliased_function
from solvers.worst_case.recovery.far import FarBound
from solvers.worst_case.recovery.near import COARSE_ACCURACY, NearSet, Overlaps
from solvers.worst_case.recovery.preconditioner import Spectrum, coarse_gram
from solvers.worst_case.recovery.secular import FarTerm, scalar_roots, solve_secular
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import WorstFunction

_SEARCH_STEPS = 6, 80  # the least and the most
_SEARCH_MEMORY = 3  # steps over which the search must have stalled,
_SEARCH_GAIN = 0.05  # gaining less than this share of the tolerance
_DEPENDENT = 1e-7  # the part of a new vector, below which it adds nothing to the search
_LEAST_ROOM = 0.3  # of the tolerance: between the root of the bound on G and the mu to certify
_ROUNDS = 6
ROUNDING = 64 * EPSILON  # of a product with A, relative to the terms that cancel in it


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
        """By the aliases along H w. An error moves by no more than the norm of their errors."""
        near, root = self.near, self._root(at, FarTerm(np.array(far_form)))
        gain = float(np.linalg.norm(at.vector) / np.linalg.norm(at.near[~near.outside]))
        error = 2 * near.overlap_error * math.sqrt(root) + (near.far_error if far_form > 0 else 0)
        if (lower := max(math.sqrt(root) - gain * error, 0) ** 2) > self.lower:
            scales = self.problem.nodes.scales
            weights = at.samples if scales is None else at.samples * scales
            known = near.space, self.problem.span, near.span, self.problem.nodes.points, weights
            self.find_function = partial(aliased_function, *known, lower * near.unit, far_form > 0)
            self.lower = lower

    def _evaluate(self, at: Overlaps) -> None:
        below, above = self.far.forms(self.near, at)
        self._raise_lower(at, below)
        # The shift counts too, as it is at the mu to certify.
        far_max = self.near.far_max
        mu = self._root(at, FarTerm(np.array(above), 1, far_max)) * (1 + self.tolerance)
        above += self._shift(mu) * (mu - far_max) * np.vdot(at.vector, at.vector).real
        self.root = max(self.root, self._root(at, FarTerm(np.array(above), 1, far_max)))

    def _root(self, at: Overlaps, far: FarTerm) -> float:
        """The mu at which the form of A with w vanishes, given that of the far kernel."""
        near, squares = self.near, np.abs(at.near) ** 2
        norm = squares[~near.outside].sum()
        shares = near.eigenvalues * squares[near.outside] / norm
        far = far._replace(value=far.value[None] / norm)
        return float(scalar_roots(shares[None], near.eigenvalues, [far], np.ones(1))[0])

    def _maximise(self, far: FarBound, start: Array) -> Overlaps:
        """A w with a large root, by the nonlinear Arnoldi method: solve the secular equation on
        the span of the vectors so far, and add the residual of its solution.
        """
        near, subspace, roots = self.near, _Subspace.empty(self.near), [1.0]
        inverse = self._inverse
        far_max, vector = near.far_max, start
        for step in range(min(_SEARCH_STEPS[1], self.problem.span.size)):
            at = near.overlaps(vector)
            if (larger := subspace.with_vector(near, at, far.times(near, at))) is None:
                break
            subspace = larger
            columns = subspace.overlaps[:, near.outside] * np.sqrt(near.eigenvalues)
            term = FarTerm((subspace.far_images @ subspace.vectors.conj().T)[None], 1, far_max)
            margin = _SEARCH_GAIN * self.tolerance
            found = solve_secular(
                columns[None], near.eigenvalues, [term], np.array(roots[-1:]), margin
            )
            mixture, mu = found.directions[0].conj(), float(found.upper[0])
            roots.append(float(found.lower[0]))
            if step >= _SEARCH_STEPS[0] and roots[-1] <= roots[-1 - _SEARCH_MEMORY] * (1 + margin):
                break
            residual = near.image(near.factors(mu) * (mixture @ subspace.overlaps))
            vector = inverse(inverse(residual + mixture @ subspace.far_images / (mu - far_max)))
        return near.overlaps(mixture @ subspace.vectors)


class _Subspace(NamedTuple):
    """Vectors w in rows, such that the H w are orthonormal; and what is linear in them."""

    vectors: Array  # (k, m)
    overlaps: Array  # (k, near size)
    far_images: Array  # (k, m)

    @classmethod
    def empty(cls, near: NearSet) -> "_Subspace":
        m = near.problem.span.size
        return cls(np.empty((0, m)), np.empty((0, near.span.size)), np.empty((0, m)))

    def with_vector(self, near: NearSet, at: Overlaps, far_image: Array) -> "_Subspace | None":
        """None if the vector is in the subspace already."""
        rows, inside = [at.vector, at.near, far_image], ~near.outside
        known, before = self.overlaps[:, inside].conj(), np.linalg.norm(at.near[inside])
        for _ in range(2):  # twice is enough to keep them orthogonal
            mixture = known @ rows[1][inside]
            rows = [row - mixture @ old for row, old in zip(rows, self, strict=True)]
        if not (norm := np.linalg.norm(rows[1][inside])) > _DEPENDENT * before:
            return None
        return _Subspace(
            *(np.vstack([old, row / norm]) for row, old in zip(rows, self, strict=True))
        )
