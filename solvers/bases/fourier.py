"""exp(2 pi i k x) on the torus [0, 1)."""

import math

import numpy as np

from solvers.bases.trigonometric import Norm, TrigonometricBasis
from solvers.errors import NotApplicable
from solvers.numerics.arrays import Array
from solvers.numerics.index_sets import frequencies
from solvers.numerics.sincos import unit_circle


class Fourier(TrigonometricBasis):
    name = "fourier"
    two_sided = True

    def peak(self, degrees: Array) -> Array:
        return np.ones_like(degrees)

    def quantile(self, u: Array) -> Array:
        return u

    def turns(self, x: Array) -> Array:
        return x

    def at_turns(self, t: Array) -> Array:
        return t

    def slopes(self, x: Array, count: int) -> Array:
        # The real form of a frequency is its sine, and then its cosine.
        ranks = np.arange(count)
        partners = np.maximum(ranks + 2 * (ranks % 2) - 1, 0)
        return -2 * np.pi * frequencies(ranks)[:, None] * self.values(x, count + 1)[partners]

    def gauss_rule(self, order: int) -> tuple[Array, Array]:
        return np.arange(order) / order, np.ones(order)

    def exponentials(self, ranks: Array) -> list[tuple[Array, Array]]:
        return [(frequencies(ranks), np.ones(len(ranks)))]

    def recurrence_arguments(self, x: Array) -> tuple[Array, Array]:
        return unit_circle(np.ascontiguousarray(x, dtype=np.float64))

    def preasymptotic_exponent(self, d: int, s: float) -> float:
        return 2 * s / (1 + math.log2(d)) if self.norm == "sharp" else math.nan  # Kühn's

    def singular_number_bound(self, d: int, s: float, j: int) -> float:
        if not math.isnan(beta := self.preasymptotic_exponent(d, s)):
            return min(1, 16 / (3 * j)) ** (beta / 2)
        if self.norm != "star":
            return math.nan
        if not 2 <= j <= 3**d:
            raise NotApplicable("for the star norm it needs 2 <= j <= 3^d")
        return (1.26 / j) ** (1.83 * s / (4 + math.log2(d)))  # Krieg's


class IsotropicFourier(Fourier):
    """The eigenvalues (1 + |k|^2)^-s. On one axis they are those of the plain norm."""

    is_radial = True

    @property
    def _norm(self) -> Norm:
        return Fourier("plain")._norm
