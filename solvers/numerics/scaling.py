"""Numbers whose squares would leave the range of floating point."""

import math

import numpy as np

from solvers.numerics.arrays import Array

_MOST_EXPONENT = 1000  # the reciprocal of a unit must be finite too


def unit_of(values: Array, axis: int | None = None) -> Array:
    """A power of two near the largest modulus along an axis. Dividing by it rounds nothing."""
    exponents = np.frexp(np.abs(values).max(axis=axis, initial=0))[1]
    return np.ldexp(1.0, np.clip(exponents, -_MOST_EXPONENT, _MOST_EXPONENT))


def norms(vectors: Array) -> Array:
    """The Euclidean norms along the last axis, without overflow or underflow."""
    units = unit_of(vectors, axis=-1)
    return units * np.linalg.norm(vectors / units[..., None], axis=-1)


def balanced(scales: Array | None) -> tuple[Array | None, Array]:
    """Scales of shape (..., n) in units of their size, and those units, of shape (...).

    A common factor on the rows of L changes no fit, so the solvers take it out.
    A unit is the power of two nearest to the root mean square. So it rounds nothing, and it is 1
    for the scales of a density.
    """
    if scales is None:
        return None, np.ones(())
    units = unit_of(norms(scales * math.sqrt(0.5 / scales.shape[-1]))[..., None], axis=-1)
    return scales / units[..., None], units
