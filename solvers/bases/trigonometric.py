"""What the bases of sines and cosines share: the norms, the recurrence and the kernel."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.bases.base import RecurrentBasis
from solvers.bases.capabilities import Trigonometric
from solvers.kernels.base import AxisKernel
from solvers.kernels.periodic import PeriodicKernel, tabulate
from solvers.kernels.semiseparable import Semiseparable, bernoulli, exponential
from solvers.limits import MAX_D
from solvers.numerics.arrays import Array
from solvers.numerics.recurrence import Recurrence


class Greens(NamedTuple):
    """A kernel with the eigenvalues 1 / (offset + (scale k)^2), near a norm's own for s = 1."""

    offset: int
    scale: float


class Norm(NamedTuple):
    weight: Callable[[Array, float], Array]  # w(k)^2. The kernel's table takes it at complex k too
    greens: Greens
    order_depends_on_s: bool = False


def _power_from_one(k: Array, scale: float, s: float) -> Array:
    """max(1, scale k)^(2s) at whole k, in a form that is analytic away from 0."""
    return np.where(k == 0, 1.0, (scale * k) ** (2 * s))


_NORMS = {
    "plain": Norm(lambda k, s: (1 + k * k) ** s, Greens(1, 1.0)),
    "star": Norm(
        lambda k, s: 1 + (2 * np.pi * k) ** (2 * s), Greens(1, 2 * np.pi), order_depends_on_s=True
    ),
    "sharp": Norm(lambda k, s: (1 + 2 * np.pi * k) ** (2 * s), Greens(1, 2 * np.pi)),
    "korobov": Norm(lambda k, s: _power_from_one(k, 1.0, s), Greens(0, 1.0)),
    "max": Norm(lambda k, s: _power_from_one(k, 2 * np.pi, s), Greens(0, 2 * np.pi)),
}


class TrigonometricBasis(RecurrentBasis, Trigonometric):
    """Functions of an angle 2 pi t, where t = turns(x)."""

    norms: ClassVar[tuple[str, ...]] = tuple(_NORMS)

    @property
    def _norm(self) -> Norm:
        return _NORMS[str(self.norm)]

    def weight(self, degrees: Array, s: float) -> Array:
        return self._norm.weight(degrees, s)

    @property
    def order_depends_on_s(self) -> bool:
        return self._norm.order_depends_on_s

    def recurrence(self, count: int) -> Recurrence:
        return Recurrence(np.ones((count, 4)), np.sqrt(2), emits_both=self.is_complex)

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel:
        return PeriodicKernel(self.kernel_table(s, power), self.turns(x), not self.is_complex)

    def kernel_table(self, s: float, power: int) -> Array:
        return _kernel_table(self, s, power)

    @property
    def decay_rate(self) -> float | None:
        try:
            return 2 * np.pi / self._norm.greens.scale
        except KeyError:  # a subclass with a norm of its own
            return None

    def greens_eigenvalues(self, degrees: Array) -> Array:
        offset, scale = self._norm.greens
        return 1 / (offset + (scale * degrees) ** 2)

    def greens_function(self, x: Array, gamma: float) -> Semiseparable:
        offset, scale = self._norm.greens
        kernel = exponential if offset else bernoulli
        return kernel(self.turns(x), scale, gamma, not self.is_complex)


class CosineBasis(TrigonometricBasis):
    """1 and sqrt(2) cos(2 pi k t), for t from 0 to 1/2."""

    def peak(self, degrees: Array) -> Array:
        return np.where(degrees > 0, 2.0, 1.0)

    @abstractmethod
    def at_turns(self, t: Array) -> Array:
        """The inverse of `turns`."""

    def slopes(self, x: Array, count: int) -> Array:
        rates = 2 * np.pi * np.arange(count)[:, None]
        return -np.sqrt(2) * rates * np.sin(rates * self.turns(x))

    def gauss_rule(self, order: int) -> tuple[Array, Array]:
        return np.sort(self.at_turns((np.arange(order) + 0.5) / (2 * order))), np.ones(order)

    def exponentials(self, ranks: Array) -> list[tuple[Array, Array]]:
        amplitudes = np.where(ranks > 0, np.sqrt(0.5), 0.5)
        return [(ranks, amplitudes), (-ranks, amplitudes)]


@lru_cache(maxsize=2 * MAX_D)  # both powers for each axis; a table has 130 kB
def _kernel_table(basis: TrigonometricBasis, s: float, power: int) -> Array:
    return tabulate(lambda k: basis.eigenvalue(k, s) ** power, 2 * s * power)
