"""A polynomial in H that stands in for its inverse.

Unlike an iterative solve, it is one fixed Hermitian matrix. So q(H) A q(H) < 0 implies A < 0,
however poor the polynomial is. It is that of Chebyshev's iteration (Saad, Iterative Methods for
Sparse Linear Systems, section 12.3).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.least_squares.krylov import generic_vector
from solvers.least_squares.problem import Problem, is_factored
from solvers.numerics.arrays import Array
from solvers.numerics.lanczos import lanczos
from solvers.operators.choice import accurate_operator, accurate_seconds
from solvers.spectral.eigenfunctions import Eigenfunctions

_LEAST_STEPS, _MOST_STEPS = 8, 400  # for a rough idea of the eigenvalues of H
_SETTLED = 1.05  # the change of the least Ritz value over the last quarter of the steps
_MOST_DEGREE = 400


def coarse_gram(problem: Problem, accuracy: float) -> Callable[[Array], Array]:
    """The product of H with each row. It must be linear, but need not be accurate."""
    if is_factored(problem.span, problem.n):
        return lambda rows: rows @ problem.factored.gram.T
    return accurate_operator(problem.span, problem.nodes, accuracy, problem.threads).gram


def coarse_gram_seconds(span: Eigenfunctions, n: int, accuracy: float) -> float:
    if is_factored(span, n):
        return 10 * costs.CALL + 4 * span.size**2 * costs.STREAMED
    return accurate_seconds(span, n, accuracy)


class Spectrum(NamedTuple):
    """An estimate of the extreme eigenvalues of H. It decides only how fast an iteration is."""

    low: float
    high: float

    @classmethod
    def of(cls, problem: Problem) -> "Spectrum":
        def product(vector: Array) -> tuple[Array, float]:
            return problem.operator.rough_gram(vector[None])[0], 0.0

        lows = []
        for krylov in lanczos(product, generic_vector(problem.operator), _MOST_STEPS):
            lows.append(krylov.ritz_pair(0)[0])
            if len(lows) >= _LEAST_STEPS and lows[3 * len(lows) // 4 - 1] <= _SETTLED * lows[-1]:
                break
        high = krylov.ritz_pair(-1)[0] * _SETTLED
        return cls(max(lows[-1] / _SETTLED, 1e-8 * high), high)

    def best_degree(self, step_seconds: float, gram_seconds: float) -> tuple[int, float]:
        """The degree of `inverse` that makes Lanczos fastest on q(H) A q(H), and the time of that
        for each step that it would need with the exact inverse.
        """
        degrees = np.arange(_MOST_DEGREE)
        rate = math.acosh((self.high + self.low) / (self.high - self.low))
        residuals = 1 / np.cosh(np.minimum((degrees + 1) * rate, 30))
        slowing = (1 + residuals) / np.sqrt((1 - residuals) * (1 - residuals**2))
        seconds = (step_seconds + 2 * degrees * gram_seconds) * slowing
        return int(seconds.argmin()), float(seconds.min())

    def inverse(self, gram: Callable[[Array], Array], degree: int, vector: Array) -> Array:
        """q(H) times a vector, for the polynomial q of Chebyshev's iteration for the inverse."""
        centre, radius = (self.high + self.low) / 2, (self.high - self.low) / 2
        ratio, residual, update = radius / centre, vector, vector / centre
        solution = update
        for _ in range(degree):
            residual = residual - gram(update[None])[0]
            previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
            update = ratio * (previous * update + 2 / radius * residual)
            solution = solution + update
        return solution
