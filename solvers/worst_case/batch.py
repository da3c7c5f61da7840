"""The methods of many small trials, as stacked arrays."""

from typing import NamedTuple

import numpy as np

from solvers.least_squares.gram import Gram, real_rows_of
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.scaling import balanced
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral

_MOST_CONDITION = 1e4  # of H, for the normal equations
_CHUNK_ENTRIES = 2**17  # of the near functions' values at once: they stay in the cache


class Batch(NamedTuple):
    """Each trial maps scaled samples y to the coefficients T R y, and to the integral dual R y."""

    points: Array  # (trials, n, d)
    scales: Array | None  # (trials, n)
    rows: Array  # R, real: (trials, k, n)
    gram: Array  # R R^T
    t: Array  # (trials, m, k), in the working basis of `Gram`
    dual: Array  # (trials, 1, k)
    accuracy: Array  # (trials,): a bound on the relative error of T
    forms: dict[tuple[Spectral, int], tuple[Array, Array]]

    @classmethod
    def of_fits(
        cls, span: Eigenfunctions, points: Array, scales: Array | None, gram: Gram | None = None
    ) -> tuple[Array, "Batch"]:
        """Which least-squares problems the normal equations serve, as a mask, and those.

        Their `gram` may be known, for scales that are `balanced`.
        """
        scales = balanced(scales)[0]
        rows = real_rows_of(span, points, scales)
        gram = gram or Gram(span, rows @ rows.mT)
        stable = gram.has_condition_below(_MOST_CONDITION)
        t, own = gram.solution_operator(stable), slice(None) if stable.all() else stable
        kept = points[own], None if scales is None else scales[own], rows[own], gram.real[own]
        return stable, cls(*kept, t, gram.integrals[None] @ t, gram.accuracy(stable), {})

    @classmethod
    def of_rules(cls, points: Array, weights: Array) -> "Batch":
        """For real weights of shape (trials, n)."""
        rows, ones = weights[:, None], np.ones((len(points), 1, 1))
        return cls(points, None, rows, rows @ rows.mT, ones, ones, np.zeros(len(points)), {})

    def chosen(self, which: Array | slice) -> "Batch":
        """Some of the trials."""
        scales = None if self.scales is None else self.scales[which]
        arrays = (
            array[which] for array in (self.rows, self.gram, self.t, self.dual, self.accuracy)
        )
        forms = {key: (form[which], error[which]) for key, (form, error) in self.forms.items()}
        return Batch._make([self.points[which], scales, *arrays, forms])

    def form(self, space: Spectral, power: int) -> tuple[Array, Array]:
        """R K R^T and a bound on the norm of its error, which is infinite if there is no kernel."""
        if (space, power) not in self.forms:
            form, error = space.forms(self.points, self.scales, self.rows, power)
            with np.errstate(invalid="ignore"):
                self.forms[space, power] = form, error * np.abs(self.gram).sum(axis=2).max(axis=1)
        return self.forms[space, power]

    def overlaps(self, near: Eigenfunctions) -> Array:
        """R W, for the real form W of a symmetric near set: shape (trials, k, near.size)."""
        count, size, n = self.rows.shape
        overlaps = np.empty((count, size, near.size))
        for part in blocks(count, _CHUNK_ENTRIES // (near.size * n)):
            scales = None if self.scales is None else self.scales[part]
            overlaps[part] = self.rows[part] @ real_rows_of(near, self.points[part], scales).mT
        return overlaps
