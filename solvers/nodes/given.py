"""Nodes that the user brings."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from solvers.bases.capabilities import Restricted
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import from_cube
from solvers.numerics.arrays import Array
from solvers.numerics.domain import is_centred
from solvers.spaces.points import placed
from solvers.spaces.space import Space

_BLURRED_GAP = 1e-12  # which a rounding of 1e-16 changes in a digit that a bracket may show


def checked_points(points: ArrayLike, space: Space) -> Array:
    """The points as a float array of shape (n, d), if `placed` finds them a place."""
    if np.ma.is_masked(points):
        raise ValueError("some nodes are masked; leave them out, as np.ma.compress_rows does")
    if np.iscomplexobj(points):
        raise ValueError("the nodes are complex; they must be real")
    checked = np.ascontiguousarray(points, dtype=np.float64)
    if checked.ndim == 1 and space.d == 1:
        checked = checked[:, None]
    if checked.ndim != 2 or checked.shape[1] != space.d:
        raise ValueError(
            f"the nodes have shape {checked.shape}; d = {space.d} needs (n, {space.d})"
        )
    if space.system.is_periodic and min(space.smoothness) < 1 and is_centred(checked, space.domain):
        gaps = np.diff(np.sort(checked, axis=0), axis=0)
        if ((gaps > 0) & (gaps < _BLURRED_GAP)).any():
            warnings.warn(
                f"Some nodes are less than {_BLURRED_GAP:g} apart, and are rounded as they are "
                "taken modulo 1. For s < 1 that can change a worst-case error; the results are "
                "those of the rounded nodes.",
                stacklevel=2,
            )
    checked = placed(space.system, checked, space.is_periodic)
    low, high = space.domain
    outside = np.flatnonzero(~np.all((checked >= low) & (checked <= high), axis=1))
    if len(outside):
        raise ValueError(
            f"node {outside[0]} is {checked[outside[0]].tolist()}, outside the domain "
            f"[{low:g}, {high:g}] of the {space.basis} basis"
        )
    return checked


def points_and_mask(points: ArrayLike, space: Space) -> tuple[Array, Array]:
    """`checked_points`, and which of them have a masked coordinate. Those hold a stand-in."""
    given: np.ma.MaskedArray = np.ma.asarray(points)
    if not np.ma.is_masked(given):
        checked = checked_points(given.data, space)
        return checked, np.zeros(len(checked), dtype=bool)
    masked: Array = np.ma.getmaskarray(given)
    if masked.ndim > 1:
        masked = np.asarray(masked.any(axis=1, keepdims=True))
    stand_in = from_cube(space, np.full((1, space.d), 0.5)).points[0]
    if given.shape[-1:] != (space.d,):
        stand_in = stand_in[0]
    return checked_points(np.where(masked, stand_in, given.data), space), masked.ravel()


class GivenNodes(NodeType):
    """The size n takes the first n rows of `points`, which has the shape (rows, d).

    `cubature_weights` are a rule of all the rows. `fit_weights` weigh the squared residuals of the
    least-squares fit. Both have the shape (rows,).
    """

    deterministic = True
    depends_on_m = False

    def __init__(
        self,
        name: str,
        points: Array,
        cubature_weights: Array | None = None,
        fit_weights: Array | None = None,
    ) -> None:
        self.name = name
        self.points = points
        self.cubature_weights = cubature_weights
        self.fit_weights = fit_weights

    def count(self, space: Space, n: int) -> int:
        rows, columns = self.points.shape
        if columns != space.d:
            raise NotApplicable(f"{self.name} has {columns} columns, and d = {space.d}")
        if rows < n:
            raise NotApplicable(f"{self.name} has {rows} nodes, fewer than n = {n}")
        if own := space.system.offering(Restricted):
            try:
                own.placed(self.points[:n])
            except ValueError as error:
                raise NotApplicable(f"in {self.name}, {error}") from None
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        scales = None if self.fit_weights is None else np.sqrt(self.fit_weights[:n])
        return Nodes(checked_points(self.points[:n], space), scales)

    def own_weights(self, space: Space, nodes: Nodes) -> Array | None:
        """A part of a rule is no rule, and least-squares weights need not be those of a density."""
        if self.cubature_weights is not None:
            return self.cubature_weights if len(nodes.points) == len(self.points) else None
        return super().own_weights(space, nodes) if self.fit_weights is None else None
