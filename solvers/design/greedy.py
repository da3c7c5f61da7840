"""The P-greedy rule (De Marchi, Schaback and Wendland, Adv. Comput. Math. 23, 2005).

Each node is the candidate at which the power function of the nodes before it is largest. That is
Cholesky's method with pivoting, on the kernel matrix of the candidates.
"""

import numpy as np

from solvers.design.coordinates import Coordinates
from solvers.design.covariance import Covariance
from solvers.nodes.sobol import SobolNodes
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space

CANDIDATES = 2**14
FIRST_STAGE, SPAN_FACTOR = 16, 3
_ON_AN_END = 0.06  # the share of the candidates' coordinates


def candidates(space: Space, rng: np.random.Generator) -> Array:
    """All points of a cloud, or else evenly spread ones. Some lie on the boundary, where the power
    function is often largest. Their random order breaks ties.
    """
    if space.cloud:
        own = np.unique(space.cloud.points, axis=0)
        return own[np.argsort(rng.random(len(own)))]
    coordinates = Coordinates(space)
    if not coordinates.is_bounded:
        return SobolNodes().sample(space, 1, CANDIDATES, rng).points
    cube = SobolNodes().sample(Space(space.d), 1, CANDIDATES, rng).points
    shares = np.clip((cube - _ON_AN_END / 2) / (1 - _ON_AN_END), 0, 1)
    return coordinates.points(coordinates.low + shares * (coordinates.high - coordinates.low))


def greedy_nodes(space: Space, n: int, rng: np.random.Generator) -> Array:
    """Shape (n, d). No choice depends on n, so the sets are nested.

    What stands in for the kernel depends on how small the power function has become. So it is
    chosen in stages, each of which doubles the number of nodes.
    """
    points, chosen, rank = candidates(space, rng), list[int](), FIRST_STAGE
    everything, newton, covariance = slice(0, len(points)), np.empty((n, len(points))), None
    while len(chosen) < n:
        first = len(chosen)
        following = Covariance(space, rank, SPAN_FACTOR * rank)
        if covariance is None or following.is_series:
            covariance, first = following, 0
            tiles = covariance.tiles(points)
            squares = tiles.diagonal()
        for k in range(first, min(rank, n)):
            if k == len(chosen):
                chosen.append(int(np.argmax(squares)))
            j = chosen[k]
            column = tiles.block(slice(j, j + 1), everything)[0] - newton[:k, j] @ newton[:k]
            newton[k] = column / np.sqrt(squares[j]) if squares[j] > 0 else 0
            squares -= newton[k] ** 2
            squares[j] = -np.inf
        rank *= 2
    return points[chosen]
