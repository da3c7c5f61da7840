"""The kernel and the leading eigenfunctions of a space, in the form in which a search uses them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of

_LEAST_SIZE = 64
_RANGE = (
    1e9  # the largest ratio of the kernel to an eigenvalue that a search can tell from rounding
)
_JITTER = 1e-14  # relative to the diagonal; it keeps the matrix definite if nodes meet


class Tiles(NamedTuple):
    """A kernel matrix that need not be held."""

    block: Callable[[slice, slice], Array]  # without the `nugget`
    diagonal: Callable[[], Array]


class Covariance:
    """For errors near the eigenvalue of a given `rank`, with about `size` functions.

    If the space has no kernel, or its rounding would hide that eigenvalue, the kernel `is_series`:
    the sum over these functions. Their eigenvalues are then capped. That changes little, since the
    nodes all but determine a function whose eigenvalue is so large. The functions that are left out
    act as noise in the samples, whose variance is `nugget` times the sum of the squared functions.
    """

    def __init__(self, space: Space, rank: int, size: int) -> None:
        self.space, self.spectral = space, (spectral := spectral_of(space))
        size = max(size, _LEAST_SIZE)
        while size > 1 and not spectral.reaches(size):
            size = size * 3 // 4
        self.span = spectral.span(size).symmetric
        eigenvalues = spectral.eigenvalues(self.span)
        least = np.sort(eigenvalues)[-min(rank + 1, len(eigenvalues))]
        kernel = spectral.kernel(spectral.centre[None], None)
        self.is_series = kernel is None or eigenvalues.max() > _RANGE * least
        self.eigenvalues = np.minimum(eigenvalues, _RANGE * least)
        self.nugget = spectral.tail(self.span) / self.span.size if self.is_series else 0.0

    def keep_integrated(self) -> None:
        """Drop the functions that an integral does not need."""
        if not (self.is_series or self.span.integrals[1:].any()):
            self.span, self.eigenvalues = self.spectral.span(1), self.eigenvalues[:1]

    def tiles(self, points: Array, values: Array | None = None) -> Tiles:
        """At points (n, d). `values` are those of the span there, if they are at hand."""
        if self.is_series:
            found = self.span.real_values(points) if values is None else values
            return Tiles(
                lambda rows, columns: (self.eigenvalues * found[:, rows].T) @ found[:, columns],
                lambda: np.einsum("k,kj,kj->j", self.eigenvalues + self.nugget, found, found),
            )
        kernel, constant = self.spectral.kernel(points, None), self.spectral.has_constant
        if kernel is None:
            raise np.linalg.LinAlgError("the kernel is infinite at a node")
        return Tiles(
            lambda rows, columns: kernel.block(rows, columns) + constant,
            lambda: kernel.diagonal(slice(0, len(points))) + constant,
        )

    def matrix(self, points: Array, values: Array) -> Array:
        """K(X, X), shape (n, n), from the points and the values of the span there."""
        everything = slice(0, len(points))
        matrix = self.tiles(points, values).block(everything, everything)
        noise = self.nugget * np.sum(values**2, axis=0) if self.nugget else 0.0
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + _JITTER * len(points)) + noise)
        return matrix
