"""Finitely many functions of a tensor-product basis.

For the Fourier basis, the real form consists of products of sines and cosines, over the index set
with all signs.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Enveloped, Local, Unbounded
from solvers.limits import MAX_D
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.compiled import compiled
from solvers.numerics.index_sets import IndexSet, frequencies
from solvers.spaces import peaks
from solvers.spaces.weights import AxisWeight, WeightsLike, as_weights
from solvers.spectral.eigenfunctions import Eigenfunctions

_FEW_RANKS = 256
_MIRRORED_ENTRIES = 2**23  # of the rows of ranks that are located at once
_TABLE_ENTRIES = 2**17  # of the axes' tables for one block of points, which stay in the cache


class Span(Eigenfunctions):
    """Coefficients run along the last axis of an array, in the order of `indices.ranks`.

    Several spaces share a span, so its sums over eigenvalues take the `Space.weights` of one,
    or its `smoothness` if it has no gamma.
    """

    def __init__(self, basis: Basis, indices: IndexSet) -> None:
        self.basis = basis
        self.indices = indices
        self.size, self.d = indices.size, indices.d
        self.is_periodic = basis.is_periodic
        self.volume = math.prod([basis.measure_mass] * indices.d)  # a power would raise on overflow
        self.dtype = np.dtype(complex if basis.is_complex else float)
        self._sums: dict[tuple[object, ...], float] = {}

    @cached_property
    def symmetric(self) -> "Span":
        indices = self.indices.with_all_signs() if self.basis.is_complex else self.indices
        return self if indices is self.indices else Span(self.basis, indices)

    @property
    def closed(self) -> "Span":
        """Another name for `symmetric`."""
        return self.symmetric

    @property
    def degrees(self) -> Array:
        return self.indices.ranks.sum(axis=1)

    @property
    def largest_degree(self) -> int:
        return max(self.indices.counts)

    @property
    def rounding(self) -> Array:
        if self.basis.offering(Local):  # their arguments are scaled exactly
            return np.full(self.size, EPSILON * (8 + self.d))
        return super().rounding

    def outside(self, span: Eigenfunctions) -> Array:
        assert isinstance(span, Span)
        outside = span.indices.locate(self.indices.ranks) < 0
        if outside.sum() != self.size - span.size:
            raise ArithmeticError("the index sets are not nested")
        return outside

    @property
    def labels(self) -> Array:
        """The indices as users know them: frequencies, or else ranks."""
        ranks = self.indices.ranks
        return frequencies(ranks) if self.basis.two_sided else ranks.copy()

    @cached_property
    def integrals(self) -> Array:
        return self.indices.products([self.basis.integrals(c) for c in self.indices.counts])

    @property
    def level(self) -> float:
        """The largest sum of the levels of an index, or NaN if the basis has no levels."""
        return self.basis.level(self)

    @cached_property
    def spectral_function(self) -> float:
        """The paper's N: the supremum of the sum of the squared functions, or a bound on it."""
        return self.basis.spectral_function(self)

    def axiswise_spectral_function(self) -> float:
        """`spectral_function`, where the basis knows no better way."""
        return peaks.peak_sum(self.basis, self.indices)

    def axis_eigenvalues(self, weights: WeightsLike) -> list[Array]:
        """For each axis, up to and including the first rank that is not in use."""
        return [
            weight.eigenvalues(self.basis, self.basis.degrees(count + 1))
            for weight, count in zip(as_weights(weights), self.indices.counts, strict=True)
        ]

    def eigenvalues(self, weights: WeightsLike) -> Array:
        """Shape (size,)."""
        return self.indices.products(self.axis_eigenvalues(weights))

    def next_eigenvalue(self, weights: WeightsLike) -> float:
        """The largest eigenvalue left out."""
        if (key := ("next", weights)) not in self._sums:
            self._sums[key] = self.indices.left_out_max(self.axis_eigenvalues(weights))
        return self._sums[key]

    def tail(self, weights: WeightsLike, power: int = 1) -> float:
        """The sum of the eigenvalues left out, each to this power."""
        if (key := ("tail", weights, power)) not in self._sums:
            factors = [factor**power for factor in self.axis_eigenvalues(weights)]
            axes = list(zip(as_weights(weights), self.indices.counts, strict=True))
            tails = {axis: _axis_tails(self.basis, *axis, power) for axis in set(axes)}
            self._sums[key] = float(self.indices.left_out_sum(factors, [tails[a] for a in axes]))
        return self._sums[key]

    def peak_tail(self, weights: WeightsLike) -> float:
        """The paper's T: the supremum of the kernel's diagonal without the span, or a bound."""
        if (key := ("peak", weights)) not in self._sums:
            if smoothness := _without_gamma(weights):
                self._sums[key] = self.basis.peak_tail(self, smoothness)
            else:
                self._sums[key] = self.axiswise_peak_tail(weights)
        return self._sums[key]

    def axiswise_peak_tail(self, weights: WeightsLike) -> float:
        """`peak_tail`, where the basis knows no better way."""
        return peaks.peak_tail(self.basis, self.indices, as_weights(weights))

    def diagonal_bound(self, weights: WeightsLike, points: Array) -> Array:
        """A bound on the kernel's diagonal without the span, shape (n,), at points (n, d)."""
        if smoothness := _without_gamma(weights):
            return self.basis.diagonal_bound(self, smoothness, points)
        return self.axiswise_diagonal_bound(weights, points)

    def axiswise_diagonal_bound(self, weights: WeightsLike, points: Array) -> Array:
        """`diagonal_bound`, where the basis knows no better way."""
        weights = as_weights(weights)
        bound = np.full(len(points), self.peak_tail(weights))
        if enveloped := self.basis.offering(Enveloped):
            with np.errstate(over="ignore", invalid="ignore"):
                bound = np.fmin(bound, enveloped.envelope(points).prod(axis=1) * self.tail(weights))
        return bound

    @cached_property
    def _places(self) -> Array:
        return self.symmetric.indices.locate(self.indices.ranks)

    @cached_property
    def _sign_pairs(self) -> Sequence[tuple[Array, Array]]:
        """For each axis in use, the positions of k < 0 and of their mirror images.

        The span must be symmetric.
        """
        ranks, d = self.indices.ranks, self.indices.d
        minus = [np.flatnonzero(column % 2) for column in ranks.T]
        sizes = list(map(len, minus))
        rows, axes = np.concatenate(minus), np.repeat(np.arange(d, dtype=np.int16), sizes)
        plus = np.empty_like(rows)
        for part in blocks(len(rows), _MIRRORED_ENTRIES // d):  # `locate` loops over the axes too
            mirrored = ranks[rows[part]]
            mirrored[np.arange(len(mirrored)), axes[part]] += 1
            plus[part] = self.indices.locate(mirrored)
        pairs = zip(minus, np.split(plus, np.cumsum(sizes)[:-1]), strict=True)
        return [pair for pair in pairs if len(pair[0])]

    def to_real(self, coefficients: Array) -> Array:
        if not self.basis.is_complex:
            return coefficients
        real = np.zeros((*coefficients.shape[:-1], self.symmetric.size), dtype=complex)
        real[..., self._places] = coefficients
        for sine, cosine in self.symmetric._sign_pairs:
            minus, plus = real[..., sine], real[..., cosine]
            real[..., sine] = (plus - minus) * (1j * np.sqrt(0.5))
            real[..., cosine] = (plus + minus) * np.sqrt(0.5)
        return real

    def from_real(self, real: Array) -> Array:
        if not self.basis.is_complex:
            return real
        coefficients = real.astype(complex)
        for minus, plus in reversed(self.symmetric._sign_pairs):
            sine = coefficients[..., minus] * (1j * np.sqrt(0.5))
            cosine = coefficients[..., plus] * np.sqrt(0.5)
            coefficients[..., minus] = cosine + sine
            coefficients[..., plus] = cosine - sine
        return coefficients[..., self._places]

    @cached_property
    def factorisation(self) -> tuple[Array, Array]:
        """Each function as its parent times one row of the axes' stacked tables.

        The parent is the index with its largest rank set to 0, which makes parents few.
        """
        ranks = self.indices.ranks.copy()
        everyone, axes = np.arange(self.size), ranks.argmax(axis=1)
        rows = np.cumsum([0, *self.indices.counts])[axes] + ranks[everyone, axes]
        ranks[everyone, axes] = 0
        return self.indices.locate(ranks), rows

    def real_values(self, points: Array, scales: Array | None = None) -> Array:
        indices = self.symmetric.indices
        values = np.empty((indices.size, len(points)))
        for part in blocks(len(points), max(64, _TABLE_ENTRIES // sum(indices.counts))):
            tables = list(map(self.basis.values, points[part].T, indices.counts))
            values[0, part] = 1 if scales is None else scales[part]
            if self.basis.has_constant and indices.hull is indices:
                table = np.concatenate(tables)
                _fill_from_parents(values, part.start, table, *self.symmetric.factorisation)
            else:
                values[:, part] = indices.products(tables) * values[0, part]
        return values

    def undamped_values(self, points: Array) -> Array:
        """`real_values` without the damping of an `Unbounded` basis. They may overflow."""
        basis = self.basis.offering(Unbounded)
        assert basis is not None
        return self.indices.products(list(map(basis.undamped, points.T, self.indices.counts)))


def _without_gamma(given: WeightsLike) -> tuple[float, ...] | None:
    """s on each axis, as the methods of a basis take it; None if an axis has a gamma."""
    weights = as_weights(given)
    return tuple(w.s for w in weights) if all(w.gamma == 1 for w in weights) else None


def _axis_tails(basis: Basis, weight: AxisWeight, count: int, power: int) -> Array:
    """`AxisWeight.tails`, for at least `count` ranks."""
    if count > _FEW_RANKS:
        return weight.tails(basis, count, power)
    return _first_tails(basis, weight, power)


@lru_cache(maxsize=8 * MAX_D)  # in high dimensions most axes of every span have few ranks
def _first_tails(basis: Basis, weight: AxisWeight, power: int) -> Array:
    return weight.tails(basis, _FEW_RANKS, power).copy()


@compiled
def _fill_from_parents(
    values: Array, first: int, table: Array, parents: Array, rows: Array
) -> None:
    """Fill the columns of `values` from `first` on, given row 0, as `Span.factorisation` says."""
    last = first + table.shape[1]
    for k in range(1, len(values)):
        own, parent, factor = values[k, first:last], values[parents[k], first:last], table[rows[k]]
        for j in range(len(own)):
            own[j] = parent[j] * factor[j]
