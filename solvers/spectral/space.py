"""The interface between a space and the engine of worst cases."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, cast

import numpy as np

from solvers import costs
from solvers.numerics.arrays import Array
from solvers.spectral.abilities import ClosedForm, FastMajorant, Lattices, Majorant
from solvers.spectral.eigenfunctions import Functions
from solvers.spectral.kernel import TiledKernel

_MOST_EMBEDDING_TERMS = 4096


class Embedding(NamedTuple):
    """Integrals of `Spectral.kernel`, for an integral whose series is cut off."""

    double: float  # in both variables
    single: Array  # in one variable, at each point
    cut_off: float  # a bound on the norm of what the cut leaves out of the integral


class Spectral(ABC, Generic[Functions]):
    """A space with the kernel K(x, y) = sum_k lambda_k eta_k(x) conj(eta_k(y)) (Mercer's series).

    A subclass gives `centre` and the abstract methods. With `kernel`, brackets are tight where the
    eigenvalues fall slowly too. All else has a default, which a space may replace by a better way.
    The engine caches by the object, so keep one for each space.
    """

    centre: Array  # a typical point of the domain, shape (d,), for forecasts
    # Whether the first function is 1, with the eigenvalue 1, and `kernel` leaves it out. What is
    # left can be smaller by many orders of magnitude, and so keeps its relative accuracy.
    has_constant = False
    entry_cost = 10.0  # of one entry of the kernel, counted in `costs.KERNEL_ENTRY`
    node_cost = 0.0  # of preparing one node for the kernel, counted in `costs.ELEMENT`
    node_bytes = 0.0  # that the kernel keeps for one node, beyond a few numbers an axis
    value_cost = 5.0  # of one eigenfunction at one point, counted in `costs.ELEMENT`
    eigenvalue_error = 0.0  # where they are numerical: a bound on the absolute error of each

    fast_sum: FastMajorant[Functions] | None = None
    rougher: Sequence[Majorant[Functions, TiledKernel]] = ()  # for a kernel that rounding hides
    lattices: Lattices | None = None

    @abstractmethod
    def span(self, size: int) -> Functions:
        """The functions of the `size` largest eigenvalues, or all if there are fewer.

        The sets are nested. Where a fit keeps other functions, every larger set holds those too.
        """

    @abstractmethod
    def eigenvalues(self, span: Functions) -> Array:
        """Those of a set from `span`, or of its `symmetric` one. Shape (span.size,)."""

    @abstractmethod
    def next_eigenvalue(self, span: Functions) -> float:
        """The largest eigenvalue outside the set."""

    @abstractmethod
    def tail(self, span: Functions, power: int = 1) -> float:
        """The sum of lambda^power outside the set, or a close upper bound."""

    @abstractmethod
    def diagonal(self, span: Functions, points: Array) -> Array:
        """A bound on the sum of lambda_k |eta_k(x)|^2 outside the set, (n,) for points (n, d)."""

    @abstractmethod
    def integral_beyond(self, span: Functions) -> float:
        """A bound on the root of the sum of lambda_k (integral of eta_k)^2 outside the set."""

    def kernel(
        self, points: Array, scales: Array | None, power: int = 1, threads: int = 1
    ) -> TiledKernel | None:
        """The matrix at points (n, d) of the kernel with the eigenvalues lambda^power, for the
        power 1 or 2. None if it is not known, or infinite at a point.
        """
        return None

    def closed_form(self, power: int) -> ClosedForm | None:
        """That of `kernel`, if there is one."""
        return None

    @property
    def d(self) -> int:
        """The number of coordinates of a point."""
        return len(self.centre)

    def reaches(self, size: int) -> bool:
        """Whether there are this many eigenvalues within floating-point range."""
        return True

    def usable_size(self, m: int) -> int:
        """The most functions, up to m, that make a sensible fit; 0 if there are none."""
        return m

    def kernel_eigenvalues(self, span: Functions, power: int = 1) -> Array:
        """Those of `kernel` on a set, shape (span.size,)."""
        eigenvalues = self.eigenvalues(span) ** power
        eigenvalues[0] *= not self.has_constant
        return eigenvalues

    def pass_seconds(self, n: int, rows: int, entry_cost: float | None = None) -> float:
        """Roughly how long a pass over the kernel takes, for the form with this many real rows."""
        entry = (entry_cost or self.entry_cost) * costs.KERNEL_ENTRY + rows * costs.MULTIPLY_ADD
        return n * (n / 2 * entry + self.node_cost * costs.ELEMENT)

    def forms(
        self, points: Array, scales: Array | None, rows: Array, power: int
    ) -> tuple[Array, Array]:
        """R K R^T for many small sets: points (sets, n, d), scales (sets, n), real R (sets, k, n).

        Also gives each K's `error_bound`. Without a kernel that is infinite, and the form is 0.
        """
        sets, k, _ = rows.shape
        forms, errors = np.zeros((sets, k, k)), np.full(sets, np.inf)
        for which in range(sets):
            own = None if scales is None else scales[which]
            if kernel := self.kernel(points[which], own, power):
                forms[which], errors[which] = kernel.forms(rows[which])[0], kernel.error_bound
        return forms, errors

    def forms_seconds(self, n: int, rows: int, power: int) -> float:
        """Roughly how long that takes for one set."""
        return self.pass_seconds(n, rows)

    def embedding(self, points: Array, accuracy: float) -> Embedding:
        """At points of shape (..., d). The cut keeps the first term, and aims at `accuracy`."""
        size = 1
        while size < _MOST_EMBEDDING_TERMS and self.integral_beyond(self.span(size)) > accuracy:
            if not self.reaches(2 * size):
                break
            size *= 2
        span = cast(Functions, self.span(size).symmetric)
        terms = self.kernel_eigenvalues(span) * span.integrals
        single = np.einsum("k,kj->j", terms, span.real_values(points.reshape(-1, self.d)))
        return Embedding(
            float(terms @ span.integrals),
            single.reshape(points.shape[:-1]),
            self.integral_beyond(span),
        )

    def embedding_seconds(self, n: int, accuracy: float) -> float:
        """Roughly how long that takes at n points."""
        return n * self.value_cost * costs.ELEMENT

    def typical_diagonal(self, span: Functions, points: Array) -> float:
        """About the mean of the kernel's diagonal without the span, at points (n, d)."""
        return self.tail(span)

    def sample_scales(self, points: Array) -> Array | None:
        """For an unbounded kernel, factors that bring its diagonal to about one size, shape (...)
        for points (..., d). A bound on rounding grows with the largest entry of the matrix.
        """
        return None

    def informative(self, points: Array) -> Array:
        """The points, shape (n, d), without those whose values tell nothing new."""
        return np.unique(points + 0.0, axis=0)  # the sum makes -0.0 equal to 0.0

    def independent(self, points: Array) -> Array:
        """Informative points, or others in their place where their values are exactly dependent.

        If the kernel matrix of those is regular, a function that vanishes there also does at these.
        """
        return points

    def least_error(self, n: int, integrates: bool) -> float:
        """A lower bound on the worst-case error of any method with any n nodes.

        In L2 that is sigma_(n+1): some combination of the first n + 1 functions vanishes at them.
        """
        if integrates or not self.reaches(n):
            return 0.0
        return math.sqrt(self.next_eigenvalue(self.span(n)))
