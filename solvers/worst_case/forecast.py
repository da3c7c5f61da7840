"""What to expect of random nodes. This chooses between steps; no bracket rests on it."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.remainder import Remainder

LEAST_NEAR_SIZE = 32
_MOST_FORECAST_RANKS = 2**16  # of a near set that is built only for a forecast: size times d
_NEAR_ALIASES = 1.5  # times m / n: the share of G whose eigenvalues are near sigma^2
_LEAST_SQUARE = 1e-100  # of an error whose moments cannot underflow


def near_sizes(space: Spectral, first: int, most: float, growth: float = 2) -> Iterator[int]:
    """`first`, and ever larger sizes up to `most` while the space has that many eigenvalues."""
    size = first
    yield size
    while (size := math.ceil(growth * size)) <= most and space.reaches(size):
        yield size


def at_size(space: Spectral, size: int, first: int, of: Callable[[Eigenfunctions], float]) -> float:
    """A function of the near set of this size. For large ones it is extrapolated as a power, from
    two doublings of the `first` size.
    """
    base = 2 * first
    while 2 * base * space.d <= _MOST_FORECAST_RANKS:
        base *= 2
    if size <= base:
        return of(space.span(size))
    before, last = of(space.span(base // 2)), of(space.span(base))
    return last * (last / before) ** math.log2(size / base) if 0 < before < math.inf else last


class FitForecast(NamedTuple):
    """For the L2 error of least squares, from the model G(mu) = near / (mu - 1) + far / mu.

    A *gap* is the norm of the difference between two bounds on G.
    """

    space: Spectral
    n: int
    square: float  # of the error, not in units of sigma^2
    sensitivity: float  # the relative change of mu, over a change of G
    gain: float  # the norm of the inverse of H

    @classmethod
    def of(cls, setting: Setting, gain: float | None = None) -> "FitForecast":
        """Unless it is given, the gain is that at the edge of the Marchenko-Pastur law."""
        space, span, n = setting.space, setting.kept, setting.n
        unit = space.next_eigenvalue(span)
        gain = gain or max(1 - math.sqrt(span.size / n), 1 / n) ** -2
        near, far = _NEAR_ALIASES * span.size / n, gain * space.tail(span) / (n * unit)
        middle = (1 + near + far) / 2
        mu = middle * (1 + math.sqrt(1 - far / middle / middle))
        slope = near * mu / (mu - 1) / (mu - 1) + far / mu
        return cls(space, n, mu * unit, 1 / slope, gain)

    def width(self, gap: float) -> float:
        """Of a bracket. Large gaps count in full."""
        return (self.sensitivity + (1 - self.sensitivity) * min(gap, 1.0)) * gap / 2

    def far_share(self, diagonal: float, near: Eigenfunctions, upper: bool = True) -> float:
        """What a far kernel of this mean diagonal adds to G, at one end of the bracket."""
        largest = self.space.next_eigenvalue(near) if upper else 0.0
        return self.gain * diagonal / self.n / (self.square - largest)

    def gap(self, near: Eigenfunctions, moments: int, remainder: Remainder) -> float:
        """If this many moments are known. With none, the trace bounds the far kernel."""
        if not moments:
            return self.far_share(remainder.trace(near), near)
        if self.square < _LEAST_SQUARE:
            return math.inf
        last = self.far_share(self.space.tail(near, moments), near) / self.square ** (moments - 1)
        return last * self.space.next_eigenvalue(near) / self.square

    def rounding_gap(self, moments: int, remainder: Remainder) -> float:
        """What the errors of those moments' kernels add to the gap."""
        if moments and self.square < _LEAST_SQUARE:
            return math.inf
        powers = range(1, moments + 1)
        return sum(
            2 * self.gain * remainder.error_bound(p) / self.n / self.square**p for p in powers
        )

    def fluctuation(self, near: Eigenfunctions, m: int) -> float:
        """The norm of what the far kernel's off-diagonal entries add to G."""
        return 2 * self.far_share(math.sqrt(m * self.space.tail(near, 2)), near)


def weights_square_norm(setting: Setting) -> float:
    """The sum of the squared weights of a rule."""
    return float(setting.kept.integrals @ setting.kept.integrals) / setting.n


@lru_cache(maxsize=4096)
def expected_square(setting: Setting) -> float:
    """Of the error. It is positive."""
    space, n = setting.space, setting.n
    if setting.is_fit:
        return FitForecast.of(setting).square
    if setting.is_rule and not (setting.lattice or setting.even):
        return weights_square_norm(setting) * space.tail(setting.kept) / setting.kept.volume
    # Good nodes resolve about n / 3 functions. Of the others, a rule misses the mean.
    size, first = max(n // 3, 1), LEAST_NEAR_SIZE
    if not space.reaches(min(size, 2 * _MOST_FORECAST_RANKS)):
        return 1e-300
    if not setting.integrates:
        return max(at_size(space, size, first, space.next_eigenvalue), 1e-300)
    mass = weights_square_norm(setting) / setting.kept.volume
    square = mass * at_size(space, size, first, space.tail)
    if setting.is_rule and not setting.lattice:
        # A whole net's error falls at most like n^(-3/2), and that of a part of one like 1 / n.
        is_part = setting.span is None and int(n).bit_count() > 1
        gain = max(math.log(2 * n) ** min(space.d, 20) / n**2, is_part / n)
        square = max(square, mass * space.tail(setting.kept) * min(gain, 1))
    return max(square, 1e-300)
