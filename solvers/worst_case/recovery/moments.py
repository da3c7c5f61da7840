"""The moments F = L* K_far L / n^2 of the far kernel, from its products with a few vectors.

F is close to a multiple of H. What is left, E, counts only against the room that -A(mu) has in each
direction. So take a factor C C* of about -A(mu), and X = C^-1 E C^-*. X is computed on the few
*known* directions that have the least room. On all others a bound on its norm will do, and random
*probes* in the same passes over the kernel give one. After j passes it is the j-th root of a bound
on the j-th power (as in Halko, Martinsson and Tropp, SIAM Review 53, 2011, sections 4.3 and 4.5).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.numerics.arrays import EPSILON, Array
from solvers.worst_case.certificate import Draws, norm_bound
from solvers.worst_case.recovery.explicit import ExplicitNear
from solvers.worst_case.recovery.near import Overlaps
from solvers.worst_case.remainder import Products

_MOST_FOLLOWED = 4  # known directions whose images become known in turn
_DEPENDENT = 1e-6  # the part of a new direction, below which it adds nothing


class Room(NamedTuple):
    """A positive definite matrix, of which the lower triangle counts, and its Cholesky factor C."""

    matrix: Array
    factor: Array

    @classmethod
    def of(cls, matrix: Array) -> "Room | None":
        """None unless it is positive definite."""
        try:
            factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        except linalg.LinAlgError:
            return None
        return cls(matrix, factor) if np.isfinite(factor.diagonal()).all() else None

    def solve(self, rows: Array, trans: str = "N") -> Array:
        """C^-1 times each row, or C^-* if `trans` is "C"."""
        return linalg.solve_triangular(self.factor, rows.T, trans, True, check_finite=False).T

    def inverse(self, rows: Array) -> Array:
        """The inverse of the matrix times each row."""
        return self.solve(self.solve(rows), "C")


def mean_moment(near: ExplicitNear, power: int) -> float:
    """The multiple of H that F is on average over random nodes, in units of sigma^2."""
    return near.space.tail(near.span, power) / near.problem.n / near.unit**power


class MomentPlan(NamedTuple):
    products: Products
    probes: int  # real vectors


class SketchedMoment:
    """Of the eigenvalues to one power. `extend` comes first."""

    def __init__(
        self, near: ExplicitNear, room: Room, power: int, plan: MomentPlan, draws: Draws
    ) -> None:
        self._near, self._room, self._power = near, room, power
        self._products, probes = plan
        self._mean, size = mean_moment(near, power), len(room.factor)
        self._subtracted = near.space.kernel_eigenvalues(near.span, power) / near.unit**power
        parts, self._risk = draws.gaussian(probes, size)
        self._probes = parts[::2] + 1j * parts[1::2] if near.is_complex else parts
        self._degrees, self.passes = probes, 0
        self._known = self._images = self._first = np.empty((0, size))  # orthonormal; X times them
        self._of_gram = self._of_operator = 0.0  # the errors of the products: multiples of H and I
        self.norm = math.inf  # a bound on that of X outside the known directions
        self.growth = 0.0  # of the probes in the last pass: about the least that `norm` can reach

    def extend(self, vectors: Array) -> None:
        """One pass: for these w, for the newest images of the known directions, and the probes."""
        wanted = (vectors.conj() @ self._room.factor).conj()
        followed = min(len(self._first), _MOST_FOLLOWED)
        newest = (self._images[:followed] if self.passes == 1 else self._images)[::-1][:followed]
        added = _orthonormal(np.vstack([wanted, newest]), self._known)
        if not self.passes:
            self._first, self._probes = added, _without(self._probes, added)
        images, probed = np.split(self._times(np.vstack([added, self._probes])), [len(added)])
        self._known = np.vstack([self._known, added])
        self._images = np.vstack([self._images, images])

        probed, self.passes = _without(probed, self._first), self.passes + 1
        self.growth = float(np.linalg.norm(probed) / (np.linalg.norm(self._probes) + 1e-300))
        self._probes, of_power = probed, norm_bound(probed, self._degrees, self._risk)
        self.norm = min(self.norm, of_power ** (1 / self.passes))

        # X less its block outside the known directions is left* right + right* left.
        inner = self._images @ self._known.conj().T
        self._left = self._known @ self._room.factor.T
        self._right = (self._images - inner @ self._known / 2) @ self._room.factor.T

    def _times(self, rows: Array) -> Array:
        """X times each row."""
        near, n, unit = self._near, self._near.problem.n, self._near.unit**self._power
        at = near.overlaps(self._room.solve(rows, "C"))
        samples = near.kept.forward(at.vector)
        samples, error = near.remainder.times(samples, self._power, self._products)
        self._of_gram = error / n / unit
        kernel = near.remainder.kernel(self._power)
        assert kernel is not None
        self._of_operator = 3 * near.kept.accuracy * kernel.trace / n / unit
        images = near.kept.adjoint(samples) / (n * n) / unit
        images = images - near.image(self._subtracted * at.near)
        return self._room.solve(images - self._mean * at.near[:, ~near.outside])

    @property
    def _of_identity(self) -> float:
        """A bound on the other errors: of L, of the near terms, and of the solves with C."""
        near, factor = self._near, self._room.factor
        of_near = near.error(self._subtracted + self._mean * ~near.outside)
        of_solves = 4 * len(factor) * EPSILON * (self.norm + 2 * np.linalg.norm(self._images))
        of_kept = self._of_operator * np.linalg.norm(near.gram)
        return of_near + float(of_kept + of_solves * np.linalg.norm(factor) ** 2)

    def times(self, at: Overlaps) -> Array:
        """The best guess at F w."""
        left, right, w = self._left, self._right, at.vector
        known = (left.conj() @ w) @ right + (right.conj() @ w) @ left
        return self._mean * at.near[~self._near.outside] + known

    def least_form(self, at: Overlaps) -> float:
        """A lower bound on w* F w."""
        w, factor = at.vector, self._room.factor
        whole, known = (np.linalg.norm(w.conj() @ part) for part in (factor, self._left.T))
        slack = self.norm * max(whole**2 - known**2, 0) + self._of_identity * np.vdot(w, w).real
        slack += self._of_gram * np.vdot(w, at.near[~self._near.outside]).real
        return float(np.vdot(w, self.times(at)).real - slack)

    def upper_bound(self) -> Array:
        """The lower triangle of a matrix that is at least F, in the semidefinite order."""
        left, right = self._left, self._right - self.norm / 2 * self._left
        bound = np.vstack([left, right]).T @ np.vstack([right, left]).conj()
        bound += (self._mean + self._of_gram) * self._near.gram + self.norm * self._room.matrix
        bound[np.diag_indices_from(bound)] += self._of_identity
        return bound


def _without(rows: Array, basis: Array) -> Array:
    """The rows less their parts along orthonormal rows."""
    for _ in range(2):  # twice is enough
        rows = rows - (rows @ basis.conj().T) @ basis
    return rows


def _orthonormal(rows: Array, basis: Array) -> Array:
    """Orthonormal rows for what these add to the span of others."""
    count = len(basis)
    for row in rows:
        rest = _without(row[None], basis)
        if (norm := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(row):
            basis = np.vstack([basis, rest / norm])
    return basis[count:]
