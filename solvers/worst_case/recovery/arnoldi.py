"""The search for a worst function: the nonlinear Arnoldi method (Voss, BIT 44, 2004) for the mu at
which the A(mu) of `near.py` has the eigenvalue 0. Any vector that it finds gives a lower end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Array
from solvers.worst_case.recovery.near import NearTerms, Overlaps
from solvers.worst_case.recovery.secular import FarTerm, solve_secular

_SEARCH_STEPS = 6, 80  # the least and the most
_SEARCH_MEMORY = 3  # steps over which the search must have stalled,
_SEARCH_GAIN = 0.05  # gaining less than this share of the tolerance
_DEPENDENT = 1e-7  # the part of a new vector, below which it adds nothing to the search


def maximise(
    near: NearTerms,
    far_times: Callable[[Overlaps], Array],
    precondition: Callable[[Array], Array],
    start: Array,
    tolerance: float,
) -> Overlaps:
    """A w with a large root: solve the secular equation on the span of the vectors so far, and add
    the residual of its solution. `far_times` applies a model of the far kernel.
    """
    subspace, roots, margin = _Subspace.empty(near), [1.0], _SEARCH_GAIN * tolerance
    far_max, vector = near.far_max, start
    for step in range(min(_SEARCH_STEPS[1], near.problem.span.size)):
        at = near.overlaps(vector)
        if (larger := subspace.with_vector(near, at, far_times(at))) is None:
            break
        subspace = larger
        columns = subspace.overlaps[:, near.outside] * np.sqrt(near.eigenvalues)
        term = FarTerm((subspace.far_images @ subspace.vectors.conj().T)[None], 1, far_max)
        found = solve_secular(columns[None], near.eigenvalues, [term], np.array(roots[-1:]), margin)
        mixture, mu = found.directions[0].conj(), float(found.upper[0])
        roots.append(float(found.lower[0]))
        if step >= _SEARCH_STEPS[0] and roots[-1] <= roots[-1 - _SEARCH_MEMORY] * (1 + margin):
            break
        residual = near.image(near.factors(mu) * (mixture @ subspace.overlaps))
        vector = precondition(residual + mixture @ subspace.far_images / (mu - far_max))
    return near.overlaps(mixture @ subspace.vectors)


class _Subspace(NamedTuple):
    """Vectors w in rows, such that the H w are orthonormal; and what is linear in them."""

    vectors: Array  # (k, m)
    overlaps: Array  # (k, near size)
    far_images: Array  # (k, m)

    @classmethod
    def empty(cls, near: NearTerms) -> "_Subspace":
        m = near.problem.span.size
        return cls(np.empty((0, m)), np.empty((0, near.span.size)), np.empty((0, m)))

    def with_vector(self, near: NearTerms, at: Overlaps, far_image: Array) -> "_Subspace | None":
        """None if the vector is in the subspace already."""
        rows, inside = [at.vector, at.near, far_image], ~near.outside
        known, before = self.overlaps[:, inside].conj(), np.linalg.norm(at.near[inside])
        for _ in range(2):  # twice is enough to keep them orthogonal
            mixture = known @ rows[1][inside]
            rows = [row - mixture @ old for row, old in zip(rows, self, strict=True)]
        if not (norm := np.linalg.norm(rows[1][inside])) > _DEPENDENT * before:
            return None
        return _Subspace(
            *(np.vstack([old, row / norm]) for row, old in zip(rows, self, strict=True))
        )
