"""The point sets from which a search starts."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from solvers.bases.capabilities import Tabulated
from solvers.design.annealing import annealed
from solvers.errors import NotApplicable
from solvers.nodes.fibonacci import FibonacciNodes
from solvers.nodes.gauss import GaussNodes
from solvers.nodes.lattice import LatticeNodes
from solvers.nodes.random import RandomNodes
from solvers.nodes.sobol import SobolNodes
from solvers.nodes.volume import VolumeNodes
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, joint_of
from solvers.spaces.tensor import spectral_of

_TYPES = LatticeNodes(), FibonacciNodes(), GaussNodes(), SobolNodes(), VolumeNodes(), RandomNodes()
_LATTICES = 8  # of Korobov's, that are worth the whole criterion
_ALIASES = 16  # times n: the frequencies by which they are picked
_HYPERCUBES, _MOST_ANNEALED = 12, 200  # the latter bounds n d


def starts(space: Space, n: int, integrates: bool, rng: np.random.Generator) -> Iterator[Array]:
    """Sets of shape (n, d). Where a node type gives fewer nodes, random ones make up the number."""
    for node_type in _TYPES:
        with suppress(NotApplicable):
            node_type.count(space, n)
            points = node_type.sample(space, 1, n, rng).points
            more = RandomNodes().sample(space, 1, n, rng).points[len(points) :]
            yield np.vstack([points, more])
    if space.is_periodic:
        for vector in _korobov_vectors(space, n, integrates):
            shifted = np.outer(np.arange(n), vector) % n / n + rng.random(space.d)
            yield space.system.quantile(shifted % 1)
        basis, is_small = space.system.offering(Tabulated), n < n * space.d <= _MOST_ANNEALED
        if integrates and is_small and basis and not joint_of(space):
            yield from (annealed(space, basis, n, rng) for _ in range(_HYPERCUBES))


def _korobov_vectors(space: Space, n: int, integrates: bool) -> list[list[int]]:
    """The most promising (1, a, a^2, ...) modulo n.

    A lattice cannot tell apart the frequencies with one residue. Of their eigenvalues it loses all
    but the weighted mean, and for the integral only the residue 0 counts.
    """
    spectral, size = spectral_of(space), _ALIASES * n
    while size > 1 and not spectral.reaches(size):
        size //= 2
    span = spectral.span(size)
    frequencies, eigenvalues = span.labels, spectral.eigenvalues(span)
    first = np.argsort(-eigenvalues, kind="stable")

    def loss(vector: list[int]) -> float:
        residues, own = frequencies[first] @ vector % n, eigenvalues[first]
        own[np.unique(residues, return_index=True)[1]] = 0  # the largest of each residue
        lost = np.bincount(residues, own)
        return float(lost[0] if integrates else lost.max())

    vectors = {tuple(pow(a, j, n) for j in range(space.d)) for a in range(1, n // 2 + 1)}
    return sorted(map(list, sorted(vectors)), key=loss)[:_LATTICES]
