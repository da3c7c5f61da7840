"""A kernel on a cloud of N points, each with the measure 1 / N.

The eigenfunctions are numerical. Off the cloud they continue by Nyström's formula,
eta_k(x) = sum_i K(x, z_i) eta_k(z_i) / (N lambda_k). The error of the eigenproblem counts as one
of the kernel's matrix, and as rounding in the functions of small eigenvalues.
"""

import hashlib
import math
import uuid
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from solvers.errors import NotApplicable
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.lazy import lazy
from solvers.spaces.eigenpairs import Eigenpairs, Formula, checked_entries, solve
from solvers.spaces.joint import Listed, OwnDomain
from solvers.spectral.kernel import FormulaKernel
from solvers.spectral.space import Embedding

_TRUSTED = 1e5  # times the error of the eigenproblem: the least sigma^2 of a fit
_BLOCK = 256  # points off the cloud at once
_PROBED = 5  # points at which a kernel is told from an earlier state of itself
_CLOUDS: WeakValueDictionary[Hashable, "Cloud"] = WeakValueDictionary()


class Cloud(OwnDomain):
    """Get one from `cloud_of`. It is solved at first use, and a pickle carries the solution."""

    entry_cost = 10.0
    value_cost = 4.0

    def __init__(self, formula: Formula, name: str, points: Array, token: uuid.UUID) -> None:
        self._formula, self.name, self.points, self.token = formula, name, points, token
        self.centre, self._spans = points[0], dict[int, Listed]()
        keys = _keys(points)
        self._order = np.argsort(keys, kind="stable")
        self._sorted_keys = keys[self._order]

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (
            self._formula,
            self.name,
            self.points,
            self.token,
            vars(self).get("pairs"),
        )

    @lazy
    def pairs(self) -> Eigenpairs:
        return solve(self.formula, self.name, self.points)

    def formula(self, x: Array, y: Array) -> Array:
        return checked_entries(self._formula, self.name, x, y)

    def places(self, points: Array) -> Array:
        """Of points (n, d) in the cloud, and -1 for those off it."""
        found = np.searchsorted(self._sorted_keys, _keys(points))
        places = self._order[np.minimum(found, len(self._order) - 1)]
        return np.where((self.points[places] == points).all(axis=1), places, -1)

    def values(self, points: Array, count: int) -> Array:
        """Of the first functions, shape (count, n)."""
        places, functions = self.places(points), self.pairs.functions[:count]
        values, off = functions.take(places, axis=1), np.flatnonzero(places < 0)
        divisors = len(self.points) * self.pairs.values[:count, None]
        for part in blocks(len(off), _BLOCK):
            values[:, off[part]] = (
                functions @ self.formula(self.points, points[off[part]]) / divisors
            )
        return values

    @property
    def eigenvalue_error(self) -> float:  # type: ignore[override]
        return self.pairs.error

    @property
    def resolved(self) -> int:
        """How many eigenfunctions stand out from rounding."""
        return len(self.pairs.functions)

    def usable_size(self, m: int) -> int:
        trusted = np.count_nonzero(self.pairs.values >= _TRUSTED * self.pairs.error)
        return max(min(m, int(trusted) - 1), 0)

    def check_fit(self, m: int) -> None:
        if (most := self.usable_size(m)) < m:
            raise NotApplicable(
                f"on its {len(self.points)} points, the kernel {self.name} has only {most + 1} "
                f"eigenvalues that stand well clear of rounding, so m can be at most {most}"
            )

    def span(self, size: int) -> Listed:
        """At most the resolved functions, since the engine may ask for any number."""
        size = min(size, self.resolved)
        return self._spans.setdefault(size, _Leading(self, size))

    def eigenvalues(self, span: Listed) -> Array:
        return self.pairs.values[: span.size].copy()

    def next_eigenvalue(self, span: Listed) -> float:
        return float(self.pairs.values[span.size :].max(initial=self.pairs.error))

    def tail(self, span: Listed, power: int = 1) -> float:
        return max(float(np.sum(self.pairs.values[span.size :] ** power)), self.pairs.error**power)

    def least_error(self, n: int, integrates: bool) -> float:
        least = self.pairs.values[n:].max(initial=0) - self.pairs.error
        return 0.0 if integrates else math.sqrt(max(least, 0))

    def integral_beyond(self, span: Listed) -> float:
        values, integrals = self.pairs.values[span.size :], self.pairs.integrals[span.size :]
        return math.sqrt(values @ integrals**2 + self.pairs.error)

    def _left_out(self, span: Listed) -> Array:
        assert isinstance(span, _Leading)
        return span.left_out

    def peak_tail(self, span: Listed) -> float:
        return float(self._left_out(span).max())

    def weighted_peak_tail(self, span: Listed) -> float:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return float(np.nanmax(self._left_out(span) / span.mean_square(self.points)))

    def left_out(self, span: Listed, points: Array) -> Array:
        return self._left_out(span)[self.places(points)] / self._left_out(span).mean()

    def whole_diagonal(self, points: Array) -> Array:
        parts = (points[part] for part in blocks(len(points), 32))
        return np.concatenate([self.formula(part, part).diagonal() for part in parts])

    def diagonal(self, span: Listed, points: Array) -> Array:
        places = self.places(points)
        diagonal, off = self._left_out(span)[places], places < 0
        if off.any():
            diagonal[off] = _left_out_off_cloud(self, span.size, points[off].tobytes())
        return diagonal + len(self.points) * self.pairs.error

    def typical_diagonal(self, span: Listed, points: Array) -> float:
        """Off the cloud, the kernel has a part that no eigenfunction holds."""
        return float(self.diagonal(span, points).mean())

    def kernel(
        self, points: Array, scales: Array | None, power: int = 1, threads: int = 1
    ) -> FormulaKernel | None:
        if power > 1:
            return None
        diagonal, pairs = np.abs(self.whole_diagonal(points)), self.pairs
        kernel = FormulaKernel(self.formula, pairs.accuracy, points, scales, threads, diagonal)
        # The near functions are taken off it. Their error is at most error * sum_k eta_k eta_k^T.
        places, squares = self.places(points), np.ones(len(points)) if scales is None else scales**2
        off = np.flatnonzero(places < 0)
        norm = len(self.points) * np.bincount(places + 1, squares)[1:].max(initial=0)
        for part in blocks(len(off), _BLOCK):
            norm += np.sum(self.values(points[off[part]], self.resolved) ** 2 @ squares[off[part]])
        kernel.error_bound += float(2 * pairs.error * norm)
        return kernel

    def embedding(self, points: Array, accuracy: float) -> Embedding:
        flat = points.reshape(-1, self.d)
        single = self.pairs.means[places := self.places(flat)]
        off = np.flatnonzero(places < 0)
        for part in blocks(len(off), _BLOCK):
            single[off[part]] = self.formula(flat[off[part]], self.points).mean(axis=1)
        return Embedding(float(self.pairs.means.mean()), single.reshape(points.shape[:-1]), 0.0)

    def from_uniform(self, uniform: Array) -> Array:
        """The first coordinate picks the point."""
        size = len(self.points)
        return self.points[np.minimum(uniform[..., 0] * size, size - 1).astype(np.int64)]

    def draw(
        self, density: Callable[[Array], Array], most: float, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        cumulative = np.cumsum(densities := density(self.points))
        places = np.searchsorted(cumulative[:-1], rng.random(n) * cumulative[-1], side="right")
        return self.points[places], densities[places]


class _Leading(Listed):
    def __init__(self, cloud: Cloud, size: int) -> None:
        self._cloud, self.size, self.d = cloud, size, cloud.d

    def real_values(self, points: Array, scales: Array | None = None) -> Array:
        values = self._cloud.values(points, self.size)
        return values if scales is None else np.multiply(values, scales, out=values)

    @property
    def labels(self) -> Array:  # type: ignore[override]
        return np.arange(self.size)[:, None]

    @property
    def integrals(self) -> Array:
        return self._cloud.pairs.integrals[: self.size]

    @lazy
    def spectral_function(self) -> float:  # type: ignore[override]
        functions = self._cloud.pairs.functions[: self.size]
        return float(np.einsum("kj,kj->j", functions, functions).max())

    @lazy
    def left_out(self) -> Array:
        """The kernel's diagonal on the cloud, without these functions."""
        pairs = self._cloud.pairs
        later = pairs.functions[self.size :]
        values = pairs.values[self.size : len(pairs.functions)]
        return np.einsum("k,kj,kj->j", values, later, later) + pairs.unresolved

    @property
    def degrees(self) -> Array:
        """As many steps of rounding as make up the error over the eigenvalue."""
        pairs = self._cloud.pairs
        return pairs.error / pairs.values[: self.size] / (2 * EPSILON)

    @property
    def largest_degree(self) -> int:
        return math.ceil(self.degrees[-1])


@lru_cache(maxsize=16)  # forecasts ask again and again, and it takes a product with the whole cloud
def _left_out_off_cloud(cloud: Cloud, size: int, data: bytes) -> Array:
    """A bound on the kernel's diagonal without the first functions, at the points in `data`."""
    points, pairs = np.frombuffer(data).reshape(-1, cloud.d), cloud.pairs
    diagonal = cloud.whole_diagonal(points) * (1 + pairs.accuracy)
    for part in blocks(len(points), _BLOCK):
        diagonal[part] -= (pairs.values[:size] - pairs.error) @ cloud.values(
            points[part], size
        ) ** 2
    return np.maximum(diagonal, 0)


def _keys(points: Array) -> Array:
    """A hash of each point, for looking it up."""
    bits = np.ascontiguousarray(points + 0.0).view(np.uint64)  # the sum makes -0.0 equal to 0.0
    factors = np.random.Philox(key=0).random_raw(points.shape[1]) | np.uint64(1)
    return ((bits ^ (bits >> np.uint64(32))) * factors).sum(axis=1)


def cloud_of(formula: Formula, identity: Hashable, name: str, points: Array) -> Cloud:
    """One for each kernel and cloud in a process, so that they are solved once.

    A user's kernel may have changed since an earlier call, so some of its values are compared too.
    """
    probed = checked_entries(formula, name, points[:_PROBED], points)
    key = identity, points.shape, hashlib.sha256(points.tobytes() + probed.tobytes()).digest()
    if (cloud := _CLOUDS.get(key)) is None:
        cloud = Cloud(formula, name, points, uuid.uuid4())
        _CLOUDS[key] = _CLOUDS[cloud.token] = cloud
    return cloud


def _restored(
    formula: Formula, name: str, points: Array, token: uuid.UUID, pairs: Eigenpairs | None
) -> Cloud:
    """All copies that reach a process are one object, so that they share the engine's caches."""
    cloud = _CLOUDS.setdefault(token, Cloud(formula, name, points, token))
    if pairs is not None:
        vars(cloud).setdefault("pairs", pairs)
    return cloud
