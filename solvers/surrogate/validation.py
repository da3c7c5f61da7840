"""Estimate the root mean square error of a fit from samples that were held out of it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from solvers.bases.capabilities import Refinable
from solvers.errors import NotApplicable, SingularError
from solvers.least_squares.problem import Problem
from solvers.least_squares.qr import fits_in_memory
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.scaling import norms
from solvers.operators.choice import make_operator
from solvers.spaces.space import Space
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.surrogate import adaptive
from solvers.surrogate.inputs import Inputs
from solvers.surrogate.moments import changes_law

_FOLDS = 10
_ENOUGH = 1000  # held-out samples, after which no further fold is taken
_MOST_ENTRIES = 2**26  # of a matrix that is factored for leave-one-out

Refit = Callable[[Nodes, Array], tuple[Eigenfunctions, Array]]


def cv_error(
    space: Space,
    coefficients: Array,
    nodes: Nodes,
    samples: Array,
    inputs: Inputs | None,
    is_adaptive: bool,
) -> Array:
    """Shape (k,), for coefficients (k, m) and samples (n, k). Infinite where there is none."""
    if nodes.scales is not None:
        counted = nodes.scales > 0
        nodes, samples = _part(nodes, counted), samples[counted]
    span, n = space.span(coefficients.shape[1]), len(samples)
    unknown = np.full(len(coefficients), math.inf)
    try:
        if is_adaptive:
            rows, errors = _by_folds(partial(_adaptive, space), nodes, samples)
        elif n * span.symmetric.size > _MOST_ENTRIES or not fits_in_memory(span, n):
            rows, errors = _by_folds(partial(_fixed, span), nodes, samples)
        else:
            rest = 1 - Problem(span, nodes, strict=False).factored.leverages
            if rest.min() < 1e4 * EPSILON:
                return unknown
            rows, errors = np.arange(n), (samples - _at(span, coefficients, nodes)) / rest[:, None]
    except (SingularError, NotApplicable):  # the other nodes do not determine a fit
        return unknown
    scales = _law_scales(space, nodes, inputs)[rows]
    return norms(errors.T * scales) / norms(scales) if scales.any() else unknown


def unresolved_axes(space: Space, m: int, points: Array) -> Array:
    """Those on which the nodes form a grid with hardly more lines than the fit has functions.

    Other nodes on its lines then predict a held-out sample, whatever happens between the lines.
    """
    if not space.is_product:
        return np.zeros(0, dtype=int)
    lines, counts = adaptive.distinct_coordinates(points), space.span(m).indices.counts
    return np.flatnonzero((2 * lines <= len(points)) & (lines - 1 <= counts))


def _by_folds(refit: Refit, nodes: Nodes, samples: Array) -> tuple[Array, Array]:
    """The rows that were held out, and their errors."""
    n, errors = len(samples), []
    folds = np.array_split(np.random.default_rng(0).permutation(n), min(_FOLDS, n))
    folds = folds[: math.ceil(_ENOUGH / len(folds[0]))]
    for held in folds:
        kept = np.delete(np.arange(n), held)
        found = refit(_part(nodes, kept), samples[kept])
        errors.append(samples[held] - _at(*found, _part(nodes, held)))
    return np.concatenate(folds), np.concatenate(errors)


def _fixed(span: Eigenfunctions, nodes: Nodes, samples: Array) -> tuple[Eigenfunctions, Array]:
    if len(samples) < span.size:
        raise NotApplicable("least squares needs m <= n")
    return span, np.array(list(map(Problem(span, nodes, strict=False).coefficients, samples.T)))


def _adaptive(space: Space, nodes: Nodes, samples: Array) -> tuple[Eigenfunctions, Array]:
    space, terms = adaptive.choose(space, nodes, samples)
    return space.span(len(terms)), adaptive.solve(space, terms, nodes, samples).T


def _part(nodes: Nodes, rows: Array) -> Nodes:
    return Nodes(nodes.points[rows], None if nodes.scales is None else nodes.scales[rows])


def _at(span: Eigenfunctions, coefficients: Array, nodes: Nodes) -> Array:
    return make_operator(span, Nodes(nodes.points)).forward(np.ascontiguousarray(coefficients)).T


def _law_scales(space: Space, nodes: Nodes, inputs: Inputs | None) -> Array:
    """The roots of the weights under which the nodes follow the law of the statistics."""
    basis, points = space.system, nodes.points
    weights = np.ones(len(points)) if nodes.scales is None else nodes.scales**2
    reweighs = basis.offering(Refinable) is not None
    if changes_law(space, inputs):
        # Nodes from `draw` follow the basis's measure, and a user's own more likely the inputs.
        u, (low, high) = (np.arange(100) + 0.5) / 100, basis.domain
        own, uniform = np.var(basis.quantile(u)), (high - low) ** 2 / 12
        seen = np.average(np.mean((points - (low + high) / 2) ** 2, axis=1), weights=weights)
        reweighs = abs(seen - own) < abs(seen - uniform)
    return np.sqrt(
        weights * basis.integration_density(points).prod(axis=1) if reweighs else weights
    )
