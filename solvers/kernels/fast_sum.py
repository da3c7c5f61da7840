"""Products with a product of semiseparable kernels, in about n log(n)^(d-1) operations."""

import math
from collections.abc import Sequence

import numpy as np

from solvers import costs
from solvers.kernels.bisection import LEAF, operations, sum_level
from solvers.kernels.semiseparable import MAX_RANK, Semiseparable
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.threads import ordered_map
from solvers.spectral.kernel import KernelMatrix

_CACHED_NODES = 4096
_ROUNDING = 32, 16  # units of rounding in an entry: in all, and for each axis


class FastSum(KernelMatrix):
    """Two nodes part at one level of a binary tree over the first axis, and each level is summed
    by `bisection`. The sums are exact but for rounding.
    """

    def __init__(self, axes: Sequence[Semiseparable], scales: Array | None, threads: int) -> None:
        n = len(axes[0].position)
        magnitude = math.prod(axis.magnitude for axis in axes)
        self._scales, self._threads = np.ones(n) if scales is None else scales, threads
        self.error_bound = entry_rounding(len(axes)) * float(np.sum(magnitude * self._scales**2))
        if len(axes) == 1:  # the tree needs an axis of its own
            axes = [axes[0].constant(), *axes]

        ranks = np.array([axis.position.argsort(kind="stable").argsort() for axis in axes])
        # In this order each level reads a few runs of nodes, or stays within the cache.
        self._order = order = np.lexsort((ranks[-1], ranks[0] // _CACHED_NODES))
        self._ranks = np.ascontiguousarray(ranks[:, order], dtype=np.int32)
        self._terms = np.array([len(axis.below) for axis in axes])
        self._factors = np.zeros((n, len(axes), 2, MAX_RANK))
        for which, (_, below, above) in enumerate(axes):
            self._factors[:, which, 0, : len(below)] = below.T[order]
            self._factors[:, which, 1, : len(below)] = above.T[order]
        self._levels = self._members()

    def _members(self) -> list[tuple[Array, int]]:
        """For each level from the root, its blocks of members and their size."""
        first, nodes, levels = self._ranks[0], np.argsort(self._ranks[-1]), []
        for size in _block_sizes(len(nodes)):
            halves = first[nodes] // (size // 2)
            levels.append(((2 * nodes + (halves & 1)).astype(np.int32), size))
            nodes = nodes[np.argsort(halves, kind="stable")]
        return levels

    def times(self, vectors: Array) -> Array:
        images = np.array([self._times(vector) for vector in vectors])
        return images if np.iscomplexobj(vectors) else images.real

    def _times(self, vector: Array) -> Array:
        values = (vector * self._scales).astype(complex)[self._order]

        def of_level(level: tuple[Array, int]) -> Array:
            return sum_level(*level, self._ranks, self._factors, self._terms, values)

        sums = np.full(len(values), -values.sum())
        for part in ordered_map(of_level, self._levels, self._threads):
            sums += part
        image = np.empty_like(sums)
        image[self._order] = sums
        return image * self._scales


def entry_rounding(d: int) -> float:
    """A bound on the error of an entry, relative to the product of the axes' magnitudes."""
    return (_ROUNDING[0] + _ROUNDING[1] * d) * EPSILON


def _block_sizes(n: int) -> list[int]:
    """For each level, from the root to the leaves."""
    return [LEAF << level for level in reversed(range(((n - 1) // LEAF).bit_length() + 1))]


def fast_sum_seconds(n: int, ranks: Sequence[int]) -> float:
    """Roughly how long one product takes, given the rank of each axis."""
    d, terms, total = max(len(ranks), 2), math.prod(map(float, ranks)), 0.0
    for size in _block_sizes(n):
        half = min(size, n) / 2
        block = min(operations.py_func(half, half, d - 2, d, terms))
        total += n / (2 * half) * block * (3 if size == LEAF else 1)
    return total * costs.ELEMENT
