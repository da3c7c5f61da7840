"""Raise the least lower bounds, until the size with the least of all has a bracket.

Every bound holds for any vector, so the choices here only decide how long that takes.
"""

from collections.abc import Callable

import numpy as np

from solvers.numerics.arrays import Array
from solvers.worst_case.best_fit.bounds import Bounds
from solvers.worst_case.best_fit.record import Record

_FIRST = np.array([0.15, 0.22, 0.29, 0.36, 0.43, 0.5])  # of the sizes: where to look first
_RISE = 1.1  # of the least squared error after that look, once it has converged
_WIDTH, _STEPS = 12, 3  # sizes that are refined at once, and the Lanczos steps of each
_MOST_TRIES = 8


class Descent:
    """Arrays have the index m - 1."""

    def __init__(self, record: Record, bounds: Bounds) -> None:
        self.record, self.lower, self.bounds = record, record.lower, bounds
        self.margin = max(record.fits.tolerance / 4, 1e-11)
        self.tries = np.zeros(len(self.lower), dtype=int)
        # For each size, the samples of the function that gave its bound.
        self.starts = [np.random.default_rng(0).standard_normal(len(self.lower))] * len(self.lower)

    def run(self) -> None:
        record, lower, bracketed = self.record, self.lower, self.record.is_final.copy()
        sizes = np.flatnonzero(lower < record.goal()) + 1
        first = np.unique(sizes[(_FIRST * len(sizes)).astype(int)])
        self._refine(self.bounds, first, 2 * self._mu(first))
        likely = np.flatnonzero(lower <= _RISE * lower[first - 1].min())
        held = self.bounds.leading(likely[-1] + 1)
        while len(record.open_sizes()) and not bracketed[least := lower.argmin()]:
            is_held = np.arange(len(lower)) < held.factors.most
            bounds = held if is_held[least] else self.bounds
            if self.tries[least] < _MOST_TRIES:
                sizes = self._chosen(is_held == is_held[least])
                bounds = held.leading(sizes[-1]) if is_held[least] else bounds
                before = lower[sizes - 1]
                self._refine(bounds, sizes, self._mu(sizes))
                has_settled = lower[sizes - 1] <= before * (1 + 4 * self.margin)
                self.tries[sizes - 1] += np.where(has_settled, _MOST_TRIES, 1)
            else:
                self._bracket(bounds, int(least) + 1)
                bracketed[least] = True

    def _chosen(self, allowed: Array) -> Array:
        """Sizes that may still be the best. Each helps its neighbours, so they are spread out."""
        target = min(self.lower[self.tries > 0].min(initial=np.inf), self.record.goal())
        is_left = (self.lower <= target) & (self.lower < np.inf) & (self.tries < _MOST_TRIES)
        left = np.flatnonzero(is_left & allowed)
        groups = np.array_split(left, min(len(left), _WIDTH))
        return np.array([group[self.lower[group].argmin()] + 1 for group in groups])

    def _mu(self, sizes: Array) -> Array:
        return np.maximum(self.lower[sizes - 1], self.bounds.units[sizes - 1] * (1 + self.margin))

    def _refine(self, bounds: Bounds, sizes: Array, mu: Array) -> None:
        factors = bounds.factors
        starts = np.zeros((factors.rows, len(sizes)), factors.t.dtype)
        for column, m in zip(starts.T, sizes, strict=True):
            column[: len(self.starts[m - 1])] = self.starts[m - 1][: factors.rows]

        def product(vectors: Array) -> Array:
            return factors.fits(sizes, bounds.function(sizes, mu, vectors).samples)

        self._raise(bounds, sizes, mu, _top_vectors(product, factors.fits(sizes, starts)))

    def _raise(self, bounds: Bounds, sizes: Array, mu: Array, vectors: Array) -> None:
        found, samples = bounds.lower(sizes, mu, vectors)
        largest, sources, functions = found.max(axis=0), found.argmax(axis=0), list(samples.T)
        for place in np.flatnonzero(largest > self.lower[: len(largest)]):
            self.lower[place], self.starts[place] = largest[place], functions[sources[place]]

    def _bracket(self, bounds: Bounds, m: int) -> None:
        if not bounds.factors.is_regular[m - 1]:
            self.record.ask_engine(m)
            return
        bounds, mu = bounds.leading(m), self._mu(sizes := np.array([m]))
        upper, vector = bounds.upper(mu[0], self.margin)
        self.record.add(m, 0.0, upper)
        if len(self.record.open_sizes()):
            self._raise(bounds, sizes, mu, vector[:, None])


def _top_vectors(product: Callable[[Array], Array], starts: Array) -> Array:
    """The top Ritz vectors of Lanczos's method, where each column has a matrix of its own."""
    basis, images = np.zeros((2, starts.shape[1], _STEPS, len(starts)), starts.dtype)
    vectors = starts.T
    for step in range(_STEPS):
        noise = 1e-8 * np.linalg.norm(vectors, axis=1)
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            vectors = vectors - (np.vecdot(basis, vectors[:, None])[:, None] @ basis)[:, 0]
        lengths = np.linalg.norm(vectors, axis=1)
        basis[:, step] = vectors / np.where(lengths > noise, lengths, np.inf)[:, None]
        images[:, step] = vectors = product(basis[:, step].T).T
    return (np.linalg.eigh(basis.conj() @ images.mT)[1][:, None, :, -1] @ basis)[:, 0].T
