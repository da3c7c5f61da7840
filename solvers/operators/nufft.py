"""FINUFFT on the bounding box. The box holds few unused frequencies only for d <= 2."""

import math
import re
from importlib import metadata
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from solvers import costs
from solvers.bases.capabilities import Trigonometric
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.numerics.clock import loading
from solvers.numerics.lazy import lazy
from solvers.operators.base import Operator
from solvers.spaces.span import Span

# Beyond this many modes on an axis, single precision cannot place the nodes well enough.
_MOST_SINGLE_MODES = 4000
_TILE_BITS = 15  # NumPy sorts 16-bit keys in linear time


def _is_installed() -> bool:
    """Another operator serves without it: it has no wheel, or one with FFTW, for some users."""
    if find_spec("finufft") is None:
        return False
    try:
        release = [int(number) for number in re.findall(r"\d+", metadata.version("finufft"))]
    except metadata.PackageNotFoundError:
        return True
    return release >= [2, 5]  # where pip does not install it, an older one may be there


_INSTALLED = _is_installed()


class Precision(NamedTuple):
    dtype: type
    accuracy: float
    oversampling: float


def has_nufft(span: Span) -> bool:
    return _INSTALLED and span.basis.offering(Trigonometric) is not None


def box_shape(span: Span, ranks: Array | None = None) -> tuple[int, ...]:
    """The modes on each axis that hold these rows of ranks; by default the whole span."""
    counts = span.indices.counts if ranks is None else ranks.max(axis=0) + 1
    return tuple(2 * int(span.basis.degrees(count)[-1]) + 1 for count in counts)


class Box:
    """The transform between some functions of a span and some nodes, given by angles (d, n)."""

    def __init__(self, span: Span, ranks: Array, angles: Array) -> None:
        basis = span.basis.offering(Trigonometric)
        assert basis is not None
        self._shape, self._angles = box_shape(span, ranks), angles
        self._terms = []
        for choice in product(*map(basis.exponentials, ranks.T)):
            modes = tuple(k + size // 2 for (k, _), size in zip(choice, self._shape, strict=True))
            self._terms.append((modes, math.prod(amplitude for _, amplitude in choice)))
        self._plans: dict[Precision, Any] = {}

    def _plan(self, precision: Precision) -> Any:
        with loading():
            import finufft  # slow to load, and most runs never need it

        if precision not in self._plans:
            dtype, accuracy, oversampling = precision
            # FINUFFT refuses to aim below what the rounding of the nodes allows.
            accuracy = max(accuracy, 0.6 * float(np.finfo(dtype).eps) * max(self._shape))
            # One thread: with more, FINUFFT adds in an order that changes from call to call.
            plan = finufft.Plan(
                2,
                self._shape,
                eps=accuracy,
                isign=1,
                dtype=dtype,
                nthreads=1,
                upsampfac=oversampling,
            )
            plan.setpts(*(np.ascontiguousarray(x, np.finfo(dtype).dtype) for x in self._angles))
            self._plans[precision] = plan
        return self._plans[precision]

    def forward(self, coefficients: Array, precision: Precision) -> Array:
        box: Array = np.zeros(self._shape, dtype=precision.dtype)
        for modes, amplitudes in self._terms:
            box[modes] += amplitudes * coefficients
        return self._plan(precision).execute(box)

    def adjoint(self, samples: Array, precision: Precision) -> Array:
        box = self._plan(precision).execute_adjoint(np.ascontiguousarray(samples, precision.dtype))
        return np.sum([amplitudes * box[modes] for modes, amplitudes in self._terms], axis=0)


def _by_tiles(turns: Array) -> Array | slice:
    """An order of points of the torus, shape (d, n), that keeps neighbours together.

    FINUFFT visits the nodes by their place in its grid, and in any other order mostly waits for
    memory. On a single axis it takes them as they come.
    """
    if (d := len(turns)) == 1:
        return slice(None)
    side = 2 ** (_TILE_BITS // d)
    tiles = np.ravel_multi_index(tuple((side * (turns + 0.5)).astype(int)), (side,) * d, "clip")
    return np.argsort(tiles.astype(np.uint16), kind="stable")


class NufftOperator(Operator[Span]):
    def __init__(self, span: Span, nodes: Nodes, threads: int = 1) -> None:
        super().__init__(span, nodes, threads)
        basis = span.basis.offering(Trigonometric)
        assert basis is not None
        turns = basis.turns(nodes.points.T)
        turns = turns - np.rint(turns)
        self._order = _by_tiles(turns)
        self._angles = np.ascontiguousarray(2 * np.pi * turns[:, self._order])
        self._fine = Precision(np.complex128, 1e-14, 2.0)
        single = max(box_shape(span)) <= _MOST_SINGLE_MODES
        self._rough = Precision(np.complex64 if single else np.complex128, 2e-5, 1.25)

    @staticmethod
    def seconds(span: Span, n: int, lattice: bool) -> float:
        if not has_nufft(span) or span.indices.d > 2:
            return np.inf
        spreading = 175 * n * span.indices.d * costs.STREAMED
        return 1500 * costs.CALL + spreading + 30 * math.prod(box_shape(span)) * costs.BUTTERFLY

    @staticmethod
    def bytes(span: Span, n: int) -> float:
        return 2e7 + 160 * math.prod(box_shape(span)) + 40 * n

    @property
    def column_rounding(self) -> Array:
        own = self.span.rounding  # low degrees share the error of high ones
        return np.maximum(own, max(own.max() / 4, 1e-14))

    @lazy
    def _box(self) -> Box:
        return Box(self.span, self.span.indices.ranks, self._angles)

    def _sorted_forward(self, coefficients: Array, precision: Precision) -> Array:
        """Without the scales, and in the order of `_angles`."""
        return self._box.forward(coefficients, precision)

    def _sorted_adjoint(self, samples: Array, precision: Precision) -> Array:
        return self._box.adjoint(samples, precision)

    def _forward_one(self, coefficients: Array, precision: Precision) -> Array:
        samples: Array = np.empty(self.n, precision.dtype)
        samples[self._order] = self._sorted_forward(coefficients, precision)
        return self.scaled(samples)

    def _adjoint_one(self, samples: Array, precision: Precision) -> Array:
        return self._sorted_adjoint(self.scaled(samples)[self._order], precision)

    def _like(self, given: Array, result: list[Array]) -> Array:
        """A real basis maps real vectors to real ones."""
        stays_real = not (self.span.basis.is_complex or np.iscomplexobj(given))
        return np.array(result).real if stays_real else np.array(result)

    def forward(self, coefficients: Array) -> Array:
        return self._like(coefficients, [self._forward_one(c, self._fine) for c in coefficients])

    def adjoint(self, samples: Array) -> Array:
        return self._like(samples, [self._adjoint_one(y, self._fine) for y in samples])

    def rough_gram(self, coefficients: Array) -> Array:
        images = []
        for vector in coefficients:
            size = np.linalg.norm(vector) + np.finfo(float).tiny  # against underflow
            images.append(
                size * self._adjoint_one(self._forward_one(vector / size, self._rough), self._rough)
            )
        return self._like(coefficients, images) / self.n
