"""Bounds on the squared errors of all sizes, from G(mu) of `recovery/__init__.py`.

Coefficients are those of the real form: first the columns of W, and then the other near functions.
Samples and weights are given by their coordinates in Q. A vector v in the span of size m has the
weights w = L^+* v. Their functional u = W^T w agrees with v on that span, so u - v is its part
outside, even where the span cuts a tie. G(mu) v is the fit of the function with the coefficients
lambda / (mu - lambda) (u - v).
"""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Array, blocks, dagger, real_product
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.best_fit.factors import Factors, real_times
from solvers.worst_case.recovery.secular import FarTerm, scalar_roots, solve_secular
from solvers.worst_case.remainder import Remainder

_MOST_FORM = 1e200  # over sigma^2: beyond it G would overflow
_FAR = 0.25  # of sigma^2: smaller eigenvalues enter an upper bound at one mu
_LEAST_NORM = 1e-200


class _Moment(NamedTuple):
    """The kernel K of one power of the eigenvalues."""

    eigenvalues: Array  # its own, on the near set
    error: float  # a bound on the norm of the error in K less its near part


class _Function(NamedTuple):
    """Those of some vectors v. Their far coefficients are lambda u / mu."""

    weights: Array  # w
    functional: Array  # u
    outside: Array  # u - v
    coefficients: Array  # on the near set
    image: Array  # K w
    samples: Array


def left_out(space: Spectral, factors: Factors) -> Array:
    """sigma^2 for each size."""
    span, order = factors.columns.span, factors.columns.order
    later = np.append(space.eigenvalues(span)[order[1:]], space.next_eigenvalue(span))
    return np.maximum.accumulate(later[::-1])[::-1][: factors.most]


def moment_errors(remainder: Remainder, near: Eigenfunctions, n: int) -> Iterator[float]:
    """For the powers 1 and 2, as long as the far kernel stands out from that error."""
    diagonal, largest = remainder.trace(near) / n, remainder.space.next_eigenvalue(near)
    for power in 1, 2:
        error = 2 * remainder.error_bound(power)  # once more for the near part
        if not error < diagonal * largest ** (power - 1):
            return
        yield error


class Bounds:
    """With the first `size` functions as the near set. Each column has its own size and mu."""

    def __init__(self, factors: Factors, remainder: Remainder, size: int) -> None:
        space, columns, (points, scales, _) = remainder.space, factors.columns, factors.nodes
        near = space.span(size).symmetric
        beyond = near.outside(columns.span.symmetric)
        places = np.append(np.flatnonzero(~beyond)[columns.places], np.flatnonzero(beyond))
        self.factors, self.remainder, self.units = factors, remainder, left_out(space, factors)
        self.eigenvalues = space.eigenvalues(near)[places]
        self.far_max, self.trace = space.next_eigenvalue(near), remainder.trace(near)
        self.overlaps = factors.r[: factors.rows]  # Q^T W
        if beyond.any():
            values = near.real_values(points, scales)
            parts = (values[places[part]].T for part in blocks(near.size, 1024, len(factors.r.T)))
            self.overlaps = np.hstack([self.overlaps, *map(factors.from_nodes, parts)])
        self.moments = [
            _Moment(space.kernel_eigenvalues(near, power)[places], error)
            for power, error in enumerate(moment_errors(remainder, near, factors.n), start=1)
        ]
        self.forms: list[Array] = []  # Q^T K Q for each moment

    def leading(self, most: int) -> "Bounds":
        """For the smaller sizes. These hold their `forms`, which `upper` needs. Otherwise each
        product is a pass over the kernel, and the second moment is left out.
        """
        smaller = copy.copy(self)
        smaller.factors = factors = self.factors.leading(most)
        smaller.overlaps = self.overlaps[: factors.rows]
        smaller.forms = [form[: factors.rows, : factors.rows] for form in self.forms]
        if self.moments and not self.forms:
            z = factors.to_nodes(np.eye(factors.rows)).T
            smaller.forms = [self.remainder.of_rows(z, p + 1) for p in range(len(self.moments))]
        return smaller

    def _kernel_times(self, weights: Array) -> Array:
        if self.forms:
            return real_times(self.forms[0], weights)
        images, _ = self.remainder.times(self.factors.to_nodes(weights).T)
        return self.factors.from_nodes(images.T)

    def function(self, sizes: Array, mu: Array, vectors: Array) -> _Function:
        weights = self.factors.adjoints(sizes, vectors)
        functional = real_times(self.overlaps.T, weights)
        outside = functional.copy()
        outside[: len(vectors)] -= vectors
        eigenvalues = np.minimum(self.eigenvalues[:, None], self.units[sizes - 1])
        listed = coefficients = outside * (eigenvalues / (mu - eigenvalues))
        image = np.zeros_like(weights)
        if self.moments:
            image = self._kernel_times(weights)
            listed = coefficients - self.moments[0].eigenvalues[:, None] / mu * functional
        samples = image / mu + real_times(self.overlaps, listed)
        return _Function(weights, functional, outside, coefficients, image, samples)

    def lower(self, sizes: Array, mu: Array, vectors: Array) -> tuple[Array, Array]:
        """From each vector of norm 1 or less, a bound for every size, shape (vectors, most); and
        the samples of its function. At its own size that is the root of v* G v = 1, and at the
        others the error of the function.
        """
        factors, f = self.factors, self.function(sizes, mu, vectors)
        squares, shares = np.vecdot(f.weights.T, f.weights.T).real, np.abs(f.functional.T) ** 2
        images = [f.image, *(real_times(form, f.weights) for form in self.forms[1:])]
        far = [
            np.vecdot(f.weights.T, image.T).real - shares @ eigenvalues - error * squares
            for image, (eigenvalues, error) in zip(images, self.moments, strict=False)
        ]
        # A fit reproduces the terms in its span, so the function can do without them.
        terms = np.abs(f.coefficients.T) ** 2 * (mu[:, None] / self.eigenvalues)
        norms = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]
        norms = np.pad(norms, ((0, 0), (0, 1)))[:, factors.columns.whole[: factors.most]]
        accuracy = factors.accuracy[: factors.most]
        distances = factors.distances(f.coefficients, f.samples)
        distances -= np.outer(np.linalg.norm(f.coefficients, axis=0), accuracy)  # as those cancel
        for _, error in self.moments[:1]:
            norms += ((far[0] + 2 * error * squares) / mu)[:, None]
            distances -= np.outer(error / mu * np.sqrt(squares), factors.gain[: factors.most])
        found = mu[:, None] * distances.clip(0) ** 2 / norms.clip(_LEAST_NORM)
        for j, m in enumerate(sizes):
            root = self._root(m, f.outside[:, j], [forms[j] for forms in far], mu[j])
            found[j, m - 1] = max(found[j, m - 1], root)
        return found * (1 - accuracy).clip(0) ** 2, f.samples

    def _root(self, m: int, outside: Array, forms: list[float], guess: float) -> float:
        unit = self.units[m - 1]
        eigenvalues = np.minimum(self.eigenvalues / unit, 1)
        far = [FarTerm(np.array([form / unit / unit**p]), p + 1) for p, form in enumerate(forms)]
        shares = eigenvalues * np.abs(outside) ** 2
        return unit * scalar_roots(shares[None], eigenvalues, far, np.array([guess / unit]))[0]

    def upper(self, mu: float, margin: float) -> tuple[float, Array]:
        """A bound for the largest size, and its worst unit vector. mu > sigma^2 is a guess."""
        factors, m = self.factors, self.factors.most
        unit, whole = self.units[m - 1], factors.columns.whole[m - 2] if m > 1 else 0
        t, is_far = factors.t @ factors.v_star, self.eigenvalues < _FAR * unit
        is_far[: len(t)] = False
        listed = np.flatnonzero(~is_far)[whole:]
        eigenvalues = np.minimum(self.eigenvalues[listed] / unit, 1)
        aliases = real_product(t, self.overlaps[:, listed])
        kept = factors.columns.u[whole : len(t), whole:m].toarray()  # of a cut tie
        aliases[whole:, : len(kept)] -= kept @ dagger(kept)
        form = self._far_form(mu, self.eigenvalues * is_far)
        is_bounded = np.abs(form).max() < _MOST_FORM * unit
        far = [FarTerm((real_product(t, form / unit) @ dagger(t))[None])] if is_bounded else []
        columns, guess = (aliases * np.sqrt(eigenvalues))[None], np.array([mu / unit])
        _, (root,), (vector,) = solve_secular(columns, eigenvalues, far, guess, margin)
        square = max(root * unit, mu) * (1 + factors.accuracy[m - 1]) ** 2
        return square if is_bounded else math.inf, vector

    def _far_form(self, mu: float, others: Array) -> Array:
        """For all x >= mu, a bound on the kernel of the eigenvalues lambda x / (x - lambda), over
        the far functions and the near ones with a nonzero eigenvalue in `others`.
        """
        series = mu / (mu - self.far_max)  # the last moment stands in for all later ones
        near, rows = others * (mu / (mu - others)), self.factors.rows
        form = np.diag(np.full(rows, 0.0 if self.moments else self.trace * series))
        weights = [1, series / mu] if len(self.moments) == 2 else [series]
        for weight, moment, whole in zip(weights, self.moments, self.forms, strict=False):
            form += weight * (whole + moment.error * np.eye(rows))
            near -= weight * moment.eigenvalues
        return form + (self.overlaps * near) @ self.overlaps.T
