"""The Hermite polynomials eta_k = He_k / sqrt(k!), and draws from their squares.

Their squares reach exp(x^2 / 2), and the weights of nodes its reciprocal. So beyond |x| = REACH,
values and kernels are *damped*: multiplied by exp(-(x^2 - REACH^2) / 4), by which the sampler
divides a node's scale. The weighted matrices are then the true ones. The constant function, which
is not always damped, is below 1e-140 in them either way.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.recurrence import Recurrence

REACH = 36.0
FARTHEST = 1000.0  # the tables of the kernels end there

_EXACT_RANKS = 2**16  # a draw takes time in proportion to its rank
_LEAST_SHARE = 2.0**-54  # half the spacing of the uniform numbers
_MARGIN = 9.0  # beyond the turning point 2 sqrt(k) by this, a square has less than that share
_BISECTIONS = 54
_HUGE = 2.0**200


def log_damping(x: Array) -> Array:
    """0 within the reach."""
    return np.minimum(REACH**2 - x * x, 0) / 4


def values(x: Array, count: int) -> Array:
    """Shape (count, len(x)). Undamped, none exceeds exp(x^2 / 4) (Cramér and Indritz)."""
    table = undamped(np.where(far := np.abs(x) > REACH, 0.0, x), count)
    if far.any():
        steps = _recurrence(int(count).bit_length()).steps
        table[:, far] = _damped(x[far], log_damping(x[far]), steps, count).T
    return table


def undamped(x: Array, count: int) -> Array:
    """The true values, which may overflow."""
    recurrence = _recurrence(int(count).bit_length())
    return recurrence.table(np.ascontiguousarray(x), np.ones(len(x)), count)


@compiled(fastmath={"contract"})
def _damped(x: Array, exponents: Array, steps: Array, count: int) -> Array:
    """Shape (len(x), count). The scale of the recurrence is kept apart, in its exponent."""
    table = np.empty((len(x), count))
    for j in range(len(x)):
        last, before, exponent, factor = 1.0, 0.0, exponents[j], math.exp(exponents[j])
        for k in range(count):
            table[j, k] = last * factor
            last, before = steps[k, 0] * x[j] * last - steps[k, 1] * before, last
            if abs(last) > _HUGE:
                last, before, exponent = last / _HUGE, before / _HUGE, exponent + math.log(_HUGE)
                factor = math.exp(exponent)
    return table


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
