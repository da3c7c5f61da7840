"""The normal equations of many small problems at once.

With L = W U, the solution operator is L^+ = (U* W^T W U)^-1 U* W^T. Forming W^T W squares the
condition number, so each caller says which condition it accepts, and leaves the others to QR.
"""

import copy
from collections.abc import Iterator

import numpy as np

from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.spectral.eigenfunctions import Eigenfunctions

BATCH_ENTRIES = 2**18  # of L: what stays in the cache
_LEAST_NODES = 512


def real_rows_of(span: Eigenfunctions, points: Array, scales: Array | None) -> Array:
    """W^T, shape (trials, symmetric size, n), for points (trials, n, d) and scales (trials, n)."""
    trials, n, d = points.shape
    values = span.real_values(points.reshape(-1, d), None if scales is None else scales.ravel())
    return values.reshape(len(values), trials, n).transpose(1, 0, 2)


def real_blocks(
    span: Eigenfunctions, points: Array, scales: Array | None
) -> Iterator[tuple[slice, Array]]:
    """`real_rows_of` for one run of the nodes after another, with that run."""
    for part in blocks(points.shape[1], max(_LEAST_NODES, BATCH_ENTRIES // span.symmetric.size)):
        yield part, real_rows_of(span, points[:, part], None if scales is None else scales[:, part])


class Gram:
    """L* L for each trial, from W^T W of shape (trials, symmetric size, symmetric size).

    Where U is unitary, the real matrix has the same eigenvalues and is cheaper. So solutions are
    in the *working basis*: the real one if the span is symmetric, and otherwise the span's own.
    """

    def __init__(self, span: Eigenfunctions, real: Array) -> None:
        self._span, self._is_real = span, span.symmetric is span
        self.real = real
        self._matrix = real if self._is_real else span.from_real(span.times_u(real).mT).mT
        self.low, self.high = np.linalg.eigvalsh(self._matrix)[:, [0, -1]].T

    def chosen(self, trials: Array) -> "Gram":
        """That of some of the trials."""
        some = copy.copy(self)
        some.real, some._matrix = self.real[trials], self._matrix[trials]
        some.low, some.high = self.low[trials], self.high[trials]
        return some

    def has_condition_below(self, condition: float) -> Array:
        """A mask of shape (trials,)."""
        return self.low * condition > self.high

    def solve(self, right: Array, chosen: Array) -> Array:
        """For the `chosen` trials, the solutions (chosen, m, k) for k rows W^T y.

        `right` has the shape (chosen, k, symmetric size), or (k, symmetric size) for all alike.
        """
        right = right if self._is_real else self._span.from_real(right)
        return np.linalg.solve(self._matrix[chosen], right.mT)

    def solution_operator(self, chosen: Array) -> Array:
        """T with L^+ = T W^T, shape (chosen, m, symmetric size)."""
        return self.solve(np.eye(self._span.symmetric.size), chosen)

    @property
    def integrals(self) -> Array:
        """Those of the working basis, shape (m,)."""
        integrals = self._span.integrals
        return self._span.to_real(integrals).real if self._is_real else integrals

    def dual(self, trial: int) -> Array:
        """The x with L* L x = b for the integrals b, in the span's own basis. Shape (m,)."""
        return self.coefficients(np.linalg.solve(self._matrix[trial], self.integrals))

    def accuracy(self, chosen: Array | int) -> Array:
        """A bound on the relative error of the solutions of these trials."""
        return 1e-13 + 16 * self._span.size * EPSILON * self.high[chosen] / self.low[chosen]

    def coefficients(self, solutions: Array) -> Array:
        """From the working basis to the span's own, along the last axis."""
        return self._span.from_real(solutions) if self._is_real else solutions
