"""The eigenproblem of a kernel on a cloud of points, with the checks of that kernel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.numerics.arrays import EPSILON, Array, blocks

Formula = Callable[[Array, Array], Array]

_TILE = 512
_ROUNDING = 16 * EPSILON  # of the entries and of LAPACK's solver, relative to the trace
# Beyond these shares of the largest entry and eigenvalue, a fault is no rounding.
_MOST_ASYMMETRY, _MOST_NEGATIVE = 1e-8, 1e-10
_RESOLVED = 1e3  # times the error: the least eigenvalue whose function is kept


class Eigenpairs(NamedTuple):
    """Of K(Z, Z) / N. They are exact for a matrix within `error` of it."""

    values: Array  # (N,), descending and not negative
    functions: Array  # (resolved, N): their values on the cloud, with the mean square 1
    integrals: Array  # (N,)
    unresolved: Array  # (N,): what the other functions add to the diagonal
    means: Array  # (N,): the kernel's integral at each point
    error: float
    accuracy: float  # of an entry, relative to the diagonal


def checked_entries(formula: Formula, name: str, x: Array, y: Array) -> Array:
    """A user's kernel at points (p, d) and (q, d). Raises ValueError unless it gives (p, q)."""
    try:
        given = formula(x.copy(), y.copy())
    except Exception as error:
        raise ValueError(
            f"the kernel {name} raised {type(error).__name__}: {error}. It is called with two "
            f"arrays of points, here of the shapes {x.shape} and {y.shape}"
        ) from error
    entries = np.asarray(given)
    if entries.shape != (len(x), len(y)) or entries.dtype.kind not in "biuf":
        raise ValueError(
            f"the kernel {name} must map points of the shapes {x.shape} and {y.shape} to real "
            f"numbers of shape {(len(x), len(y))}, but gave {entries.dtype} of shape "
            f"{entries.shape}"
        )
    if entries.dtype.kind == "f" and entries.dtype.itemsize < 8:
        raise ValueError(f"the kernel {name} gave {entries.dtype}; compute it in double precision")
    if (bad := np.argwhere(~np.isfinite(entries) | np.ma.getmaskarray(given))).size:
        i, j = bad[0]
        raise ValueError(
            f"the kernel {name} is NaN, infinite or masked at {x[i].tolist()} and {y[j].tolist()}"
        )
    return entries.astype(np.float64)


def solve(formula: Formula, name: str, points: Array) -> Eigenpairs:
    """Raises ValueError, with the evidence, unless the kernel is symmetric and semidefinite."""
    size = len(points)
    matrix = np.empty((size, size))
    for rows in blocks(size, _TILE):
        for columns in blocks(size, _TILE):
            matrix[rows, columns] = formula(points[rows], points[columns])
    asymmetry = _symmetrise(matrix, name, points)
    means, trace = matrix.mean(axis=1), float(matrix.trace()) / size
    values, vectors = linalg.eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
    values, functions = values[::-1] / size, vectors.T[::-1]
    if not values[0] > 0 or values[-1] < -_MOST_NEGATIVE * values[0]:
        heavy = ", ".join(map(str, np.sort(np.argsort(-np.abs(functions[-1]))[:3]) + 1))
        raise ValueError(
            f"the kernel {name} is not positive definite: on the {size} points, the eigenvalues of "
            f"its matrix over {size} run from {values[-1]:.6g} to {values[0]:.6g}. The eigenvector "
            f"of the least is largest at the points {heavy}, counted from 1"
        )
    if not 1e-100 < trace < 1e100:
        raise ValueError(f"the kernel {name} has the mean diagonal {trace:g}; scale it nearer to 1")
    # What should be 0 shows how accurately the kernel was computed.
    error = max(_ROUNDING * trace, asymmetry, -2 * float(values[-1]))
    values = np.maximum(values, 0)
    functions *= np.sqrt(size)
    resolved = int(np.count_nonzero(values > _RESOLVED * error))
    _fix_ties(values[:resolved], functions, error)
    unresolved = np.einsum("k,kj,kj->j", values[resolved:], *[functions[resolved:]] * 2)
    kept, integrals = np.array(functions[:resolved], order="C"), functions.mean(axis=1)
    return Eigenpairs(values, kept, integrals, unresolved, means, error, error / trace)


def _symmetrise(matrix: Array, name: str, points: Array) -> float:
    """In place. Returns the largest change of an entry."""
    largest, change = max(matrix.max(), -matrix.min()), 0.0
    for rows in blocks(len(matrix), _TILE):
        own, mirrored = matrix[rows, rows.start :], matrix[rows.start :, rows].T
        gaps = np.abs(own - mirrored)
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[i, j] > _MOST_ASYMMETRY * largest:
            x, y = (points[rows.start + place].tolist() for place in (i, j))
            raise ValueError(
                f"the kernel {name} is not symmetric: for x = {x} and y = {y}, K(x, y) = "
                f"{own[i, j]:.12g} but K(y, x) = {mirrored[i, j]:.12g}"
            )
        change = max(change, float(gaps[i, j]) / 2)
        own[:] = mirrored[:] = (own + mirrored) / 2
    return change


def _fix_ties(values: Array, functions: Array, error: float) -> None:
    """Choose the signs, and the basis of each multiple eigenvalue, whatever LAPACK has chosen.

    The basis is that of Gram and Schmidt from the projections of fixed random vectors. So a store
    can be extended on another machine. These vectors are part of its format.
    """
    ties = np.split(np.arange(len(values)), np.flatnonzero(-np.diff(values) > error) + 1)
    # A long chain of close eigenvalues is no tie, and mixing it would add to the error.
    ties = [tie for tie in ties if len(tie) and values[tie[0]] - values[tie[-1]] <= error]
    shape = max(map(len, ties), default=0), functions.shape[1]
    fixed = np.random.Generator(np.random.Philox(key=0)).random(shape) - 0.5
    for tie in ties:
        rotation, triangle = np.linalg.qr(functions[tie] @ fixed[: len(tie)].T)
        functions[tie] = (rotation * np.copysign(1, triangle.diagonal())).T @ functions[tie]
