"""Raise the least lower bounds, until the size with the least of all has a bracket.

Every bound holds for any vector, so the choices here only decide how long that takes.
"""

from collections.abc import Callable

import numpy as np

from solvers.numerics.arrays import Array
from solvers.worst_case.best_fit.bounds import Bounds
from solvers.worst_case.best_fit.record import Record

_FIRST = np.array([0.15, 0.21, 0.28, 0.36, 0.46, 0.58, 0.72])  # of the sizes: where to look first
_RISE = 1.2  # of the least squared error after that look, once it has converged
_WIDTH, _STEPS = 8, 3  # sizes that are refined at once, and the Lanczos steps of each
_MOST_TRIES = 8


class Descent:
    """Arrays have the index m - 1."""

    def __init__(self, record: Record, bounds: Bounds) -> None:
        self.record, self.lower, self.bounds = record, record.lower, bounds
        self.margin = max(record.fits.tolerance / 4, 1e-11)
        self.tries = np.zeros(len(self.lower), dtype=int)
        # For each size, the samples of the function that gave its bound.
        self.starts = [np.random.default_rng(0).standard_normal(len(self.lower))] * len(self.lower)
        sizes = np.flatnonzero(self.lower < record.goal()) + 1
        first = np.unique(sizes[(_FIRST * len(sizes)).astype(int)])
        self._refine(bounds, first, 2 * self._mu(first))
        likely = np.flatnonzero(self.lower <= _RISE * self.lower[first - 1].min())
        self.held = bounds.leading(likely[-1] + 1)  # these sizes need no more passes over K

    def run(self) -> None:
        """Until all sizes are ruled out, or a bracket leaves its own size open."""
        while len(sizes := self.record.open_sizes()):
            if self.tries[(m := int(sizes[0])) - 1] < _MOST_TRIES:
                least = self.lower[sizes - 1][self.tries[sizes - 1] > 0].min(initial=np.inf)
                self._round(sizes[self.lower[sizes - 1] <= least])
            else:
                self._bracket(m)
                if m in self.record.open_sizes():
                    return

    def settle(self) -> None:
        """Rule out what the near set can, without further brackets."""
        while (self.tries[(sizes := self.record.open_sizes()) - 1] < _MOST_TRIES).any():
            self._round(sizes)

    def _round(self, sizes: Array) -> None:
        """Refine some of them. Each helps its neighbours, so they are spread out."""
        sizes = sizes[self.tries[sizes - 1] < _MOST_TRIES]
        is_held = sizes <= self.held.factors.most
        left = np.sort(sizes[is_held == is_held[0]])
        groups = np.array_split(left, min(len(left), _WIDTH))
        chosen = np.array([group[self.lower[group - 1].argmin()] for group in groups])
        bounds = self.held.leading(chosen[-1]) if is_held[0] else self.bounds
        before = self.lower[chosen - 1]
        self._refine(bounds, chosen, self._mu(chosen))
        has_settled = self.lower[chosen - 1] <= before * (1 + 4 * self.margin)
        self.tries[chosen - 1] += np.where(has_settled, _MOST_TRIES, 1)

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

    def _bracket(self, m: int) -> None:
        if not self.bounds.factors.is_regular[m - 1]:
            self.record.ask_engine(m)
            return
        bounds = (self.held if m <= self.held.factors.most else self.bounds).leading(m)
        mu = self._mu(sizes := np.array([m]))
        upper, vector = bounds.upper(mu[0], self.margin)
        self.record.add(m, 0.0, upper)
        if len(self.record.open_sizes()):
            self._raise(bounds, sizes, mu, vector[:, None])
        if self.lower[m - 1] > mu[0] * (1 + 4 * self.margin):  # the others may have missed it too
            for size in self.record.open_sizes():
                self.starts[size - 1], self.tries[size - 1] = self.starts[m - 1], 0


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
