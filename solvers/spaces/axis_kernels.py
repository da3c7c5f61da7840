"""The kernels of the axes with their product weights, and the matrix that they make."""

import numpy as np

from solvers.bases.base import Basis
from solvers.errors import NotApplicable
from solvers.kernels.base import AxisKernel, ScaledKernel
from solvers.numerics.arrays import Array, blocks
from solvers.spaces.weights import AxisWeight, Weights

_TILE = 512
_SERIES_ACCURACY = 1e-12  # of a kernel that is summed term by term, relative to its diagonal
_MOST_TERMS = 2**14


def axis_kernel(basis: Basis, weight: AxisWeight, x: Array, power: int = 1) -> AxisKernel | None:
    """The kernel with the eigenvalues lambda_k^power at the nodes x of shape (n,), or None."""
    kernel = basis.kernel(x, weight.s, power)
    if kernel is None or weight.gamma == 1:
        return kernel
    return ScaledKernel(kernel, weight.gamma**power)


def kernel_matrix(basis: Basis, weights: Weights, x: Array, y: Array) -> Array:
    """The reproducing kernel, shape (n, p), for points of shapes (n, d) and (p, d)."""
    matrix = np.ones((len(x), len(y)))
    if not matrix.size:
        return matrix
    for weight, first, second in zip(weights, x.T, y.T, strict=True):
        kernel = axis_kernel(basis, weight, np.concatenate([first, second]))
        terms = _series_terms(basis, weight) if kernel is None else np.empty(0)
        for rows in blocks(len(x), _TILE):
            for columns in blocks(len(y), _TILE):
                part = matrix[rows, columns]
                if kernel is None:
                    left = basis.values(first[rows], len(terms)).T * terms
                    part *= left @ basis.values(second[columns], len(terms))
                    continue
                tile = np.full(part.shape, float(not basis.has_constant))
                shifted = slice(len(x) + columns.start, len(x) + columns.stop)
                kernel.multiply_into(tile, rows, shifted)
                part *= tile + basis.has_constant
        matrix /= basis.measure_mass
    return matrix


def _series_terms(basis: Basis, weight: AxisWeight) -> Array:
    """As many eigenvalues as the series of a basis without a kernel formula needs."""
    rests = basis.tails(
        lambda k: weight.eigenvalues(basis, k) * basis.peak(k),
        2 * weight.s - basis.peak_growth,
        _MOST_TERMS,
    )
    if not np.isfinite(rests[0]):
        raise NotApplicable(
            f"for s = {weight.s:g} the kernel of the {basis.name} basis is unbounded, and not "
            "known at these points; raise s, or keep the points off the ends of the domain"
        )
    if rests[-1] > _SERIES_ACCURACY * rests[0]:
        raise NotApplicable(
            f"the {basis.name} basis has no `kernel`, and for s = {weight.s:g} its series "
            f"converges too slowly; raise s, or give the basis that method"
        )
    count = int(np.argmax(rests <= _SERIES_ACCURACY * rests[0])) | 1
    return weight.eigenvalues(basis, basis.degrees(count))
