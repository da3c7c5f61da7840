"""Where the picture of a trial looks: along a line, over a plane or the sphere, or at a cloud."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.numerics.arrays import Array
from solvers.trials.cell import Cell

Function = Callable[[Array], Array]

_PIXELS = 200  # along a side of a map
_CURVE_POINTS, _POINTS_A_FUNCTION, _MOST_CURVE_POINTS = 2000, 16, 20_000
_CANDIDATES, _LINE_POINTS, _PROBES = 2000, 50, 64  # in the search for a slice
_NARROWEST, _WIDEST = 3.0, 25.0  # half the side of a window on the real line


@dataclass(frozen=True)
class View:
    """The `points` (N, d) at which to evaluate, and the one or two `axes` that are shown.

    A map has the `edges` of its pixels; those of the sphere are longitudes and latitudes.
    """

    points: Array
    axes: tuple[int, ...]
    edges: tuple[Array, ...] = ()
    note: str = ""
    is_sphere: bool = False
    through: Array | None = None  # the point that fixes a slice


def view_of(cell: Cell, worst: Function, error: Function) -> View:
    """A slice is chosen by the `worst` function and the pointwise `error`."""
    space = cell.space
    if space.cloud:
        points = space.cloud.points
        note = "The cloud is projected onto its first two coordinates." * (space.d > 2)
        return View(points[np.argsort(points[:, 0])], (0, 1)[: space.d], note=note)
    if not space.is_product:
        return _sphere()
    low, high = _window(cell)
    if space.d == 1:
        count = min(max(_CURVE_POINTS, _POINTS_A_FUNCTION * cell.m), _MOST_CURVE_POINTS)
        edges = np.linspace(low, high, count + 1)
        return View(_centres(edges)[:, None], (0,), (edges,))
    edges = np.linspace(low, high, _PIXELS + 1)
    plane = _grid(edges, edges)
    if space.d == 2:
        return View(plane, (0, 1), (edges, edges))

    u = np.random.default_rng(0).random((_CANDIDATES, space.d))
    candidates = np.clip(
        space.system.quantile(u.ravel()).reshape(u.shape), *_centres(edges)[[0, -1]]
    )
    line = _centres(edges)[np.linspace(0, _PIXELS - 1, _LINE_POINTS).astype(int)]
    through = _peak(lambda x: error(x) * damping(cell, x), candidates, line)
    axes = _most_varying(worst, candidates)
    points = np.tile(through, (len(plane), 1))
    points[:, axes] = plane
    return View(points, axes, (edges, edges), through=through)


def is_unbounded(cell: Cell) -> bool:
    return cell.space.is_product and math.isinf(cell.space.domain[1])


def damping(cell: Cell, points: Array) -> Array:
    """On the real line, the root of the normal density up to a factor: all else grows far out."""
    return np.exp(-np.sum(points**2, axis=1) / 4) if is_unbounded(cell) else np.ones(len(points))


def on_sphere(points: Array) -> Array:
    """The longitudes and latitudes of unit vectors, shape (N, 2)."""
    x, y, z = points.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _sphere() -> View:
    edges = np.linspace(-np.pi, np.pi, 289), np.linspace(-np.pi / 2, np.pi / 2, 145)
    longitude, latitude = _grid(*edges).T
    x, y = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
    return View(np.column_stack([x, y, np.sin(latitude)]), (0, 1), edges, is_sphere=True)


def _window(cell: Cell) -> tuple[float, float]:
    """The domain, or a little more than where the first Hermite function left out oscillates."""
    if not is_unbounded(cell):
        return cell.space.domain
    reach = np.clip(
        2 * math.sqrt(cell.space.indices(cell.m).max() + 1.5) + 1.5, _NARROWEST, _WIDEST
    )
    return -float(reach), float(reach)


def _centres(edges: Array) -> Array:
    """They keep off the boundary, where a kernel may be infinite."""
    return (edges[:-1] + edges[1:]) / 2


def _grid(across: Array, upwards: Array) -> Array:
    return np.stack(np.meshgrid(_centres(across), _centres(upwards)), axis=-1).reshape(-1, 2)


def _peak(function: Function, candidates: Array, line: Array) -> Array:
    """The best of the candidates, and then of the `line` through it along each axis in turn."""
    best = candidates[np.argmax(function(candidates))]
    for axis in range(len(best)):
        moved = np.tile(best, (len(line) + 1, 1))
        moved[1:, axis] = line
        best = moved[np.argmax(function(moved))]
    return best


def _most_varying(function: Function, candidates: Array) -> tuple[int, ...]:
    """The two axes along which a new coordinate changes the function most."""
    points, others = candidates[:_PROBES], candidates[-_PROBES:]
    values, each = function(points), np.eye(points.shape[1], dtype=bool)
    changes = [np.linalg.norm(function(np.where(axis, others, points)) - values) for axis in each]
    return tuple(sorted(np.argsort(changes)[-2:].tolist()))
