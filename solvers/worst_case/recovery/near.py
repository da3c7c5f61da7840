"""Products with the near part of G, without any matrix of n rows.

With v = H w, the form of G(mu) is a sum over the overlaps c = N* L w / n, where the columns of N
are the functions of a near set that holds the span. Those of the span give c = H w. So G(mu) < I
says

    A(mu) = L* [sum_k lambda_k / (mu - lambda_k) eta_k eta_k*] L / n^2 - H^2  <  0,

and a product with A needs no solve.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import EPSILON, Array
from solvers.operators.choice import accurate_operator
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.certificate import Draws, gram_norm
from solvers.worst_case.recovery.aliases import aliased_function
from solvers.worst_case.recovery.secular import FarTerm, scalar_roots
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import WorstFunction

COARSE_ACCURACY = 0.05  # of the products that only bound a norm, or serve the preconditioner
_FINE_ACCURACY = 1e-12
ROUNDING = 64 * EPSILON  # of a product with A, relative to the terms that cancel in it


class Overlaps(NamedTuple):
    vector: Array  # w, shape (m,)
    samples: Array  # L w / n, shape (n,)
    near: Array  # c, shape (near size,)


class NearTerms(ABC):
    """The overlaps of the span of one problem with a near set, and the roots that they give."""

    overlap_error: float  # a bound on that of c, for a unit vector w

    def __init__(self, problem: Problem, remainder: Remainder, span: Eigenfunctions) -> None:
        self.problem, self.remainder, self.span = problem, remainder, span
        self.space = space = remainder.space
        self.outside = span.outside(problem.span)
        self.unit = space.next_eigenvalue(problem.span)
        self.eigenvalues = space.eigenvalues(span)[self.outside] / self.unit
        self.far_max = space.next_eigenvalue(span) / self.unit

    @abstractmethod
    def overlaps(self, vector: Array) -> Overlaps:
        """Of a vector w of shape (m,)."""

    @abstractmethod
    def image(self, coefficients: Array) -> Array:
        """L* N coefficients / n, shape (m,)."""

    def samples(self, at: Overlaps) -> Array:
        """L w / n."""
        return at.samples

    def factors(self, mu: float) -> Array:
        """The g with A(mu) = L* N diag(g) N* L / n^2, but for the far indices."""
        factors = np.full(self.span.size, -1.0)
        factors[self.outside] = self.eigenvalues / (mu - self.eigenvalues)
        return factors

    def root(self, at: Overlaps, far: Sequence[FarTerm]) -> float:
        """The mu at which the form of A with w vanishes, given those of the far kernels."""
        squares = np.abs(at.near) ** 2
        norm = squares[~self.outside].sum()
        shares = self.eigenvalues * squares[self.outside] / norm
        far = [term._replace(value=term.value[None] / norm) for term in far]
        return float(scalar_roots(shares[None], self.eigenvalues, far, np.ones(1))[0])

    def attained(self, at: Overlaps, far: Sequence[FarTerm], far_error: float = 0.0) -> float:
        """A lower bound on the squared error, by the aliases along H w.

        An error moves by no more than the norm of the errors in those.
        """
        root = math.sqrt(self.root(at, far))
        gain = float(np.linalg.norm(at.vector) / np.linalg.norm(at.near[~self.outside]))
        return max(root - gain * (2 * self.overlap_error * root + far_error), 0) ** 2

    def function(self, at: Overlaps, mu: float, moments: int) -> WorstFunction:
        """The one whose squared error is the mu that was `attained` with this many far terms."""
        points, scales, _ = self.problem.nodes
        weights = self.samples(at) if scales is None else self.samples(at) * scales
        known = self.space, self.problem.span, self.span, points, weights
        return aliased_function(*known, mu * self.unit, moments)


class NearSet(NearTerms):
    """L and N at the nodes of one problem, each with a relative error of about `accuracy`.

    Those errors are fixed linear maps, and not rounding. What they add is bounded by way of
    `kept_norm` >= ||L||^2 / n and `norm` >= ||N||^2 / n.
    """

    def __init__(
        self,
        problem: Problem,
        remainder: Remainder,
        span: Eigenfunctions,
        accuracy: float,
        draws: Draws,
    ) -> None:
        super().__init__(problem, remainder, span)
        self.kept = accurate_operator(problem.span, problem.nodes, accuracy, problem.threads)
        self.operator = accurate_operator(span, problem.nodes, accuracy, problem.threads)
        self.accuracy = max(self.kept.accuracy, self.operator.accuracy)
        # A loose bound spares products with N, unless the operators can hardly be more accurate.
        self.kept_norm = self._norm(problem.span, draws, 2)
        self.norm = self._norm(span, draws, 8 if accuracy > _FINE_ACCURACY else 2)

        trace = remainder.trace(span)
        if trace == math.inf and (kernel := remainder.kernel()):
            trace = kernel.trace
        self.far_trace = trace / problem.n / self.unit
        # For a unit vector w: the errors in c, and in K_far^(1/2) L w / (n sigma).
        self.overlap_error = 2 * self.accuracy * math.sqrt(self.kept_norm * self.norm)
        self.far_error = self.accuracy * math.sqrt(self.kept_norm * self.far_trace)

    def _norm(self, span: Eigenfunctions, draws: Draws, factor: float) -> float:
        coarse = accurate_operator(span, self.problem.nodes, COARSE_ACCURACY, self.problem.threads)
        return gram_norm(coarse, draws, factor) * (1 + self.accuracy) ** 2

    def overlaps(self, vector: Array) -> Overlaps:
        samples = self.kept.forward(vector[None]) / self.problem.n
        return Overlaps(vector, samples[0], self.operator.adjoint(samples)[0])

    def image(self, coefficients: Array, samples: Array | float = 0.0) -> Array:
        """L* (N coefficients + samples) / n, shape (m,)."""
        values = self.operator.forward(coefficients[None]) + samples
        return self.kept.adjoint(values)[0] / self.problem.n

    def operator_error(self, largest: float) -> float:
        """A bound on what the operators' errors add to the norm of L* N diag(g) N* L / n^2, if no
        |g_k| exceeds `largest`.
        """
        return 2 * largest * self.overlap_error * math.sqrt(self.kept_norm * self.norm)
