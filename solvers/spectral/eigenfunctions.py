"""Finitely many eigenfunctions of a kernel, and their real form.

All matrices are built in real arithmetic. A set is *symmetric* if its span has a real orthonormal
basis with the same eigenvalues, as the frequencies k and -k have in a sine and a cosine. The matrix
of any set at some points is L = W U: the columns of W are the real basis of the least symmetric set
that holds it, and U has orthonormal columns. For real functions, W is L.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy


class Eigenfunctions(ABC):
    """Orthonormal under a probability measure. The defaults suit real functions in a fixed order.

    Coefficients run along the last axis of an array. A larger set holds the functions of a smaller
    one in the same order, though perhaps with others between them.
    """

    size: int
    d: int  # coordinates of a point
    dtype: np.dtype = np.dtype(float)
    is_periodic = False  # the functions are exp(2 pi i k . x) on the torus
    volume = 1.0  # norms are taken under this multiple of the probability measure

    @abstractmethod
    def real_values(self, points: Array, scales: Array | None = None) -> Array:
        """W^T, shape (symmetric.size, len(points)), with column j multiplied by scales[j]."""

    @property
    @abstractmethod
    def integrals(self) -> Array:
        """Of each function, against the measure of integration. Real, of shape (size,)."""

    @property
    def degrees(self) -> Array:
        """The steps of a recurrence that lead to each function, shape (size,)."""
        return np.arange(self.size)

    @property
    def largest_degree(self) -> int:
        """The most steps of any one recurrence."""
        return self.size

    @property
    def rounding(self) -> Array:
        """A bound on the relative error of each column of L, shape (size,)."""
        return EPSILON * (8 + self.d + 2.0 * self.degrees)

    def outside(self, span: "Eigenfunctions") -> Array:
        """Which of these functions a smaller set lacks, as a mask of shape (size,)."""
        return np.arange(self.size) >= span.size

    @property
    def symmetric(self) -> "Eigenfunctions":
        """The least symmetric set that holds this one."""
        return self

    def to_real(self, coefficients: Array) -> Array:
        """U c: the same function in the real basis. Complex, unless the function is real."""
        return coefficients

    def from_real(self, real: Array) -> Array:
        """U* x."""
        return real

    def times_u(self, real: Array) -> Array:
        """A U, for a real matrix A."""
        return self.from_real(real).conj()


class FirstFunctions(Eigenfunctions):
    """The first of a sequence of real functions of d coordinates, one for each of the `integrals`.

    ``values(points, count)`` gives the first `count` of them, shape (count, len(points)).
    """

    def __init__(self, d: int, values: Callable[[Array, int], Array], integrals: Array) -> None:
        self.d, self.size = d, len(integrals)
        self._values, self._integrals = values, integrals

    @lazy
    def integrals(self) -> Array:
        return np.asarray(self._integrals, dtype=float)

    def real_values(self, points: Array, scales: Array | None = None) -> Array:
        return self._values(points, self.size) * (1.0 if scales is None else scales)


Functions = TypeVar("Functions", bound=Eigenfunctions)  # those of one kind of space
