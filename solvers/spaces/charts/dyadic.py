"""The chart of wavelets, which are too rough to be interpolated.

The boxes are products of dyadic cells, and the mean on a box is the value at its low corner. How
much a level varies there depends on the digits of the cell, and not on its width alone.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from solvers.bases.capabilities import Refinable
from solvers.numerics.arrays import Array
from solvers.numerics.series import Term
from solvers.spaces import peaks
from solvers.spaces.space import Space
from solvers.spaces.span import Span
from solvers.spaces.weights import Weights
from solvers.spectral.chart import Chart

_FINEST = 46
_LEVELS = _FINEST + 2  # the last stands for all that are finer than any cell


class DyadicCells(Chart[Span]):
    finest = _FINEST

    def __init__(self, space: Space, basis: Refinable) -> None:
        self._family, self._weights = basis.family, space.weights
        self.edges = [np.arange(space.domain[0], space.domain[1] + 1)] * space.d
        self.defect_cost = 500 + 15.0 * self._family.width**3

    def points(self, parameters: Array) -> Array:
        return parameters

    def _oscillations(self, lows: Array, highs: Array) -> Array:
        """Shape (boxes, axes, levels). Many boxes share a cell, which its middle identifies."""
        _, first, places = np.unique(lows + highs, return_index=True, return_inverse=True)
        depths = np.rint(-np.log2((highs - lows).ravel()[first])).astype(np.int64)
        found = self._family.oscillations(lows.ravel()[first], depths, _LEVELS)
        return found[places.reshape(lows.shape)]

    def kept_defects(self, span: Span, lows: Array, highs: Array) -> Array:
        return np.sqrt(np.vecdot(self._oscillations(lows, highs) ** 2, _kept(span)))

    def left_out_defects(self, span: Span, lows: Array, highs: Array) -> tuple[Array, Array]:
        shares, sums = self._oscillations(lows, highs), _left_out(span, self._weights)
        return np.sqrt(np.vecdot(shares**2, sums)), np.vecdot(shares, sums)


@lru_cache(maxsize=64)
def _kept(span: Span) -> Array:
    return _by_level(span.d, partial(peaks.peak_sum, span.basis, span.indices))


@lru_cache(maxsize=64)
def _left_out(span: Span, weights: Weights) -> Array:
    return _by_level(span.d, partial(peaks.peak_tail, span.basis, span.indices, weights))


def _by_level(d: int, total: Callable[[dict[int, Term]], float]) -> Array:
    """The part of a sum of peaks that has each level on each axis, shape (d, levels)."""

    def is_on(level: int, degrees: Array) -> Array:
        return np.minimum(degrees, 2.0 ** (_LEVELS - 1)) == 2.0**level

    masks = [partial(is_on, level) for level in range(_LEVELS)]
    return np.array([[total({axis: mask}) for mask in masks] for axis in range(d)])
