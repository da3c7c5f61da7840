"""A space whose kernel is unbounded, with each sample scaled to about the same size.

The optimal method has the same error from c(x) f(x) as from f(x), and `Spectral.sample_scales`
gives a c with which its bounds on rounding are far narrower. It serves no rule with given weights.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import cast

from solvers.numerics.arrays import Array
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.kernel import TiledKernel
from solvers.spectral.space import Embedding, Spectral

Factors = Callable[[Array], Array]  # c, from points (..., d) to (...)


class _Scaled(Eigenfunctions):
    """Real functions, whose samples are scaled. Their integrals are not."""

    def __init__(self, plain: Eigenfunctions, factors: Factors) -> None:
        self.plain, self._factors, self.size, self.d = plain, factors, plain.size, plain.d

    def real_values(self, points: Array, scales: Array | None = None) -> Array:
        return self.plain.real_values(points, self._factors(points) * _or_one(scales))

    @property
    def integrals(self) -> Array:
        return self.plain.integrals

    @property
    def degrees(self) -> Array:
        return self.plain.degrees

    @property
    def largest_degree(self) -> int:
        return self.plain.largest_degree

    def outside(self, span: Eigenfunctions) -> Array:
        assert isinstance(span, _Scaled)
        return self.plain.outside(span.plain)


class Balanced(Spectral[_Scaled]):
    def __init__(self, plain: Spectral) -> None:
        self._plain, self.factors = plain, (factors := cast(Factors, plain.sample_scales))
        self.centre, self.has_constant = plain.centre, plain.has_constant
        self.entry_cost, self.value_cost = plain.entry_cost, plain.value_cost
        self._spans = lru_cache(maxsize=32)(lambda size: _Scaled(plain.span(size), factors))

    def span(self, size: int) -> _Scaled:
        return self._spans(size)

    def eigenvalues(self, span: _Scaled) -> Array:
        return self._plain.eigenvalues(span.plain)

    def next_eigenvalue(self, span: _Scaled) -> float:
        return self._plain.next_eigenvalue(span.plain)

    def tail(self, span: _Scaled, power: int = 1) -> float:
        return self._plain.tail(span.plain, power)

    def diagonal(self, span: _Scaled, points: Array) -> Array:
        return self._plain.diagonal(span.plain, points) * self.factors(points) ** 2

    def integral_beyond(self, span: _Scaled) -> float:
        return self._plain.integral_beyond(span.plain)

    def kernel(
        self, points: Array, scales: Array | None, power: int = 1, threads: int = 1
    ) -> TiledKernel | None:
        return self._plain.kernel(points, self.factors(points) * _or_one(scales), power, threads)

    def embedding(self, points: Array, accuracy: float) -> Embedding:
        found = self._plain.embedding(points, accuracy)
        return found._replace(single=found.single * self.factors(points))

    def reaches(self, size: int) -> bool:
        return self._plain.reaches(size)

    def least_error(self, n: int, integrates: bool) -> float:
        return self._plain.least_error(n, integrates)


def _or_one(scales: Array | None) -> Array | float:
    return 1.0 if scales is None else scales
