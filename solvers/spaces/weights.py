"""The weights (s_j, gamma_j) of the axes, and the forms in which users give gamma."""

import re
from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from solvers.bases.base import Basis
from solvers.limits import MAX_GAMMA, MIN_GAMMA
from solvers.numerics.arrays import Array

Gamma = float | str | tuple[float, ...]

_NUMBER = r"(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:e[+-]?\d{1,3})?"
_RATIO = r"\d{1,9}/[1-9]\d{0,8}"
_POWER_OF_J = re.compile(rf"j\^(?:-({_NUMBER})|\(-({_NUMBER}|{_RATIO})\))")
_GEOMETRIC = re.compile(rf"(?:({_NUMBER})|\(({_NUMBER}|{_RATIO})\))\^j")
_FORMS = 'a positive number, a list of one for each axis, or a formula such as "j^-2" or "0.9^j"'
_ROUNDING = 2e-14  # by which a gamma that is meant to equal w(1)^2 may exceed it


class AxisWeight(NamedTuple):
    """One axis has the eigenvalues lambda_0 = 1 and lambda_k = gamma / w(k)^2, for smoothness s.

    The degrees k are real arrays of any shape, and the results have that shape.
    """

    s: float
    gamma: float = 1.0

    def eigenvalues(self, basis: Basis, degrees: Array) -> Array:
        """lambda_k."""
        plain = basis.eigenvalue(degrees, self.s)
        return plain if self.gamma == 1 else plain * np.where(degrees > 0, self.gamma, 1.0)

    def squared_weights(self, basis: Basis, degrees: Array) -> Array:
        """1 / lambda_k, which may overflow to infinity."""
        with np.errstate(over="ignore"):
            plain = basis.weight(degrees, self.s)
            return plain if self.gamma == 1 else plain / np.where(degrees > 0, self.gamma, 1.0)

    def tails(self, basis: Basis, count: int, power: int = 1) -> Array:
        """For c = 0..count, the sum of lambda^power over the ranks from c on."""
        return basis.tails(lambda k: self.eigenvalues(basis, k) ** power, 2 * self.s * power, count)


Weights = tuple[AxisWeight, ...]
WeightsLike = tuple[AxisWeight | float, ...]


def as_weights(given: WeightsLike) -> Weights:
    """A number stands for an axis with that s and no gamma."""
    return tuple(w if isinstance(w, AxisWeight) else AxisWeight(float(w)) for w in given)


def normal_factors(given: Any, d: int) -> str | tuple[float, ...] | None:
    """An `anisotropy` as None, "log2" or d floats. Raises ValueError for anything else."""
    if given is None or (isinstance(given, str) and given == "log2"):
        return given
    factors = np.asarray(given)
    if factors.ndim != 1 or factors.dtype.kind not in "iuf" or len(factors) < d:
        raise ValueError(
            f'anisotropy = {given!r}: use "log2", or a factor for each of the {d} axes'
        )
    if not np.all((factors > 0) & np.isfinite(factors)):
        raise ValueError(f"anisotropy = {given!r}: the factors must be positive and finite")
    return tuple(map(float, factors[:d]))


def normal_gamma(given: Any) -> Gamma:
    """One spelling for equal forms: a float, a tuple of floats, "j^-a" or "q^j".

    Raises ValueError for anything else.
    """
    if isinstance(given, str):
        return _normal_formula(given)
    if isinstance(given, np.ndarray):
        given = given.tolist()
    entries = given if isinstance(given, Sequence) else [given]
    if not entries or any(isinstance(e, bool) or not isinstance(e, Real) for e in entries):
        raise ValueError(f"gamma = {given!r}: use {_FORMS}")
    if not all(MIN_GAMMA <= entry <= MAX_GAMMA for entry in entries):
        raise ValueError(
            f"gamma = {given!r}: use positive weights, from {MIN_GAMMA:g} to {MAX_GAMMA:g}"
        )
    return tuple(map(float, entries)) if entries is given else float(entries[0])


def _normal_formula(given: str) -> str:
    text = "".join(given.lower().split()).replace("**", "^")
    for pattern, form in ((_POWER_OF_J, "j^-{}"), (_GEOMETRIC, "{}^j")):
        if (match := pattern.fullmatch(text)) is None:
            continue
        number = Fraction(match[1] or match[2])
        if MIN_GAMMA <= number <= MAX_GAMMA or (number == 0 and pattern is _POWER_OF_J):
            return form.format(repr(float(number)).removesuffix(".0"))
    raise ValueError(f"gamma = {given!r}: use {_FORMS}")


def axis_gammas(gamma: Gamma | None, d: int) -> tuple[float, ...]:
    """gamma_1, ..., gamma_d from a normal form. A formula's values stop falling at MIN_GAMMA."""
    if isinstance(gamma, tuple):
        if len(gamma) < d:
            raise ValueError(
                f"gamma = {list(gamma)}: give a weight for each of the {d} axes, or a single number"
            )
        return gamma[:d]
    if not isinstance(gamma, str):
        return (gamma or 1.0,) * d
    base, exponent = gamma.split("^")
    j = np.arange(1.0, d + 1)
    with np.errstate(over="ignore"):
        values = j ** float(exponent) if base == "j" else float(base) ** j
    return tuple(np.maximum(values, MIN_GAMMA).tolist())


def check_gamma(basis: Basis, weights: Weights, given: Gamma) -> None:
    """Raise ValueError unless the constant has the largest eigenvalue on every axis."""
    shown = list(given) if isinstance(given, tuple) else given
    if not basis.has_constant:
        raise ValueError(
            f"gamma = {shown!r}: the {basis.name} basis has no constant function to weigh the "
            "others against; leave gamma out"
        )
    for j, weight in enumerate(weights, 1):
        first = AxisWeight(weight.s).squared_weights(basis, basis.degrees(2))[1]
        most = min(float(first), MAX_GAMMA)
        if weight.gamma > most * (1 + _ROUNDING):
            reason = "put another function above the constant" if most == first else "overflow"
            raise ValueError(
                f"gamma = {shown!r} gives axis {j} the weight {weight.gamma:.15g}, which would "
                f"{reason}; for s = {weight.s:g} and this norm use at most {most:.15g}"
            )
