"""Points as a basis takes them."""

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Restricted, Unbounded
from solvers.numerics.arrays import Array
from solvers.numerics.domain import into_domain


def placed(basis: Basis, points: Array, periodic: bool = False) -> Array:
    """`into_domain`, or the basis's own way, which raises ValueError for a point off its domain."""
    own = basis.offering(Restricted)
    return own.placed(points) if own else into_domain(points, basis.domain, periodic)


def computable(basis: Basis, points: Array, scales: Array | None) -> Array:
    """Points (..., d) with the origin for those at which the basis overflows and the scale is 0.

    That changes no fit.
    """
    if scales is None or (unbounded := basis.offering(Unbounded)) is None:
        return points
    return np.where((unbounded.in_range(points) | (scales != 0))[..., None], points, 0.0)
