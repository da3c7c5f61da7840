"""The columns of L in the order in which the spans take them up, and their real form."""

import numpy as np
from scipy import sparse

from solvers.numerics.arrays import Array, blocks
from solvers.spectral.eigenfunctions import Eigenfunctions

_PANEL = 32  # columns that are worth a matrix product


class Columns:
    """L = W U, where the first m columns of L make up the span of size m.

    `order` has their places in `span`, and `places` those of the columns of W in `span.symmetric`.
    The span of size m lies within the first `touched[m - 1]` columns of W, and holds the first
    `whole[m - 1]`. Those between share one eigenvalue.
    """

    def __init__(self, span: Eigenfunctions, order: Array) -> None:
        self.span, self.order = span, order
        units = (order[part, None] == np.arange(span.size) for part in blocks(span.size, 256))
        u = sparse.vstack([sparse.csr_array(span.to_real(1.0 * rows)) for rows in units]).T.tocsr()
        arrivals = np.minimum.reduceat(u.indices, u.indptr[:-1])
        self.places, sizes = np.argsort(arrivals, kind="stable"), np.arange(1, span.size + 1)
        self.touched = np.searchsorted(arrivals[self.places], sizes)
        self.whole = np.maximum.accumulate(sizes * (self.touched == sizes))
        self.u = u[self.places]
        # Where U splits into diagonal blocks. The last may be tall.
        self.panels = np.unique([0, *self.whole[_PANEL - 1 :: _PANEL], span.size]).tolist()
