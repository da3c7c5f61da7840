"""Digitally shifted nets with the user's generating matrices."""

import math

import numpy as np

from solvers import costs
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_cube
from solvers.nodes.generator_files import GeneratingMatrices
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space

_FLOAT_BITS = 53


class GivenNet(NodeType):
    """The first n points, in their natural order, from the first d matrices.

    The digits of coordinate i of point j are C_i (digits of j) + shift_i modulo the base. The shift
    has as many digits as a float holds, so each point is uniformly distributed.
    """

    depends_on_m = False
    stream_name = "net:"  # The shift does not depend on the name or the place of a file.

    def __init__(self, name: str, matrices: GeneratingMatrices, note: str = "") -> None:
        self.name = name
        self.note = note  # of a guess that was made in reading the matrices
        self.generator = matrices

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name)
        if (axes := len(self.generator.columns)) < space.d:
            raise NotApplicable(f"{self.name} has {axes} matrices, and d = {space.d}")
        if n > self.generator.size:
            raise NotApplicable(f"{self.name} has {self.generator.size} points, fewer than n = {n}")
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        base, digits, matrices = self.generator
        scale = base ** math.floor(_FLOAT_BITS / math.log2(base))
        # Coordinates and columns are whole multiples of 1 / scale.
        points = np.empty((self.count(space, n), space.d), dtype=np.int64)
        points[0] = np.minimum(rng.random(space.d) * scale, scale - 1)
        done = 1
        for columns in zip(*matrices[: space.d], strict=True):
            if done == n:
                break
            step = np.array([column * scale // base**digits for column in columns])
            block = done  # Point j + block has a digit that is higher by 1 than that of point j.
            while done < min(n, block * base):
                more = min(block, n - done)
                earlier = points[done - block : done - block + more]
                points[done : done + more] = _add_digits(earlier, step, base, scale)
                done += more
        return from_cube(space, points / scale)

    def seconds(self, space: Space, m: int, n: int) -> float:
        passes = 10 if self.generator.base == 2 else 500
        return 100 * costs.CALL + passes * n * space.d * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**14 + 48 * n * space.d


def _add_digits(one: Array, other: Array, base: int, scale: int) -> Array:
    """The sum, without carry, of whole numbers below `scale`."""
    if base == 2:
        return one ^ other
    total, place = np.zeros_like(one), 1
    while place < scale:
        total += (one // place + other // place) % base * place
        place *= base
    return total
