"""The order of the basis functions by weight, and the spans that it gives."""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Radial
from solvers.errors import NotApplicable
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.chosen_sets import union
from solvers.numerics.index_sets import IndexSet, least_weight
from solvers.spaces.span import Span
from solvers.spaces.weights import Weights

# Weights this close are equal but for rounding, where the axes differ in s or have a gamma.
_UNLIKE_AXES_TIE = 1e-13
_SMALL_SPAN = 2**18  # m d
# The exponential of this times |k|^2 is a product that has the order of |k|, and does not overflow.
_RADIAL_RATE = 2.0**-16


@dataclass(frozen=True)
class Chosen:
    """The functions of a fit, where they are not the first."""

    span: Span = field(compare=False)
    digest: bytes

    @classmethod
    def of(cls, basis: Basis, indices: IndexSet) -> "Chosen":
        return cls(Span(basis, indices), hashlib.sha256(indices.ranks.tobytes()).digest())


class Ordering(NamedTuple):
    """All that the order of the basis functions depends on."""

    basis: Basis
    weights: Weights

    def span(self, m: int) -> Span:
        # Large spans have a cache of their own, so that few are held.
        return (_small_span if m * len(self.weights) <= _SMALL_SPAN else _large_span)(self, m)

    def nested(self, m: int) -> Array:
        """The places in `span(m)`, in an order whose first j make up `span(j)` for every j."""
        span, (axes, tie) = self.span(m), _axis_weights(self, m)
        products, labels = span.indices.products(axes), span.labels
        ascending = np.sort(products)
        steps = ascending[1:][ascending[1:] > ascending[:-1] * (1 + tie)]
        for column, weight in zip(labels.T, axes, strict=True):
            if self.basis.two_sided and m > 1 and weight[1] <= weight[0] * (1 + 4 * tie):
                column[np.isin(column, (-1, 0))] ^= -1  # as in `least_weight`, 0 goes before -1
        return np.lexsort((*labels.T[::-1], np.searchsorted(steps, products, side="right")))

    def near(self, size: int, chosen: Chosen | None) -> Span:
        """`Spectral.span`: a set that is larger than the chosen one holds it."""
        if chosen is None or size < chosen.span.size:
            return self.span(size)
        return chosen.span if size == chosen.span.size else _with_chosen(self, size, chosen)


@lru_cache(maxsize=24)
def _with_chosen(ordering: Ordering, size: int, chosen: Chosen) -> Span:
    first = ordering.span(size)
    both = union(first.indices, chosen.span.indices.hull)
    return first if both is first.indices else Span(ordering.basis, both)


def _axis_weights(ordering: Ordering, m: int) -> tuple[list[Array], float]:
    """For the first m ranks of each axis, and the relative distance at which products tie."""
    basis, weights = ordering
    degrees = basis.degrees(m)
    distinct = {}
    for weight in set(weights):
        squares = weight.squared_weights(basis, degrees)
        if basis.offering(Radial) and len(weights) > 1:
            squares = np.exp(np.minimum(_RADIAL_RATE * degrees**2, 700))
        # A gamma that ties with the constant may be rounded to just below it.
        distinct[weight] = np.maximum(squares, squares[0])
    # Equal weights differ by the rounding of their products, and of the exponents if those differ.
    alike = len(distinct) == 1 and weights[0].gamma == 1
    tie = (2 * len(weights) + 8) * EPSILON if alike else _UNLIKE_AXES_TIE
    return [distinct[weight] for weight in weights], tie


def _build_span(ordering: Ordering, m: int) -> Span:
    basis, weights = ordering
    axes, tie = _axis_weights(ordering, m)
    with np.errstate(over="ignore"):
        indices = least_weight(axes, m, basis.two_sided, tie)
    if indices.size < m:
        weighted = any(weight.gamma < 1 for weight in weights)
        remedy = "lower s or m, or raise gamma" if weighted else "lower s or m"
        raise NotApplicable(f"the weights of {m} basis functions overflow; {remedy}")
    return Span(basis, indices)


_small_span = lru_cache(maxsize=96)(_build_span)
_large_span = lru_cache(maxsize=6)(_build_span)
