"""Products with the near part of G, without any matrix of n rows.

With v = H w, the form of G(mu) is a sum over the overlaps c = N* L w / n, where the columns of N
are the functions of a near set that holds the span. Those of the span give c = H w. So G(mu) < I
says

    A(mu) = L* [sum_k lambda_k / (mu - lambda_k) eta_k eta_k*] L / n^2 - H^2  <  0,

and a product with A needs no solve.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import Array
from solvers.operators.choice import accurate_operator
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.certificate import Draws, gram_norm
from solvers.worst_case.remainder import Remainder

COARSE_ACCURACY = 0.05  # of the products that only bound a norm, or serve the preconditioner
_FINE_ACCURACY = 1e-12


class Overlaps(NamedTuple):
    vector: Array  # w, shape (m,)
    samples: Array  # L w / n, shape (n,)
    near: Array  # c, shape (near size,)


class NearSet:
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
        self.problem, self.remainder, self.span = problem, remainder, span
        self.space = space = remainder.space
        self.kept = accurate_operator(problem.span, problem.nodes, accuracy, problem.threads)
        self.operator = accurate_operator(span, problem.nodes, accuracy, problem.threads)
        self.accuracy = max(self.kept.accuracy, self.operator.accuracy)
        self.outside = span.outside(problem.span)
        self.unit = space.next_eigenvalue(problem.span)
        self.eigenvalues = space.eigenvalues(span)[self.outside] / self.unit
        self.far_max = space.next_eigenvalue(span) / self.unit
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

    def factors(self, mu: float) -> Array:
        """The g with A(mu) = L* N diag(g) N* L / n^2, but for the far indices."""
        factors = np.full(self.span.size, -1.0)
        factors[self.outside] = self.eigenvalues / (mu - self.eigenvalues)
        return factors

    def image(self, coefficients: Array, samples: Array | float = 0.0) -> Array:
        """L* (N coefficients + samples) / n, shape (m,)."""
        values = self.operator.forward(coefficients[None]) + samples
        return self.kept.adjoint(values)[0] / self.problem.n

    def operator_error(self, largest: float) -> float:
        """A bound on what the operators' errors add to the norm of L* N diag(g) N* L / n^2, if no
        |g_k| exceeds `largest`.
        """
        return 2 * largest * self.overlap_error * math.sqrt(self.kept_norm * self.norm)
