"""The kernel of a space at the nodes of one trial, as the routes bound its remainder.

The *near* functions are the first few, which a route takes one by one. The *far* ones are all the
others. They enter through kernel matrices, from which the route subtracts the near terms, or
through the trace of theirs, which bounds its norm.
"""

import math
from functools import lru_cache

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, real_rows
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.kernel import KernelMatrix, TiledKernel
from solvers.spectral.space import Spectral


def far_trace(space: Spectral, near: Eigenfunctions, points: Array, scales: Array | None) -> Array:
    """A bound on the trace of the scaled kernel matrix of the functions outside the near set.

    For points of shape (..., n, d) and scales of shape (..., n) it has the shape (...).
    """
    diagonal = space.diagonal(near, points.reshape(-1, space.d)).reshape(points.shape[:-1])
    with np.errstate(over="ignore"):
        if scales is not None:  # a node of weight 0 may lie where the diagonal is infinite
            diagonal = np.where(scales > 0, diagonal, 0.0) * scales**2
        return diagonal.sum(axis=-1)


class Remainder:
    """The kernel's entries take long, and both errors of a trial may need them. So the form with
    a rule's `weights` is taken in whichever pass comes first. That changes no value.
    """

    def __init__(
        self, space: Spectral, nodes: Nodes, threads: int = 1, weights: Array | None = None
    ) -> None:
        self.space, self.nodes, self._threads, self._weights = space, nodes, threads, weights
        self._kernels: dict[int, TiledKernel | None] = {}
        self._of_weights: float | None = None

    def trace(self, near: Eigenfunctions) -> float:
        """`far_trace` at these nodes."""
        return float(far_trace(self.space, near, *self.nodes[:2]))

    def kernel(self, power: int = 1) -> TiledKernel | None:
        """The kernel of the eigenvalues to this power, if the space has one here."""
        if power not in self._kernels:
            self._kernels[power] = self.space.kernel(*self.nodes[:2], power, self._threads)
        return self._kernels[power]

    def error_bound(self, power: int = 1) -> float:
        """That of the kernel; infinite if there is none."""
        kernel = self.kernel(power)
        return math.inf if kernel is None else kernel.error_bound

    @lazy
    def fast_kernel(self) -> KernelMatrix | None:
        """The matrix of the space's `fast_sum`, if it has one here."""
        majorant = self.space.fast_sum
        return majorant.kernel(*self.nodes[:2], self._threads) if majorant else None

    @lazy
    def fast_form(self) -> float:
        """q K q* with that matrix."""
        assert self.fast_kernel is not None and self._weights is not None
        return self.fast_kernel.form(self._weights)

    def times(self, vectors: Array, power: int = 1) -> Array:
        """K v for each row v, shape (count, n)."""
        return self._pass(power, vectors)[0]

    def of_rows(self, rows: Array, power: int) -> Array:
        """Z K Z^T, for real rows Z of shape (count, n)."""
        return self._pass(power, rows[:0], rows)[1][0]

    def of_weights(self) -> float:
        """q K q*."""
        if self._of_weights is None:
            self._pass(1, np.empty((0, len(self.nodes.points))))
        assert self._of_weights is not None
        return self._of_weights

    def _pass(self, power: int, vectors: Array, *sets: Array) -> tuple[Array, list[Array]]:
        kernel = self.kernel(power)
        assert kernel is not None
        if power > 1 or self._weights is None or self._of_weights is not None:
            return kernel.times_and_forms(vectors, *sets)
        images, forms = kernel.times_and_forms(vectors, *sets, real_rows(self._weights[None]))
        self._of_weights = float(forms.pop().trace())
        return images, forms


@lru_cache(maxsize=1024)
def typical_remainder(space: Spectral, n: int) -> Remainder:
    """For forecasts: one typical node that weighs as much as n, in traces and error bounds."""
    return Remainder(space, Nodes(space.centre[None], np.array([math.sqrt(n)])))
