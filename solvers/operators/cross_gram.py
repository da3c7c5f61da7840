"""L* N / n, where the columns of L and N are two sets of functions at the same nodes.

On the torus its entry for the frequencies k and l depends on k - l alone, so it is a multilevel
Toeplitz matrix. One adjoint transform over the differences gives all entries, and those are tens of
times fewer. Other functions take a matrix product.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.chosen_sets import difference_set
from solvers.numerics.compiled import compiled
from solvers.numerics.index_sets import frequencies
from solvers.operators.choice import accurate_operator
from solvers.spaces.span import Span
from solvers.spectral.eigenfunctions import Eigenfunctions

_CHUNK_ENTRIES = 2**21  # of the functions' values at once
_MOST_RANKS = 2**24  # of the differences: their number times d
_ACCURACY = 1e-13


class CrossGram(NamedTuple):
    matrix: Array  # (span.size, near.size)
    errors: Array  # (near.size,): a bound on the norm of the error of each column


def cross_gram(span: Eigenfunctions, near: Eigenfunctions, nodes: Nodes, threads: int) -> CrossGram:
    """For a set `near` that holds the span."""
    n = len(nodes.points)
    if _toeplitz_work(span, near.size, n).seconds < _product_work(span, near.size, n, 0).seconds:
        assert isinstance(span, Span) and isinstance(near, Span)
        if near.indices.hull is near.indices:
            return _by_differences(span, near, nodes, threads)
    return _by_product(span, near, nodes)


def cross_gram_work(span: Eigenfunctions, size: int, n: int, value_cost: float) -> Work:
    """For a near set of this size, whose functions cost `value_cost` elements at a point."""
    by_product, by_differences = _product_work(span, size, n, 0), _toeplitz_work(span, size, n)
    if by_differences.seconds < by_product.seconds:
        return by_differences
    return _product_work(span, size, n, value_cost)


def _product_work(span: Eigenfunctions, size: int, n: int, value_cost: float) -> Work:
    rows = span.symmetric.size
    each = rows * costs.MULTIPLY_ADD + value_cost * costs.ELEMENT
    copies = 8 if span.dtype.kind == "c" else 2
    return Work(100 * costs.CALL + n * size * each, 8 * (copies * rows * size + 3 * _CHUNK_ENTRIES))


def _toeplitz_work(span: Eigenfunctions, size: int, n: int) -> Work:
    if not (isinstance(span, Span) and span.is_periodic and span.indices.hull is span.indices):
        return Work(math.inf, math.inf)
    axes, m = sum(count > 1 for count in span.indices.counts), span.size
    # A fit to hyperbolic crosses for d up to 8. The number of pairs is a bound.
    count = size * min(math.sqrt(m) * max(0.5, axes**2 / 40), m) if axes > 1 else 2 * size
    if count * span.d > _MOST_RANKS:
        return Work(math.inf, math.inf)
    seconds = n * count * costs.STREAMED / 3 + m * size * 2 * span.d * costs.ELEMENT
    return Work(300 * costs.CALL + seconds, 16 * m * size + count * (200 + 30 * span.d))


def _by_product(span: Eigenfunctions, near: Eigenfunctions, nodes: Nodes) -> CrossGram:
    (points, scales, _), n = nodes, len(nodes.points)
    kept = ~near.symmetric.outside(span.symmetric)
    real, squares = np.zeros((span.symmetric.size, len(kept))), np.zeros(len(kept))
    for part in blocks(n, max(256, _CHUNK_ENTRIES // len(kept))):
        values = near.real_values(points[part], None if scales is None else scales[part])
        real += values[kept] @ values.T
        squares += np.einsum("kj,kj->k", values, values)
    # The columns of a complex function's real form mix, and the squares of its values are equal.
    norms = np.sqrt(squares / n if near.dtype.kind == "f" else np.full(near.size, squares[0] / n))
    rounding = near.rounding + span.rounding.max() + EPSILON * math.sqrt(n)
    errors = rounding * norms * np.linalg.norm(norms[~near.outside(span)])
    return CrossGram(np.ascontiguousarray(span.from_real(near.times_u(real / n).T).T), errors)


@lru_cache(maxsize=2)
def _differences(span: Span, near: Span) -> Span:
    return Span(span.basis, difference_set(span.indices, near.indices))


def _by_differences(span: Span, near: Span, nodes: Nodes, threads: int) -> CrossGram:
    differences, n = _differences(span, near), len(nodes.points)
    operator = accurate_operator(differences, nodes, _ACCURACY, threads)
    scales = np.ones(n) if nodes.scales is None else nodes.scales
    means = operator.adjoint(scales[None] / n)[0].astype(complex)
    fans = differences.indices.fans
    offsets = np.cumsum([0, *map(len, fans)])
    starts = np.concatenate([np.cumsum(fan) - fan for fan in fans])
    rows, columns = (np.ascontiguousarray(frequencies(each.indices.ranks)) for each in (span, near))
    error = operator.accuracy * (scales @ scales) / n * math.sqrt(span.size)
    return CrossGram(_gather(means, rows, columns, starts, offsets), np.full(near.size, error))


@compiled
def _gather(means: Array, rows: Array, columns: Array, starts: Array, offsets: Array) -> Array:
    """The entry of `means` at each row less each column, found as in `IndexSet.locate`."""
    matrix = np.empty((len(rows), len(columns)), np.complex128)
    for i in range(len(rows)):
        for j in range(len(columns)):
            place = 0
            for axis in range(rows.shape[1]):
                k = rows[i, axis] - columns[j, axis]
                place = starts[np.uint64(offsets[axis] + place)] + 2 * abs(k) - (k < 0)
            matrix[i, j] = means[np.uint64(place)]
    return matrix
