"""The near part of the A(mu) of `near.py`, from the matrix L* N / n."""

import numpy as np
from scipy import linalg

from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.lazy import lazy
from solvers.operators.base import Operator
from solvers.operators.choice import accurate_operator
from solvers.operators.cross_gram import cross_gram
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.recovery.near import NearTerms, Overlaps
from solvers.worst_case.remainder import Remainder

_COLUMNS = 1024  # at once, in a product of the matrix with its adjoint


class ExplicitNear(NearTerms):
    def __init__(self, problem: Problem, remainder: Remainder, span: Eigenfunctions) -> None:
        super().__init__(problem, remainder, span)
        self._matrix, self._errors = cross_gram(problem.span, span, problem.nodes, problem.threads)
        self.overlap_error = float(np.linalg.norm(self._errors))
        self.gram = self._matrix[:, ~self.outside]  # H
        self.is_complex = np.iscomplexobj(self._matrix)

    @lazy
    def kept(self) -> Operator:
        """L."""
        return accurate_operator(self.problem.span, self.problem.nodes, 0.0, self.problem.threads)

    def overlaps(self, vector: Array) -> Overlaps:
        """Also for vectors in the rows of an array. It leaves out the samples."""
        return Overlaps(vector, np.empty(0), (vector.conj() @ self._matrix).conj())

    def image(self, coefficients: Array) -> Array:
        """Also for coefficients in the rows of an array."""
        return coefficients @ self._matrix.T

    def samples(self, at: Overlaps) -> Array:
        return self.kept.forward(at.vector[None])[0] / self.problem.n

    def matrix(self, factors: Array) -> Array:
        """The lower triangle of L* N diag(factors) N* L / n^2, if no factor is negative."""
        update = linalg.blas.zherk if self.is_complex else linalg.blas.dsyrk
        total, used = np.zeros(self.gram.shape, self.gram.dtype, order="F"), np.flatnonzero(factors)
        for part in blocks(len(used), _COLUMNS):
            scaled = self._matrix.take(used[part], axis=1) * np.sqrt(factors[used[part]])
            total = update(1, scaled.T, 1, total, trans=2, overwrite_c=True)
        return total.T

    def error(self, factors: Array) -> float:
        """A bound on the norm of the error of that matrix, or of its products, for any factors."""
        errors = self._errors + EPSILON * np.sqrt(self.span.size) * self._norms
        return float(np.abs(factors) @ (errors * (2 * self._norms + errors)))

    @lazy
    def _norms(self) -> Array:
        parts = (self._matrix.real, self._matrix.imag)[: 1 + self.is_complex]
        return np.sqrt(sum(np.einsum("kl,kl->l", part, part) for part in parts))
