"""The interface of a matrix-free L."""

from abc import ABC, abstractmethod
from typing import Generic

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array
from solvers.spectral.eigenfunctions import Functions


class Operator(ABC, Generic[Functions]):
    """L, with its rows scaled if the nodes are weighted. Vectors are the rows of 2-d arrays.

    Each vector's result is the same whatever other vectors come with it.
    """

    def __init__(self, span: Functions, nodes: Nodes, threads: int = 1) -> None:
        self.span = span
        self.nodes = nodes
        self.threads = threads
        self.n = len(nodes.points)
        # A bound on the relative error of a product that is not rough. It grows with the degree.
        self.accuracy = 1e-13 + 4 * EPSILON * span.largest_degree

    @staticmethod
    @abstractmethod
    def seconds(span: Functions, n: int, lattice: bool) -> float:
        """Roughly how long one product with L* L takes; infinite if this operator cannot do it."""

    @classmethod
    def accurate_seconds(cls, span: Functions, n: int, lattice: bool) -> float:
        """The same for a complex vector in double precision."""
        return 4 * cls.seconds(span, n, lattice)

    @staticmethod
    def building_seconds(span: Functions, n: int, products: float) -> float:
        """The time that goes into stored entries of L, over this many products."""
        return 0

    @staticmethod
    def bytes(span: Functions, n: int) -> float:
        """The memory that it needs beyond a few vectors."""
        return 2e7

    @property
    def column_rounding(self) -> Array:
        """The relative error of each column of L, shape (m,)."""
        return self.span.rounding

    @abstractmethod
    def forward(self, coefficients: Array) -> Array:
        """L c."""

    @abstractmethod
    def adjoint(self, samples: Array) -> Array:
        """L* y."""

    def gram(self, coefficients: Array) -> Array:
        """H c, where H = L* L / n."""
        return self.adjoint(self.forward(coefficients)) / self.n

    def rough_gram(self, coefficients: Array) -> Array:
        """H c to about five digits, where that is faster."""
        return self.gram(coefficients)

    def scaled(self, samples: Array) -> Array:
        return samples if self.nodes.scales is None else samples * self.nodes.scales


class RealOperator(Operator[Functions]):
    """An operator that applies the real form W to real vectors, and so needs two products for a
    complex vector and one for a real one.
    """

    @abstractmethod
    def real_forward(self, coefficients: Array) -> Array: ...

    @abstractmethod
    def real_adjoint(self, samples: Array) -> Array: ...

    def real_normal(self, coefficients: Array, rough: bool) -> Array:
        return self.real_adjoint(self.real_forward(coefficients))

    def forward(self, coefficients: Array) -> Array:
        parts, has_imaginary = _split(self.span.to_real(coefficients))
        return _join(self.real_forward(parts), has_imaginary)

    def adjoint(self, samples: Array) -> Array:
        parts, has_imaginary = _split(samples)
        return self.span.from_real(_join(self.real_adjoint(parts), has_imaginary))

    def gram(self, coefficients: Array, rough: bool = False) -> Array:
        parts, has_imaginary = _split(self.span.to_real(coefficients))
        return self.span.from_real(_join(self.real_normal(parts, rough), has_imaginary)) / self.n

    def rough_gram(self, coefficients: Array) -> Array:
        return self.gram(coefficients, rough=True)


def _split(vectors: Array) -> tuple[Array, Array]:
    """The real parts, followed by the imaginary parts that are not zero; and which those are."""
    has_imaginary = np.count_nonzero(vectors.imag, axis=1) > 0
    return np.concatenate([vectors.real, vectors.imag[has_imaginary]]), has_imaginary


def _join(parts: Array, has_imaginary: Array) -> Array:
    if not has_imaginary.any():
        return parts
    vectors = parts[: len(has_imaginary)].astype(complex)
    vectors.imag[has_imaginary] = parts[len(has_imaginary) :]
    return vectors
