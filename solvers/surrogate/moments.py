"""The mean, the variance and the Sobol indices of a fit, exactly, from its coefficients.

Coefficients have the shape (k, m). With inputs, the law is uniform on a bounded domain. Without, it
is the measure of the space; for wavelets, it is uniform on the unit cube.
"""

import warnings
from typing import NamedTuple

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Refinable
from solvers.bases.legendre import Legendre
from solvers.errors import NotApplicable
from solvers.limits import MAX_DENSE_ENTRIES
from solvers.numerics.arrays import Array
from solvers.numerics.scaling import norms
from solvers.spaces.space import Space
from solvers.surrogate.inputs import Inputs

_CONSTANT = 1e-11  # a standard deviation up to this share of the mean may be rounding alone


class SobolIndices(NamedTuple):
    """The shares of the variance that each input causes alone, and with all its interactions."""

    first: Array
    total: Array


def changes_law(space: Space, inputs: Inputs | None) -> bool:
    """Whether the inputs' law is not the basis's measure, as for Chebyshev."""
    basis = space.system
    return bool(inputs and np.ptp(basis.integration_density(basis.quantile(np.array([0.1, 0.5])))))


def mean(space: Space, coefficients: Array, inputs: Inputs | None) -> Array:
    """Shape (k,)."""
    if inputs or space.cloud or space.system.offering(Refinable) is not None:
        integrals = coefficients @ space.span(coefficients.shape[1]).integrals
        return integrals / inputs.basis_mass if inputs else integrals
    _require_constant(space)
    return coefficients[:, 0].copy()


def variance(space: Space, coefficients: Array, inputs: Inputs | None, is_real: bool) -> Array:
    """Shape (k,). With `is_real`, it is that of the real part."""
    if space.cloud:
        span = space.span(coefficients.shape[1])
        return np.var(coefficients @ span.real_values(space.cloud.points), axis=1)
    return norms(_orthonormal(space, coefficients, inputs, is_real)[1][:, 1:]) ** 2


def sobol_indices(
    space: Space, coefficients: Array, inputs: Inputs | None, is_real: bool
) -> SobolIndices:
    """Each of shape (d, k)."""
    if not space.is_product:
        raise NotApplicable(f"Sobol indices need a space with axes; {space.system.name} has none")
    ranks, terms = _orthonormal(space, coefficients, inputs, is_real)
    deviations = norms(terms[:, 1:])
    if (constant := deviations <= _CONSTANT * np.abs(terms[:, 0])).any():
        warnings.warn(
            "An output of this fit is constant to rounding, so its Sobol indices are NaN.",
            stacklevel=3,
        )
    shares = np.abs(terms[:, 1:].T) / np.where(constant, np.nan, deviations)
    active, lacking = ranks[1:] > 0, np.where(constant, np.nan, 0)
    alone = active & (active.sum(axis=1, keepdims=True) == 1)
    return SobolIndices(alone.T @ shares**2 + lacking, active.T @ shares**2 + lacking)


def _require_constant(space: Space) -> None:
    basis = space.system
    is_haar = basis.offering(Refinable) is not None and basis.measure_mass == 1
    if not (basis.has_constant or is_haar):
        raise NotApplicable(
            f"this statistic needs a basis whose first function is constant, and that of "
            f"{basis.name} is not; evaluate the fit at random points instead"
        )


def _orthonormal(
    space: Space, coefficients: Array, inputs: Inputs | None, is_real: bool
) -> tuple[Array, Array]:
    """Indices, and coefficients in a real basis that is orthonormal under the law, 1 first."""
    _require_constant(space)
    span = space.span(coefficients.shape[1])
    terms, span = span.to_real(coefficients), span.symmetric
    terms = terms.real if is_real else terms
    if not changes_law(space, inputs):
        return span.indices.ranks if space.is_product else span.labels, terms
    hull = span.indices.hull
    whole = np.zeros((len(terms), hull.size), np.result_type(terms, float))
    whole[:, hull.locate(span.indices.ranks)] = terms
    triangle = _uniform_factor(space.system, max(hull.counts))
    for axis in range(space.d):
        # In this order, each line of indices along the axis is a run that starts at the rank 0.
        order = np.lexsort((hull.ranks[:, axis], *np.delete(hull.ranks, axis, axis=1).T))
        starts = np.flatnonzero(hull.ranks[order, axis] == 0)
        lengths = np.diff(starts, append=hull.size)
        for length in np.unique(lengths):
            lines = order[starts[lengths == length, None] + np.arange(length)]
            whole[:, lines] = whole[:, lines] @ triangle[:length, :length].T
    return hull.ranks, whole


def _uniform_factor(basis: Basis, count: int) -> Array:
    """An upper triangular R such that R^T R is the Gram matrix of an axis under the uniform law."""
    if 8 * count**2 > MAX_DENSE_ENTRIES:
        raise NotApplicable(
            f"the degree {count - 1} is too high to change from the measure of {basis.name} to "
            "the law of the inputs; use legendre"
        )
    x, weights = Legendre().gauss_rule(2 * count + 32)
    low, high = basis.domain
    values = basis.values(low + (high - low) * (x + 1) / 2, count)
    return np.asarray(np.linalg.qr((values * np.sqrt(weights / weights.sum())).T, mode="r"))
