"""Few weighted nodes, picked from many by the method of Batson, Spielman and Srivastava (BSS).

For its use in least squares see Bartel, Schäfer and Ullrich, arXiv:2202.12625.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError, get_lapack_funcs, qr

from solvers import costs
from solvers.errors import NotApplicable
from solvers.limits import MAX_DENSE_ENTRIES
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.christoffel import ChristoffelNodes
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space

_POOL = ChristoffelNodes()
_CANDIDATES = 8  # that are tried at once


class SubsampledNodes(NodeType):
    """The weights are scaled so that the eigenvalues of H have the mean 1."""

    name = "subsampled"
    _knows_damping = True

    def check(self, space: Space, m: int, n: int) -> None:
        if m >= n:
            raise NotApplicable(f"subsampling needs m < n, and m = n = {n}")
        size = _pool_size(m, n)
        _POOL.check(space, m, size)
        if size * m > MAX_DENSE_ENTRIES:
            raise NotApplicable(
                f"subsampling n = {n} nodes for m = {m} needs a matrix of {size} by {m}, "
                f"and the limit is {MAX_DENSE_ENTRIES} entries; lower m or n"
            )

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        size, span = _pool_size(m, n), space.span(m)
        pool = _POOL.sample(space, m, size, rng)
        rows = span.real_values(pool.points, pool.scales).T
        if span.symmetric is not span:
            rows = span.times_u(rows)
        weights = barrier_weights(qr(rows, mode="economic", overwrite_a=True)[0], n)
        # If a node was picked twice, one of weight 0 makes up the number.
        picked = np.sort(np.argsort(weights == 0, kind="stable")[:n])
        # Every row of the pool has the squared norm m, so this gives H the trace m.
        scales = np.sqrt(weights[picked] * (n / weights.sum()))
        if pool.scales is not None:
            scales *= pool.scales[picked]
        return Nodes(pool.points[picked], scales)

    def own_weights(self, space: Space, nodes: Nodes) -> None:
        """The scales are chosen for the fit, and are those of no density."""

    def seconds(self, space: Space, m: int, n: int) -> float:
        each = 75 * costs.CALL + m**2 * (20 * costs.ELEMENT + m * costs.MULTIPLY_ADD)
        rounds = n * each * (2.5 if space.system.is_complex else 1)
        return rounds + _POOL.seconds(space, m, _pool_size(m, n))

    def bytes(self, space: Space, m: int, n: int) -> int:
        size = _pool_size(m, n)
        entry = 64 if space.system.is_complex else 24
        return entry * (size + 4 * m) * space.span(m).symmetric.size + _POOL.bytes(space, m, size)


def _pool_size(m: int, n: int) -> int:
    """Enough for the pool's own H to be near I, and for unused candidates to remain."""
    return max(4 * n, math.ceil(8 * m * math.log(2 * m)), 64)


def barrier_weights(frame: Array, rounds: int) -> Array:
    """Weights w, at most `rounds` of them positive, for the rows y of an orthonormal matrix.

    With b = rounds / m, the condition number of S = sum w y y* is at most
    ((sqrt b + 1) / (sqrt b - 1))^2, since its eigenvalues stay between two advancing barriers.
    """
    size, m = frame.shape
    root = math.sqrt(rounds / m)
    lower = _Barrier(m, frame.dtype, gap=m * root, step=-1)
    upper_step = (root + 1) / (root - 1)
    upper = _Barrier(m, frame.dtype, gap=m * root * upper_step, step=upper_step)
    weights = np.zeros(size)
    start = 0
    for _ in range(rounds):
        lower.advance()
        upper.advance()
        position, weight, start = _pick(frame, weights, start, lower, upper)
        lower.add(frame[position], weight)
        upper.add(frame[position], -weight)
        weights[position] += weight
    return weights


class _Barrier:
    """The distance of S from a barrier, S - l or u - S, and the trace of its inverse."""

    def __init__(self, m: int, dtype: np.dtype, gap: float, step: float) -> None:
        self.distance = gap * np.eye(m, dtype=dtype, order="F")
        self.potential = m / gap
        self.step = step
        self._cholesky, self._invert = get_lapack_funcs(("potrf", "trtri"), (self.distance,))

    def advance(self) -> None:
        self.distance[np.diag_indices_from(self.distance)] += self.step
        factor, failed = self._cholesky(self.distance, lower=True)
        if failed:
            raise LinAlgError("subsampling lost an eigenvalue beyond its barrier")
        self._root = self._invert(factor, lower=True, overwrite_c=True)[0]
        potential = float(np.linalg.norm(self._root)) ** 2
        self._change, self.potential = abs(potential - self.potential), potential

    def _forms(self, rows: Array) -> tuple[Array, Array]:
        """y* D^-1 y and y* D^-2 y, for the distance D."""
        halfway = rows @ self._root.T
        whole = halfway.conj() @ self._root
        return np.sum(np.abs(halfway) ** 2, axis=-1), np.sum(np.abs(whole) ** 2, axis=-1)

    def threshold(self, rows: Array) -> Array:
        """The value of 1 / w at which adding w y y* restores the potential before the advance."""
        first, second = self._forms(rows)
        return second / self._change + math.copysign(1, self.step) * first

    def add(self, row: Array, weight: float) -> None:
        first, second = self._forms(row)
        self.potential -= weight * float(second) / (1 + weight * float(first))  # Sherman-Morrison
        self.distance += np.multiply.outer(row.conj(), weight * row).T


def _pick(
    frame: Array, weights: Array, start: int, lower: _Barrier, upper: _Barrier
) -> tuple[int, float, int]:
    """A row that keeps both potentials down, unused if possible; its weight; where to go on.

    Any such row will do for the theorem. The one of a few with the most room gives a least
    eigenvalue about half as large again as the first would, and costs no more.
    """
    size = len(frame)
    for reuse in (False, True):
        for first in range(start, start + size, _CANDIDATES):
            places = np.arange(first, first + _CANDIDATES) % size
            most, least = lower.threshold(frame[places]), upper.threshold(frame[places])
            room = np.where(reuse | (weights[places] == 0), most - least, -np.inf)
            # Rows can be alike, as all are for m = 1. Rounding must not decide between them.
            k = np.argmax(room >= room.max() - 1e-9 * np.abs(most).max())
            if room[k] >= 0:
                return int(places[k]), 2 / float(most[k] + least[k]), first + _CANDIDATES
    raise LinAlgError("subsampling found no node that keeps its barriers")
