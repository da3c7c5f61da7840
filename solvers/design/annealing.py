"""Latin hypercubes on the torus with a small integration error, by simulated annealing.

In a Latin hypercube each coordinate runs through the multiples of 1 / n. The best nodes for small n
lie close to one, but often to no lattice, and no descent leads from one hypercube to another.
"""

import math

import numpy as np

from solvers.bases.capabilities import Tabulated
from solvers.kernels.periodic import values_at
from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.spaces.space import Space

_MOVES = 4000  # times n
_FIRST_HEAT, _LAST_HEAT = 0.03, 0.003  # times the squared error over n


def annealed(space: Space, basis: Tabulated, n: int, rng: np.random.Generator) -> Array:
    """Shape (n, d), for the error of equal weights."""
    grid = np.arange(n) / n
    factors = [1 + gamma * values_at(basis.kernel_table(s, 1), grid) for s, gamma in space.weights]
    places = np.argsort(rng.random((space.d, n)), axis=1)
    _anneal(places, np.array(factors), rng.random((_MOVES * n, 4)))
    return places.T / n


@compiled
def _entry(places: Array, factors: Array, i: int, j: int, without: int) -> float:
    product = 1.0
    for axis in range(len(places)):
        if axis != without:
            product *= factors[axis, abs(places[axis, i] - places[axis, j])]
    return product


@compiled
def _anneal(places: Array, factors: Array, uniform: Array) -> None:
    """Each row of `uniform` proposes that two nodes exchange one coordinate."""
    d, n = places.shape
    total = 0.0  # n^2 times the squared error
    for i in range(n):
        for j in range(n):
            total += _entry(places, factors, i, j, -1) - 1
    for move in range(len(uniform)):
        i, j, axis = int(uniform[move, 0] * n), int(uniform[move, 1] * n), int(uniform[move, 2] * d)
        own, factor, change = places[axis], factors[axis], 0.0
        for k in range(n):
            if k != i and k != j:
                others = _entry(places, factors, i, k, axis) - _entry(places, factors, j, k, axis)
                change += 2 * others * (factor[abs(own[j] - own[k])] - factor[abs(own[i] - own[k])])
        heat = _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** (move / len(uniform))
        if change < -heat * total / n * math.log1p(-uniform[move, 3]):
            own[i], own[j] = own[j], own[i]
            total += change
