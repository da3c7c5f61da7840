"""Mixtures of squared basis functions: how to draw from them, and their densities."""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers import costs
from solvers.bases.base import Basis
from solvers.bases.capabilities import DrawsSquares, Unbounded
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, blocks
from solvers.spaces.space import Space
from solvers.spaces.span import Span

TABLE_ENTRIES = 2**19  # of the squared functions that are held at once
FAR = -1  # in place of a very high rank. Such squares tend weakly to the stable law
_LEAST_NODES = 32  # fewer nodes at once would leave the time to Python
_MOST_NODES = 2**12  # a local basis needs more room for a node than its table shows
_MOST_PEAK = 1e6  # A point takes as many proposals, on average, as its function's peak is high.
_MOST_PROPOSALS = 100  # times that average. More have a chance of e^-100
_PEAK_SLACK = 1.01  # for rounding
_CHECKED_SIZE = 2**12  # of a span. Higher ranks are checked when they are drawn


def check_drawable(space: Space, m: int) -> None:
    """Raise NotApplicable if `draw_squares` cannot serve the first of m functions."""
    if unbounded := space.system.offering(Unbounded):
        ranks = space.span(m).indices.ranks
        if (unfit := ranks[~unbounded.stays_in_range(ranks)]).size:
            raise NotApplicable(
                f"the square of the function {unfit[0].tolist()} has its mass where the "
                f"{space.basis} basis overflows; lower m"
            )
    if space.is_product and not space.system.offering(DrawsSquares):
        count = max(space.span(min(m, _CHECKED_SIZE)).indices.counts)
        _stable_peaks(space.system, np.arange(count))


def _stable_peaks(basis: Basis, ranks: Array) -> Array:
    """For ranks from 0 on. Raises NotApplicable if one is too high for rejection."""
    peaks = basis.stable_peak(basis.degrees(int(ranks.max()) + 1))[ranks]
    if (unfit := np.flatnonzero(~(peaks <= _MOST_PEAK))).size:
        raise NotApplicable(
            f"these nodes are drawn by rejection, which needs a density below {_MOST_PEAK:g}, but "
            f"the square of function {ranks[unfit[0]]} of the {basis.name} basis peaks at "
            f"{peaks[unfit[0]]:g}; give the basis a stable_law with a lower stable_peak"
        )
    return peaks


def draw_squares(basis: Basis, ranks: Array, rng: np.random.Generator) -> Array:
    """For each rank r, a point with the density eta_r^2."""
    if own := basis.offering(DrawsSquares):
        return own.draw_squares(ranks.ravel(), rng).reshape(ranks.shape)
    return by_rejection(basis, ranks, rng)[0]


def draw_seconds(space: Space, n: int, entries: int) -> float:
    """For n nodes of a mixture whose density takes this many squares and table entries a node."""
    own = space.system.offering(DrawsSquares)
    coordinate = 4 * own.point_operations if own else 300
    return 250 * costs.CALL + n * (coordinate * space.d + 3 * entries) * costs.ELEMENT


def by_rejection(basis: Basis, ranks: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """`draw_squares` with proposals from the stable law, and that law's density at the points."""
    wanted = ranks.ravel()
    points, stable = np.empty(wanted.shape), np.empty(wanted.shape)
    peaks = _stable_peaks(basis, np.maximum(wanted, 0))
    pending = np.argsort(wanted, kind="stable")
    for _ in range(int(_MOST_PROPOSALS * max(peaks.max(), 1))):
        proposals, heights = rng.random((2, len(pending)))
        x, density = basis.stable_law(proposals)
        own = wanted[pending]
        squares = _own_squares(basis, own, x)
        # Above its bound a density would be cut off, and the weights would not fit the nodes.
        fits = (squares <= _PEAK_SLACK * peaks[pending] * density) | (own == FAR)
        if not fits.all():
            j = fits.argmin()
            raise ValueError(
                f"the square of function {own[j]} of the {basis.name} basis is {squares[j]:g} at "
                f"x = {x[j]:g}, but its peak (or stable_peak) allows only "
                f"{peaks[pending[j]] * density[j]:g}; correct the basis"
            )
        accepted = heights * peaks[pending] * density < squares
        done = pending[accepted]
        points[done], stable[done] = x[accepted], density[accepted]
        if not len(pending := pending[~accepted]):
            return points.reshape(ranks.shape), stable.reshape(ranks.shape)
    raise ValueError(
        f"no point could be drawn from the square of function {wanted[pending[0]]} of the "
        f"{basis.name} basis; check that its values have the norm 1"
    )


def _own_squares(basis: Basis, ranks: Array, x: Array) -> Array:
    """The square of function ranks[j] at x[j], for ascending ranks. Infinite for FAR."""
    squares = np.full(len(x), np.inf)
    first, stop = int(np.searchsorted(ranks, 0)), len(x)
    while stop > first:
        count = int(ranks[stop - 1]) + 1
        start = max(first, stop - max(_LEAST_NODES, TABLE_ENTRIES // count))
        table = basis.values(x[start:stop], count)
        squares[start:stop] = table[ranks[start:stop], np.arange(stop - start)] ** 2
        stop = start
    return squares


def squared_tables(
    span: Span, points: Array, counts: Sequence[int]
) -> Iterator[tuple[slice, list[Array]]]:
    """For a few nodes at a time, the squares of the first counts[j] functions on each axis j."""
    size = max(_LEAST_NODES, TABLE_ENTRIES // (span.indices.hull.size + sum(counts)))
    for part in blocks(len(points), min(size, _MOST_NODES)):
        tables = map(span.basis.values, points[part].T, counts)
        yield part, [np.square(table) for table in tables]


def table_bytes(span: Span, counts: Sequence[int]) -> int:
    """The memory for the tables, and for the products that are formed of them."""
    return 48 * max(TABLE_ENTRIES, _LEAST_NODES * (span.indices.hull.size + sum(counts)))


def in_range(basis: Basis, points: Array) -> tuple[Array, Array]:
    """The points with the origin for those at which the basis overflows, and a mask of the others.

    So far out, the kept functions vanish against the density, and a node gets the weight 0.
    """
    unbounded = basis.offering(Unbounded)
    inside = unbounded.in_range(points) if unbounded else np.ones(len(points), dtype=bool)
    return np.where(inside[:, None], points, 0.0), inside


def mixture(span: Span, n: int, rng: np.random.Generator, share: float = 1.0) -> Nodes:
    """Nodes whose density is `share` times the mean square of the span. The rest is uniform, and
    needs a basis with a constant.
    """
    choices = rng.random(n) / share
    ranks = uniform_ranks(span, np.where(choices < 1, choices, 0))
    points = draw_squares(span.basis, ranks, rng)
    density, (near, inside) = np.empty(n), in_range(span.basis, points)
    for part, tables in squared_tables(span, near, span.indices.counts):
        density[part] = mean_square(span, tables)
    return Nodes(points, inside * (share * density + (1 - share)) ** -0.5)


def uniform_ranks(span: Span, u: Array) -> Array:
    """Map uniform numbers in [0, 1) to indices of the span, all equally likely."""
    return span.indices.ranks[(u * span.size).astype(np.int64)]


def mean_square(span: Span, tables: Sequence[Array]) -> Array:
    """The mean of the squared functions of the span, at each node of the tables."""
    return span.indices.products(tables).mean(axis=0)
