"""Nodes from the user's generator draw(n, d, rng) of points in the unit cube."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from solvers.bases.capabilities import Unbounded
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube
from solvers.numerics.domain import into_domain
from solvers.spaces.space import Space

Draw = Callable[[int, int, np.random.Generator], ArrayLike]


class GivenGenerator(NodeType):
    depends_on_m = False

    def __init__(self, name: str, draw: Draw) -> None:
        self.name = name
        self._draw = draw

    @property
    def stream_name(self) -> str:
        """By the function's own name, so that "points.py:draw" and the callable draw alike."""
        return f"draw:{self.name.rpartition(':')[2].strip()}"

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name, every_axis=True)
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        # SciPy's engines spawn a generator of their own, which a keyed stream cannot do.
        entropy = (rng.random(4) * 2**53).astype(np.int64).tolist()
        drawn = self._draw(n, space.d, np.random.Generator(np.random.PCG64(entropy)))
        if isinstance(drawn, tuple) and len(drawn) != n or np.ma.is_masked(drawn):
            raise ValueError(f"{self.name} must return the points alone, with none of them masked")
        points = np.asarray(drawn)
        if points.shape == (n,) and space.d == 1:
            points = points[:, None]
        if points.shape != (n, space.d) or points.dtype.kind not in "biuf":
            raise ValueError(
                f"{self.name}(n={n}, d={space.d}, rng) must return real numbers of shape "
                f"({n}, {space.d}), but gave {points.dtype} of shape {points.shape}"
            )
        points = into_domain(points.astype(np.float64), (0, 1), space.system.is_periodic)
        inside = ((points >= 0) & (points <= 1)).all(axis=1)
        if not inside.all():
            raise ValueError(
                f"{self.name} gave the point {points[inside.argmin()].tolist()}, which is outside "
                "the unit cube; the points are carried from there to the domain of the basis"
            )
        if space.system.offering(Unbounded) and (ends := ((points % 1) == 0).any(axis=1)).any():
            raise ValueError(
                f"{self.name} gave the point {points[ends.argmax()].tolist()}, on a face of the "
                f"unit cube, which the {space.basis} basis carries to infinity"
            )
        return from_cube(space, points)
