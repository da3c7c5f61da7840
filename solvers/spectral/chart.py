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
    is the function's *defect*, which is a sum of one part for each axis. Boxes are given by their
    low and high parameters, of shape (boxes, axes), and the bounds on the parts have that shape.
    """

    edges: Sequence[Array]  # for each parameter, ascending
    finest = 0  # how often a box may be halved; 0 if no defects are known
    has_cusps = False  # there is one axis, and `kernel_changes` beats the defects
    defect_cost = 30.0  # for one axis of one box, counted in `costs.ELEMENT`

    @abstractmethod
    def points(self, parameters: Array) -> Array:
        """Shape (p, d), from (p, axes)."""

    def kept_defects(self, span: Functions, lows: Array, highs: Array) -> Array:
        """Bounds on the Euclidean norm of the defects of the span."""
        raise NotImplementedError

    def left_out_defects(self, span: Functions, lows: Array, highs: Array) -> tuple[Array, Array]:
        """Outside the span, bounds on the root of the sum of lambda_k |defect_k|^2, and on the
        modulus of the sum of lambda_k eta_k(x) conj(defect_k) for any x.
        """
        raise NotImplementedError

    def kernel_changes(self, nodes: Array, lows: Array, highs: Array) -> tuple[Array, Array, Array]:
        """By how much K(x_j, y) can fall and rise as y moves into a box from its low or high end,
        each of shape (2, boxes, n); and by how much K(y, y) can rise, shape (2, boxes).
        """
        raise NotImplementedError
