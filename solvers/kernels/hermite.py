"""Kernels of the Hermite polynomials, from Mehler's formula.

With tau = tanh(t / 2), a = (x + y)^2 / 8 and b = (x - y)^2 / 8, it reads

    sum_k exp(-t k) eta_k(x) eta_k(y) = exp(a + b - a tau - b / tau) / sqrt(1 - exp(-2t)).

The eigenvalues (1 + k)^-decay are a mixture over t. Without the factor exp(a + b), that mixture is
bounded, and analytic in log(1 + a) and log b. So it is tabulated over those. Far out, the kernels
are damped as `numerics/hermite.py` says.
"""

import math
from functools import lru_cache

import numpy as np

from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.compiled import compiled
from solvers.numerics.hermite import FARTHEST, REACH, log_damping
from solvers.numerics.mixtures import gamma_rule

_TERMS = 13  # on each piece of the table
_MOST_LOG_A = math.log(2 + FARTHEST**2 / 2)
_LOG_B, _B_LENGTH = (-80.0, 7.0), 0.5  # a smaller b changes the kernel by less than its root
_ROUNDING = 128 * EPSILON  # of an entry, relative to the diagonal with its constant


def power_mixture(decay: float) -> tuple[Array, Array]:
    """The times t of the eigenvalues (1 + k)^-decay, and their weights times sqrt(1 / t)."""
    times, reduced = gamma_rule(decay, math.exp(_LOG_B[0] - 5), 0.5)
    return times, reduced * np.exp(-times)


def _growth(x: Array) -> Array:
    return np.exp(np.minimum(x * x, REACH**2) / 4)


def _heights(times: Array, reduced: Array) -> Array:
    """The terms of a mixture at x = y = 0."""
    return reduced * np.sqrt(times / -np.expm1(-2 * times))


def mixture_diagonal(times: Array, reduced: Array, x: Array) -> Array:
    """K(x, x) with its constant, for any mixture in the form of `power_mixture`."""
    heights, rates = _heights(times, reduced), np.tanh(times / 2) / 2
    sums = np.empty(len(x))
    for part in blocks(len(x), 512):
        sums[part] = np.einsum("jq,q->j", np.exp(-np.outer(x[part] ** 2, rates)), heights)
    return sums * _growth(x) ** 2


class MehlerKernel(AxisKernel):
    """For the eigenvalues exp(-t k)."""

    def __init__(self, x: Array, t: float) -> None:
        ratio, gap = math.exp(-t), -math.expm1(-t)
        self._x, self._rates = x, (ratio / (1 + ratio) / 4, ratio / gap / 4)
        self._shift = -math.log(gap * (1 + ratio)) / 2 if t < 1 else -math.log1p(-(ratio**2)) / 2
        exponent = 4 * self._rates[0] * x**2 + self._shift
        self._damping = log_damping(x)
        self.diagonal = np.abs(np.expm1(exponent + 2 * self._damping))
        self.error = 8 * EPSILON * (exponent - 2 * self._damping) * (1 + self.diagonal)
        self.error += 2 * (self._damping < 0)  # the constant

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        x, y = self._x[rows, None], self._x[columns]
        exponent = self._rates[0] * (x + y) ** 2 - self._rates[1] * (x - y) ** 2
        kappa = np.expm1(
            exponent + self._shift + self._damping[rows, None] + self._damping[columns]
        )
        tile += kappa + tile * kappa


class PowerKernel(AxisKernel):
    """For the eigenvalues (1 + k)^-decay, with decay > 1."""

    def __init__(self, x: Array, decay: float) -> None:
        self._x, self._decay, self._growth = x, decay, _growth(x)
        whole = mixture_diagonal(*power_mixture(decay), x)
        self.error = (_ROUNDING + 16 * EPSILON * np.log(self._growth)) * whole
        self.diagonal = whole - 1 + self.error

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        x, y = self._x[rows, None], self._x[columns]
        table, length = _table(self._decay)
        along_a = np.log(1 + np.square(x + y) / 8) / length
        along_b = np.log(np.clip(np.square(x - y) / 8, *np.exp([_LOG_B[0], _LOG_B[1] - 0.1])))
        _multiply_into(tile, table, along_a, along_b, self._growth[rows], self._growth[columns])


@lru_cache(maxsize=8)  # of up to 50 MB each
def _table(decay: float) -> tuple[Array, float]:
    """Shape (pieces of a, pieces of b, terms, terms); and the length of a piece in log(1 + a)."""
    times, reduced = power_mixture(decay)
    tau, length = np.tanh(times / 2), min(0.5, 0.75 / decay)  # the mixture falls like a^-decay
    local = np.polynomial.chebyshev.chebpts1(_TERMS)

    def logarithms(low: float, high: float, step: float) -> Array:
        return (np.arange(low, high, step)[:, None] + step * (local + 1) / 2)[..., None]

    def polynomials(exponents: Array) -> Array:
        return np.linalg.solve(np.vander(local), np.exp(np.maximum(exponents, -200)))

    of_a = polynomials(-np.expm1(logarithms(0, _MOST_LOG_A, length)) * tau)
    of_b = polynomials(-np.exp(logarithms(*_LOG_B, _B_LENGTH)) / tau)
    table = np.tensordot(of_a * _heights(times, reduced), of_b, axes=(2, 2))
    return np.ascontiguousarray(table.transpose(0, 2, 1, 3)), length


@compiled(fastmath={"contract"})
def _multiply_into(
    tile: Array, table: Array, along_a: Array, log_b: Array, of_rows: Array, of_columns: Array
) -> None:
    for i in range(len(of_rows)):
        for j in range(len(of_columns)):
            along_b = log_b[i, j] / _B_LENGTH
            whole_a, whole_b = math.floor(along_a[i, j]), math.floor(along_b + 1e-9)
            u, w = 2 * (along_a[i, j] - whole_a) - 1, 2 * (along_b - whole_b) - 1
            piece = table[whole_a, whole_b - int(_LOG_B[0] / _B_LENGTH)]
            total = 0.0
            for row in range(_TERMS):
                inner = piece[row, 0]
                for column in range(1, _TERMS):
                    inner = inner * w + piece[row, column]
                total = total * u + inner
            kappa = total * of_rows[i] * of_columns[j] - 1
            tile[i, j] += kappa + tile[i, j] * kappa
