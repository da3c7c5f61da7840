"""The root of ||G(mu)|| = 1, for a batch of trials, by m x m matrices alone.

That is a secular equation (Bunch, Nielsen and Sorensen, Numer. Math. 31, 1978).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from solvers.numerics.arrays import Array, dagger, top_eigenpairs
from solvers.numerics.compiled import compiled

_ABOVE_ONE = 1 + 1e-13
_LEAST_MARGIN = 1e-11
_MOST_ROUNDS = 40
_NEWTON_STEPS, _NEWTON_RESIDUAL = 100, 1e-12
_BATCHED_UP_TO = 24  # m, beyond which it pays to call BLAS for each trial


class FarTerm(NamedTuple):
    """A term value / (mu^(power - 1) (mu - far_max)) of G, or of its form with one vector."""

    value: Array  # (trials, m, m), or (trials,)
    power: int = 1
    far_max: float = 0.0  # the largest far eigenvalue in an upper bound, and 0 in a lower one

    def along(self, directions: Array) -> "FarTerm":
        """The form with one vector a trial, of shape (trials, m)."""
        forms = directions.conj()[:, None] @ self.value @ directions[:, :, None]
        return self._replace(value=forms[:, 0, 0].real)


class Secular(NamedTuple):
    """Bounds on the root, shape (trials,), and the unit vectors that give the lower one."""

    lower: Array
    upper: Array
    directions: Array  # (trials, m)


def secular_matrices(
    columns: Array, eigenvalues: Array, far: Sequence[FarTerm], mu: Array
) -> Array:
    """The lower triangles of G(mu), shape (trials, m, m), for one mu a trial."""
    scaled = columns * np.sqrt(1 / (mu[:, None] - eigenvalues))[:, None]
    if columns.shape[1] <= _BATCHED_UP_TO:
        matrices = scaled @ dagger(scaled)
    else:  # half the work
        update = linalg.blas.zherk if np.iscomplexobj(scaled) else linalg.blas.dsyrk
        matrices = np.array([update(1, matrix.T, trans=2).T for matrix in scaled])
    for value, power, far_max in far:
        matrices += value * (mu ** (1 - power) / (mu - far_max))[:, None, None]
    return matrices


def solve_secular(
    columns: Array, eigenvalues: Array, far: Sequence[FarTerm], guess: Array, margin: float
) -> Secular:
    """Bounds, about a relative `margin` apart, on the least mu >= 1 with G(mu) <= I.

    `columns`, shape (trials, m, near), are the aliases, and `eigenvalues` has the shape (near,).
    Along G's top eigenvector the equation is scalar. Its root is a lower bound and the next
    mu, which converges quadratically. Since mu G(mu) decreases, mu ||G(mu)|| is an upper bound.
    """
    trials, m, _ = columns.shape
    step = 1 + max(margin, _LEAST_MARGIN) / 2
    found = Secular(np.zeros(trials), np.full(trials, np.inf), np.empty((trials, m), columns.dtype))
    mu, active = np.maximum(guess, 1.0) * step, np.arange(trials)
    for _ in range(_MOST_ROUNDS):
        largest, directions = top_eigenpairs(secular_matrices(columns, eigenvalues, far, mu))
        roots = root_along(directions, columns, eigenvalues, far, mu)
        better = roots >= found.lower[active]
        found.lower[active[better]] = roots[better]
        found.directions[active[better]] = directions[better]
        found.upper[active] = np.minimum(found.upper[active], mu * np.maximum(largest, 1))
        going = found.upper[active] > found.lower[active] * step**2
        if not going.any():
            break
        if not going.all():
            active, columns = active[going], columns[going]
            far = [term._replace(value=term.value[going]) for term in far]
        mu = found.lower[active] * step
    return found._replace(upper=np.maximum(found.lower, found.upper))


def root_along(
    directions: Array, columns: Array, eigenvalues: Array, far: Sequence[FarTerm], guess: Array
) -> Array:
    """A lower bound on the root for each trial, from one unit vector: shape (trials, m)."""
    images = (directions.conj()[:, None] @ columns)[:, 0]
    shares = (images * images.conj()).real
    return scalar_roots(shares, eigenvalues, [term.along(directions) for term in far], guess)


def scalar_roots(shares: Array, eigenvalues: Array, far: Sequence[FarTerm], guess: Array) -> Array:
    """For each row of shares, the mu >= 1 with sum shares / (mu - eigenvalues) + far terms = 1.

    The result, of shape (trials,), never lies above that root.
    """
    # The true far terms are semidefinite, so zero is a lower bound on each as well.
    values = np.maximum([term.value for term in far], 0.0).reshape(len(far), len(shares))
    forms = np.array([(term.power, term.far_max) for term in far], dtype=float).reshape(-1, 2)
    return _newton(np.ascontiguousarray(shares), eigenvalues, values, forms, guess)


@compiled(fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")
def _newton(shares: Array, eigenvalues: Array, values: Array, forms: Array, guess: Array) -> Array:
    """Newton's method on the reciprocal of the sum, which is nearly linear in mu."""
    roots = np.empty(len(shares))
    for trial in range(len(shares)):
        mu, root = max(guess[trial], _ABOVE_ONE), 1.0
        for _ in range(_NEWTON_STEPS):
            total, slope = 0.0, 0.0
            for k in range(len(eigenvalues)):
                factor = 1 / (mu - eigenvalues[k])
                total += shares[trial, k] * factor
                slope += shares[trial, k] * factor * factor
            for k in range(len(forms)):
                term = values[k, trial] / (mu - forms[k, 1]) / mu ** (forms[k, 0] - 1)
                total += term
                slope += term * (1 / (mu - forms[k, 1]) + (forms[k, 0] - 1) / mu)
            root = max(root, mu * min(total, 1.0))  # since mu times the sum decreases
            if abs(total - 1) < _NEWTON_RESIDUAL or not slope > 0:
                break
            following = max(mu + total * (total - 1) / slope, 1 + (mu - 1) / 16, _ABOVE_ONE)
            if following == mu:
                break
            mu = following
        roots[trial] = root
    return roots
