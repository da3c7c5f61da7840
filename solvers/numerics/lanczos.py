"""Lanczos's recurrence for a Hermitian matrix A (Lanczos 1950; Golub and Van Loan, chapter 10).

After k steps from a unit vector, A V = V T + beside[-1] v e_k^T + rounding, where T is real and
tridiagonal. That relation holds in floating point too, even when V loses its orthogonality (Paige).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.numerics.arrays import Array

# Maps a vector to its image, and a bound on the norm of the rounding error in that.
Product = Callable[[Array], tuple[Array, float]]


class Krylov(NamedTuple):
    """The state after k steps."""

    basis: list[Array] | Array  # the k unit columns of V
    diagonal: Array
    beside: Array
    rounding: Array  # the norm of each column's error

    def ritz_pair(self, place: int) -> tuple[float, Array]:
        """An eigenvalue of T, counted upward or, if negative, from the top; and its eigenvector."""
        place %= len(self.diagonal)
        values, vectors = linalg.eigh_tridiagonal(
            self.diagonal, self.beside[:-1], select="i", select_range=(place, place)
        )
        return float(values[0]), vectors[:, 0]


def lanczos(
    product: Product, start: Array, limit: int, reorthogonalise: bool = False
) -> Iterator[Krylov]:
    """The state after each of at most `limit` steps. It ends early on an invariant subspace."""
    vector = start / np.linalg.norm(start)
    columns: list[Array] = []
    matrix = np.empty((limit * reorthogonalise, len(start)), start.dtype)
    diagonal, beside, rounding = np.zeros((3, limit))
    for step in range(limit):
        image, rounding[step] = product(vector)
        basis: list[Array] | Array
        if reorthogonalise:
            matrix[step], basis = vector, matrix[: step + 1]
            diagonal[step] = np.vdot(vector, image).real
            for _ in range(2):  # twice is enough to keep the basis orthogonal
                image = image - (basis @ image.conj()).conj() @ basis
        else:
            basis = columns = [*columns, vector]
            if step:
                image = image - beside[step - 1] * columns[-2]
            diagonal[step] = np.vdot(vector, image).real
            image = image - diagonal[step] * vector
        beside[step] = np.linalg.norm(image)
        yield Krylov(basis, diagonal[: step + 1], beside[: step + 1], rounding[: step + 1])
        if not beside[step] > 0:
            return
        vector = image / beside[step]
