"""Products with a kernel of one or two axes, each of which has a sparse factor B with k = B B^T.

For one column of the first factor, that axis has rank 1, and only the few nodes of that column take
part. So a product costs the sum, over the nodes, of the products of their numbers of entries.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.spectral.kernel import KernelMatrix


class SparseSum(KernelMatrix):
    def __init__(
        self, factors: Sequence[sparse.csr_array], scales: Array | None, error_bound: float
    ) -> None:
        """The factors have one row for each node."""
        n, self.error_bound = factors[0].shape[0], error_bound
        first = factors[0].tocsc() if len(factors) == 2 else sparse.csc_array(np.ones((n, 1)))
        self._factors = [
            (each.indptr.astype(np.uint64), each.indices.astype(np.uint32), each.data)
            for each in (first, factors[-1])
        ]
        self._columns, self._scales = factors[-1].shape[1], np.ones(n) if scales is None else scales

    def times(self, vectors: Array) -> Array:
        scaled = (vectors * self._scales).astype(complex)
        images = np.array([_times(*self._factors, self._columns, each) for each in scaled])
        return (images if np.iscomplexobj(vectors) else images.real) * self._scales


@compiled(fastmath={"contract"})
def _times(
    first: tuple[Array, Array, Array], second: tuple[Array, Array, Array], size: int, vector: Array
) -> Array:
    """`first` is stored by columns, and `second`, which has `size` columns, by rows."""
    (starts, nodes, weights), (row_starts, columns, values) = first, second
    image, sums = np.zeros_like(vector), np.zeros(size, np.complex128)
    for column in range(len(starts) - 1):
        for place in range(starts[column], starts[column + 1]):
            node = nodes[place]
            real, imag = weights[place] * vector[node].real, weights[place] * vector[node].imag
            for k in range(row_starts[node], row_starts[node + 1]):
                sums[columns[k]] += complex(values[k] * real, values[k] * imag)
        for place in range(starts[column], starts[column + 1]):
            node, real, imag = nodes[place], 0.0, 0.0
            for k in range(row_starts[node], row_starts[node + 1]):
                real += values[k] * sums[columns[k]].real
                imag += values[k] * sums[columns[k]].imag
            image[node] += complex(weights[place] * real, weights[place] * imag)
        for place in range(starts[column], starts[column + 1]):
            for k in range(row_starts[nodes[place]], row_starts[nodes[place] + 1]):
                sums[columns[k]] = 0
    return image
