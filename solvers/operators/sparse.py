"""The operator for bases with small supports: L as a sparse matrix, in bands of rows."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from solvers import costs
from solvers.bases.capabilities import Local
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.compiled import compiled
from solvers.operators.base import RealOperator
from solvers.spaces.span import Span

_BAND_ENTRIES = 2**20
_MOST_KEPT_ENTRIES = 2**27  # 1.6 GB; the bands beyond are built anew for each product


def _row_entries(span: Span) -> float:
    """The mean number of entries in a row, for nodes that follow the basis's measure."""
    basis = span.basis.offering(Local)
    assert basis is not None
    shares = [basis.support_shares(count) for count in span.indices.counts]
    return float(span.indices.products(shares).sum())


def _most_row_entries(span: Span) -> float:
    """About as many as a row has where the supports overlap most, in the unit cube."""
    return min(_row_entries(span) * 2.0**span.indices.d, span.size)


class SparseOperator(RealOperator[Span]):
    def __init__(self, span: Span, nodes: Nodes, threads: int = 1) -> None:
        super().__init__(span, nodes, threads)
        self._parts = list(blocks(self.n, int(_BAND_ENTRIES / (_most_row_entries(span) + 32))))
        self._kept: dict[int, sparse.csr_array] = {}
        self._room = _MOST_KEPT_ENTRIES

    @staticmethod
    def seconds(span: Span, n: int, lattice: bool) -> float:
        if not span.basis.offering(Local):
            return np.inf
        # Every other operator would have to evaluate the functions as well, which is left out here.
        return 3 * n * _row_entries(span) * costs.ELEMENT

    @staticmethod
    def building_seconds(span: Span, n: int, products: float) -> float:
        entries = _row_entries(span)
        not_kept = max(0, 1 - _MOST_KEPT_ENTRIES / (n * entries))
        row = (1000 * span.indices.d + 30 * entries) * costs.ELEMENT
        return n * row * (1 + products * not_kept)

    @staticmethod
    def bytes(span: Span, n: int) -> float:
        kept = min(n * _most_row_entries(span), _MOST_KEPT_ENTRIES)
        return 12 * kept + 80 * _BAND_ENTRIES

    def _bands(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        for part in self._parts:
            if (band := self._kept.get(part.start)) is None:
                band = self._build(self.nodes.points[part])
                if band.nnz <= self._room:
                    self._kept[part.start] = band
                    self._room -= band.nnz
            yield part, band

    def _build(self, points: Array) -> sparse.csr_array:
        basis, indices = self.span.basis.offering(Local), self.span.indices
        assert basis is not None
        count = len(points)
        rows = np.ones(count), np.zeros(count, np.int32), np.arange(count + 1, dtype=np.int32)
        for x, fan, ranks in zip(points.T, indices.fans, indices.counts, strict=True):
            axis = basis.sparse_values(x, ranks)
            rows = _extend(*rows, axis.data, axis.indices, axis.indptr, fan, np.cumsum(fan) - fan)
        return sparse.csr_array(rows, shape=(count, indices.size))

    def real_forward(self, coefficients: Array) -> Array:
        samples = np.empty((len(coefficients), self.n))
        for part, band in self._bands():
            for vector, image in zip(coefficients, samples, strict=True):
                image[part] = band @ vector
        return self.scaled(samples)

    def real_adjoint(self, samples: Array) -> Array:
        samples = self.scaled(samples)
        coefficients = np.zeros((len(samples), self.span.size))
        for part, band in self._bands():
            for vector, image in zip(samples, coefficients, strict=True):
                image += vector[part] @ band
        return coefficients

    def real_normal(self, coefficients: Array, rough: bool) -> Array:
        # In one pass, so that a band that is not kept is built only once.
        images = np.zeros_like(coefficients)
        for part, band in self._bands():
            weights = 1 if self.nodes.scales is None else self.nodes.scales[part] ** 2
            for vector, image in zip(coefficients, images, strict=True):
                image += (weights * (band @ vector)) @ band
        return images


@compiled
def _extend(
    products: Array,
    prefixes: Array,
    starts: Array,
    factors: Array,
    ranks: Array,
    axis_starts: Array,
    fan: Array,
    first_children: Array,
) -> tuple[Array, Array, Array]:
    """From the rows over the index set's prefixes, those over the prefixes one axis longer."""
    new_starts = np.zeros(len(starts), dtype=np.int32)
    new_products, new_prefixes = np.empty(0), np.empty(0, dtype=np.int32)
    for filling in (False, True):  # the first pass counts
        if filling:
            new_products = np.empty(new_starts[-1])
            new_prefixes = np.empty(new_starts[-1], dtype=np.int32)
        entry = 0
        for row in range(len(starts) - 1):
            for old in range(starts[row], starts[row + 1]):
                for own in range(axis_starts[row], axis_starts[row + 1]):
                    if ranks[own] >= fan[prefixes[old]]:
                        break
                    if filling:
                        new_products[entry] = products[old] * factors[own]
                        new_prefixes[entry] = first_children[prefixes[old]] + ranks[own]
                    entry += 1
            new_starts[row + 1] = entry
    return new_products, new_prefixes, new_starts
