"""The supremum of a function over a chart: a search for the lower end, and a proof of the upper.

The proof is by branch and bound. Each box has a bound from the values at its corners, and the boxes
with the largest bounds are halved until none exceeds the best value by more than the tolerance.
Time is counted and not measured, so that a result does not depend on the machine.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.numerics.arrays import Array
from solvers.spectral.chart import Chart
from solvers.worst_case.bracket import Bracket

_MOST_PROVED_AXES = 6  # beyond, no affordable boxes improve on a bound for the whole domain
TRIAL_SHARE = 0.25  # of the time for a proof: by then it must have improved on that bound
_MOST_FIRST_BOXES = 2**17
_LEAST_SPLIT = 2048  # boxes in a round, if so many are open
_CORNER_SECONDS = 150 * costs.ELEMENT  # for keeping one corner of a new box
_SCATTERED, _STARTS, _MOST_MOVES = 2048, 16, 200
_FIRST_STEP, _LAST_STEP = 2.0**-4, 2.0**-24  # as shares of an axis


class Objective(ABC):
    """A function that is known at each point to within two ends."""

    point_seconds: float  # that one value is expected to cost
    seconds = 0.0  # counted so far

    @abstractmethod
    def values(self, points: Array) -> Array:
        """Shape (p, columns): the lower end, the upper end, and whatever else `bounds` needs."""

    @abstractmethod
    def bounds(self, lows: Array, highs: Array, corners: Array, aim: float) -> tuple[Array, Array]:
        """For boxes (b, axes) with the `values` at their corners (b, 2^axes, columns): an upper
        bound on each, shape (b,), and each axis's part in its slack, shape (b, axes). A bound below
        `aim` need not be improved.
        """


class _Boxes(NamedTuple):
    lows: Array
    highs: Array
    corners: Array  # bit j of a corner's number says whether it is high on axis j
    upper: Array
    axes: Array  # on which to halve each, or -1

    def chosen(self, which: Array) -> "_Boxes":
        return _Boxes(*(each[which] for each in self))


class Maximum:
    """Over the boxes between some `edges`: those of the chart, or fewer by a symmetry.

    Each of `prove` and `search` goes on until the objective has cost the given seconds.
    """

    def __init__(
        self,
        objective: Objective,
        chart: Chart,
        edges: Sequence[Array],
        tolerance: float,
        known: Bracket,
    ) -> None:
        self._objective, self._chart, self._tolerance = objective, chart, tolerance
        self._edges, (self.lower, self.upper) = edges, known
        self._largest_upper = 0.0  # at a point: no proof gets below it
        self._lows, self._highs = np.array([own[[0, -1]] for own in edges]).T
        self._best: Array | None = None  # the parameters of the lower end

    @property
    def is_narrow(self) -> bool:
        return self.upper <= self._aim

    @property
    def _aim(self) -> float:
        tolerance = 0.99 * self._tolerance  # so that rounding cannot carry the width over it
        return max(self.lower * (1 + tolerance), self._largest_upper * (1 + tolerance / 8))

    def include(self, points: Array) -> Array:
        """Take in the values at points of the domain, and return them."""
        values = self._objective.values(points)
        self.lower = max(self.lower, float(values[:, 0].max()))
        self._largest_upper = max(self._largest_upper, float(values[:, 1].max()))
        return values

    def _values(self, parameters: Array) -> Array:
        """At shape (..., axes). Neighbouring boxes share corners, and each is computed once."""
        flat, before = parameters.reshape(-1, len(self._lows)), self.lower
        order = np.lexsort(flat.T)
        is_new = np.append(True, np.diff(flat[order], axis=0).any(axis=1))
        distinct = flat[order[is_new]]
        found = self.include(self._chart.points(distinct))
        if self._best is None or self.lower > before:
            self._best = distinct[found[:, 0].argmax()]
        values = np.empty((len(flat), found.shape[1]))
        values[order] = found[np.cumsum(is_new) - 1]
        return values.reshape(*parameters.shape[:-1], -1)

    def _affordable(self, seconds: float, each: float) -> int:
        return int((seconds - self._objective.seconds) / each)

    def prove(self, seconds: float) -> None:
        """Lower the upper end, by branch and bound."""
        axes, edges = len(self._lows), self._edges
        if not self._chart.finest or axes > _MOST_PROVED_AXES or self.is_narrow:
            return
        affordable = self._affordable(seconds, self._objective.point_seconds)
        if math.prod(map(len, edges)) > min(affordable, _MOST_FIRST_BOXES):
            return
        lows, highs = np.array(list(product(*map(pairwise, edges)))).transpose(2, 0, 1)
        boxes, closed = self._boxes(lows, highs, self._values(_corners(lows, highs))), 0.0
        each = 2**axes * (self._objective.point_seconds / 2 + 2 * _CORNER_SECONDS)
        first = self.upper
        while True:
            is_open = (boxes.upper > self._aim) & (boxes.axes >= 0)
            closed = max(closed, boxes.upper[~is_open].max(initial=0))
            self.upper = min(self.upper, float(boxes.upper.max(initial=closed)))
            order = np.flatnonzero(is_open)[np.argsort(-boxes.upper[is_open], kind="stable")]
            allowed = seconds if self.upper < first else TRIAL_SHARE * seconds
            count = min(max(_LEAST_SPLIT, len(order) // 4), self._affordable(allowed, each))
            if self.is_narrow or not len(order) or count < 1:
                return
            worst = boxes.chosen(order[:count])
            halves = (self._halves(worst.chosen(worst.axes == a), a) for a in np.unique(worst.axes))
            parts = zip(boxes.chosen(order[count:]), *halves, strict=True)
            boxes = _Boxes(*map(np.concatenate, parts))

    def _halves(self, boxes: _Boxes, axis: int) -> _Boxes:
        lows, highs, corners = (np.array([each, each]) for each in boxes[:3])
        highs[0, :, axis] = lows[1, :, axis] = (boxes.lows[:, axis] + boxes.highs[:, axis]) / 2
        is_high = _bits(len(self._lows))[:, axis]
        middle = self._values(_corners(lows[0], highs[0])[:, is_high])
        corners[0][:, is_high] = corners[1][:, ~is_high] = middle
        return self._boxes(*map(np.concatenate, (lows, highs, corners)))

    def _boxes(self, lows: Array, highs: Array, corners: Array) -> _Boxes:
        self._objective.seconds += corners[..., 0].size * _CORNER_SECONDS
        upper, slack = self._objective.bounds(lows, highs, corners, self._aim)
        axes = slack.argmax(axis=1)
        is_finest = (highs - lows)[np.arange(len(axes)), axes] <= 2.0**-self._chart.finest
        return _Boxes(lows, highs, corners, upper, np.where(is_finest, -1, axes))

    def search(self, seconds: float) -> None:
        """Raise the lower end by a compass search, from the best point and from scattered ones."""
        axes, lengths = len(self._lows), self._highs - self._lows
        starts = [] if self._best is None else [self._best]
        if not (starts and self.is_narrow):
            affordable = self._affordable(seconds, 2 * self._objective.point_seconds)
            stream = np.random.Generator(np.random.Philox(key=axes))
            shares = stream.random((max(min(_SCATTERED, affordable), 2), axes))
            shares[::8] = shares[::8].round()  # the vertices, where polynomials peak
            scattered = np.unique(self._lows + shares * lengths, axis=0)
            starts += list(scattered[np.argsort(-self._values(scattered)[:, 0])[:_STARTS]])
        places, steps = np.array(starts), np.full(len(starts), _FIRST_STEP)
        heights = self._values(places)[:, 0]
        moves = np.concatenate([np.diag(lengths), -np.diag(lengths)])
        for _ in range(_MOST_MOVES):
            going = np.flatnonzero(steps >= _LAST_STEP)
            count = self._affordable(seconds, (2 * axes + 1) * self._objective.point_seconds)
            going = going[np.argsort(-heights[going], kind="stable")[: max(count // 8, 0)]]
            if not len(going):
                return
            here = places[going, None]
            tried = np.clip(here + steps[going, None, None] * moves, self._lows, self._highs)
            found = self._values(tried)[..., 0]
            if axes > 2:  # all moves that gain, at once
                gains = (found > heights[going, None])[..., None]
                joint = here + ((tried - here) * gains).sum(axis=1, keepdims=True)
                tried = np.hstack([tried, np.clip(joint, self._lows, self._highs)])
                found = np.hstack([found, self._values(tried[:, -1:])[..., 0]])
            best = np.arange(len(going)), found.argmax(axis=1)
            higher = found[best] > heights[going]
            places[going[higher]], heights[going[higher]] = tried[best][higher], found[best][higher]
            steps[going[~higher]] /= 2


def _bits(axes: int) -> Array:
    """Shape (2^axes, axes): on which axes each corner is high."""
    return (np.arange(2**axes)[:, None] >> np.arange(axes)) % 2 == 1


def _corners(lows: Array, highs: Array) -> Array:
    """Shape (boxes, 2^axes, axes)."""
    return np.where(_bits(lows.shape[1]), highs[:, None], lows[:, None])
