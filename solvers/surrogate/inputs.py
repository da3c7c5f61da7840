"""The map between a user's units and the domain of a basis.

Each input goes through its distribution function, and then through the quantile function of the
uniform law on the domain, or of the standard normal law on an unbounded one. Shares are counted
from the nearer end, so that both tails keep their digits.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from solvers.bases.base import Basis
from solvers.bases.capabilities import Unbounded
from solvers.errors import NotApplicable
from solvers.numerics.arrays import Array
from solvers.numerics.domain import into_domain
from solvers.spaces.space import Space

END_SHARE = 2.0**-53  # an end that would be mapped to infinity stands for this quantile
_MOST_EXCESS = 1e-4  # of an interval's length: a point farther out is no matter of rounding
_PROBES = np.array([0.13, 0.47, 0.91]) + math.pi / 1000
_FORMS = "a pair (low, high) or a frozen continuous distribution, such as scipy.stats.norm(5, 2)"


@dataclass(frozen=True)
class Interval:
    """The uniform law, with the methods of a frozen distribution."""

    low: float
    high: float

    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cdf(self, x: Array) -> Array:
        return (x - self.low) / (self.high - self.low)

    def sf(self, x: Array) -> Array:
        return (self.high - x) / (self.high - self.low)

    def ppf(self, share: Array) -> Array:
        return self.low + share * (self.high - self.low)

    def isf(self, share: Array) -> Array:
        return self.high - share * (self.high - self.low)


class _RandomVariable:
    """One of SciPy's newer distribution objects, with the same methods."""

    def __init__(self, given: Any) -> None:
        self.given, self.support = given, given.support
        self.cdf, self.sf, self.ppf, self.isf = given.cdf, given.ccdf, given.icdf, given.iccdf


class Inputs:
    """`laws` has one for each axis. Raises ValueError, or NotApplicable for an unfit space."""

    def __init__(self, space: Space, given: Any) -> None:
        self._basis = basis = space.system
        self._unbounded = basis.offering(Unbounded)
        if not space.is_product:
            raise NotApplicable(f"inputs need a space with axes, and {basis.name} has none")
        if not (self._unbounded or _integrates_uniformly(basis)):
            raise NotApplicable(
                f"the {basis.name} basis does not integrate uniformly over its whole domain "
                f"{list(basis.domain)}, so it takes no inputs; use legendre"
            )
        if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set):
            raise ValueError(f"inputs must be a list of d = {space.d} entries, each {_FORMS}")
        if len(entries := list(given)) != space.d:
            raise ValueError(
                f"inputs has {len(entries)} entries, and d = {space.d}; give a list with one for "
                f"each axis, each {_FORMS}"
            )
        self.laws = [_law(f"inputs[{axis}]", entry) for axis, entry in enumerate(entries)]

    @property
    def entries(self) -> list[Any]:
        """As users give them."""
        return [
            law.support() if isinstance(law, Interval) else getattr(law, "given", law)
            for law in self.laws
        ]

    @property
    def mass(self) -> float:
        """The integral of 1 in the user's units: the product of the lengths of the intervals."""
        return math.prod(law.high - law.low for law in self.laws if isinstance(law, Interval))

    @property
    def basis_mass(self) -> float:
        """The integral of 1 as the basis takes it."""
        return float(self._basis.integrals(1)[0]) ** len(self.laws)

    def to_domain(self, points: ArrayLike) -> np.ma.MaskedArray:
        """Points of shape (n, d), or (n,) for d = 1. Masks are kept. Raises ValueError."""
        given: np.ma.MaskedArray = np.ma.asarray(points)
        d = len(self.laws)
        if np.iscomplexobj(given):
            raise ValueError("the points are complex; they must be real")
        if given.ndim == 1 and d == 1:
            given = given[:, None]
        if given.ndim != 2 or given.shape[1] != d:
            raise ValueError(f"the points have shape {given.shape}; d = {d} needs (n, {d})")
        mask = np.ma.getmaskarray(given)
        rows = np.flatnonzero(~mask.any(axis=1))
        x, mapped = np.asarray(given.data)[rows].astype(np.float64), np.zeros(given.shape)
        for axis, law in enumerate(self.laws):
            low, high = law.support()
            column = _snapped(x[:, axis], low, high)
            if (outside := ~((column >= low) & (column <= high) & np.isfinite(column))).any():
                at = outside.argmax()
                raise ValueError(
                    f"point {rows[at]} is {x[at].tolist()}, and {x[at, axis]} lies outside "
                    f"inputs[{axis}], which runs from {low} to {high}"
                )
            mapped[rows, axis] = self._to_axis(law, column)
        if (far := is_far(self._basis, mapped[rows])).any():
            raise ValueError(
                f"point {rows[far.argmax()]} is {x[far.argmax()].tolist()}, so far in the tails of "
                f"the inputs that the {self._basis.name} basis overflows"
            )
        return np.ma.masked_array(mapped, mask)

    def from_domain(self, points: Array) -> Array:
        """The inverse, for points of shape (n, d). It is always finite."""
        mapped = np.column_stack(list(map(self._from_axis, self.laws, points.T)))
        if (bad := np.argwhere(~np.isfinite(mapped))).size:
            raise ValueError(f"inputs[{bad[0, 1]}] has quantiles that are not finite; truncate it")
        return mapped

    def at_infinity(self, points: Array) -> list[int]:
        """The unbounded inputs that have one of these points of the domain at their very end."""
        return [
            axis
            for axis, law in enumerate(self.laws)
            if np.isin(points[:, axis], np.array(self._basis.domain)[np.isinf(law.support())]).any()
        ]

    def _to_axis(self, law: Any, x: Array) -> Array:
        if self._unbounded and _is_normal(law):
            return (x - law.mean()) / law.std()
        shares = np.array(law.cdf(x))
        upper = shares > 0.5
        shares[upper] = law.sf(x[upper])
        if self._unbounded:
            low, high = law.support()
            shares[(shares == 0) & np.isfinite(np.where(upper, high, low))] = END_SHARE
            return np.where(upper, -1, 1) * special.ndtri(shares)
        domain = Interval(*self._basis.domain)
        return np.where(upper, domain.isf(shares), domain.ppf(shares))

    def _from_axis(self, law: Any, t: Array) -> Array:
        if self._unbounded and _is_normal(law):
            return law.mean() + law.std() * t
        if self._unbounded:
            below, above = special.ndtr(t), special.ndtr(-t)
        else:
            domain = Interval(*self._basis.domain)
            below, above = domain.cdf(t), domain.sf(t)
        x, upper = np.empty(len(t)), above < below
        for half, shares, quantile in (~upper, below, law.ppf), (upper, above, law.isf):
            with np.errstate(over="ignore", divide="ignore"):
                x[half] = quantile(shares[half])
                if (infinite := half & ~np.isfinite(x)).any():
                    x[infinite] = quantile(np.maximum(shares[infinite], END_SHARE))
        return np.clip(x, *law.support())


def inputs_of(space: Space, given: Any) -> Inputs | None:
    return None if given is None else Inputs(space, given)


def integral_factor(inputs: Inputs | None) -> float:
    """What turns an integral of the basis into one in the user's units."""
    return inputs.mass / inputs.basis_mass if inputs else 1.0


def is_far(basis: Basis, points: Array) -> Array:
    """Which points of shape (n, d) lie where an unbounded basis takes none from users."""
    if (unbounded := basis.offering(Unbounded)) is None:
        return np.zeros(len(points), dtype=bool)
    with np.errstate(over="ignore"):
        return ~unbounded.in_range(points) | (unbounded.log_damping(points) < 0)


def family_of(law: Any) -> str | None:
    """The name in `scipy.stats` of a frozen distribution's family, if it is one of those."""
    if (family := getattr(law, "dist", None)) is None:
        return None
    from scipy import stats  # slow to import

    known: Any = vars(stats).get(family.name)
    is_same = type(known) is type(family) and (known.a, known.b) == (family.a, family.b)
    return family.name if is_same else None


def _is_normal(law: Any) -> bool:
    return family_of(law) == "norm"


def _integrates_uniformly(basis: Basis) -> bool:
    """Whether cells of the domain have shares of the integral in proportion to their lengths."""
    u = np.linspace(0, 1, 129)
    x = basis.quantile(u)
    densities = basis.integration_density(x[1::2]) / np.diff(x[::2])
    starts_constant = basis.has_constant or bool(np.all(basis.values(x[1::2], 1) == 1))
    return starts_constant and bool(np.allclose(densities, densities[0], rtol=1e-9, atol=0))


def _snapped(x: Array, low: float, high: float) -> Array:
    if not math.isfinite(high - low):
        return x
    inside = into_domain(x, (low, high))
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(inside - x) <= _MOST_EXCESS * (high - low), inside, x)


def _law(name: str, entry: Any) -> Any:
    if isinstance(entry, tuple | list | np.ndarray):
        ends = entry.tolist() if isinstance(entry, np.ndarray) else entry
        if not isinstance(ends, Iterable) or [isinstance(e, Real) for e in ends] != [True] * 2:
            raise ValueError(f"{name} = {entry!r}: use {_FORMS}")
        low, high = map(float, ends)
        if not 0 < high - low < math.inf:
            raise ValueError(
                f"{name} = {(low, high)}: an interval needs finite ends with low < high; for an "
                "unbounded input, give a distribution"
            )
        return Interval(low, high)
    from scipy import stats  # slow to import

    law = entry
    if isinstance(entry, stats.rv_histogram):  # it has no parameters to freeze
        law = entry.freeze()
    elif isinstance(entry, stats.rv_continuous | type):
        raise ValueError(f"{name} is not frozen; give its parameters, as in scipy.stats.norm(5, 2)")
    elif isinstance(getattr(entry, "dist", entry), stats.rv_discrete):
        raise ValueError(f"{name} is discrete; an input must have a density")
    elif type(entry) is stats.Normal or type(entry) is type(stats.Normal()):
        law = stats.norm(entry.mean(), entry.standard_deviation())
    elif type(entry) is stats.Uniform:
        law = stats.uniform(entry.a, entry.b - entry.a)
    elif hasattr(entry, "iccdf"):
        law = _RandomVariable(entry)
    elif not isinstance(getattr(entry, "dist", None), stats.rv_continuous):
        raise ValueError(
            f"{name} is {type(entry).__name__}, and no law of one number; use {_FORMS}"
        )
    if np.ndim(law.support()[0]) or np.ndim(law.ppf(0.5)):
        raise ValueError(f"{name} has arrays as parameters; give one distribution for each axis")
    with np.errstate(invalid="ignore"):
        if not np.allclose(law.cdf(law.ppf(_PROBES)), _PROBES, rtol=1e-4):
            raise ValueError(f"{name} is discrete, or its parameters are not valid")
    return law
