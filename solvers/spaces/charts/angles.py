"""Charts whose parameters are angles, in turns.

An eigenfunction of degree k is a trigonometric polynomial of that degree in an angle 2 pi t, or as
smooth as one. By Bernstein's inequality, linear interpolation over a width h in t then misses it by
at most (2 pi k h)^2 / 8 times its largest modulus, and never by more than twice that modulus.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import special

from solvers.bases.capabilities import Analytic, Angular, Tabulated
from solvers.kernels.radial import tabulated
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.series import SMOOTH_FROM, Term, smooth_tail
from solvers.spaces import peaks
from solvers.spaces.joint import Listed
from solvers.spaces.space import Space, joint_of
from solvers.spaces.span import Span
from solvers.spectral.chart import Chart
from solvers.spectral.eigenfunctions import Functions

_WIDER = 1.01  # than a power of 2: what rounding may make of a box
_KINK = 1.02  # `smooth_tail` misses less than 1 % of a series in which the defects stop growing


class _Angles(Chart[Functions]):
    """The defects depend on a box only through its width, which is rounded up to 2^-depth."""

    finest = 44  # on finer boxes, the degrees that matter are beyond the reach of `smooth_tail`

    @abstractmethod
    def kept_sum(self, span: Functions, axis: int, factor: Term) -> float:
        """A bound on the sum of the squared functions, each times a factor that grows with its
        degree on one axis.
        """

    @abstractmethod
    def left_out_sum(self, span: Functions, axis: int, factor: Term) -> float:
        """The same outside the span, with the eigenvalues."""

    def _turns(self, parameters: Array) -> Array:
        """Those of the `points`, which are rounded."""
        return parameters

    def _sums(
        self, total: Callable, span: Functions, lows: Array, highs: Array, power: int
    ) -> Array:
        widths = np.abs(self._turns(highs) - self._turns(lows)) + EPSILON
        depths = np.clip(-np.log2(widths / _WIDER), 0, self.finest).astype(int)
        sums = np.empty(depths.shape)
        for axis, own in enumerate(depths.T):
            used = range(own.min(), own.max() + 1)
            table = np.array([_at_depth(total, span, axis, depth, power) for depth in used])
            sums[:, axis] = table[own - used.start]
        return sums

    def kept_defects(self, span: Functions, lows: Array, highs: Array) -> Array:
        return np.sqrt(self._sums(self.kept_sum, span, lows, highs, 2))

    def left_out_defects(self, span: Functions, lows: Array, highs: Array) -> tuple[Array, Array]:
        sums = partial(self._sums, self.left_out_sum, span, lows, highs)
        return np.sqrt(_KINK * sums(2)), _KINK * sums(1)


@lru_cache(maxsize=2**13)
def _at_depth(total: Callable, span: Functions, axis: int, depth: int, power: int) -> float:
    angle = 2 * np.pi * _WIDER * 2.0**-depth
    return total(span, axis, lambda degrees: np.minimum((angle * degrees) ** 2 / 8, 2) ** power)


class ProductAngles(_Angles[Span]):
    """For a tensor product of an `Angular` basis."""

    def __init__(self, space: Space, basis: Angular) -> None:
        self._space, self._basis = space, basis
        self.edges = [np.sort(basis.turns(np.array(space.domain)))] * space.d
        # Up to s = 1 the eigenvalues of each norm are a mixture of those of heat kernels, so that
        # the tabulated function falls from 0 to 1/2. At s = 1 the defects are good enough.
        is_mixture = space.system.offering(Tabulated) and not space.system.offering(Analytic)
        self.has_cusps = bool(is_mixture and space.d == 1 and space.smoothness[0] < 1)

    def points(self, parameters: Array) -> Array:
        return self._basis.at_turns(parameters)

    def _turns(self, parameters: Array) -> Array:
        """Near the ends of an interval, rounding moves them far."""
        return self._basis.turns(self.points(parameters))

    def kept_sum(self, span: Span, axis: int, factor: Term) -> float:
        return peaks.peak_sum(span.basis, span.indices, {axis: factor})

    def left_out_sum(self, span: Span, axis: int, factor: Term) -> float:
        return peaks.peak_tail(span.basis, span.indices, self._space.weights, {axis: factor})

    def kernel_changes(self, nodes: Array, lows: Array, highs: Array) -> tuple[Array, Array, Array]:
        basis, (s, gamma) = self._space.system.offering(Tabulated), self._space.weights[0]
        assert basis is not None
        changes = partial(_changes, basis.kernel_table(s, 1))
        ends, turns = self._turns(np.array([lows, highs])), basis.turns(nodes[:, 0])
        of_nodes = changes(ends - turns)
        if self._space.system.is_complex:
            return gamma * of_nodes[0], gamma * of_nodes[1], np.zeros(ends.shape[:2])
        falls, rises = gamma / 2 * (of_nodes + changes(ends + turns))
        return falls, rises, gamma / 2 * changes(2 * ends[..., 0])[1]


def _changes(table: Array, ends: Array) -> Array:
    """How far an even periodic function that falls from 0 to 1/2 can fall, and rise, from either
    end of some intervals. From shape (2, ...) to (2, 2, ...).
    """
    distances = np.abs(ends - np.rint(ends))
    values = tabulated(table, distances.reshape(2, -1)).reshape(ends.shape)
    peak, trough = tabulated(table, np.array([[0.0, 0.5]]))[0]
    most = np.where(np.floor(ends[0]) != np.floor(ends[1]), peak, np.maximum(*values))
    least = np.where(
        np.floor(ends[0] - 0.5) != np.floor(ends[1] - 0.5), trough, np.minimum(*values)
    )
    return np.array([values - least, most - values])


def _series(term: Term, factor: Term, first: int, decay: float) -> float:
    """The sum of both factors' product over the degrees from `first` on."""

    def product(degrees: Array) -> Array:
        return term(degrees) * factor(degrees)

    last = max(first, SMOOTH_FROM)
    return float(product(np.arange(float(first), last)).sum()) + smooth_tail(product, last, decay)


class IsotropicAngles(ProductAngles):
    def left_out_sum(self, span: Span, axis: int, factor: Term) -> float:
        """The low degrees share the tail. For each higher one, the other axes are summed in turn:
        for a >= 1, the sum of (a + k^2)^-s over k is at most a^(1/2 - s) (1 + B(1/2, s - 1/2)).
        """
        exponents = self._space.s - np.arange(span.d) / 2
        constant = 2 * np.prod(1 + special.beta(0.5, exponents[:-1] - 0.5))
        joint, last = joint_of(self._space), span.indices.counts[axis] // 2 + 1
        assert joint is not None

        def term(degrees: Array) -> Array:
            return constant * (1 + degrees**2) ** -exponents[-1]

        low = joint.tail(span) * float(factor(np.array(float(last))))
        return low + _series(term, factor, last + 1, 2 * exponents[-1])


class SphereAngles(_Angles[Listed]):
    """The colatitude and the longitude. The harmonics of one degree form a vector of constant norm,
    and Bernstein's inequality holds for vectors too.
    """

    edges = np.array([0, 0.5]), np.array([0, 1.0])
    finest = 30  # so that the rounding of a unit vector is nothing against a box

    def __init__(self, s: float) -> None:
        self._s = s

    def points(self, parameters: Array) -> Array:
        polar, around = 2 * np.pi * parameters.T
        radii = np.sin(polar)
        return np.stack([radii * np.cos(around), radii * np.sin(around), np.cos(polar)], axis=-1)

    def kept_sum(self, span: Listed, axis: int, factor: Term) -> float:
        degrees = np.arange(math.isqrt(span.size - 1) + 1.0)
        return float((2 * degrees + 1) @ factor(degrees))

    def left_out_sum(self, span: Listed, axis: int, factor: Term) -> float:
        def term(degrees: Array) -> Array:
            return (2 * degrees + 1) * (1 + degrees * (degrees + 1)) ** -self._s

        return _series(term, factor, math.isqrt(span.size), 2 * self._s - 1)
