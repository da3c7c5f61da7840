"""The bracket from an explicit A(mu), whose far part is sketched as in `moments.py`.

The lower end is the root of one vector. The upper end is a mu at which a bound on -A(mu) has a
Cholesky factor.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.least_squares.krylov import generic_vector
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.certificate import Draws
from solvers.worst_case.recovery.arnoldi import maximise
from solvers.worst_case.recovery.explicit import ExplicitNear
from solvers.worst_case.recovery.moments import MomentPlan, Room, SketchedMoment, mean_moment
from solvers.worst_case.recovery.near import ROUNDING, Overlaps
from solvers.worst_case.recovery.secular import FarTerm
from solvers.worst_case.result import WorstFunction

NORM_SHARES = 0.75, 0.2  # of the room, that the bounds on the first and second moment may use up
_MOST_PASSES = 6
_SLACK = 1.3  # the bound on a norm hardly gets closer to it than this factor
_SPENT = 0.2  # of the room: smaller bounds on the norms gain little
_AIM = 0.95  # of the tolerance
_ROOM_SHARE = 0.7  # of the way from the root of the mean of A to the mu that is to be certified
_LEAST_ROOM = 0.3  # of the tolerance
_WIDENINGS = 6
_POWER_STEPS = 4  # for the directions with the least room


class SketchPlan(NamedTuple):
    known: int  # directions in the first pass
    moments: tuple[MomentPlan, ...]


class SketchedSearch:
    """For one trial. `guess` is about the squared error, and no end rests on it."""

    def __init__(
        self, near: ExplicitNear, plan: SketchPlan, guess: float, tolerance: float, draws: Draws
    ) -> None:
        self.near, self._plan, self._tolerance, self._draws = near, plan, tolerance, draws
        self._powers = range(1, len(plan.moments) + 1)
        self._mu = max(guess / near.unit, 1 + tolerance)  # for which the moments are merged
        self._formed = math.inf, np.empty(0)  # a mu, and the near part of A there
        self.moments: list[SketchedMoment] = []
        self.lower = 1.0
        self.find_function: Callable[[], WorstFunction] | None = None  # the one behind `lower`

    def bracket(self) -> Bracket:
        """It is open above if H is too ill-conditioned, or the far kernel too uneven."""
        upper = math.inf
        if (gram := Room.of(self.near.gram)) is not None:
            start = generic_vector(self.near.kept)
            worst = self._search(lambda vector: gram.inverse(gram.inverse(vector)), start)
            if room := self._room(worst):
                upper = self._sketch(room, worst)
        ends = (math.sqrt(end * self.near.unit) for end in (self.lower, max(upper, self.lower)))
        return Bracket(*ends).widened(ROUNDING)

    def _sketch(self, room: Room, worst: Overlaps) -> float:
        """Pass over the kernels until the tolerance is met. Returns the upper end's mu."""
        near, plan = self.near, self._plan
        moments = [
            SketchedMoment(near, room, power, own, self._draws)
            for power, own in zip(self._powers, plan.moments, strict=True)
        ]
        first, tightest = moments[0], self._tightest(room, worst)
        for passes in range(1, _MOST_PASSES + 1):
            first.extend(tightest if passes == 1 else worst.vector[None])
            self.moments, factors = self.moments or [first], self._far_factors(self._mu)
            is_last = passes == _MOST_PASSES or factors[0] * first.growth > 1
            if factors[0] * first.norm <= 1 or is_last:
                left = 1 - factors[0] * (first.norm if is_last else _SLACK * first.growth)
                for later in moments[1:]:  # it waits for a good vector
                    if not factors[1] * later.norm <= min(2 * NORM_SHARES[1], left):
                        later.extend(np.vstack([worst.vector, tightest[1:]]))
                self.moments = moments
            before = self.lower
            self._raise_lower(worst)
            mu = self.lower * (1 + _AIM * self._tolerance) ** 2
            if is_last:
                break
            used = sum(factor * each.norm for factor, each in zip(factors, moments, strict=True))
            if used <= 1 and self.is_negative(mu):
                return mu
            if used < _SPENT and self.lower < before * (1 + self._tolerance / 50):
                break  # what is missing is rounding or the series, which no pass mends
            worst = self._search(room.inverse, worst.vector)
        for widening in range(_WIDENINGS):
            if self.is_negative(
                wider := mu * (1 + (4**widening - 1) * self._tolerance), not widening
            ):
                return wider
        return math.inf

    def _far_factors(self, mu: float) -> list[float]:
        """Of the moments, in an upper bound. The last stands in for the rest of their series."""
        last = self._powers[-1]
        return [mu ** (1 - p) / (mu - self.near.far_max * (p == last)) for p in self._powers]

    def _guesses(self, at: Overlaps) -> list[Array]:
        """At each moment times w."""
        known = [moment.times(at) for moment in self.moments]
        of_gram, powers = at.near[~self.near.outside], self._powers[len(known) :]
        return known + [mean_moment(self.near, power) * of_gram for power in powers]

    def _search(self, precondition: Callable[[Array], Array], start: Array) -> Overlaps:
        factors = np.array(self._far_factors(self._mu)) * (self._mu - self.near.far_max)

        def far_times(at: Overlaps) -> Array:
            return factors @ np.array(self._guesses(at))

        return maximise(self.near, far_times, precondition, start, self._tolerance)

    def _room(self, worst: Overlaps) -> Room | None:
        """The mean of -A(mu), somewhat below the mu that is expected to be certified."""
        near, last = self.near, self._powers[-1]
        forms = [float(np.vdot(worst.vector, image).real) for image in self._guesses(worst)]
        below = _terms(forms)
        above = [*below[:-1], FarTerm(np.array(forms[-1]), last, near.far_max)]
        root, target = near.root(worst, above), near.root(worst, below) * (1 + self._tolerance) ** 2
        distance = max(_ROOM_SHARE * (target - root), _LEAST_ROOM * self._tolerance * root)
        for widening in range(_WIDENINGS):
            self._mu = root + distance * 4**widening
            means = map(partial(mean_moment, near), self._powers)
            far = sum(f * mean for f, mean in zip(self._far_factors(self._mu), means, strict=True))
            if room := Room.of(self._square - self._near_part(self._mu) - far * near.gram):
                return room
        return None

    def _tightest(self, room: Room, worst: Overlaps) -> Array:
        """The worst vector, and roughly the others that have the least room."""
        others = [generic_vector(self.near.kept, which) for which in range(1, self._plan.known)]
        rows, gram = np.array([worst.vector, *others]), self.near.gram
        for _ in range(_POWER_STEPS if others else 0):
            rows[1:] = room.inverse(rows[1:] @ gram.T @ gram.T)
            rows = np.linalg.qr(rows.T).Q.T
        return rows

    def _raise_lower(self, at: Overlaps) -> None:
        forms = [moment.least_form(at) for moment in self.moments]
        while forms and min(forms) <= 0:  # the series may be cut anywhere
            forms.pop()
        if (lower := self.near.attained(at, _terms(forms))) > self.lower:
            self.lower = lower
            self.find_function = partial(self.near.function, at, lower, len(forms))

    @lazy
    def _square(self) -> Array:
        """H^2."""
        return self.near.matrix(1.0 * ~self.near.outside)

    def _near_part(self, mu: float, exact: bool = True) -> Array:
        """Or a bound from a smaller mu, which serves since mu times it falls."""
        if self._formed[0] > mu or (exact and self._formed[0] < mu):
            self._formed = mu, self.near.matrix(np.maximum(self.near.factors(mu), 0))
        return self._formed[0] / mu * self._formed[1]

    def is_negative(self, mu: float, exact: bool = False) -> bool:
        """Whether A(mu) is proven to be negative definite."""
        bound = self._square - self._near_part(mu, exact)
        for factor, moment in zip(self._far_factors(mu), self.moments, strict=True):
            bound -= factor * moment.upper_bound()
        # The second term is for Cholesky's method (Rump, BIT 46, 2006).
        shift = self.near.error(self.near.factors(self._formed[0]))
        shift += 2 * (len(bound) + 2) * EPSILON * self._square.trace().real
        bound[np.diag_indices_from(bound)] -= shift
        return Room.of(bound) is not None


def _terms(forms: Sequence[float]) -> list[FarTerm]:
    return [FarTerm(np.array(form), power) for power, form in enumerate(forms, start=1)]
