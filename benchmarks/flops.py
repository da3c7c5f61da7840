"""Time the compiled kernels and matrix products of a trial, and count their operations.

A multiplication, an addition and a minimum each count as one. Look-ups and indices count nothing.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.harness import best_seconds
from solvers.kernels import exponential, fast_sum, periodic, planar, sparse_sum
from solvers.kernels.bisection import LEAF
from solvers.operators.sparse import SparseOperator
from solvers.operators.tree import TreeOperator
from solvers.spectral.products import TileProduct
from solvers.worst_case.recovery.explicit import ExplicitNear

Count = tuple[float, bool]  # the operations of one call, and whether they are in single precision


def peak(single: bool) -> float:
    """The flop/s of a large matrix product on one core."""
    square = np.ones((2500, 2500), np.float32 if single else np.float64)
    return 2 * len(square) ** 3 / best_seconds(lambda: square @ square, 4)


def _tile_product(product: Any, rows: slice, columns: slice, tile: Any) -> Count:
    return 4 * tile.size * product._columns.shape[1], tile.dtype == np.float32


def _closed_form(rows: Any, columns: Any, coefficients: Any, even: bool) -> Count:
    each = sum(22 if even else 15 if slope else 10 for slope in coefficients[:, 1])
    return each * rows.shape[2] * columns.shape[2], rows.dtype == np.float32


def _table(tile: Any, *_: Any) -> Count:
    return 20 * tile.size, False  # Horner's rule of degree 7, the distance and the product


def _tree(operator: Any, coefficients: Any, samples: Any, dtype: type) -> Count:
    products = len(coefficients) * (1 if len(samples) else 2) or len(samples)
    return 2 * operator.n * len(operator._order) * products, dtype == np.float32


def _gram(near: Any, factors: Any) -> Count:
    return (4 if near.is_complex else 1) * near.gram.size * np.count_nonzero(factors), False


def _planar(orders: Any, first: Any, second: Any, rows: Any, images: Any) -> Count:
    levels = math.ceil(math.log2(len(rows) / planar._LEAF))
    return rows.size * (4 * first.shape[2] * second.shape[2] * levels + planar._LEAF + 1), False


def _fast_sum(members: Any, size: int, ranks: Any, factors: Any, terms: Any, values: Any) -> Count:
    """For d = 2. On more axes the cuts depend on the nodes, and this counts too few."""
    each = LEAF * (7 * len(terms) + 4) if size == LEAF else 24 * math.prod(terms.tolist())
    return len(members) * each, False


def _sparse_sum(first: Any, second: Any, size: int, vector: Any) -> Count:
    return 8 * int(np.diff(second[0])[first[1]].sum()), False


def _sparse_gram(operator: Any, coefficients: Any, rough: bool) -> Count:
    return 4 * len(coefficients) * sum(band.nnz for band in operator._kept.values()), False


_KERNELS: dict[str, tuple[Any, str, Callable[..., Count]]] = {
    "tiles times vectors": (TileProduct, "add", _tile_product),
    "closed form": (exponential, "_entries", _closed_form),
    "kernel's table": (periodic, "_multiply_into", _table),
    "tree operator": (TreeOperator, "_sweep", _tree),
    "near part of A": (ExplicitNear, "matrix", _gram),
    "planar sum": (planar, "_half_products", _planar),
    "fast sum": (fast_sum, "sum_level", _fast_sum),
    "sparse sum": (sparse_sum, "_times", _sparse_sum),
    "sparse H": (SparseOperator, "real_normal", _sparse_gram),
}


class Counter:
    """It replaces the kernels of this process by ones that count."""

    def __init__(self) -> None:
        self._totals: dict[tuple[str, bool], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for name, (owner, attribute, count) in _KERNELS.items():
            setattr(owner, attribute, self._counting(name, getattr(owner, attribute), count))

    def _counting(self, name: str, kernel: Callable, count: Callable[..., Count]) -> Callable:
        def counted(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = kernel(*arguments)
            seconds, (flops, single) = time.perf_counter() - started, count(*arguments)
            total = self._totals[name, bool(single)]
            total[0], total[1] = total[0] + seconds, total[1] + flops
            return result

        return counted

    def hottest(self, seconds: float) -> tuple[str, float, float, bool]:
        """Its name, its share of these seconds, its share of the peak, and if that is single."""
        (name, single), (own, flops) = max(self._totals.items(), key=lambda item: item[1])
        return name, own / seconds, flops / own / peak(single), single
