"""Spaces whose eigenvalues are no products over the axes, and those that have no axes at all."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from solvers.bases.base import Basis
from solvers.errors import NotApplicable
from solvers.numerics.arrays import Array
from solvers.spectral.eigenfunctions import Eigenfunctions, Functions
from solvers.spectral.space import Spectral


class Joint(Spectral[Functions]):
    """What `Space` asks of such a space, besides what the engine asks."""

    @abstractmethod
    def formula(self, x: Array, y: Array) -> Array:
        """The kernel, shape (p, q), for points (p, d) and (q, d), as `kernel` counts its terms."""

    @abstractmethod
    def peak_tail(self, span: Functions) -> float:
        """The paper's T: the supremum of the kernel's diagonal without the span, or a bound."""

    def check_fit(self, m: int) -> None:
        """Raise NotApplicable if the error of m functions cannot be computed."""
        if not self.reaches(max(2 * m, 32)):
            raise NotApplicable(f"the singular numbers around m = {m} underflow, or are too many")


class Listed(Eigenfunctions):
    """The first real functions of a space without axes. The attributes are those of a `Span`."""

    level = math.nan
    labels: Array
    spectral_function: float

    def mean_square(self, points: Array) -> Array:
        """The density of `christoffel` nodes, shape (n,), at points of shape (n, d)."""
        count = max(1, len(points) * self.size // 2**20)
        parts = map(self.real_values, np.array_split(points, count))
        return np.concatenate([np.square(values).mean(axis=0) for values in parts])


class OwnDomain(Joint[Listed]):
    """A space on a domain that is no product of intervals, with its probability measure."""

    def first(self, m: int) -> Listed:
        """Exactly m functions. Raises NotApplicable if there are not so many."""
        if not self.reaches(m) or (span := self.span(m)).size < m:
            raise NotApplicable(f"fewer than {m} eigenfunctions of this space can be computed")
        return span

    @abstractmethod
    def from_uniform(self, uniform: Array) -> Array:
        """Points that follow the measure, from uniform ones of the unit cube. Shape (..., d)."""

    @abstractmethod
    def left_out(self, span: Listed, points: Array) -> Array:
        """The sum of lambda_k eta_k^2 outside the span, over `tail`: a density. Shape (n,)."""

    @abstractmethod
    def draw(
        self, density: Callable[[Array], Array], most: float, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """n independent points with a density of at most `most`, and the density there."""

    @abstractmethod
    def weighted_peak_tail(self, span: Listed) -> float:
        """`peak_tail` for the kernel that is divided by `span.mean_square`."""


@dataclass(frozen=True)
class NoAxes(Basis):
    """Stands for the basis of an `OwnDomain`. Whatever needs an axis is not applicable."""

    name: str = ""  # type: ignore[misc]
    key: Hashable = None  # equal for spaces with the same eigenfunctions

    @property
    def domain(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _refuse(self, *arguments: object) -> NoReturn:
        raise NotApplicable(f"this needs a tensor product, and the {self.name} space is none")

    weight = values = peak = quantile = degrees = _refuse  # type: ignore[assignment]

    def placed(self, points: Array) -> Array:
        if not (finite := np.isfinite(points).all(axis=-1)).all():
            raise ValueError(f"the point {points[~finite][0].tolist()} is not finite")
        return points
