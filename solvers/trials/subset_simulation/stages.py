"""The sequence of stages, which is the same for every event.

A particle is a whole node set, and it has a score. Each stage keeps the higher half of the
particles, copies them over the others, and moves particles in a way that leaves the law of a node
set, given a score above the new cutoff, unchanged. The probability is the product of the shares
that were kept.
"""

from typing import NamedTuple, Protocol

import numpy as np

from solvers.errors import NotApplicable
from solvers.nodes.base import NodeType
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space

MAX_BYTES = 2 * 2**30
# Scores that are closer than this count as equal, so that rounding does not split a tie.
TIE = 1e-10


class Replica(NamedTuple):
    """One run. `estimate` counts what certainly fails, and `ceiling` also what may.

    If the run stopped short of the event, `estimate` is 0 and `ceiling` is for the last cutoff.
    """

    estimate: float
    ceiling: float
    stages: int


class Population(Protocol):
    """The particles of one replica."""

    scores: Array  # (particles,), on a scale where TIE is rounding

    def renew(self, kept: Array, cutoff: float) -> None:
        """Replace the particles that are not `kept`, and leave all scores above `cutoff`."""

    def verdicts(self, limit: float) -> tuple[Array, Array]:
        """Which particles certainly fail, and which may. None does with a score up to `limit`."""


def population_bytes(space: Space, n: int, m: int, particles: int) -> float:
    """The nodes, their scales and H. Copying half of the particles takes half as much again."""
    return 1.5 * particles * (8 * n * (space.d + 1) + 16 * m * m)


def check_applicable(space: Space, node_type: NodeType, n: int, m: int, particles: int) -> None:
    if not node_type.independent:
        raise NotApplicable(f"{node_type.name} nodes are not drawn independently")
    needed = population_bytes(space, n, m, particles)
    if needed > MAX_BYTES:
        raise NotApplicable(
            f"{particles} particles need {needed / 2**30:.1f} GiB at n = {n}, m = {m}, and the "
            f"limit is {MAX_BYTES / 2**30:g} GiB; use fewer"
        )


def simulate(population: Population, limit: float, floor: float) -> Replica:
    """Raise the cutoff until it is `limit`, or until its probability is below `floor`."""
    size = len(population.scores)
    probability, stages = 1.0, 0
    while True:
        # The best score that is dropped: with this cutoff the product has no bias from its choice.
        cutoff = np.sort(population.scores)[size // 2 - 1] + TIE
        if cutoff + TIE >= limit:
            certain, possible = population.verdicts(limit)
            if not possible.any():
                break
            shares = float(certain.mean()), float(possible.mean())
            return Replica(probability * shares[0], probability * shares[1], stages + 1)
        kept = population.scores > cutoff
        if not kept.any():
            break
        probability *= float(kept.mean())
        stages += 1
        if probability < floor:
            return Replica(0.0, probability, stages)
        population.renew(kept, cutoff)
    return Replica(0.0, probability / size, stages)


def choose_parents(kept: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The particles that are not kept, and for each a kept one. These are used equally often."""
    others = np.flatnonzero(~kept)
    return others, np.resize(rng.permutation(np.flatnonzero(kept)), len(others))


def draw_nodes(
    space: Space, node_type: NodeType, m: int, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Independent nodes: points of shape (*shape, d), and their row scales of that `shape`."""
    count = shape[0] * shape[1]
    nodes = node_type.sample(space, m, count, rng)
    scales = np.ones(count) if nodes.scales is None else nodes.scales
    return nodes.points.reshape(*shape, -1), scales.reshape(shape)
