"""A domain as the image of a box of parameters, with bounds on the eigenfunctions' variation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic

from solvers.numerics.arrays import Array
from solvers.spectral.eigenfunctions import Functions


class Chart(ABC, Generic[Functions]):
    """The boxes come from those between the `edges` by halving.

    On a box, each eigenfunction is replaced by a weighted mean of its values at the corners, with
    weights that are the same for all functions, as in multilinear interpolation. What that leaves
    is the function's *defect*. It is a sum over the axes, and the part of an axis depends on the
    box only through its *depth* there: the box is about 2^-depth wide.
    """

    edges: Sequence[Array]  # for each parameter, ascending
    finest = 0  # the largest depth; 0 if no defects are known, so that nothing can be proved
    has_cusps = False  # there is one axis, and `kernel_changes` beats the defects

    @abstractmethod
    def points(self, parameters: Array) -> Array:
        """Shape (p, d), from (p, axes)."""

    def depths(self, lows: Array, highs: Array) -> Array:
        """Whole numbers from 0 to `finest`, for boxes. All have the shape (boxes, axes)."""
        raise NotImplementedError

    def kept_defect(self, span: Functions, axis: int, depth: int) -> float:
        """A bound on the Euclidean norm of the defects of the span."""
        raise NotImplementedError

    def left_out_defects(self, span: Functions, axis: int, depth: int) -> tuple[float, float]:
        """Outside the span, bounds on the root of the sum of lambda_k |defect_k|^2, and on the
        modulus of the sum of lambda_k eta_k(x) conj(defect_k) for any x.
        """
        raise NotImplementedError

    def kernel_changes(self, nodes: Array, lows: Array, highs: Array) -> tuple[Array, Array, Array]:
        """By how much K(x_j, y) can fall and rise as y moves into a box from its low or high end,
        each of shape (2, boxes, n); and by how much K(y, y) can rise, shape (2, boxes).
        """
        raise NotImplementedError
