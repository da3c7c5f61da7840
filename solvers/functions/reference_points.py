"""The points on which the errors of a function without known coefficients are estimated.

Each set follows the measure that it integrates, as nearly as it can. A weight that corrects for
another law is a product over the axes, so its variance would grow exponentially with d.
"""

import math
from collections.abc import Iterable

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Local, Unbounded
from solvers.nodes import squares, streams
from solvers.nodes.base import Nodes
from solvers.nodes.christoffel import ChristoffelNodes
from solvers.nodes.cube import from_cube, scrambling_seed
from solvers.numerics.arrays import Array, blocks
from solvers.spaces.space import Space
from solvers.spaces.span import Span

LEAST_SIZE = 2**16
_NODE_MULTIPLE = 64  # the points for each node of the trial,
_CHEAP_SIZE = 2**21  # up to this many points;
_LEAST_NODE_MULTIPLE = 4  # and beyond
_LEAST_FUNCTION_MULTIPLE = 32  # the points for each basis function

# Polynomials of high degree need more points near the ends. On each axis that gets them, the mean
# square of the weights grows by the factor pi^2 / 8.
_HIGH_COUNT = 16
_MOST_STABLE_AXES = 4

_DENSITY_CELLS = 2**14
_BLOCK_COORDINATES = 2**15  # what stays in the cache


def reference_size(m: int, n: int) -> int:
    """How many points a set has, for trials with n nodes and m basis functions: a power of two."""
    for_nodes = max(min(_NODE_MULTIPLE * n, _CHEAP_SIZE), _LEAST_NODE_MULTIPLE * n)
    return 2 ** math.ceil(math.log2(max(LEAST_SIZE, for_nodes, _LEAST_FUNCTION_MULTIPLE * m)))


def sobol_points(purpose: str, d: int, size: int, scramblings: Iterable[int]) -> Array:
    """Independent scramblings of `size` Sobol points in the unit cube, one below the other."""
    from scipy.stats import qmc  # slow to load

    seeds = (scrambling_seed(streams.generator(purpose, d, size, k)) for k in scramblings)
    return np.concatenate([qmc.Sobol(d, bits=52, rng=seed).random(size) for seed in seeds])


def fitting_nodes(space: Space, m: int, size: int, stream: int) -> Nodes:
    """Weighted points on which least squares with m basis functions is stable."""
    span, basis = space.span(m), space.system
    if not space.is_product:
        return for_norms(space, m, sobol_points("reference", space.d, size, [stream]))
    stable = _stable_axes(span)
    peaks = [
        (basis.stable_peak if axis in stable else basis.peak)(basis.degrees(count))
        for axis, count in enumerate(span.indices.counts)
    ]
    # Small supports all get their share of Sobol points, however high the functions peak.
    if basis.offering(Local) or span.indices.products(peaks).sum() <= size:
        return for_norms(space, m, sobol_points("reference", space.d, size, [stream]))
    # Some function of the span lives where even that many points are unlikely to fall.
    rng = streams.generator("reference", space.d, size, stream)
    return ChristoffelNodes().sample(space, m, size, rng)


def for_norms(space: Space, m: int, uniform: Array) -> Nodes:
    """From points of the unit cube, shape (N, d), nodes for the basis's measure.

    The mean of scales^2 g(points) estimates the integral of g. `uniform` is overwritten.
    """
    if not space.is_product:
        return Nodes(from_cube(space, uniform).points, np.ones(len(uniform)))
    span = space.span(m)
    if space.system.offering(Unbounded):
        # A residual has its mass where the functions have theirs, far beyond that of the measure.
        rng = np.random.Generator(np.random.Philox(key=int(uniform[0, 0] * 2**52)))
        return squares.mixture(span, len(uniform), rng, share=0.5)
    stable = _stable_axes(span)
    on_stable, densities = span.basis.stable_law(uniform[:, stable])
    for part in blocks(len(uniform), _BLOCK_COORDINATES // uniform.shape[1]):
        uniform[part] = span.basis.quantile(uniform[part])
    uniform[:, stable] = on_stable
    return Nodes(uniform, densities.prod(axis=1) ** -0.5)


def norms_serve_integrals(space: Space) -> bool:
    """Whether the points of `for_norms` are Sobol points under the measure of integration."""
    if space.system.offering(Unbounded):
        return False
    return not space.is_product or bool(np.all(_density_table(space.system) == 1))


def for_integrals(basis: Basis, uniform: Array) -> tuple[Array, Array]:
    """From points of the unit cube, shape (N, d), points and weights for integration.

    The mean of weights g(points) estimates the integral of g. The points follow a step function
    that is close to the density, so the weights are nearly equal. `uniform` is overwritten.
    """
    heights = np.abs(_density_table(basis))
    heights += heights.mean() / _DENSITY_CELLS  # no cell is left out
    shares = np.linspace(0, 1, _DENSITY_CELLS + 1)
    # In the variable of `quantile`, the ends of cells with about equal shares of the integral.
    ends = np.interp(shares, np.append(0, np.cumsum(heights)) / heights.sum(), shares)
    widths, weights = np.diff(ends), np.empty(len(uniform))
    for part in blocks(len(uniform), _BLOCK_COORDINATES // uniform.shape[1]):
        places = uniform[part] * _DENSITY_CELLS
        cells = places.astype(np.intp)
        uniform[part] = basis.quantile(ends[cells] + (places - cells) * widths[cells])
        densities = basis.integration_density(uniform[part])
        weights[part] = np.prod(densities * widths[cells] * _DENSITY_CELLS, axis=1)
    return uniform, weights


def _density_table(basis: Basis) -> Array:
    """The density of integration, at the middles of cells of equal measure."""
    middles = (np.arange(_DENSITY_CELLS) + 0.5) / _DENSITY_CELLS
    return basis.integration_density(basis.quantile(middles))


def _stable_axes(span: Span) -> list[int]:
    """The few axes with the highest degrees, on which the points follow the stable law."""
    counts = span.indices.counts
    highest = sorted(range(len(counts)), key=lambda axis: -counts[axis])[:_MOST_STABLE_AXES]
    return [axis for axis in highest if counts[axis] > _HIGH_COUNT]
