"""Array types and small helpers that the whole package uses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Array = NDArray[Any]
EPSILON = float(np.finfo(np.float64).eps)
SINGLE_ROUNDING = 2.0**-24  # the most relative error of one operation in single precision
_WORKSPACE = 70  # for each row: enough for the blocked reduction of LAPACK
_BATCHED_UP_TO = 24  # m, beyond which it pays to compute one eigenvector and not all


def blocks(total: int, size: int, start: int = 0) -> Iterator[slice]:
    """Consecutive slices of at most `size` items (at least one) that cover start..total."""
    size = max(1, size)
    return (slice(first, min(first + size, total)) for first in range(start, total, size))


def aligned_empty(shape: tuple[int, int], dtype: type) -> Array:
    """An array that starts on a cache line: a vector load that straddles two costs double."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, dtype=np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def dagger(matrices: Array) -> Array:
    """The conjugate transpose over the last two axes."""
    return np.swapaxes(matrices, -1, -2).conj()


def real_product(left: Array, real: Array) -> Array:
    """left @ real, without the complex copy of `real` that NumPy would make."""
    if not np.iscomplexobj(left):
        return left @ real
    return np.ascontiguousarray(left.real) @ real + 1j * (np.ascontiguousarray(left.imag) @ real)


def real_rows(vectors: Array) -> Array:
    """Real rows as they are. Of complex ones, the real parts and then the imaginary parts."""
    return np.concatenate([vectors.real, vectors.imag]) if np.iscomplexobj(vectors) else vectors


def top_eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """Of Hermitian matrices (trials, m, m), from their lower triangles: (trials,), (trials, m)."""
    last = matrices.shape[1] - 1
    if last < _BATCHED_UP_TO:
        values, vectors = np.linalg.eigh(matrices)
        return values[:, -1], vectors[:, :, -1]
    values, vectors = np.empty(len(matrices)), np.empty_like(matrices[:, 0])
    # SciPy's `eigh` would take longer over its arguments than LAPACK takes over a small matrix.
    name = "heevr" if np.iscomplexobj(matrices) else "syevr"
    (solver,) = linalg.get_lapack_funcs([name], [matrices])
    for trial, matrix in enumerate(matrices):
        top, vector, count, _, failed = solver(
            matrix, range="I", il=last + 1, iu=last + 1, lower=True, lwork=_WORKSPACE * (last + 1)
        )
        if failed or not count:  # LAPACK can miss the index within a tight cluster
            top, vector = (each[..., -1:] for each in np.linalg.eigh(matrix))
        values[trial], vectors[trial] = top[0], vector[:, 0]
    return values, vectors
