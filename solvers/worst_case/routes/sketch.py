"""The dense route with sketched moments, in n^2 operations and not n^2 m.

A moment Z K_far Z^T is close to a multiple of I. What is left, E, is computed on the directions to
which the error is most sensitive. On all others a bound on its norm will do, and random vectors in
the same pass over the kernel give one (as in Halko, Martinsson and Tropp, SIAM Review 53, 2011,
section 4.3). That norm is weighted by the sensitivity.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import linalg, special

from solvers import costs, limits
from solvers.costs import Work
from solvers.numerics.arrays import Array, dagger
from solvers.numerics.lazy import lazy
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.certificate import Draws, norm_bound
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.recovery.aliases import Aliases, Moment
from solvers.worst_case.recovery.secular import secular_matrices, solve_secular
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import Result
from solvers.worst_case.route import Step
from solvers.worst_case.routes.dense import Dense

KNOWN_DIRECTIONS = 32
_PROBES = 32, 64, 128, 256, 512
_SHARES = 0.4, 0.15  # of I - G, that the bounds on the first and the second moment may use up
_LEAST_ROOM = 1e-3  # in I - G, for the weights
_SAVING = 2  # by which a sketch must be faster than the whole moment
_TYPICAL_ROWS = 2 * (KNOWN_DIRECTIONS + 128)  # the cost of a pass, as that of a form
_LEAST_WIDTH = 1e-4  # about what the bounds on the norms leave


class Sketched(Dense):
    name = "sketch"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return Dense.applies(setting) and is_worthwhile(setting.kept.size)

    def variants(self) -> Iterable[int]:
        in_time = self.moment_seconds <= limits.MOST_STEP_SECONDS
        return (1, 2) if in_time and not self.taken else ()  # a second sketch would do no better

    @lazy
    def moment_seconds(self) -> float:
        return self.space.pass_seconds(self.n, _TYPICAL_ROWS)

    def work(self, variant: int, size: int) -> Work:
        (seconds, memory), m = super().work(variant, size), self.setting.kept.size
        return Work(seconds + 60 * m**3 * costs.MULTIPLY_ADD, memory + 16 * _TYPICAL_ROWS * self.n)

    def width(self, variant: int, size: int, known: Bracket) -> float:
        width = super().width(variant, size, known) + _LEAST_WIDTH
        return width if width <= self.tolerance else math.inf  # the whole moments give more

    def take(self, step: Step, known: Bracket) -> Result | None:
        """From one pass over each moment's kernel, and if need be from another over the first."""
        if self.is_surprised():
            return None
        aliases, powers = self.aliases(step.size), range(1, step.variant + 1)
        sensitivity = Sensitivity(aliases, step.variant, self.tolerance)
        counts = [count for power in powers if (count := sensitivity.probes(power))]
        errors = [self.remainder.error_bound(power) for power in powers]
        hidden = errors[0] * np.median(sensitivity.weights) > self.tolerance * sensitivity.square
        if len(counts) < len(powers) or math.inf in errors or hidden:
            return Result(known, self.name)
        z, draws = self.fit.problem.factored.z, self.error.draws
        sketches = [
            Sketch(sensitivity, z, self.remainder, power, count, draws)
            for power, count in zip(powers, counts, strict=True)
        ]
        result = self.result(aliases, [each.moment() for each in sketches])
        if result.bracket.within(known).width <= self.tolerance:
            return result
        sketches[0].refine()
        return result.within(self.result(aliases, [each.moment() for each in sketches]))


def is_worthwhile(rows_of_z: int, probes: int = 64) -> bool:
    """Each vector of a sketch costs two rows of a form."""
    return _SAVING * 2 * (KNOWN_DIRECTIONS + probes) <= rows_of_z


class Sensitivity:
    """The eigenpairs of Re T* (I - G)^-1 T, descending, where the moments in G are their means."""

    def __init__(self, aliases: Aliases, moments: int, tolerance: float) -> None:
        self.space, self.near, self.aliases = aliases.space, aliases.near, aliases
        t, identity = aliases.t[0], np.eye(aliases.t.shape[2])[None]
        means = [
            aliases.far_term(self.space.tail(self.near, power) * identity, power)
            for power in range(1, moments + 1)
        ]
        near_part = aliases.columns, aliases.eigenvalues
        mu = solve_secular(*near_part, means, aliases.guess(means), tolerance).upper
        room = (1 + _LEAST_ROOM) * np.eye(len(t)) - secular_matrices(*near_part, means, mu)[0]
        whitened = linalg.solve_triangular(linalg.cholesky(room, lower=True), t, lower=True)
        weights, directions = linalg.eigh((dagger(whitened) @ whitened).real)
        # T has a null space where the span cuts a tie. Any positive weight is valid there.
        self.weights = np.maximum(weights[::-1], 1e-3 * np.median(weights))
        self.directions = directions[:, ::-1].T
        self.square = float(mu[0]) * aliases.unit

    def probes(self, power: int) -> int | None:
        """How many random vectors promise a bound that is small enough; None if too many."""
        weights = self.weights[KNOWN_DIRECTIONS:] / self.square**power
        entry = math.sqrt(self.space.tail(self.near, 2 * power))
        frobenius, norm = entry * weights.sum(), 2 * entry * np.linalg.norm(weights)
        for count in _PROBES:
            least = math.sqrt(2 * special.gammaincinv(count / 2, limits.RISK / 10))
            if frobenius + math.sqrt(count) * norm <= _SHARES[power - 1] * least:
                return count if is_worthwhile(len(self.weights), count) else None
        return None


class Sketch:
    """Of one moment. It works on X = S E S^T, where the rows of S are the weighted directions."""

    def __init__(
        self,
        sensitivity: Sensitivity,
        z: Array,
        remainder: Remainder,
        power: int,
        probes: int,
        draws: Draws,
    ) -> None:
        self._z, self._remainder, self._power, size = z, remainder, power, len(z)
        roots = np.sqrt(sensitivity.weights)[:, None]
        self._s, self._inverse = sensitivity.directions * roots, sensitivity.directions / roots
        self._mean = sensitivity.space.tail(sensitivity.near, power) * np.eye(size)
        self._subtracted = sensitivity.aliases.near_moment(power)[0] + self._mean

        vectors, risk = draws.gaussian(probes, size)
        vectors[:, :KNOWN_DIRECTIONS] = 0
        self._known = np.eye(KNOWN_DIRECTIONS, size)  # orthonormal rows
        self._images, probed = np.split(
            self._times(np.vstack([self._known, vectors])), [KNOWN_DIRECTIONS]
        )
        self._norm = norm_bound(probed[:, KNOWN_DIRECTIONS:], probes, risk)

    def _times(self, rows: Array) -> Array:
        """Each row times X, in one pass over the kernel."""
        rows = rows @ self._s
        return (
            self._remainder.times(rows @ self._z, self._power) @ self._z.T - rows @ self._subtracted
        ) @ self._s.T

    def refine(self) -> None:
        """Compute X also on the images of the known directions, in another pass."""
        count = len(self._known)
        added = np.linalg.qr(np.vstack([self._known, self._images[-KNOWN_DIRECTIONS:]]).T).Q.T[
            count:
        ]
        self._images = np.vstack([self._images, self._times(added)])
        self._known = np.vstack([self._known, added])

    def moment(self) -> Moment:
        """X is known but for its block outside the known directions, whose norm is bounded."""
        known, images = self._known @ self._inverse, self._images @ self._inverse
        half = known.T @ (images - self._images @ self._known.T @ known / 2)
        centre = self._mean + half + half.T
        slack = self._norm * (self._inverse.T @ self._inverse - known.T @ known)
        slack += self._remainder.error_bound(self._power) * np.eye(len(slack))
        return Moment((centre - slack)[None], (centre + slack)[None])
