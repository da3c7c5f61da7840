"""Volume sampling: the determinantal process of the first n functions (the paper's Remark 7.3).

Given k nodes, the next has as its density the mean square of an orthonormal basis of the n - k
combinations that vanish at them (Hough, Krishnapur, Peres and Virág, Probab. Surveys 3, 2006). A
multiple of the density of `christoffel` nodes for m = n bounds that, so rejection draws it exactly.
"""

import math
from collections.abc import Iterator

import numpy as np

from solvers import costs
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.nodes.christoffel import ChristoffelNodes
from solvers.numerics.arrays import Array
from solvers.spaces.points import computable
from solvers.spaces.space import Space, with_indices

_PROPOSALS = ChristoffelNodes()
_MOST_NODES = 4096
_AT_ONCE = 256  # proposals; the random streams depend on it


class VolumeNodes(NodeType):
    """The weights are the reciprocals of the density of one node, so the mean of H is I."""

    name = "volume"
    depends_on_m = False
    _knows_damping = True

    def count(self, space: Space, n: int) -> int:
        if n > _MOST_NODES:
            raise NotApplicable(f"volume sampling takes n^3 operations; n is at most {_MOST_NODES}")
        _PROPOSALS.check(space := with_indices(space, None), n, n)
        space.span(n)  # there may be fewer functions
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        space = with_indices(space, None)
        points, scales, found = np.empty((n, space.d)), np.empty(n), 0
        vanishing = np.eye(n, dtype=space.span(n).dtype)  # orthonormal columns of coefficients
        for proposals, rows in _proposals(space, n, rng):
            heights = rng.random(_AT_ONCE) * np.linalg.norm(rows, axis=1) ** 2
            values, accepted = rows @ vanishing, []  # of the vanishing functions
            spanned = np.empty((0, n - found), dtype=values.dtype)
            for j, row in enumerate(values):
                if np.vdot(row, row).real <= heights[j]:
                    continue
                for _ in range(2):  # once is not enough where much cancels
                    row = row - (spanned @ row.conj()).conj() @ spanned
                if (square := np.vdot(row, row).real) > heights[j]:
                    spanned = np.vstack([spanned, row / math.sqrt(square)])
                    accepted.append(j)
                    if found + len(accepted) == n:
                        break
            new = slice(found, found := found + len(accepted))
            points[new] = proposals.points[accepted]
            scales[new] = 1 if proposals.scales is None else proposals.scales[accepted]
            if found == n:
                break
            if accepted:
                complete = np.linalg.qr(spanned.conj().T, mode="complete")[0]
                vanishing = vanishing @ complete[:, len(accepted) :]
        return Nodes(points, None if proposals.scales is None else scales)

    def seconds(self, space: Space, m: int, n: int) -> float:
        batches = 1 + n * (1 + math.log(n)) / _AT_ONCE
        products = n**3 * (2 + n / 500) * (4 if space.system.is_complex else 1)
        each = _PROPOSALS.seconds(space, n, _AT_ONCE) + _AT_ONCE * (
            2 * costs.CALL + 20 * n * costs.ELEMENT
        )
        return batches * each + 20 * n * costs.CALL + products * costs.MULTIPLY_ADD

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 96 * n * (n + _AT_ONCE) + _PROPOSALS.bytes(space, n, _AT_ONCE)


def _proposals(space: Space, n: int, rng: np.random.Generator) -> Iterator[tuple[Nodes, Array]]:
    """Batches of `christoffel` nodes, each with its rows of the weighted matrix L."""
    span = space.span(n)
    while True:
        nodes = _PROPOSALS.sample(space, n, _AT_ONCE, rng)
        points = computable(space.system, nodes.points, nodes.scales)
        yield nodes, span.times_u(span.real_values(points, nodes.scales).T)
