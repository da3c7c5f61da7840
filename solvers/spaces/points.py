"""Points as a basis takes them."""

from collections.abc import Callable

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Restricted, Unbounded
from solvers.numerics.arrays import Array
from solvers.numerics.domain import into_domain

_LEAST_LOG_DAMPING = -350  # a sample that makes up for more would overflow


def placed(basis: Basis, points: Array, periodic: bool = False) -> Array:
    """`into_domain`, or the basis's own way, which raises ValueError for a point off its domain."""
    own = basis.offering(Restricted)
    return own.placed(points) if own else into_domain(points, basis.domain, periodic)


def log_damping(basis: Basis, points: Array) -> Array | None:
    """That of `Unbounded` at points (..., d), or None if there is none at any of them."""
    unbounded = basis.offering(Unbounded)
    logarithms = unbounded.log_damping(points) if unbounded else None
    return logarithms if logarithms is not None and logarithms.any() else None


def computable(basis: Basis, points: Array, scales: Array | None) -> Array:
    """Points (..., d) with the origin for those that are far out and have the scale 0.

    That changes no fit.
    """
    if scales is None or (unbounded := basis.offering(Unbounded)) is None:
        return points
    near = unbounded.in_range(points) & (unbounded.log_damping(points) == 0)
    return np.where((near | (scales != 0))[..., None], points, 0.0)


def damped_samples(basis: Basis, f: Callable[[Array], Array], points: Array) -> Array:
    """The values of f at points (n, d), damped as those of the basis are."""
    if (logarithms := log_damping(basis, points)) is None:
        return f(points)
    used = logarithms > _LEAST_LOG_DAMPING
    return f(np.where(used[:, None], points, 0.0)) * (used * np.exp(logarithms))
