"""Randomly shifted rank-1 lattices, built component by component (CBC)."""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
from scipy import fft

from solvers import costs
from solvers.bases.capabilities import Analytic
from solvers.bases.fourier import Fourier
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.cube import check_cube, from_rank_one
from solvers.numerics.arrays import EPSILON, Array
from solvers.spaces.space import Space
from solvers.spaces.weights import Weights

# The weight of each axis in a space without gamma. With Korobov's 2 pi^2, high-order interactions
# rule the criterion from d = 8 on, and low frequencies alias; far below 1, all but pairs of axes
# are ignored.
_GAMMA = 3.0
# The least squared error that a criterion tells from the rounding of its FFT.
_RESOLVED = 1e-11


class LatticeNodes(NodeType):
    """The size is the largest prime up to n.

    The generating vector depends on it and d alone, unless the space has a gamma and weights that
    grow like powers.
    """

    name = "lattice"
    depends_on_m = False
    rank_one = True

    def count(self, space: Space, n: int) -> int:
        check_cube(space, self.name)
        return next((p for p in range(n, 1, -1) if _prime_factors(p) == [p]), 1)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        size = self.count(space, n)
        if space.gamma is None or space.system.offering(Analytic) is not None:
            vector = generating_vector(size, space.d)
        else:
            norm = space.norm if space.norm in Fourier.norms else None
            vector = weighted_vector(size, norm, space.weights)
        return from_rank_one(space, np.array(vector), size, rng.random(space.d))

    def law(self, space: Space) -> Hashable:
        return None if space.gamma is None else space.weights

    def seconds(self, space: Space, m: int, n: int) -> float:
        # With the search of a worker's first draw.
        return 50 * costs.CALL + 150 * n * space.d * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**15 + n * (150 + 32 * space.d)


@lru_cache(maxsize=256)
def generating_vector(prime: int, d: int) -> tuple[int, ...]:
    """Each component minimises the mean of prod_j (1 + 3 B_2(x_j)) over the lattice."""
    if prime < 5:
        return (1,) * d
    candidates = _candidates(prime)
    x = candidates / prime
    kernel = _GAMMA * (x * (x - 1) + 1 / 6)
    spectrum = fft.rfft(kernel)

    products = np.ones(len(x))
    chosen = [0]
    while len(chosen) < d:
        products *= 1 + np.roll(kernel, -chosen[-1])
        products /= np.abs(products).max()
        chosen.append(_best(candidates, chosen, products, kernel, spectrum))
    return tuple(candidates[chosen].tolist())


@lru_cache(maxsize=256)
def weighted_vector(prime: int, norm: str | None, weights: Weights) -> tuple[int, ...]:
    """Each component minimises the worst-case error of equal weights in this Fourier space.

    Where rounding would hide that error, the eigenvalues are taken to a power below 1. By Jensen's
    inequality, a lattice that is good for those is good for the space itself.
    """
    if prime < 5:
        return (1,) * len(weights)
    candidates, basis = _candidates(prime), Fourier.configured(norm, None)
    power = min(1, math.log(1 / _RESOLVED, prime) / (2 * min(weight.s for weight in weights)))

    @lru_cache(maxsize=1)
    def unweighted(s: float) -> tuple[Array, Array]:
        """The kernel of an axis at the candidates, without its constant, and its spectrum."""
        axis, row = basis.kernel(np.append(0, candidates / prime), s, 1), np.zeros((1, prime // 2))
        assert axis is not None
        axis.multiply_into(row, slice(0, 1), slice(1, None))
        return row[0], fft.rfft(row[0])

    excess = np.zeros(len(candidates))  # the product minus 1, in which a tiny gamma is not lost
    chosen: list[int] = []
    for s, gamma in weights:
        kernel, spectrum = unweighted(s * power)
        size = np.abs(excess).max() or 1.0
        chosen.append(_best(candidates, chosen, excess / size, kernel, spectrum))
        excess += gamma**power * np.roll(kernel, -chosen[-1]) * (1 + excess)
    return tuple(candidates[chosen].tolist())


def _candidates(prime: int) -> Array:
    """1..prime // 2, in the order of the powers of a primitive root; z and -z are alike."""
    residues = _powers(_primitive_root(prime), prime // 2, prime)
    return np.minimum(residues, prime - residues)


def _best(
    candidates: Array, chosen: list[int], products: Array, kernel: Array, spectrum: Array
) -> int:
    """The place of the candidate z with the least sum of products(j) kernel(j z) over the nodes j.

    With both numbered as the candidates are, all sums are one cyclic correlation (Nuyens and
    Cools). `spectrum` is the real FFT of `kernel`.
    """
    criterion = fft.irfft(spectrum * fft.rfft(products).conj(), len(candidates))
    if len(chosen) < len(candidates):
        criterion[chosen] = np.inf  # with two equal components, L has equal columns
    # Exact ties occur, as between z and 1/z. Rounding must not decide them.
    rounding = 1000 * EPSILON * np.linalg.norm(products) * kernel.std()
    tied = np.flatnonzero(criterion <= criterion.min() + rounding)
    return int(tied[candidates[tied].argmin()])


def _prime_factors(number: int) -> list[int]:
    for divisor in range(2, math.isqrt(number) + 1):
        if number % divisor == 0:
            return [divisor, *_prime_factors(number // divisor)]
    return [number]


def _primitive_root(prime: int) -> int:
    exponents = {(prime - 1) // factor for factor in _prime_factors(prime - 1)}
    return next(g for g in range(2, prime) if all(pow(g, e, prime) != 1 for e in exponents))


def _powers(base: int, count: int, modulus: int) -> Array:
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < count:
        powers = np.append(powers, powers * pow(base, len(powers), modulus) % modulus)
    return powers[:count]
