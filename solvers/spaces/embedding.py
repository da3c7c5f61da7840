"""The functional of integration, expanded in a tensor-product basis."""

import math
from functools import lru_cache

import numpy as np

from solvers import costs
from solvers.bases.capabilities import IntegratesKernel
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.spaces.space import Space
from solvers.spaces.span import Span
from solvers.spaces.weights import AxisWeight
from solvers.spectral.space import Embedding

_RANKS = 32, 2**17  # the fewest and the most that are summed on an axis
_CHUNK_ENTRIES = 2**17
_CLOSED_FORM = 4000  # a basis's own integrals take about as long as this many ranks


def _axis_terms(space: Space, weight: AxisWeight, count: int) -> tuple[Array, float]:
    """lambda_r b_r^2 for `count` ranks of one axis, and a bound on the sum of all later ones."""
    basis = space.system
    eigenvalues = weight.eigenvalues(basis, basis.degrees(count + 1))
    squares = basis.integrals(count) ** 2
    missing = basis.integration_mass - squares.sum()  # by Bessel's inequality
    rounding = 8 * EPSILON * basis.integration_mass if squares[1:].any() else 0
    return eigenvalues[:-1] * squares, float(eigenvalues[-1] * (max(missing, 0) + rounding))


@lru_cache(maxsize=64)
def integral_beyond(space: Space, near: Span) -> float:
    """A bound on the norm of the integral, on the functions outside the near set."""
    factors, tails = [], []
    for weight, count in zip(space.weights, near.indices.counts, strict=True):
        terms, later = _axis_terms(space, weight, 2 * count)
        factors.append(terms)
        tails.append(np.cumsum(terms[::-1])[::-1] + later)
    return math.sqrt(near.indices.left_out_sum(factors, tails))


@lru_cache(maxsize=256)
def _rank_count(space: Space, accuracy: float) -> int:
    """How many ranks of each axis leave out less than `accuracy` of the integral's norm."""
    count = _RANKS[0]
    while count < _RANKS[1]:
        axes = [_axis_terms(space, weight, count) for weight in space.weights]
        whole = math.prod(terms.sum() + later for terms, later in axes)
        if whole * sum(later / (terms.sum() + later) for terms, later in axes) <= accuracy**2:
            break
        count *= 2
    return count if space.system.integrals(count)[1:].any() else 1


def mean_embedding(space: Space, points: Array, accuracy: float) -> Embedding:
    """At points of shape (..., d). The cut aims at an absolute `accuracy`."""
    basis, flat = space.system, points.reshape(-1, space.d)
    closed_form = basis.offering(IntegratesKernel)
    constant = basis.integrals(1)[0] * basis.has_constant
    constants, rest, double, single = 1.0, 0.0, 0.0, np.zeros(len(flat))
    for x, weight in zip(flat.T, space.weights, strict=True):
        if known := closed_form and closed_form.kernel_integrals(x, weight.s):
            total, factor, later = weight.gamma * known[0], weight.gamma * known[1], 0.0
        else:
            total, factor, later = _axis_series(space, weight, x, _rank_count(space, accuracy))
        rest = rest * (constant**2 + total + later) + (constants**2 + double) * later
        double = double * (constant**2 + total) + constants**2 * total
        single = single * (constant + factor) + constants * factor
        constants *= constant
    return Embedding(double, single.reshape(points.shape[:-1]), math.sqrt(rest))


def embedding_seconds(space: Space, n: int, accuracy: float) -> float:
    """Roughly how long `mean_embedding` takes at n points."""
    closed_form, middle = space.system.offering(IntegratesKernel), np.full(1, 0.5)
    known = closed_form and closed_form.kernel_integrals(middle, min(space.smoothness))
    return (
        3 * n * space.d * (_CLOSED_FORM if known else _rank_count(space, accuracy)) * costs.ELEMENT
    )


def _axis_series(
    space: Space, weight: AxisWeight, x: Array, count: int
) -> tuple[float, Array, float]:
    """One axis's double and single integrals from `count` ranks, and what those leave out."""
    basis = space.system
    terms, later = _axis_terms(space, weight, count)
    coefficients = weight.eigenvalues(basis, basis.degrees(count)) * basis.integrals(count)
    if basis.has_constant:
        terms[0] = coefficients[0] = 0
    single = np.zeros(len(x))
    for part in blocks(len(x), max(64, _CHUNK_ENTRIES // count)) if coefficients.any() else ():
        # Unlike a matrix product, this adds up each point's terms in one order wherever it stands.
        single[part] = np.einsum("k,kj->j", coefficients, basis.values(x[part], count))
    return float(terms.sum()), single, later
