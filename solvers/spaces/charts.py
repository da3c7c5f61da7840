"""The `Chart` of each kind of space.

Most eigenfunctions of degree k are trigonometric polynomials of that degree in some angle 2 pi t.
By Bernstein's inequality, linear interpolation over a width h in t then misses them by at most
(2 pi k h)^2 / 8 times their peak, and never by more than twice the peak.
"""

import math
from abc import abstractmethod
from functools import lru_cache, partial

import numpy as np
from scipy import special

from solvers.bases.base import kept_peaks
from solvers.bases.capabilities import Analytic, Angular, Refinable, Tabulated
from solvers.kernels.radial import tabulated
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.series import SMOOTH_FROM, Term, smooth_tail
from solvers.spaces import peaks
from solvers.spaces.joint import Listed
from solvers.spaces.space import Space, joint_of
from solvers.spaces.span import Span
from solvers.spectral.chart import Chart

_FINEST = 44  # on finer boxes, the degrees that matter are beyond the reach of `smooth_tail`
_FINEST_ON_SPHERE = 30  # so that the rounding of a unit vector is nothing against a box
_WIDER = 1.01  # than 2^-depth: what rounding may make of a box
_KINK = 1.02  # `smooth_tail` misses less than 1 % of a series where the defects stop growing
_OFF_THE_ENDS = 1e-12  # of an unbounded interval, in probability


def _bernstein(depth: int, degrees: Array) -> Array:
    return np.minimum(np.square(2 * np.pi * _WIDER * 2.0**-depth * degrees) / 8, 2)


def _depths(widths: Array, finest: int) -> Array:
    return np.clip(-np.log2((widths + EPSILON) / _WIDER), 0, finest).astype(int)


class _Quantiles(Chart):
    """For a basis of which only the values are known."""

    def __init__(self, space: Space) -> None:
        margin = 0.0 if np.isfinite(space.domain).all() else _OFF_THE_ENDS
        self._basis, self.edges = space.system, [np.array([margin, 1 - margin])] * space.d

    def points(self, parameters: Array) -> Array:
        return np.clip(self._basis.quantile(parameters), *self._basis.domain)


class _Product(Chart[Span]):
    """A tensor product, whose sums over the functions factor over the axes."""

    finest = _FINEST

    def __init__(self, space: Space) -> None:
        self._space = space
        self.kept_defect = lru_cache(maxsize=1024)(self.kept_defect)  # type: ignore[method-assign]
        self.left_out_defects = lru_cache(maxsize=1024)(self.left_out_defects)  # type: ignore[method-assign]

    @abstractmethod
    def _shares(self, depth: int, degrees: Array) -> Array:
        """The defects of these degrees on an axis, as shares of the roots of their peaks."""

    def kept_defect(self, span: Span, axis: int, depth: int) -> float:
        factors = [kept_peaks(span.basis, count) for count in span.indices.counts]
        factors[axis] *= self._shares(depth, span.basis.degrees(len(factors[axis]))) ** 2
        return math.sqrt(span.indices.products(factors).sum())

    def left_out_defects(self, span: Span, axis: int, depth: int) -> tuple[float, float]:
        def weighted(power: int) -> float:
            factor = {axis: lambda degrees: self._shares(depth, degrees) ** power}
            return _KINK * peaks.peak_tail(span.basis, span.indices, self._space.weights, factor)

        return math.sqrt(weighted(2)), weighted(1)


class _Dyadic(_Product):
    """Wavelets, which are too rough to be interpolated. The mean is the value at the low corner."""

    def __init__(self, space: Space, basis: Refinable) -> None:
        super().__init__(space)
        self._family = basis.family
        self.edges = [np.arange(space.domain[0], space.domain[1] + 1)] * space.d

    def points(self, parameters: Array) -> Array:
        return parameters

    def depths(self, lows: Array, highs: Array) -> Array:
        return np.rint(-np.log2(highs - lows)).astype(int)

    def _shares(self, depth: int, degrees: Array) -> Array:
        levels = np.rint(np.log2(degrees)).astype(int)
        return self._family.oscillations(np.minimum(levels, 1), depth - np.maximum(levels - 1, 0))


class _Angles(_Product):
    """The parameters are the turns of an `Angular` basis."""

    def __init__(self, space: Space, basis: Angular) -> None:
        super().__init__(space)
        self._basis = basis
        self.edges = [np.sort(basis.turns(np.array(space.domain)))] * space.d
        # Up to s = 1 the eigenvalues of each norm are a mixture of those of heat kernels, so that
        # the tabulated function falls from 0 to 1/2. At s = 1 the defects are good enough.
        is_mixture = space.system.offering(Tabulated) and not space.system.offering(Analytic)
        self.has_cusps = bool(is_mixture and space.d == 1 and space.smoothness[0] < 1)

    def points(self, parameters: Array) -> Array:
        return self._basis.at_turns(parameters)

    def _turns(self, parameters: Array) -> Array:
        """Those of the rounded points. Near the ends of an interval they differ much."""
        return self._basis.turns(self.points(parameters))

    def depths(self, lows: Array, highs: Array) -> Array:
        return _depths(np.abs(self._turns(highs) - self._turns(lows)), self.finest)

    def _shares(self, depth: int, degrees: Array) -> Array:
        return _bernstein(depth, degrees)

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


def _by_degree(
    tail: float, first: int, term: Term, decay: float, depth: int
) -> tuple[float, float]:
    """`Chart.left_out_defects`, if the left-out functions add at most `tail` to the diagonal, and
    those of one degree from `first` on at most `term`, which falls like the degree to -decay.
    """
    degrees = np.arange(float(first), last := max(first, SMOOTH_FROM))

    def weighted(power: int) -> float:
        def whole(k: Array) -> Array:
            return term(k) * _bernstein(depth, k) ** power

        low = tail * _bernstein(depth, np.array(first - 1.0)) ** power
        return float(low + whole(degrees).sum() + _KINK * smooth_tail(whole, last, decay))

    return math.sqrt(weighted(2)), weighted(1)


class _Isotropic(_Angles):
    def left_out_defects(self, span: Span, axis: int, depth: int) -> tuple[float, float]:
        """For a >= 1, the sum of (a + k^2)^-s is at most a^(1/2 - s) (1 + B(1/2, s - 1/2))."""
        space = self._space
        exponents = space.s - np.arange(space.d) / 2
        factor = 2 * np.prod(1 + special.beta(0.5, exponents[:-1] - 0.5))
        joint, first = joint_of(space), span.indices.counts[axis] // 2 + 2
        assert joint is not None

        def term(k: Array) -> Array:
            return factor * (1 + k * k) ** -exponents[-1]

        return _by_degree(joint.tail(span), first, term, 2 * exponents[-1], depth)


class _Sphere(Chart[Listed]):
    """The colatitude and the longitude, in turns. The harmonics of one degree form a vector of
    constant norm, and Bernstein's inequality holds for vectors too.
    """

    edges = np.array([0, 0.5]), np.array([0, 1.0])
    finest = _FINEST_ON_SPHERE

    def __init__(self, s: float) -> None:
        self._s = s

    def points(self, parameters: Array) -> Array:
        polar, around = 2 * np.pi * parameters.T
        radii = np.sin(polar)
        return np.stack([radii * np.cos(around), radii * np.sin(around), np.cos(polar)], axis=-1)

    def depths(self, lows: Array, highs: Array) -> Array:
        return _depths(highs - lows, self.finest)

    def kept_defect(self, span: Listed, axis: int, depth: int) -> float:
        degrees = np.arange(math.isqrt(span.size - 1) + 1.0)
        return math.sqrt((2 * degrees + 1) @ _bernstein(depth, degrees) ** 2)

    def left_out_defects(self, span: Listed, axis: int, depth: int) -> tuple[float, float]:
        def term(degrees: Array) -> Array:
            return (2 * degrees + 1) * (1 + degrees * (degrees + 1)) ** -self._s

        return _by_degree(0.0, math.isqrt(span.size), term, 2 * self._s - 1, depth)


@lru_cache(maxsize=64)
def chart_of(space: Space) -> Chart:
    """For any space but a cloud."""
    if not space.is_product:
        return _Sphere(space.s)
    if angular := space.system.offering(Angular):
        return (_Isotropic if joint_of(space) else _Angles)(space, angular)
    refinable = space.system.offering(Refinable)
    return _Dyadic(space, refinable) if refinable else _Quantiles(space)
