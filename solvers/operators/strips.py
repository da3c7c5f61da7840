"""FINUFFT on one box an axis, for products in double precision.

An index belongs to the box of the axis on which its degree is largest. A hyperbolic cross then
falls into long thin boxes, whose FFTs are far smaller than that of the bounding box.
"""

import math
from functools import lru_cache

import numpy as np

from solvers import costs
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.threads import ordered_map
from solvers.operators.nufft import Box, NufftOperator, Precision, box_shape, has_nufft
from solvers.spaces.span import Span

_MOST_AXES = 3
_MOST_GRID = 6e7  # points of the oversampled boxes
_FINEST = 1e-14
_SAFETY = 10  # FINUFFT's tolerance is for a typical vector, and ours for the worst
_MOST_SLICES = 8
_SPREADING_SHARE = 12  # a slice of the nodes takes at least this many times as long as its FFT


def _ranks_by_box(span: Span) -> list[Array]:
    """The positions of the indices in each box."""
    ranks = span.indices.ranks
    axes = span.basis.degrees(max(span.indices.counts))[ranks].argmax(axis=1)
    return [np.flatnonzero(axes == axis) for axis in np.unique(axes)]


def _seconds(shape: tuple[int, ...], n: int, accuracy: float) -> tuple[float, float]:
    """For one transform: spreading the nodes, and the FFT."""
    width = math.ceil(-math.log10(max(accuracy / _SAFETY, _FINEST))) + 1
    fine = math.prod(max(2 * size, 2 * width) for size in shape)
    spreading = (50 * len(shape) + 1.25 * width ** len(shape)) * costs.STREAMED
    return n * spreading, 100 * costs.CALL + 10 * fine * costs.BUTTERFLY


@lru_cache(maxsize=16)
def _shapes(span: Span) -> list[tuple[int, ...]]:
    return [box_shape(span, span.indices.ranks[places]) for places in _ranks_by_box(span)]


def strip_seconds(span: Span, n: int, accuracy: float) -> float:
    """Roughly how long one product with L* L takes; infinite if this operator cannot do it."""
    if not has_nufft(span) or span.indices.d > _MOST_AXES:
        return np.inf
    if sum(math.prod(shape) for shape in _shapes(span)) * 2**span.indices.d > _MOST_GRID:
        return np.inf
    return 2 * sum(sum(_seconds(shape, n, accuracy)) for shape in _shapes(span))


class StripOperator(NufftOperator):
    """The boxes, and slices of the nodes that do not depend on the threads, run side by side."""

    def __init__(self, span: Span, nodes: Nodes, threads: int, accuracy: float) -> None:
        super().__init__(span, nodes, threads)
        self.accuracy = max(accuracy, self.accuracy)
        self._fine = Precision(np.complex128, max(accuracy / _SAFETY, _FINEST), 2.0)
        self._pieces: list[tuple[Array, slice, Box]] = []
        for places in _ranks_by_box(span):
            ranks = span.indices.ranks[places]
            spreading, fft = _seconds(box_shape(span, ranks), self.n, accuracy)
            slices = min(max(int(spreading / (_SPREADING_SHARE * fft)), 1), _MOST_SLICES)
            for part in blocks(self.n, -(-self.n // slices)):
                self._pieces.append((places, part, Box(span, ranks, self._angles[:, part])))

    def _sorted_forward(self, coefficients: Array, precision: Precision) -> Array:
        def transform(piece: tuple[Array, slice, Box]) -> tuple[slice, Array]:
            places, part, box = piece
            return part, box.forward(coefficients[places], precision)

        samples = np.zeros(self.n, dtype=complex)
        for part, values in ordered_map(transform, self._pieces, self.threads):
            samples[part] += values
        return samples

    def _sorted_adjoint(self, samples: Array, precision: Precision) -> Array:
        def transform(piece: tuple[Array, slice, Box]) -> tuple[Array, Array]:
            places, part, box = piece
            return places, box.adjoint(samples[part], precision)

        coefficients = np.zeros(self.span.size, dtype=complex)
        for places, values in ordered_map(transform, self._pieces, self.threads):
            coefficients[places] += values
        return coefficients
