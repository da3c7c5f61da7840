"""Finding where a falling probability crosses a target, from noisy estimates of it.

A rough search comes first, on which no claim rests. Fresh estimates then test one n on each side.
If a test decides nothing, the next lies further out and takes half the risk, so that all risks
together stay within the one that is allowed.
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from sweep.errors import RunError

_FIRST_LEVEL, _LEVEL_STEP = 0.3, 10  # the search comes down through these probabilities
_LEAST_LEVEL = 1e-3  # the steps on the way stay above it, and then it aims at the target itself
_CLOSE = 2.0  # a factor by which an estimate may miss its level
_MOST_TRIES = 40  # for one level
_MARGIN = 1.8  # the factor from the target to the probability at which a test is made
_SLOPES = -60.0, -0.5  # of log P over log n: the steepest and the flattest that are believed


class Estimate(NamedTuple):
    """Of the probability at one n. Without a failure, `value` is a positive stand-in."""

    value: float
    low: float
    high: float
    is_seen: bool  # some trial failed


class Estimator(Protocol):
    def __call__(self, n: int, level: float, risk: float | None = None) -> Estimate:
        """With new random numbers, and enough of them for a probability near `level`.

        With a `risk`, each end of the interval fails with that chance. Without, it is rough.
        """


def crossing(
    estimate: Estimator, target: float, risk: float, least: int, most: int
) -> tuple[int, int, int]:
    """The least n from `least` to `most` whose probability is at most `target`, and an interval."""
    search = _Search(estimate, least, most)
    for level in _levels(target):
        search.approach(level)
    low = search.test(target, risk / 2, above=True)
    high = search.test(target, risk / 2, above=False, beyond=low)
    return min(max(search.predict(target), low + 1), high), low + 1, high


def _levels(target: float) -> Iterator[float]:
    level = _FIRST_LEVEL
    while level > _CLOSE * max(target, _LEAST_LEVEL):
        yield level
        level /= _LEVEL_STEP
    yield target


class _Search:
    def __init__(self, estimate: Estimator, least: int, most: int) -> None:
        self._estimate, self._least, self._most = estimate, least, most
        self._known: list[tuple[int, Estimate]] = []

    def _at(self, n: int, level: float, risk: float | None = None) -> Estimate:
        self._known.append((n, found := self._estimate(n, level, risk)))
        return found

    def predict(self, level: float) -> int:
        """The n of this probability, on a line through the logarithms of the estimates."""
        seen = [(n, each.value) for n, each in self._known if each.is_seen and each.value < 0.9]
        if not seen:
            n, last = self._known[-1]
            return self._within(2 * n if last.is_seen else n)
        x, values = np.transpose(seen)
        y = np.log(values / level)
        # The slope needs the far estimates too: near ones differ by little more than their noise.
        weights = 1 / (1 + y**2)
        centre, height = (np.average(each, weights=weights**2) for each in (x, y))
        slope = np.polyfit(x, y, 1, w=np.sqrt(weights))[0] * centre if np.ptp(x) else -4.0
        return self._within(centre * (1 + np.clip(-height / np.clip(slope, *_SLOPES), -0.6, 1.5)))

    def _within(self, n: float) -> int:
        return min(max(round(n), self._least), self._most)

    def approach(self, level: float) -> None:
        """Go on to an n whose probability is near this level, or where it jumps across it."""
        above, below = self._least - 1, self._most + 1  # the n that are known to lie on each side
        n = self.predict(level) if self._known else self._least
        for _ in range(_MOST_TRIES):
            found = self._at(n, level)
            if found.is_seen and level / _CLOSE <= found.value <= level * _CLOSE:
                break
            above, below = (n, below) if found.value > level else (above, n)
            if above == self._most:
                raise self._too_many(level)
            if below - above <= 1:
                break
            guess = self.predict(level)
            halfway = math.sqrt(max(above, 1) * below) if below <= self._most else 2 * above
            n = guess if above < guess < below else min(max(round(halfway), above + 1), below - 1)

    def test(self, target: float, risk: float, above: bool, beyond: int = 0) -> int:
        """An n whose probability is shown to be above the target, or else at most the target.

        It is `least` - 1 if no n is shown to be above. Otherwise it exceeds `beyond`.
        """
        last = self._most + 1 if above else beyond
        for attempt in count(1):
            n = self.predict(target * _MARGIN ** (attempt if above else -attempt))
            step = 1 if attempt == 1 else max(1, round(last * 0.01 * 2**attempt))
            n = min(n, last - step) if above else max(n, last + step)
            if above and n < self._least:
                if last <= self._least:
                    break
                n = self._least
            if not above and n > self._most:
                if last >= self._most:
                    raise self._too_many(target)
                n = self._most
            found, last = self._at(n, target, risk / 2**attempt), n
            if found.low > target if above else found.high <= target:
                return n
        return self._least - 1

    def _too_many(self, level: float) -> RunError:
        n, found = self._known[-1]
        return RunError(
            f"the probability is not shown to fall to {level:g} up to max_n = {n:,}, where it is "
            f"about {found.value:.2g}. Raise max_n, or choose other nodes or another threshold."
        )
