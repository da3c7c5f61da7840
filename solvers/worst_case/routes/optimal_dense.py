"""Both least errors from matrices of n x n, by the formulas of `optimal/__init__.py`.

A step is one *round*: it bounds F from both sides with one near set, and factors both bounds. For
the L2 error, F depends on the mu that is sought, so each round also improves that. A round's width
follows the *gap* between its bounds on F, which forecasts the next.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import LEAST_NEAR_SIZE, at_size, near_sizes
from solvers.worst_case.optimal.far import FarPart, Gap
from solvers.worst_case.optimal.rest import MOST_QR_ENTRIES, block_nodes
from solvers.worst_case.optimal.split import BAND_REACH, HEAD_RATIO, MOST_RANKS, Split
from solvers.worst_case.result import Result
from solvers.worst_case.route import NO_UPPER_END, Route, Step

MOST_L2_NODES, MOST_INTEGRATION_NODES = 5000, 16000
_MOST_SECONDS, _AT_NODES = 40.0, 2000  # for all rounds, or in proportion to n beyond these nodes
_MOST_ROUNDS = 12
_MOST_STALLS = 2  # rounds in a row that narrow nothing
_PROGRESS = 0.8  # a round that does not shrink the width by this factor has stalled
_CAUTION = 1.1  # the gap must fall by this power of the factor by which the width is to fall
_GROWTH = 1.25  # between the sizes of near sets
_BLIND_GROWTH = 3  # where no width says how far to go
_MOST_NEAR, _MOST_BLIND = 256, 16  # times n: the largest near set, with and without a width,
_SMALL_SIZE = 2**16  # unless this is more
_WIDTH_FACTORS = 2.0, 0.15  # over the gap's share of the tail: without moments, and with them
_FIRST_WIDTH = 0.05  # of the L2 error, whose first mu is a guess
_STEEP = 100  # where that guess is this far above the n-th eigenvalue, the second mu is rough too


def round_seconds(space: Spectral, n: int, size: int, head: int, qr: bool = False) -> float:
    """Roughly how long both ends take for a near set and a head of these sizes."""
    passes = 1 + min(block_nodes(size) / n, 1) + qr  # the diagonal blocks are formed whole
    products = n * n * size * passes + 0.45 * n**3 + 3.5 * head * (n + head) ** 2
    values = space.value_cost * size * n * (4 + 3 * BAND_REACH + n / block_nodes(size))
    arrays = products * costs.MULTIPLY_ADD + values * costs.ELEMENT
    return 1500 * costs.CALL + arrays + 2 * space.pass_seconds(n, 0)


class OptimalDense(Route):
    name = "optimal_dense"
    aim = 0.45
    _spent = 0.0  # seconds, by the forecasts
    _size = 0  # of the last near set
    _head = 0
    _measured: tuple[float, float] | None = None  # the last gap, and the width that it caused
    _narrowest, _stalls = math.inf, 0

    @staticmethod
    def applies(setting: Setting) -> bool:
        most = MOST_INTEGRATION_NODES if setting.integrates else MOST_L2_NODES
        return setting.optimal and setting.is_general and 0 < setting.n <= most

    @lazy
    def _first(self) -> int:
        return max(2 * self.n, LEAST_NEAR_SIZE)

    @lazy
    def _mu(self) -> float:
        """It follows the squared L2 error, and decides the head."""
        return HEAD_RATIO * self.space.next_eigenvalue(self.space.span(max(self.n // 3, 1)))

    @lazy
    def _split(self) -> Split:
        return Split(self.remainder)

    @property
    def _needs_qr(self) -> bool:
        return self._measured is not None and self._split.needs_qr

    def variants(self) -> Iterable[int]:
        """The number of the next round, which may take the last near set again."""
        goes_on = len(self.taken) < _MOST_ROUNDS and self._stalls < _MOST_STALLS
        return [len(self.taken)] if goes_on and self.space.reaches(self._first) else []

    def sizes(self, variant: int) -> Iterator[int]:
        space, n = self.space, self.n
        if not (self.taken or self.setting.integrates):
            yield self._first
            return
        most = min(MOST_RANKS / space.d, max(_MOST_NEAR * n, _SMALL_SIZE))
        if self._needs_qr:
            most = min(most, MOST_QR_ENTRIES / n / _GROWTH)
        if self._measured and not self._measured[1] < 1:
            most = min(most, _BLIND_GROWTH * self._size, max(_MOST_BLIND * n, _SMALL_SIZE))
        left = _MOST_SECONDS * max(1, n / _AT_NODES) - self._spent
        for size in near_sizes(space, self._size or self._first, most, _GROWTH):
            if self._seconds(size) > left:
                return
            if size > self._size or not (self._stalls or self.setting.integrates):
                yield size

    def is_pilot(self, step: Step) -> bool:
        return not self.taken

    def _seconds(self, size: int) -> float:
        return round_seconds(self.space, self.n, size, self._head or self.n // 3, self._needs_qr)

    def work(self, variant: int, size: int) -> Work:
        n, d = self.n, self.space.d
        # Without a kernel the lower end takes bands, and perhaps QR.
        bands = size > 4 * self._first or not self._gaps(self.space.span(self._first))[0].moments
        outer = min(BAND_REACH * size, MOST_RANKS // d) if bands else size
        values = 32 * outer * min(block_nodes(outer), n)
        features = 8 * min(MOST_QR_ENTRIES, n * size) * bands
        return Work(
            self._seconds(size), 50 * n * n + max(values, features) + costs.INDEX_BYTES * outer * d
        )

    def _gaps(self, near: Eigenfunctions) -> tuple[Gap, Gap]:
        """For the integral, the kernel has a route of its own."""
        far, near = FarPart(self.remainder), near.symmetric
        if self.setting.integrates:
            return far.gaps(near, math.inf, 0)
        below, above = far.gaps(near, self._mu, 2)
        if self._measured and self._split.most_moments < below.moments:
            below = far.gaps(near, self._mu, 0)[0]
        return below, above

    def _gap(self, near: Eigenfunctions) -> float:
        return sum(gap.size for gap in self._gaps(near))

    def width(self, variant: int, size: int, known: Bracket) -> float:
        space = self.space
        if self._measured:
            last, width = self._measured
            if width < 1 and 0 < last < math.inf:
                return width * (self._gap(space.span(size)) / last) ** (1 / _CAUTION)
            # So wide a bracket forecasts nothing. The near set grows until the rounds stall.
            return min(known.width, NO_UPPER_END) * (self._size / size) ** 0.5
        has_moments = bool(self._gaps(space.span(self._first))[0].moments)
        gap = at_size(space, size, self._first, self._gap)
        width = _WIDTH_FACTORS[has_moments] * gap / space.tail(space.span(self.n))
        is_steep = self._mu > _STEEP * space.next_eigenvalue(space.span(self.n))
        if len(self.taken) == 1 and is_steep and not self.setting.integrates:
            width = max(width, _FIRST_WIDTH**2)
        if self.setting.integrates or self.taken:
            return min(width, NO_UPPER_END)
        return max(min(width, 1.0), _FIRST_WIDTH, self.tolerance)

    def record(self, step: Step, width: float | None) -> None:
        super().record(step, None)
        self._spent, self._size = self._spent + step.work.seconds, step.size
        if width is not None and width < _PROGRESS * self._narrowest:
            self._narrowest, self._stalls = width, 0
        else:
            self._stalls += width != math.inf

    def take(self, step: Step, known: Bracket) -> Result:
        near = self.space.span(step.size).symmetric
        gaps, (rest, rest_max) = self._gaps(near), self._split.rest(near, self._mu)
        self._head = int(np.count_nonzero(~rest))
        if self.setting.integrates:
            result = self._integration_round(near, rest, gaps[1])
            width = result.bracket.width
        else:
            result, width = self._l2_round(near, rest, rest_max, *gaps)
        if gaps[0].moments > self._split.most_moments:
            gaps = FarPart(self.remainder).gaps(near, self._mu, 0)[0], gaps[1]
        self._measured = gaps[0].size + gaps[1].size, max(width, 0.0)
        return result

    def _integration_round(self, near: Eigenfunctions, rest: Array, above: Gap) -> Result:
        split, upper, root = self._split, math.inf, math.sqrt(near.volume)
        if interpolant := split.interpolant(split.far.above(near, rest, math.inf, above), rest):
            upper, self._mu = interpolant.integration_error(), HEAD_RATIO * interpolant.variance
        del interpolant  # its factor is large
        lower, _, find = split.lower(near, rest, math.inf, 0)
        return Result(Bracket(lower / root, upper / root), self.name, find)

    def _l2_round(
        self, near: Eigenfunctions, rest: Array, rest_max: float, below: Gap, above: Gap
    ) -> tuple[Result, float]:
        """Also the width of the bracket on ||C||, which a better mu would not narrow."""
        space, split, above_rest = self.space, self._split, rest_max * (1 + self.tolerance / 2)
        mu = max(self._mu, above_rest)
        interpolant = split.interpolant(split.far.above(near, rest, mu, above), rest)
        high = interpolant.norm() if interpolant else math.inf
        del interpolant  # its factor is large
        low, dual, find = split.lower(near, rest, mu, below.moments)
        # The functions of the rest lie between those with the eigenvalue 0 and with `rest_max`.
        lower, upper = (rest_max + norm * (1 - rest_max / mu) for norm in (low, high))
        ends = Bracket(math.sqrt(min(low, lower)), math.sqrt(max(high, upper)))

        least, width = space.least_error(self.n, False) ** 2, math.inf
        if not low:
            estimate = high
        elif 1 <= (width := math.sqrt(high / low) - 1) < math.inf:
            estimate = math.sqrt(max(low, least)) * math.sqrt(high)
        else:  # aim at the middle of the bracket
            estimate = self._quotient(near, rest, mu, low, dual) * (1 + width if width < 1 else 1)
        self._mu = min(max(estimate, least), ends.upper**2, space.eigenvalues(near).max())
        return Result(ends, self.name, find), width

    def _quotient(
        self, near: Eigenfunctions, rest: Array, mu: float, norm: float, dual: Array
    ) -> float:
        """The Rayleigh quotient of the worst function with its near rest: the next mu."""
        points = self._split.far_below.points
        parts = blocks(len(points), block_nodes(near.size))
        overlaps = sum(near.real_values(points[part]) @ dual[part] for part in parts)
        eigenvalues = self.space.eigenvalues(near) * rest
        square = float(np.sum((overlaps * eigenvalues / (1 - eigenvalues / mu)) ** 2))
        return (norm + square) / (1 + square / mu)
