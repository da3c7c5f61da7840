"""Which kernels of a tensor-product space are products of `kernels/exponential.py`."""

import math
from functools import lru_cache

import numpy as np

from solvers.bases.capabilities import HasDecayRate
from solvers.kernels.exponential import ExponentialAxis, ExponentialKernel, entry_rounding
from solvers.numerics.arrays import EPSILON, Array
from solvers.spaces.space import Space
from solvers.spaces.weights import AxisWeight
from solvers.spectral.abilities import ClosedForm

_DEGREES = np.append(np.arange(1.0, 9), np.geomspace(9, 1e12, 12))
_EQUAL = 16 * EPSILON
_MOST_RANGE = 1e25  # of the entries, either way
_AXIS_COSTS = 0.05, 0.08, 0.15  # in single precision: for each order, and for an even kernel


class _Exponentials(ClosedForm):
    tile = ExponentialKernel.tile

    def __init__(self, basis: HasDecayRate, axes: list[ExponentialAxis], even: bool) -> None:
        self._basis, self._axes, self._even = basis, axes, even
        self._cost = sum(_AXIS_COSTS[-1 if even else axis.order - 1] for axis in axes)

    def entry_cost(self, single: bool) -> float:
        return self._cost if single else 2 * self._cost

    def rounding(self, single: bool) -> float:
        return entry_rounding(self._axes, single)

    def kernel(
        self, points: Array, scales: Array | None, single: bool, threads: int
    ) -> ExponentialKernel:
        turns = self._basis.turns(points)
        return ExponentialKernel(self._axes, turns, self._even, scales, single, threads)


@lru_cache(maxsize=1024)
def closed_form(space: Space, power: int) -> ClosedForm | None:
    """That of the kernel whose eigenvalues are those of the space to this power."""
    basis = space.system.offering(HasDecayRate)
    if basis is None or (rate := basis.decay_rate) is None:
        return None
    found = {weight: _axis(space, weight, power, rate) for weight in set(space.weights)}
    axes = [axis for weight in space.weights if (axis := found[weight])]
    ends = [sum(math.log(axis.at(t)) for axis in axes) for t in (0, 0.5)]
    if len(axes) < space.d or max(map(abs, ends)) > math.log(_MOST_RANGE):
        return None
    return _Exponentials(basis, axes, not space.system.is_complex)


def _axis(space: Space, weight: AxisWeight, power: int, rate: float) -> ExponentialAxis | None:
    order, gamma = weight.s * power, weight.gamma**power
    if order not in (1, 2) or not 1 / _MOST_RANGE < gamma <= 1:
        return None
    own = weight.eigenvalues(space.system, _DEGREES) ** power
    ratios = own * (1 + (2 * np.pi * _DEGREES / rate) ** 2) ** order / gamma
    return ExponentialAxis(rate, int(order), gamma) if np.abs(ratios - 1).max() < _EQUAL else None
