"""The kernel of a space at the nodes of one trial, as the routes bound its remainder.

The *near* functions are the first few, which a route takes one by one. The *far* ones are all the
others. They enter through kernel matrices, from which the route subtracts the near terms, or
through the trace of theirs, which bounds its norm.
"""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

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


class Products(NamedTuple):
    """How products with the kernel matrix are taken."""

    source: Literal["tiles", "closed form", "fast sum"] = "tiles"
    single: bool = False  # in single precision; from a closed form, so are the entries


EXACT_TILES, SINGLE_CLOSED_FORM = Products(), Products("closed form", True)


def products_of(space: Spectral, power: int) -> list[Products]:
    """Those worth trying for the kernel of the eigenvalues to this power."""
    offers = [EXACT_TILES, Products(single=True)]
    if space.closed_form(power):
        offers[1:] = [SINGLE_CLOSED_FORM, Products("closed form")]
    if power == 1 and space.fast_sum and space.fast_sum.is_exact:
        offers.append(Products("fast sum"))
    return offers


def form_source(products: Products | None) -> str | None:
    """From which entries a pass for these products also gives the form of a rule, if it does."""
    if products is None or (products.source != "tiles" and products != SINGLE_CLOSED_FORM):
        return None
    return products.source


class Remainder:
    """The kernel's entries take long, and both errors of a trial may need them. So the form with
    a rule's `weights` is taken in whichever pass comes first. That changes no value.
    """

    def __init__(
        self, space: Spectral, nodes: Nodes, threads: int = 1, weights: Array | None = None
    ) -> None:
        self.space, self.nodes, self._threads, self._weights = space, nodes, threads, weights
        self._kernels: dict[int, TiledKernel | None] = {}
        self._of_weights: dict[str, float] = {}  # by `form_source`
        self._closed_error = math.inf  # the `error_bound` of the closed form, after a pass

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
        self, vectors: Array, power: int = 1, products: Products = EXACT_TILES
    ) -> tuple[Array, float]:
        """K v for each row v, shape (count, n), and the `error_bound` of that product."""
        if products.source == "fast sum" and self.fast_kernel:
            return self.fast_kernel.times(vectors), self.fast_kernel.error_bound
        kernel = self.kernel(power)
        if products.source == "closed form" and (closed := self.space.closed_form(power)):
            kernel = closed.kernel(*self.nodes[:2], products.single, self._threads)
        assert kernel is not None
        form = None if power > 1 else form_source(products)
        if not products.single:
            self._pass(kernel, form, product=(double := TileProduct(vectors)))
            return double.images(), kernel.error_bound
        self._pass(kernel, form, product=(single := SingleProduct(vectors, kernel.trace)))
        error = kernel.error_given(single.absolute_norm)
        if form == "closed form":
            self._closed_error = error
        return single.images(), error + single.error_bound

    def of_rows(self, rows: Array, power: int) -> Array:
        """Z K Z^T, for real rows Z of shape (count, n)."""
        return self._pass(self.kernel(power), None if power > 1 else "tiles", rows)[0]

    def of_weights(self) -> float:
        """q K q*."""
        if "tiles" not in self._of_weights:
            self._pass(self.kernel(), "tiles")
        return self._of_weights["tiles"]

    def closed_form_of_weights(self) -> tuple[float, float]:
        """The same from the closed form in single precision, and its matrix's `error_bound`."""
        if "closed form" not in self._of_weights:
            self.times(np.empty((0, len(self.nodes.points))), 1, SINGLE_CLOSED_FORM)
        return self._of_weights["closed form"], self._closed_error

    def _pass(
        self,
        kernel: TiledKernel | None,
        form: str | None,
        *sets: Array,
        product: TileProduct | None = None,
    ) -> list[Array]:
        """`form` is the `form_source` of this pass."""
        assert kernel is not None
        if form is None or self._weights is None or form in self._of_weights:
            return kernel.forms(*sets, product=product)
        forms = kernel.forms(*sets, real_rows(self._weights[None]), product=product)
        self._of_weights[form] = float(forms.pop().trace())
        return forms


@lru_cache(maxsize=1024)
def typical_remainder(space: Spectral, n: int) -> Remainder:
    """For forecasts: one typical node that weighs as much as n, in traces and error bounds."""
    return Remainder(space, Nodes(space.centre[None], np.array([math.sqrt(n)])))
