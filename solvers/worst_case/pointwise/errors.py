"""The worst-case error of a fit at given points.

With the cardinal functions a of a point y, its square is

    K(y, y) - 2 Re sum_j a_j K(x_j, y) + a K a*  =  sum_k lambda_k |eta_k(y) - a . eta_k(X)|^2.

The left side cancels where the eigenvalues fall fast, and the right side then converges fast. So
the near terms are summed, and both sides bound the far ones.
"""

import math

import numpy as np

from solvers import costs
from solvers.numerics.arrays import Array, blocks, real_product
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.bracket import widened
from solvers.worst_case.pointwise.aliasing import Aliasing
from solvers.worst_case.pointwise.cardinal import Cardinal, Weights
from solvers.worst_case.recovery.aliases import outside_columns

_CHUNK_ENTRIES = 2**19  # of the near functions' values at once


class PointErrors:
    """`goal` is the width to aim at, as a share of the square, or of the tail if that is larger."""

    def __init__(self, aliasing: Aliasing, goal: float) -> None:
        self._aliasing, self._goal = aliasing, goal
        self._space, self._fit = aliasing.space, aliasing.fit
        self.cardinal = Cardinal(aliasing.fit.problem)
        self.near_seconds = 0.0  # counted: what the larger near sets have cost so far

    def __call__(self, points: Array) -> Array:
        """Both ends, shape (2, p), under the probability measure."""
        parts = (points[part] for part in blocks(len(points), self.cardinal.chunk))
        return np.hstack([np.empty((2, 0)), *(self.ends(y, self.cardinal(y)) for y in parts)])

    def ends(self, points: Array, weights: Weights) -> Array:
        """The same for one chunk, whose cardinal functions are at hand."""
        aliasing, span = self._aliasing, self._fit.span
        if (trace := aliasing.trace(span)) == math.inf:
            return np.outer([0, math.inf], np.ones(len(points)))
        whole, rounding = self._by_kernel(points, weights), 0.0
        squares = self._with_near(span.symmetric, points, *weights[:2], whole)
        aims = self._goal * np.maximum(squares[0], aliasing.tail)
        if (wide := (squares[1] - squares[0] > aims) & (squares[1] < math.inf)).any():
            gains = np.square(1 / math.sqrt(self._fit.n) + weights.norms[wide])
            near = aliasing.near_set(float(np.min(aims[wide] / gains)))
            if np.any(gains * aliasing.trace(near) < np.diff(squares[:, wide], axis=0)):
                for part in blocks(
                    len(places := np.flatnonzero(wide)), _CHUNK_ENTRIES // near.size
                ):
                    at = places[part]
                    own = points[at], weights.reduced[at], weights.norms[at], whole[:, at]
                    squares[:, at] = self._with_near(near, *own)
                self.near_seconds += len(places) * _near_seconds(self._space, span, near.size)
                rounding = float(near.rounding.max())
        slack = (self.cardinal.accuracy + rounding) * weights.norms * math.sqrt(trace)
        return widened(np.sqrt(squares), rounding, slack)

    def _by_kernel(self, points: Array, weights: Weights) -> Array:
        """Both ends of the left side, shape (2, p). They are 0 and infinity without a kernel."""
        (nodes, scales, _), n = self._fit.nodes, self._fit.n
        ends = np.outer([0, math.inf], np.ones(len(points)))
        if (form := self._aliasing.form) is None:
            return ends
        if (kernel := self._space.kernel(np.vstack([nodes, points]), None)) is None:
            finite = self._space.diagonal(self._fit.span, points) < math.inf
            if finite.any() and not finite.all():
                others = Weights(*(each[finite] for each in weights))
                ends[:, finite] = self._by_kernel(points[finite], others)
            return ends
        own, reduced = slice(n, n + len(points)), weights.reduced
        square = kernel.diagonal(own) + np.vecdot(reduced, real_product(reduced, form)).real
        square -= 2 * np.vecdot(weights.plain.real, kernel.block(own, slice(0, n)))
        of_nodes = np.sum(kernel.errors[:n] * (1 if scales is None else scales**2))
        error = np.square(np.sqrt(kernel.errors[own]) + weights.norms * math.sqrt(of_nodes))
        return square + [-error, error]

    def _with_near(
        self, near: Eigenfunctions, points: Array, reduced: Array, norms: Array, whole: Array
    ) -> Array:
        """Both ends of the square, from a symmetric near set and the ends of the left side."""
        space = self._space
        residuals = near.real_values(points).T - real_product(reduced, self._fit.overlaps(near))
        left_out, places = outside_columns(self._fit.span, near, residuals)
        far = whole - _squared(residuals) @ space.kernel_eigenvalues(near)
        root = np.sqrt(space.diagonal(near, points)) + norms * math.sqrt(self._aliasing.trace(near))
        return _squared(left_out) @ space.eigenvalues(near)[places] + np.clip(far, 0, root**2)


def _squared(values: Array) -> Array:
    return (values * values.conj()).real


def _near_seconds(space: Spectral, span: Eigenfunctions, size: int) -> float:
    """For one point, and a near set of this size."""
    m, parts = span.symmetric.size, 1 if span.symmetric is span else 2
    elements = space.value_cost + 8 * parts**2
    return size * (parts * m * costs.MULTIPLY_ADD + elements * costs.ELEMENT)


def error_seconds(space: Spectral, span: Eigenfunctions, n: int) -> float:
    """For one point, besides its cardinal functions and any larger near set."""
    entries = (n + 64) * (space.entry_cost * costs.KERNEL_ENTRY + 2 * costs.ELEMENT)
    prepared = (space.node_cost + 300) * costs.ELEMENT
    return entries + prepared + 2 * _near_seconds(space, span, span.symmetric.size)
