"""Points that belong to an interval, though their numbers lie outside it."""

import numpy as np

from solvers.numerics.arrays import Array

# Relative to the larger end: thousands of ulps, as rescaling leaves; and four ulps of a float32.
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 1e-12, 2.0**-21
_SINGLE_DIGITS = 7
_SAMPLE = 1000


def into_domain(points: Array, domain: tuple[float, float], periodic: bool = False) -> Array:
    """The float64 points, with a coordinate within rounding of an end of `domain` put on that end.

    If the domain is `periodic` and all points lie in the period around 0, they are moved by a
    period. Any other coordinate outside the domain stays, for the caller to refuse: it is more
    likely in other units than meant modulo the period.
    """
    low, high = domain
    if not points.size or low <= points.min() <= points.max() <= high:
        return points
    if periodic and is_centred(points, domain):
        return np.where(
            (points < low) | (points > high), low + (points - low) % (high - low), points
        )
    return _snapped(points, low, high)


def is_centred(points: Array, domain: tuple[float, float]) -> bool:
    """Whether the points leave the domain, and lie in an interval of its length around 0."""
    half = (domain[1] - domain[0]) / 2
    return _lie_in(points, -half, half) and not _lie_in(points, *domain)


def _lie_in(points: Array, low: float, high: float) -> bool:
    snapped = _snapped(points, low, high)
    return bool(np.all((snapped >= low) & (snapped <= high)))


def _snapped(points: Array, low: float, high: float) -> Array:
    clipped = np.clip(points, low, high)
    excess = np.abs(points - clipped) / max(abs(low), abs(high))
    near = excess <= _DOUBLE_ROUNDING
    doubtful = ~near & (excess <= _SINGLE_ROUNDING)
    if doubtful.any() and _were_single([*points[doubtful][:_SAMPLE], *points[near][:_SAMPLE]]):
        near |= doubtful
    return np.where(near, clipped, points)


def _were_single(numbers: list[float]) -> bool:
    """Whether the numbers are float32 values, exactly or in all the digits that a file gave."""
    evidence = 0
    for number in numbers:
        digits = sum(map(str.isdigit, np.format_float_scientific(number).partition("e")[0]))
        single = float(np.float32(number))
        if number not in (single, float(f"{single:.{digits - 1}e}")):
            return False
        evidence += max(digits - _SINGLE_DIGITS, 0)  # Fewer digits agree with a float32 anyway.
    return evidence > 1
