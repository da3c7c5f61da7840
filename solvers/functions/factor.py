"""Sums over the coefficients of one factor of a tensor product."""

import math
from typing import ClassVar, Protocol

import numpy as np
from scipy import special

from solvers.bases.base import Basis
from solvers.bases.capabilities import Unbounded
from solvers.functions.values import checked_values
from solvers.numerics.arrays import Array
from solvers.numerics.mixtures import gamma_rule
from solvers.numerics.scaling import norms
from solvers.numerics.series import Term, running_tails, smooth_tail, tail_rule

_SUMMED_DEGREES = 2**15  # of a series over the coefficients; a smooth tail stands in for the rest
_MOST_INTEGRAL_DEGREES = 2**21
_INTEGRAL_ACCURACY = 1e-14
# A factor is held against its first coefficients by the midpoint rule. That finds a wrong
# normalisation or a missing symmetry, and lets a singular factor pass.
CHECKED_RANKS = 7
_CHECK_POINTS = 2**14
_CHECK_TOLERANCE = 0.03


class Factor(Protocol):
    """See `TensorFunction`."""

    name: str
    decay: ClassVar[float]

    def factor(self, x: Array) -> Array: ...

    def coefficients(self, degrees: Array) -> Array: ...

    def mean_square(self, degrees: Array) -> Array: ...


def _squares(function: Factor, basis: Basis, count: int) -> tuple[Array, Array]:
    """The degrees that are summed one by one, and their squared coefficients."""
    degrees = basis.degrees(max(_SUMMED_DEGREES, 4 * count) | 1)
    squares = np.abs(function.coefficients(degrees)) ** 2.0
    # Fading into the mean, in place of a sudden switch, leaves no trace of the oscillation.
    far = slice(len(degrees) // 2, None)
    fade = np.sin(np.pi * (degrees[far] / degrees[-1] - 0.5)) ** 2
    squares[far] += fade * (function.mean_square(degrees[far]) - squares[far])
    return degrees, squares


def square_tails(function: Factor, basis: Basis, count: int, weight: Term, growth: float) -> Array:
    """From each rank up to `count` on, the sum of weight(k) times the squared coefficients."""
    degrees, squares = _squares(function, basis, count)
    remainder = smooth_tail(
        lambda k: weight(k) * function.mean_square(k), int(degrees[-1]) + 1, function.decay - growth
    )
    tails = running_tails(weight(degrees) * squares, remainder * (1 + basis.two_sided))
    return tails[: count + 1]


def isotropic_norm(function: Factor, basis: Basis, d: int, s: float) -> float:
    """The root of the sum of (1 + |k|^2)^s |c_k|^2 for the d-fold product, where that is finite.

    With a whole p > s, the weight is a mixture over t of (1 + |k|^2)^p exp(-t (1 + |k|^2)). Over
    p!, that is the coefficient of z^p in exp((z - t)(1 + |k|^2)), which is a product over the axes.
    """
    degrees, squares = _squares(function, basis, 1)
    far, weights, end = tail_rule(int(degrees[-1]) + 1)
    masses = np.append(squares, 2 * weights * function.mean_square(far))
    terms, p = np.square(np.append(degrees, far)), math.floor(s) + 1
    moments = np.cumprod([masses, *(terms / i for i in range(1, p + 1))], axis=0)
    total, factorials = 0.0, special.factorial(np.arange(p + 1))
    for t, weight in zip(*gamma_rule(p - s, 1e-16 / end**2), strict=True):
        series, axis = 1 / factorials, moments @ np.exp(-np.minimum(t * terms, 600))
        for _ in range(d):
            series = np.convolve(series, axis)[: p + 1]
        total += weight * math.exp(-t) * series[p] * factorials[p]
    # Beyond the rule's end, one axis alone decides the weight.
    last = float(function.mean_square(np.array([end]))[0]) * end**s * end ** (s + 1)
    return math.sqrt(total + 2 * d * masses.sum() ** (d - 1) * last / (function.decay - 2 * s - 1))


def series_integral(function: Factor, basis: Basis) -> float:
    """sum_k c_k b_k, with ever more terms until it settles. b_k is a basis function's integral."""
    count, previous = _SUMMED_DEGREES, math.inf
    while True:
        integrals = basis.integrals(count)
        if not integrals[1:].any():
            return (function.coefficients(np.zeros(1))[0] * integrals[0]).item()
        terms = function.coefficients(basis.degrees(count)) * integrals
        # Fading the last half out cancels an oscillation.
        terms[count // 2 :] *= np.cos(np.linspace(0, np.pi / 2, count // 2)) ** 2
        total = terms.sum().item()
        settled = abs(total - previous) <= _INTEGRAL_ACCURACY * np.abs(terms).sum()
        if settled or count >= _MOST_INTEGRAL_DEGREES:
            return total
        count, previous = 2 * count, total


def check_coefficients(function: Factor, basis: Basis) -> None:
    """Raise a ValueError if the first coefficients are not those of the factor."""
    u = (np.arange(_CHECK_POINTS) + 0.5) / _CHECK_POINTS
    x, density = basis.stable_law(u) if basis.offering(Unbounded) else (basis.quantile(u), 1.0)
    values = checked_values(function.name, function.factor(x.copy()) * np.ones(len(x)), x)
    found = basis.values(x, CHECKED_RANKS) @ (values / density) / _CHECK_POINTS
    if basis.is_complex:
        sines, cosines = found[1::2] * math.sqrt(0.5), found[2::2] * math.sqrt(0.5)
        found = np.append(found[0], np.stack([cosines + 1j * sines, cosines - 1j * sines], axis=1))
    degrees = basis.degrees(CHECKED_RANKS)
    given = function.coefficients(degrees)
    worst = np.abs(found - given).argmax()
    norm = norms(values / np.sqrt(density)) / math.sqrt(len(x))
    if not abs(found - given)[worst] <= _CHECK_TOLERANCE * norm:
        raise ValueError(
            f"the function {function.name} gives {given[worst]:.4g} as its coefficient of degree "
            f"{degrees[worst]:g}, but its factor has about {found[worst]:.3g}; "
            "correct one of them, or pass the function as a callable"
        )
