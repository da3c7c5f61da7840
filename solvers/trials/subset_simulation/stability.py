"""Tiny values of P(‖H − I‖ > threshold). The score of a node set is ‖H − I‖.

A move redraws one node from its own law, and stands if the score stays above the cutoff. That
leaves the conditional law of the node set unchanged, and costs a rank-two change of H.
"""

import numpy as np

from solvers.nodes.base import NodeType
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.compiled import compiled
from solvers.spaces.points import computable
from solvers.spaces.space import Space
from solvers.trials.subset_simulation.stages import (
    TIE,
    Replica,
    check_applicable,
    choose_parents,
    draw_nodes,
    simulate,
)

_BLOCK_ENTRIES = 2**18
# A stage offers each particle new nodes for a quarter of its old ones, within these limits.
_LEAST_MOVES, _MOST_MOVES = 32, 256


def unstable_probability(
    space: Space,
    node_type: NodeType,
    n: int,
    m: int,
    limit: float,
    particles: int,
    floor: float,
    rng: np.random.Generator,
) -> Replica:
    """One replica of P(‖H − I‖ > limit). It gives up when that is seen to be below `floor`."""
    check_applicable(space, node_type, n, m, particles)
    population = _GramMatrices(space, node_type, n, m, particles, rng)
    # H is the identity whatever the nodes, as for one constant function.
    if population.scores.max() < TIE:
        return Replica(0.0, 0.0, 0)
    return simulate(population, limit, floor)


class _GramMatrices:
    """The particles: their nodes, and H − I. Rows of L are recomputed, since they are larger."""

    def __init__(
        self, space: Space, node_type: NodeType, n: int, m: int, size: int, rng: np.random.Generator
    ) -> None:
        self.space, self.node_type, self.n, self.m, self.rng = space, node_type, n, m, rng
        self.points, self.scales = np.empty((size, n, space.d)), np.empty((size, n))
        self.deviations = np.empty((size, m, m), dtype=space.span(m).dtype)
        for part in self._parts(n):
            self.points[part], self.scales[part] = self._fresh(len(self.points[part]), n)
            rows = self._rows(self.points[part], self.scales[part])
            self.deviations[part] = rows.conj().mT @ rows - np.eye(m)
        self.scores = self._norms()

    def renew(self, kept: Array, cutoff: float) -> None:
        others, parents = choose_parents(kept, self.rng)
        for state in (self.points, self.scales, self.deviations):
            state[others] = state[parents]
        self._move(cutoff)
        self.scores = self._norms()

    def verdicts(self, limit: float) -> tuple[Array, Array]:
        return self.scores > limit, self.scores > limit

    def _norms(self) -> Array:
        return np.abs(np.linalg.eigvalsh(self.deviations)).max(axis=1)

    def _move(self, cutoff: float) -> None:
        """Offer each particle new nodes for a run of its old ones, one at a time."""
        moves = min(self.n, max(_LEAST_MOVES, min(self.n // 4, _MOST_MOVES)))
        for part in self._parts(moves):
            points, scales = self.points[part], self.scales[part]
            size = len(points)
            places = (self.rng.integers(self.n, size=(size, 1)) + np.arange(moves)) % self.n
            chosen = np.arange(size)[:, None], places
            new_points, new_scales = self._fresh(size, moves)
            old, new = (
                self._rows(points[chosen], scales[chosen]),
                self._rows(new_points, new_scales),
            )
            accepted = _exchange_rows(self.deviations[part], old, new, cutoff)
            changed = accepted.nonzero()[0], places[accepted]
            points[changed], scales[changed] = new_points[accepted], new_scales[accepted]

    def _parts(self, rows_each: int) -> list[slice]:
        return list(blocks(len(self.points), max(1, _BLOCK_ENTRIES // (rows_each * self.m))))

    def _fresh(self, size: int, count: int) -> tuple[Array, Array]:
        return draw_nodes(self.space, self.node_type, self.m, (size, count), self.rng)

    def _rows(self, points: Array, scales: Array) -> Array:
        points = computable(self.space.system, points, scales)
        span = self.space.span(self.m)
        real = span.real_values(points.reshape(-1, self.space.d)).T
        rows = span.times_u(real).reshape(*scales.shape, -1) * (scales / np.sqrt(self.n))[..., None]
        return np.ascontiguousarray(rows)


@compiled(fastmath=True)
def _exchange_rows(deviations: Array, old: Array, new: Array, cutoff: float) -> Array:
    """Make each exchange that leaves the norm above `cutoff`. Only lower triangles are kept."""
    size, moves, m = old.shape
    accepted = np.zeros((size, moves), dtype=np.bool_)
    trial, factor = np.zeros_like(deviations[0]), np.zeros_like(deviations[0])
    for particle in range(size):
        current = deviations[particle]
        for move in range(moves):
            gone, come = old[particle, move], new[particle, move]
            for i in range(m):
                minus, plus = np.conj(gone[i]), np.conj(come[i])
                for j in range(i + 1):
                    trial[i, j] = current[i, j] + plus * come[j] - minus * gone[j]
            if _reaches(trial, 1.0, cutoff, factor) or _reaches(trial, -1.0, cutoff, factor):
                accepted[particle, move] = True
                for i in range(m):
                    for j in range(i + 1):
                        current[i, j] = trial[i, j]
    return accepted


@compiled(fastmath=True)
def _reaches(matrix: Array, sign: float, cutoff: float, factor: Array) -> bool:
    """Whether sign * matrix has an eigenvalue at or above `cutoff`.

    That is when cutoff - sign * matrix has no Cholesky factor. The factor's diagonal is inverted.
    """
    for i in range(len(matrix)):
        pivot = cutoff - sign * matrix[i, i].real
        for j in range(i):
            entry = -sign * matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * np.conj(factor[j, k])
            entry *= factor[j, j].real
            factor[i, j] = entry
            pivot -= entry.real**2 + entry.imag**2
        if pivot <= 0:
            return True
        factor[i, i] = 1 / np.sqrt(pivot)
    return False
