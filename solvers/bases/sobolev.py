"""The eigenfunctions of the Sobolev norms ||f||^2 + ||f^(s)||^2 on [0, 1], for s = 1 and s = 2."""

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.legendre import Legendre
from solvers.bases.trigonometric import CosineBasis, Greens, Norm
from solvers.kernels.base import AxisKernel
from solvers.kernels.beam import BeamKernel
from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.sincos import unit_circle

_LOW_MODES = 12  # from there on, cos t cosh t = 1 has the roots (j + 1/2) pi, to rounding
_NEGLIGIBLE = 1e-20  # of a boundary layer


class Sobolev(CosineBasis):
    """For s = 1: 1 and sqrt(2) cos(pi k x)."""

    name = "sobolev"
    norms = ()
    fixed_smoothness = 1.0

    @property
    def _norm(self) -> Norm:
        return Norm(lambda k, s: 1 + (np.pi * k) ** 2, Greens(1, np.pi))

    def turns(self, x: Array) -> Array:
        return x / 2

    def at_turns(self, t: Array) -> Array:
        return 2 * t

    def recurrence_arguments(self, x: Array) -> tuple[Array, Array]:
        return unit_circle(self.turns(x))


def _low_frequencies() -> Array:
    """The roots for j = 1, 2, ..., by a contraction: sin(t - (j + 1/2) pi) = +-1 / cosh t."""
    j = np.arange(1, _LOW_MODES + 1)
    roots = limits = (j + 0.5) * np.pi
    for _ in range(12):
        roots = limits - (-1.0) ** j * np.arcsin(1 / np.cosh(roots))
    return roots


_FREQUENCIES = np.append([0, 0], _low_frequencies())  # by rank


class Beam(Basis):
    """For s = 2: 1, sqrt(3) (2x - 1), and the modes of a free beam. All peak at both ends."""

    name = "sobolev"
    fixed_smoothness = 2.0
    kernel_cost = 3.0

    def weight(self, degrees: Array, s: float) -> Array:
        low = np.minimum(degrees, len(_FREQUENCIES) - 1).astype(int)
        return 1 + np.where(degrees > low, (degrees - 0.5) * np.pi, _FREQUENCIES[low]) ** 4

    def peak(self, degrees: Array) -> Array:
        return np.where(degrees > 0, np.minimum(2 + degrees, 4), 1.0)

    def turns(self, x: Array) -> Array:
        """Rank k has a frequency t < pi k, and a second derivative of at most 2 t^2."""
        return x / 2

    def at_turns(self, t: Array) -> Array:
        return 2 * t

    def gauss_rule(self, order: int) -> tuple[Array, Array]:
        """That of the polynomials. None is exact for the modes."""
        x, weights = Legendre().gauss_rule(order)
        return (x + 1) / 2, weights

    def values(self, x: Array, count: int) -> Array:
        table = np.empty((count, len(x)))
        table[:2] = np.array([np.ones(len(x)), np.sqrt(3) * (2 * x - 1)])[:count]
        # cosh and sinh would cancel, so a mode is written with decaying exponentials.
        t = _FREQUENCIES[2:count, None]
        small = np.exp(-t)
        right = (np.cos(t) - np.sin(t) - small) / (1 - small**2 - 2 * small * np.sin(t))
        waves = np.cos(t * x) - (1 - 2 * right * small) * np.sin(t * x)
        layers = (1 - right * small) * np.exp(-t * x) + right * np.exp(-t * (1 - x))
        table[2 : len(_FREQUENCIES)] = waves + layers
        if count > len(_FREQUENCIES):
            _fill_high_modes(table, len(_FREQUENCIES), np.ascontiguousarray(x))
        return table

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel | None:
        return BeamKernel(x) if power == 1 else None


@compiled(fastmath={"contract"})
def _fill_high_modes(table: Array, first: int, x: Array) -> None:
    """Rank k has t = (k - 1/2) pi, and cos tx - sin tx + exp(-tx) + (-1)^k exp(-t (1 - x))."""
    t = (first - 0.5) * np.pi
    cosine, sine = np.cos(t * x), np.sin(t * x)
    turn_cosine, turn_sine = np.cos(np.pi * x), np.sin(np.pi * x)
    left, right = np.exp(-t * x), (1 - 2 * (first % 2)) * np.exp(-t * (1 - x))
    left_ratio, right_ratio = np.exp(-np.pi * x), -np.exp(-np.pi * (1 - x))
    for k in range(first, len(table)):
        row = table[k]
        for j in range(len(x)):
            c, s = cosine[j], sine[j]
            row[j] = c - s + left[j] + right[j]
            cosine[j] = c * turn_cosine[j] - s * turn_sine[j]
            sine[j] = s * turn_cosine[j] + c * turn_sine[j]
            left[j] = left[j] * left_ratio[j] if left[j] > _NEGLIGIBLE else 0.0
            right[j] = right[j] * right_ratio[j] if abs(right[j]) > _NEGLIGIBLE else 0.0
