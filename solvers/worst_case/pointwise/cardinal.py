"""The cardinal functions of a fit, and its Lebesgue function."""

import math
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import Array, real_product
from solvers.spectral.eigenfunctions import Eigenfunctions

_CHUNK_ENTRIES, _LEAST_CHUNK = 2**17, 32


class Weights(NamedTuple):
    """The cardinal functions at p points, for L^+ = T Z."""

    reduced: Array  # (p, rows of Z): times Z, they weigh the scaled samples
    norms: Array  # (p,): of those rows
    plain: Array  # (p, n): the a_j


class Cardinal:
    """For a problem whose matrix fits into memory. Raises SingularError."""

    def __init__(self, problem: Problem) -> None:
        problem.require_full_rank()
        span, factored = problem.span, problem.factored
        self._span, self._z, self._scales = span, factored.z, problem.nodes.scales
        solution = span.to_real(factored.t.T)
        self._solution = solution.real.copy() if span.symmetric is span else solution
        low, high = factored.extremes
        # A bound on the error of a row of `Weights.reduced`, relative to its norm.
        self.accuracy = factored.accuracy + float(span.rounding.max()) * math.sqrt(high / low)
        self.chunk = max(_LEAST_CHUNK, _CHUNK_ENTRIES // problem.n)  # points that fit the cache
        self._scales_norm = scales_norm(problem)

    def __call__(self, points: Array) -> Weights:
        reduced = real_product(self._solution, self._span.real_values(points)).T
        plain = real_product(reduced, self._z)
        if self._scales is not None:
            plain *= self._scales
        return Weights(reduced, np.linalg.norm(reduced, axis=1), plain)

    def lebesgue(self, weights: Weights) -> Array:
        """Both ends of the Lebesgue function, shape (2, p)."""
        slack = self.accuracy * self._scales_norm * weights.norms
        return np.abs(weights.plain).sum(axis=1) + [-slack, slack]


def scales_norm(problem: Problem) -> float:
    """The Euclidean norm of the scaled samples of a function that is bounded by 1."""
    scales = problem.nodes.scales
    return math.sqrt(problem.n) if scales is None else float(np.linalg.norm(scales))


def cardinal_seconds(span: Eigenfunctions, n: int) -> float:
    """For one point."""
    m, parts = span.symmetric.size, 1 if span.symmetric is span else 2
    products = parts * m * (n + m) * costs.MULTIPLY_ADD
    return products + (parts**2 * 2 * n + 10 * m + 100 * span.d) * costs.ELEMENT
