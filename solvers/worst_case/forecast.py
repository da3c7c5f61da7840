"""What to expect of random nodes. This chooses between steps; no bracket rests on it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.kernel import TiledKernel
from solvers.spectral.products import sum_rounding
from solvers.spectral.space import Spectral
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.remainder import Products, Remainder

LEAST_NEAR_SIZE = 32
_MOST_FORECAST_RANKS = 2**16  # of a near set that is built only for a forecast: size times d
_NEAR_ALIASES = 1.5  # times m / n: the share of G whose eigenvalues are near sigma^2
_TILE_ROWS = 16  # preparing a tile for BLAS costs as much as a form with so many rows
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

    def rounding_gap(
        self, moments: int, remainder: Remainder, products: Sequence[Products] = ()
    ) -> float:
        """What the errors of those moments' kernels add to the gap, and of their `products`."""
        if moments and self.square < _LEAST_SQUARE:
            return math.inf
        errors = [remainder.error_bound(power) for power in range(1, moments + 1)]
        for place, each in enumerate(products):
            errors[place] += product_error(self.space, self.n, place + 1, each)
        scaled = (error / self.square**power for power, error in enumerate(errors, start=1))
        return 2 * self.gain * sum(scaled) / self.n

    def fluctuation(self, near: Eigenfunctions, m: int, power: int = 1) -> float:
        """The norm of what the off-diagonal entries of a moment's kernel add to G."""
        entry = math.sqrt(m * self.space.tail(near, 2 * power))
        return 2 * self.far_share(entry, near) / max(self.square, _LEAST_SQUARE) ** (power - 1)


def product_seconds(space: Spectral, n: int, count: int, power: int, products: Products) -> float:
    """For this many real vectors."""
    if products.source == "fast sum" and space.fast_sum:
        return math.ceil(count / 2) * space.fast_sum.seconds(n)
    closed = space.closed_form(power) if products.source == "closed form" else None
    rows = _TILE_ROWS + (count if products.single else 2 * count)
    return space.pass_seconds(n, rows, closed.entry_cost(products.single) if closed else None)


def product_error(space: Spectral, n: int, power: int, products: Products) -> float:
    """About what these products add to the `error_bound` of the kernel."""
    closed = space.closed_form(power) if products.source == "closed form" else None
    error = closed_form_error(space, n, power, products.single) if closed else 0.0
    if products.single:
        error += sum_rounding((closed or TiledKernel).tile) * _absolute_norm(space, n, power)
    return error


def closed_form_error(space: Spectral, n: int, power: int = 1, single: bool = True) -> float:
    """About the `error_bound` of its entries."""
    closed = space.closed_form(power)
    assert closed is not None
    size = _absolute_norm(space, n, power) if single else n * space.tail(space.span(1), power)
    return closed.rounding(single) * (size + n)


def _absolute_norm(space: Spectral, n: int, power: int) -> float:
    """About the largest row sum of the moduli of the kernel's entries."""
    first = space.span(1)
    own, largest = space.kernel_eigenvalues(first, power)[0], space.eigenvalues(first)[0] ** power
    spread = math.sqrt(own**2 + space.tail(first, 2 * power))
    # A positive kernel is on average no further from its mean than twice that mean.
    mean = 2 * spread * largest / (spread + 1.5 * largest)
    return float(n * mean + 4 * math.sqrt(n) * spread + own + space.tail(first, power))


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
