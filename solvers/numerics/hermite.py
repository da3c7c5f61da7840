"""The Hermite polynomials eta_k = He_k / sqrt(k!), and draws from their squares."""

import math
from functools import cache

import numpy as np
from scipy import special

from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.recurrence import Recurrence

_EXACT_RANKS = 2**16  # a draw takes time in proportion to its rank
_LEAST_SHARE = 2.0**-54  # half the spacing of the uniform numbers
_MARGIN = 9.0  # beyond the turning point 2 sqrt(k) by this, a square has less than that share
_BISECTIONS = 54
_HUGE = 2.0**200


def values(x: Array, count: int) -> Array:
    """Shape (count, len(x)). None exceeds exp(x^2 / 4), by Indritz's form of Cramér's bound."""
    return _recurrence(int(count).bit_length()).table(
        np.ascontiguousarray(x), np.ones(len(x)), count
    )


@cache
def _recurrence(bits: int) -> Recurrence:
    k = np.arange(1.0, 2**bits + 1)
    steps = np.stack([1 / np.sqrt(k), np.sqrt(1 - 1 / k), np.ones_like(k), 0 * k], axis=1)
    return Recurrence(steps, 1.0, emits_both=False)


def normal_quantile(u: Array) -> Array:
    """That of the standard normal law, and finite at 0 and 1."""
    return special.ndtri(np.clip(u, _LEAST_SHARE, 1 - 2 * _LEAST_SHARE))


def square_quantiles(ranks: Array, u: Array) -> Array:
    """Map uniform numbers to points with the densities eta_k^2, under the standard normal law.

    Both have the shape (n,). A huge rank gets its weak limit, the arcsine law between its turning
    points.
    """
    points = np.where(ranks > 0, -2 * np.sqrt(ranks + 0.5) * np.cos(np.pi * u), normal_quantile(u))
    exact = (ranks > 0) & (ranks <= _EXACT_RANKS)
    if exact.any():
        own = ranks[exact].astype(np.int64)
        points[exact] = _inverted(own, u[exact], np.sqrt(np.arange(own.max() + 1.0)))
    return points


@compiled(fastmath={"contract"}, error_model="numpy")
def _inverted(ranks: Array, u: Array, roots: Array) -> Array:
    """By bisection. With the normal density phi, the distribution function of rank k is

    Phi(x) - phi(x) sum_{j = 1..k} eta_j(x) eta_{j-1}(x) / sqrt(j).
    """
    points, inverses = np.zeros(len(ranks)), 1 / roots
    for i in range(len(ranks)):
        x, step = 0.0, roots[ranks[i]] + _MARGIN / 2
        for _ in range(_BISECTIONS):
            # The polynomials overflow where phi underflows, so the scale is kept apart.
            last, before, total, exponent = 1.0, 0.0, 0.0, -x * x / 2
            for j in range(1, ranks[i] + 1):
                last, before = x * inverses[j] * last - roots[j - 1] * inverses[j] * before, last
                total += last * before * inverses[j]
                if abs(last) > _HUGE:
                    last, before, total = last / _HUGE, before / _HUGE, total / _HUGE**2
                    exponent += 2 * math.log(_HUGE)
            share = math.erfc(-x / math.sqrt(2)) / 2
            share -= total * math.exp(exponent) / math.sqrt(2 * math.pi)
            x, step = (x + step if share < u[i] else x - step), step / 2
        points[i] = x
    return points
