"""Randomly shifted rank-1 lattices with the user's generating vector."""

import math

import numpy as np

from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_rank_one
from solvers.nodes.generator_files import GeneratingVector
from solvers.spaces.space import Space


class GivenLattice(NodeType):
    """The points j z / size + shift modulo 1, for the first d components z of the vector.

    The size is n for a vector that names no size. Otherwise it is the largest divisor of that size
    up to n, since exactly those give a part of the lattice, as in an embedded lattice sequence.
    """

    rank_one = True
    depends_on_m = False
    stream_name = "lattice:"  # The shift does not depend on the name or the place of a file.

    def __init__(self, name: str, vector: GeneratingVector) -> None:
        self.name = name
        self.generator = vector

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name)
        components, full = self.generator
        if len(components) < space.d:
            raise NotApplicable(f"{self.name} has {len(components)} components, and d = {space.d}")
        if full is None:
            return n
        if n > full:
            raise NotApplicable(f"{self.name} has {full} points, fewer than n = {n}")
        if (size := _largest_divisor(full, n)) == 1 < n:
            raise NotApplicable(
                f"{self.name} has {full} points, and no lattice of up to n = {n} points is a part "
                f"of it; use n = {full}"
            )
        return size

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        size = self.count(space, n)
        vector = np.array([component % size for component in self.generator.components[: space.d]])
        return from_rank_one(space, vector, size, rng.random(space.d))


def _largest_divisor(number: int, limit: int) -> int:
    if number > 2**48:  # Too large to factor by trial; such sizes are powers of two.
        return math.gcd(number, 1 << (limit.bit_length() - 1))
    trials = np.arange(1, min(limit, math.isqrt(number)) + 1)
    small = trials[number % trials == 0]
    divisors = np.append(small, number // small)
    return int(divisors[divisors <= limit].max())
