"""The supremum of the sum of the squared basis functions in an index set, and outside it.

It is put together from the peaks of single axes. So it is exact if all functions peak at one
point, and an upper bound otherwise.
"""

from collections.abc import Mapping

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Multilevel
from solvers.numerics.arrays import Array
from solvers.numerics.index_sets import IndexSet
from solvers.numerics.series import Term
from solvers.spaces.weights import AxisWeight, Weights


def peak_sum(basis: Basis, indices: IndexSet, weighted: Mapping[int, Term] | None = None) -> float:
    """The paper's N: the supremum of sum |eta_k(x)|^2 over the set.

    On the `weighted` axes, each term has a bounded factor that depends on its degree there.
    """
    count, levelled = max(indices.counts), basis.offering(Multilevel)
    degrees = basis.degrees(count)
    factors = [levelled.kept_peaks(count) if levelled else basis.peak(degrees)] * indices.d
    for axis, factor in (weighted or {}).items():
        factors[axis] = factors[axis] * factor(degrees)
    return float(indices.products(factors).sum())


def peak_tail(
    basis: Basis, indices: IndexSet, weights: Weights, weighted: Mapping[int, Term] | None = None
) -> float:
    """The paper's T: the supremum of sum lambda_k |eta_k(x)|^2 outside the set, weighted alike."""
    if basis.peak_growth == np.inf:
        return np.inf
    of_axes = [(weighted or {}).get(axis, np.ones_like) for axis in range(indices.d)]
    axes = list(zip(weights, indices.counts, of_axes, strict=True))
    distinct = {axis: _left_out(basis, *axis) for axis in set(axes)}
    factors, tails = zip(*(distinct[axis] for axis in axes), strict=True)
    if any(np.isinf(tail[0]) for tail in tails):
        return np.inf
    with np.errstate(over="ignore"):
        return float(indices.left_out_sum(factors, tails))


def _left_out(basis: Basis, weight: AxisWeight, count: int, factor: Term) -> tuple[Array, Array]:
    """The terms of one axis, and their sums from each rank on."""
    if levelled := basis.offering(Multilevel):
        return levelled.left_out_peaks(weight.s, count, factor)

    def term(degrees: Array) -> Array:
        return weight.eigenvalues(basis, degrees) * basis.peak(degrees) * factor(degrees)

    return term(basis.degrees(count)), basis.tails(term, 2 * weight.s - basis.peak_growth, count)
