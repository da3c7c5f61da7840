"""Weighted least squares at nodes with the paper's density: its Algorithm 2.

Half of the density is the mean of the m squared basis functions. The other half is the mean of
those left out, weighted by their eigenvalues. On each axis, the squares of very high rank are
replaced by their weak limit, in the draw and in the weights alike. Some bases do that themselves.
"""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from solvers.bases.capabilities import DrawsSquares
from solvers.nodes import squares
from solvers.nodes.base import Guarantee, Nodes, NodeType
from solvers.nodes.cube import from_cube
from solvers.numerics.arrays import Array
from solvers.spaces.joint import Listed, OwnDomain
from solvers.spaces.points import log_damping
from solvers.spaces.space import Space, own_domain

_LEAST_EXACT_RANKS = 1024
# A node that is far out gets the weight 0 if its row of L has a squared norm below this times m.
_NEGLIGIBLE = 1e-60


class ImportanceNodes(NodeType):
    name = "importance"
    independent = _knows_damping = True

    def check(self, space: Space, m: int, n: int) -> None:
        if not space.system.has_unit_modulus:
            squares.check_drawable(space, m)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        if space.system.has_unit_modulus:  # the density is 1
            return from_cube(space, rng.random((n, space.d)))
        if own := own_domain(space):
            return _on_own_domain(own, space.span(m), n, rng)
        span, left_out = space.span(m), _left_out(space, m)
        halves, choices = rng.random((2, n))
        ranks = squares.uniform_ranks(span, choices)
        outside = halves >= 0.5
        ranks[outside] = left_out.draw(choices[outside], rng)
        points, far = _draw_points(space, m, ranks, rng)

        kept, density = np.empty((2, n))
        near, inside = squares.in_range(space.system, points)
        for part, tables in squares.squared_tables(span, near, _exact_ranks(space, m)):
            tail = left_out.density(tables, far[part])
            kept[part] = squares.mean_square(span, tables)
            density[part] = (kept[part] + tail) / 2
        if (logarithms := log_damping(space.system, near)) is not None:
            inside &= (logarithms == 0) | (kept > _NEGLIGIBLE * density)
        return Nodes(points, inside * density**-0.5)

    def from_uniform(self, space: Space, m: int, uniform: Array) -> Nodes | None:
        return from_cube(space, uniform) if space.system.has_unit_modulus else None

    def law(self, space: Space) -> Hashable:
        return None if space.system.has_unit_modulus else space.weights

    def guarantee(self, space: Space, m: int) -> Guarantee:
        # The paper's m is one more than ours, and it asks that twice its m fit the capacity.
        return Guarantee(2 * m, space.tail(m), load=2 * (m + 1), constant=50, tail_factor=2)

    def seconds(self, space: Space, m: int, n: int) -> float:
        if space.system.has_unit_modulus:
            return super().seconds(space, m, n)
        entries = m + (sum(_exact_ranks(space, m)) if space.is_product else m)
        return 1.5 * squares.draw_seconds(space, n, entries)

    def bytes(self, space: Space, m: int, n: int) -> int:
        if space.system.has_unit_modulus:
            return super().bytes(space, m, n)
        tables = 2**25
        if space.is_product:
            tables = squares.table_bytes(space.span(m), _exact_ranks(space, m))
        return (128 * n + 48 * m) * space.d + tables


def _on_own_domain(own: OwnDomain, span: Listed, n: int, rng: np.random.Generator) -> Nodes:
    def density(points: Array) -> Array:
        return (span.mean_square(points) + own.left_out(span, points)) / 2

    most = (span.spectral_function / span.size + own.peak_tail(span) / own.tail(span)) / 2
    points, densities = own.draw(density, most, n, rng)
    return Nodes(points, densities**-0.5)


def _exact_ranks(space: Space, m: int) -> list[int]:
    """For each axis, how many ranks are taken one by one. The others are far."""
    counts = space.span(m).indices.counts
    if own := space.system.offering(DrawsSquares):
        return list(map(own.far_start, counts))
    return [max(_LEAST_EXACT_RANKS, 2 * count) for count in counts]


def _draw_points(
    space: Space, m: int, ranks: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A point for each row of ranks, and on each axis the density of the far ranks there."""
    if (basis := space.system.offering(DrawsSquares)) is None:
        return squares.by_rejection(space.system, ranks, rng)
    points, densities = np.empty(ranks.shape), np.empty(ranks.shape)
    axes = list(zip(_exact_ranks(space, m), space.smoothness, strict=True))
    for axis, (start, s) in enumerate(axes):
        far = ranks[:, axis] == squares.FAR
        points[~far, axis] = basis.draw_squares(ranks[~far, axis], rng)
        points[far, axis] = basis.draw_far(start, s, int(far.sum()), rng)
    near = squares.in_range(space.system, points)[0]
    for axis, (start, s) in enumerate(axes):
        densities[:, axis] = basis.far_density(start, s, near[:, axis])
    return points, densities


class _LeftOut:
    """The indices outside the span, each with a probability in proportion to its eigenvalue.

    They fall into boxes: a prefix of the index set, then on the next axis any rank with which the
    set does not continue it, then any ranks at all. A hole in the set is a box of its own.
    """

    def __init__(self, space: Space, m: int) -> None:
        basis, self.indices = space.system, space.span(m).indices
        self.eigenvalues, self.tails = [], []
        for weight, count in zip(space.weights, _exact_ranks(space, m), strict=True):
            self.eigenvalues.append(weight.eigenvalues(basis, basis.degrees(count)))
            self.tails.append(weight.tails(basis, count))

        boxes = self.indices.left_out_boxes(self.eigenvalues, self.tails)
        self.cumulative = np.cumsum(np.concatenate(list(boxes)))
        self.total = self.cumulative[-1]
        # A prefix of length j is found in the index that continues it with zeros.
        lengths = np.max((self.indices.hull.ranks > 0) * np.arange(1, space.d + 1), axis=1)
        rows = [np.flatnonzero(lengths <= axis) for axis in range(space.d)]
        rows.append(holes := np.flatnonzero(self.indices.holes))
        self.box_rows = np.concatenate(rows)
        self.box_axes = np.repeat(np.arange(space.d + 1), list(map(len, rows)))
        self.box_fans = np.concatenate([*self.indices.fans, np.zeros_like(holes)])

    def draw(self, choices: Array, rng: np.random.Generator) -> Array:
        """One row of ranks for each uniform number in `choices`."""
        boxes = np.searchsorted(self.cumulative, choices * self.total, side="right")
        ranks, leaving = self.indices.hull.ranks[self.box_rows[boxes]], self.box_axes[boxes]
        for axis, tails in enumerate(self.tails):
            least = np.where(leaving == axis, self.box_fans[boxes], 0)
            drawn = np.searchsorted(-tails, -tails[least] * rng.random(len(boxes))) - 1
            drawn[drawn == len(tails) - 1] = squares.FAR
            ranks[:, axis] = np.where(leaving <= axis, drawn, ranks[:, axis])
        return ranks

    def density(self, tables: list[Array], far: Array) -> Array:
        """The mixture's density, from the squared functions and the far density at the nodes."""
        factors, sums = [], []
        for axis, count in enumerate(self.indices.counts):
            table, eigenvalues = tables[axis], self.eigenvalues[axis]
            beyond = eigenvalues[count:] @ table[count:] + self.tails[axis][-1] * far[:, axis]
            factors.append(eigenvalues[:count, None] * table[:count])
            sums.append(np.cumsum(np.vstack([beyond, factors[-1][::-1]]), axis=0)[::-1])
        return self.indices.left_out_sum(factors, sums) / self.total


_left_out = lru_cache(maxsize=4)(_LeftOut)
