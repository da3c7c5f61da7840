"""The kernel of a space at the nodes of one trial, as the routes bound its remainder.

The *near* functions are the first few, which a route takes one by one. The *far* ones are all the
others. They enter through kernel matrices, from which the route subtracts the near terms, or
through the trace of theirs, which bounds its norm.
"""

import math
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, real_rows
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.kernel import KernelMatrix, TiledKernel
from solvers.spectral.products import SingleProduct, TileProduct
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


class Products(Enum):
    """Where a product with the kernel matrix comes from."""

    TILES = auto()
    SINGLE = auto()  # the same tiles, multiplied in single precision
    CLOSED_FORM = auto()  # tiles and products in single precision
    FAST_SUM = auto()


def products_of(space: Spectral, power: int = 1) -> list[Products]:
    """Those worth trying for the kernel of its eigenvalues to this power."""
    has = {
        Products.SINGLE: not space.closed_form(power),  # which would be faster
        Products.CLOSED_FORM: space.closed_form(power),
        Products.FAST_SUM: power == 1 and space.fast_sum and space.fast_sum.is_exact,
    }
    return [products for products in Products if has.get(products, True)]


class Remainder:
    """The kernel's entries take long, and both errors of a trial may need them. So the form with
    a rule's `weights` is taken in whichever pass comes first. That changes no value.
    """

    def __init__(
        self, space: Spectral, nodes: Nodes, threads: int = 1, weights: Array | None = None
    ) -> None:
        self.space, self.nodes, self._threads, self._weights = space, nodes, threads, weights
        self._kernels: dict[int, TiledKernel | None] = {}
        self._of_weights: dict[bool, float] = {}  # by whether it is from the closed form
        self._closed_error = math.inf  # the `error_bound` of that one's entries, after a pass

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

    def times(
        self, vectors: Array, power: int = 1, products: Products = Products.TILES
    ) -> tuple[Array, float]:
        """K v for each row v, shape (count, n), and the `error_bound` of that product."""
        if products is Products.FAST_SUM and self.fast_kernel:
            return self.fast_kernel.times(vectors), self.fast_kernel.error_bound
        closed = products is Products.CLOSED_FORM
        kernel = self._tiles(power, closed)
        if not (closed or products is Products.SINGLE):
            self._pass(kernel, power, False, product=(double := TileProduct(vectors)))
            return double.images(), kernel.error_bound
        self._pass(kernel, power, closed, product=(single := SingleProduct(vectors, kernel.trace)))
        error = kernel.error_given(single.absolute_norm)
        if closed and power == 1:
            self._closed_error = error
        return single.images(), error + single.error_bound

    def of_rows(self, rows: Array, power: int) -> Array:
        """Z K Z^T, for real rows Z of shape (count, n)."""
        return self._pass(self._tiles(power, False), power, False, rows)[0]

    def of_weights(self) -> float:
        """q K q*."""
        if False not in self._of_weights:
            self._pass(self._tiles(1, False), 1, False)
        return self._of_weights[False]

    def closed_form_of_weights(self) -> tuple[float, float]:
        """The same from the closed form, and the `error_bound` of its matrix."""
        if True not in self._of_weights:
            self.times(np.empty((0, len(self.nodes.points))), 1, Products.CLOSED_FORM)
        return self._of_weights[True], self._closed_error

    def _tiles(self, power: int, closed: bool) -> TiledKernel:
        form = self.space.closed_form(power) if closed else None
        kernel = form.kernel(*self.nodes[:2], self._threads) if form else self.kernel(power)
        assert kernel is not None
        return kernel

    def _pass(
        self,
        kernel: TiledKernel,
        power: int,
        closed: bool,
        *sets: Array,
        product: TileProduct | None = None,
    ) -> list[Array]:
        if power > 1 or self._weights is None or closed in self._of_weights:
            return kernel.forms(*sets, product=product)
        forms = kernel.forms(*sets, real_rows(self._weights[None]), product=product)
        self._of_weights[closed] = float(forms.pop().trace())
        return forms


@lru_cache(maxsize=1024)
def typical_remainder(space: Spectral, n: int) -> Remainder:
    """For forecasts: one typical node that weighs as much as n, in traces and error bounds."""
    return Remainder(space, Nodes(space.centre[None], np.array([math.sqrt(n)])))
