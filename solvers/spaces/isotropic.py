"""The Fourier basis with the eigenvalues (1 + |k|^2)^-s, for the Euclidean norm |k|."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from solvers.kernels.isotropic import IsotropicKernel
from solvers.limits import MAX_M, MAX_M_TIMES_D, MIN_EIGENVALUE
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.mixtures import gamma_rule
from solvers.spaces.joint import Joint
from solvers.spaces.ordering import Chosen, Ordering
from solvers.spaces.span import Span
from solvers.spectral.kernel import FormulaKernel

_CHUNK_ENTRIES = 2**20
_kernel = lru_cache(maxsize=32)(IsotropicKernel)


class Isotropic(Joint[Span]):
    has_constant = True
    value_cost = 2.0

    def __init__(self, ordering: Ordering, chosen: Chosen | None, s: float) -> None:
        self._ordering, self._chosen, self._s = ordering, chosen, s
        self.centre = np.full(len(ordering.weights), 0.4)
        self.entry_cost = 25.0 * self.d

    def span(self, size: int) -> Span:
        return self._ordering.near(size, self._chosen)

    def eigenvalues(self, span: Span) -> Array:
        return (1 + np.square(span.labels, dtype=float).sum(axis=1)) ** -self._s

    def next_eigenvalue(self, span: Span) -> float:
        return (1.0 + _least_left_out(span)) ** -self._s

    def tail(self, span: Span, power: int = 1) -> float:
        return _tail(span, self._s * power)

    def peak_tail(self, span: Span) -> float:
        return self.tail(span)

    def diagonal(self, span: Span, points: Array) -> Array:
        return np.full(len(points), self.tail(span))

    def integral_beyond(self, span: Span) -> float:
        return 0.0

    def reaches(self, size: int) -> bool:
        # A cube of this half-width has more indices.
        side = math.ceil((size + 1) ** (1 / self.d) / 2)
        fits = size <= min(2 * MAX_M, 2 * MAX_M_TIMES_D / self.d)
        return fits and (1.0 + self.d * side**2) ** -self._s > MIN_EIGENVALUE

    def formula(self, x: Array, y: Array) -> Array:
        return _kernel(self.d, self._s)(x, y)

    def kernel(
        self, points: Array, scales: Array | None, power: int = 1, threads: int = 1
    ) -> FormulaKernel:
        formula, accuracy = _kernel(self.d, self._s * power), (32 + 16 * self.d) * EPSILON
        diagonal = np.full(len(points), formula(self.centre[None], self.centre[None]).item())
        return FormulaKernel(formula, accuracy, points, scales, threads, diagonal)

    def informative(self, points: Array) -> Array:
        return super().informative(np.where(points == 1, 0.0, points))


isotropic = lru_cache(maxsize=256)(Isotropic)


@lru_cache(maxsize=256)
def _least_left_out(span: Span) -> int:
    """The least |k|^2 outside the span. Exponentials turn the sum over the axes into a product."""
    squares = [span.basis.degrees(count + 1) ** 2 for count in span.indices.counts]
    unit = max(each[-1] for each in squares)
    largest = span.indices.left_out_max([np.exp(-each / unit) for each in squares])
    return round(-math.log(largest) * unit)


@lru_cache(maxsize=256)
def _tail(span: Span, s: float) -> float:
    """A mixture over t of the sums of exp(-t |k|^2), each of which is a product over the axes."""
    indices, count = span.indices, max(span.indices.counts)
    times, reduced = gamma_rule(s, 1e-18 / span.size, span.d / 2)
    sums = np.empty(len(times))
    width = max(16 * count, sum(map(len, indices.fans)), indices.hull.size - indices.size)
    for part in blocks(len(times), _CHUNK_ENTRIES // width):
        factors, tails = _heat_sums(span.basis.degrees(8 * count + 17), times[part], count)
        sums[part] = indices.left_out_sum([factors] * span.d, [tails] * span.d)
    return float(sums @ (reduced * np.exp(-times)))


def _heat_sums(degrees: Array, times: Array, count: int) -> Iterator[Array]:
    """sqrt(t) exp(-t k^2) for the ranks 0..count of an axis, and its sums from each rank on."""
    terms = np.sqrt(times) * np.exp(-np.outer(degrees**2, times))
    # Where the terms have not died out, Poisson's formula gives their whole sum.
    images = np.exp(-np.outer(np.pi**2 * np.arange(1.0, 4) ** 2, 1 / times)).sum(axis=0)
    whole = math.sqrt(np.pi) * (1 + 2 * images)
    rest = np.where(times * degrees[-1] ** 2 < 45, whole - terms.sum(axis=0), 0)
    yield terms[: count + 1]
    yield np.cumsum(terms[::-1], axis=0)[::-1][: count + 1] + np.maximum(rest, 0)
