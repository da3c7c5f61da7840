"""Tails of slowly converging series, to full relative accuracy."""

from collections.abc import Callable

import numpy as np

from solvers.numerics.arrays import Array

Term = Callable[[Array], Array]

# From here on one Euler-Maclaurin correction is accurate to rounding.
SMOOTH_FROM = 4096


def _graded_rule() -> tuple[Array, Array]:
    """Gauss panels on [0, 26], short near 0, where a steep power law has all its mass."""
    edges = np.concatenate([[0], 2.0 ** np.arange(-7, 1), np.arange(2, 27, 2)])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


_LOG_NODES, _LOG_WEIGHTS = _graded_rule()
_LOG_END = 26.0

_CONTOUR_RANGE = -4.5, 49.0
_CONTOUR_STEP = 1 / 6
_LEAST_EXPONENT = -600  # keeps products clear of slow subnormal numbers
_NEGLIGIBLE = 1e-20


def smooth_tail(term: Term, first: int, decay: float) -> float:
    """The sum of term(k) over k >= first >= SMOOTH_FROM, for a smooth term like k^-decay.

    This is the midpoint form of Euler-Maclaurin, with the integral taken over log k. Far out the
    term is a pure power, whose integral is known; so the decay may be close to 1.
    """
    if decay <= 1:
        return np.inf
    x = (first - 0.5) * np.exp(np.append(_LOG_NODES, _LOG_END))
    with np.errstate(over="ignore"):
        integrand = term(x) * x
        before, after = term(np.array([first - 1.0, first]))
    integral = integrand[:-1] @ _LOG_WEIGHTS + integrand[-1] / (decay - 1)
    return float(integral + (after - before) / 24)


def tail_rule(first: int) -> tuple[Array, Array, float]:
    """The degrees and weights by which `smooth_tail` sums a term, and the degree where they end."""
    x = (first - 0.5) * np.exp(_LOG_NODES)
    weights = np.append(x * _LOG_WEIGHTS, [-1 / 24, 1 / 24])
    return np.append(x, [first - 1.0, first]), weights, (first - 0.5) * np.exp(_LOG_END)


def running_tails(terms: Array, remainder: float = 0.0) -> Array:
    """tails[c] = sum(terms[c:]) + remainder for c = 0..len(terms), added from the small end."""
    return np.cumsum(np.append(terms, remainder)[::-1])[::-1]


class OscillatingTail:
    """The sum of term(k) cos(k angle) over k >= first, for fixed angles in [1e-19, 3.5].

    `term` must take complex arguments and be analytic right of Re k = 1. By the residue theorem
    the sum is an integral along Re k = first - 1/2, where the oscillation has turned into decay.
    The trapezoidal rule in y = sinh(u)/2 then converges geometrically for every scale of angle.
    Its matrix does not depend on the term, and takes 2.6 kB an angle.
    """

    def __init__(self, first: int, angles: Array) -> None:
        u = np.arange(*_CONTOUR_RANGE, _CONTOUR_STEP)
        y = np.sinh(u) / 2
        self._line = first - 0.5 + 1j * y
        self._weights = 1j * _CONTOUR_STEP * np.cosh(u) / 2 / (1 + np.exp(-2 * np.pi * y))
        self._phases = np.exp(1j * (first - 0.5) * angles)
        self._decays = np.multiply.outer(-y, angles.ravel())
        np.exp(np.maximum(self._decays, _LEAST_EXPONENT, out=self._decays), out=self._decays)

    def __call__(self, term: Term) -> Array:
        """Of the shape of the angles."""
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            weights = np.nan_to_num(term(self._line), posinf=0, neginf=0) * self._weights
        # For a steep term most of the line adds nothing.
        sizes = np.abs(weights)
        used = 1 + int(np.flatnonzero(sizes >= _NEGLIGIBLE * sizes.max())[-1])
        parts = np.array([weights.real, weights.imag])[:, :used] @ self._decays[:used]
        real, imaginary = parts.reshape(2, *self._phases.shape)
        return self._phases.real * real - self._phases.imag * imaginary
