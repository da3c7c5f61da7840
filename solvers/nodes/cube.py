"""Carry point sets of the unit cube to the domain of a basis."""

import numpy as np

from solvers.bases.capabilities import Unbounded
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, own_domain


def from_cube(space: Space, points: Array) -> Nodes:
    """Points that are evenly spread in the cube then follow the basis's measure."""
    own = own_domain(space)
    return Nodes(own.from_uniform(points) if own else space.system.quantile(points))


def check_cube(space: Space, name: str, *, every_axis: bool = False, faces: bool = False) -> None:
    """Raise NotApplicable if the domain cannot keep the structure of a point set of the cube.

    The sphere keeps two coordinates, and so does not serve a set that needs `every_axis`. A set
    with points on the `faces` would have them at infinity on an unbounded domain.
    """
    if space.cloud or (every_axis and not space.is_product):
        raise NotApplicable(
            f"{name} nodes lie in a cube, and the domain of {space.system.name} is none"
        )
    if faces and space.system.offering(Unbounded) is not None:
        raise NotApplicable(f"{name} nodes lie on the boundary, and {space.basis} has none")


def from_rank_one(space: Space, vector: Array, size: int, shift: Array | float = 0.0) -> Nodes:
    """The points j vector / size + shift modulo 1, for j = 0..size-1."""
    points = (np.multiply.outer(np.arange(size), vector) % size / size + shift) % 1
    nodes = from_cube(space, points)
    on_torus = space.system.is_periodic and np.array_equal(nodes.points, points)
    return nodes._replace(lattice=vector) if on_torus else nodes


def scrambling_seed(rng: np.random.Generator) -> int:
    """A seed for one of SciPy's engines, which cannot take a keyed stream as it is."""
    return int(rng.random() * 2**53)
