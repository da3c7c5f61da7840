"""Kernels of one axis that have rank at most 3 on each side of the diagonal.

These are the kernels of smoothness 1, which are Green's functions of differential equations of
second order. All of them include their constant term 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from solvers.numerics.arrays import Array

MAX_RANK = 3
_CONICAL_TERMS = 56  # of a series whose ratio is at most 1/2


class Semiseparable(NamedTuple):
    """k(i, j) = sum_r below[r, i] above[r, j] wherever position[i] <= position[j]."""

    position: Array  # (n,)
    below: Array  # (rank, n)
    above: Array  # (rank, n)

    @property
    def magnitude(self) -> Array:
        """The diagonal as it would be if no terms cancelled, shape (n,)."""
        return np.abs(self.below * self.above).sum(axis=0)

    def constant(self) -> "Semiseparable":
        """The kernel 1 at the same positions."""
        return Semiseparable(self.position, *np.ones((2, 1, len(self.position))))

    def weighted(self, gamma: float) -> "Semiseparable":
        """The kernel 1 + gamma (k - 1)."""
        if gamma == 1:
            return self
        ones = np.ones((1, len(self.position)))
        above = np.vstack([gamma * self.above, (1 - gamma) * ones])
        return Semiseparable(self.position, np.vstack([self.below, ones]), above)


def exponential(turns: Array, scale: float, gamma: float, even: bool) -> Semiseparable:
    """1 + gamma sum_{k != 0} exp(2 pi i k (t - t')) / (1 + (scale k)^2), for turns t in [0, 1].

    If `even`, it is the mean of that and its value at t + t', for turns in [0, 1/2].
    """
    rate = 2 * np.pi / scale
    factor = rate / 2 / np.sinh(rate / 2)
    if even:
        below, above = [np.cosh(rate * turns)], [factor * np.cosh(rate * (0.5 - turns))]
    else:
        rising = np.exp(rate * (turns - 0.5))
        below = [rising, 1 / rising]
        above = [factor / 2 * np.exp(rate / 2) / rising, factor / 2 * np.exp(-rate / 2) * rising]
    return Semiseparable(turns, np.array(below), np.array(above)).weighted(gamma)


def bernoulli(turns: Array, scale: float, gamma: float, even: bool) -> Semiseparable:
    """Like `exponential`, with the eigenvalues gamma / (scale k)^2: a quadratic polynomial."""
    factor, ones = 2 * gamma * (np.pi / scale) ** 2, np.ones(len(turns))
    if even:
        below = [ones, turns**2]
        above = [1 + factor * (turns * (turns - 1) + 1 / 6), factor * ones]
    else:
        t = turns - 0.5  # centred, so that the terms cancel less
        below = [ones, t, t * t]
        above = [1 + factor * (t * (t - 1) + 1 / 6), factor * (1 - 2 * t), factor * ones]
    return Semiseparable(turns, np.array(below), np.array(above))


def conical(x: Array, gamma: float) -> Semiseparable:
    """1 + gamma sum_{k >= 1} (2k + 1) P_k(x) P_k(y) / (1 + k(k + 1)), for x in (-1, 1).

    For gamma = 1 and x <= y that is a multiple of P(-x) P(y), where P is the Legendre function
    whose degree nu has nu (nu + 1) = -1.
    """
    tau = np.sqrt(3) / 2  # nu = -1/2 + i tau
    factor, j = np.pi / np.cosh(np.pi * tau), np.arange(_CONICAL_TERMS)
    series = np.cumprod(np.append(1, (j * (j + 1) + 1) / (j + 1) ** 2))[:-1]
    shifts = 2 * special.digamma(j + 1) - 2 * special.digamma(j + 0.5 + 1j * tau).real
    # P is regular at 1 and has a logarithm at -1. Each point is expanded about its nearer end.
    z = (1 - np.abs(x)) / 2
    regular = np.polynomial.polynomial.polyval(z, series)
    singular = (np.polynomial.polynomial.polyval(z, series * shifts) - np.log(z) * regular) / factor
    below, above = np.where(x < 0, regular, singular), np.where(x < 0, singular, regular)
    return Semiseparable(x, below[None], factor * above[None]).weighted(gamma)
