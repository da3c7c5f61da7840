"""Weighted least squares at nodes whose density is the mean of the m squared basis functions."""

import numpy as np

from solvers.nodes import squares
from solvers.nodes.base import Guarantee, Nodes, NodeType, unweighted_guarantee
from solvers.nodes.cube import from_cube
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, own_domain


class ChristoffelNodes(NodeType):
    """Every weighted row of L has the squared norm m, the least that any density allows."""

    name = "christoffel"
    independent = _knows_damping = True

    def check(self, space: Space, m: int, n: int) -> None:
        if not _has_density_one(space, m):
            squares.check_drawable(space, m)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        if _has_density_one(space, m):
            return from_cube(space, rng.random((n, space.d)))
        span = space.span(m)
        if (own := own_domain(space)) is None:
            return squares.mixture(span, n, rng)
        points, density = own.draw(span.mean_square, span.spectral_function / m, n, rng)
        return Nodes(points, density**-0.5)

    def from_uniform(self, space: Space, m: int, uniform: Array) -> Nodes | None:
        return from_cube(space, uniform) if _has_density_one(space, m) else None

    def guarantee(self, space: Space, m: int) -> Guarantee:
        if _has_density_one(space, m):
            return unweighted_guarantee(space, m)
        if own := own_domain(space):
            return Guarantee(m, own.weighted_peak_tail(space.span(m)), load=m)
        # Of what is left out this density knows nothing. A constant function keeps it above 1 / m.
        unweighted = space.span(m).peak_tail(space.weights)
        return Guarantee(m, m * unweighted if space.system.has_constant else np.inf, load=m)

    def seconds(self, space: Space, m: int, n: int) -> float:
        if _has_density_one(space, m):
            return super().seconds(space, m, n)
        entries = m + (sum(space.span(m).indices.counts) if space.is_product else m)
        return squares.draw_seconds(space, n, entries)

    def bytes(self, space: Space, m: int, n: int) -> int:
        if _has_density_one(space, m):
            return super().bytes(space, m, n)
        span = space.span(m)
        tables = squares.table_bytes(span, span.indices.counts) if space.is_product else 2**25
        return 128 * n * space.d + tables


def _has_density_one(space: Space, m: int) -> bool:
    return space.system.has_unit_modulus or (
        m == 1 and space.system.has_constant and not space.cloud
    )
