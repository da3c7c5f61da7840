"""The L2 error on a rank-1 lattice, of least squares or of the optimal method.

The nodes tell one linear combination of the functions of each residue, so each residue is a problem
with one node, and the worst counts. A method gives that sample to one function, the *head*: least
squares to the kept one, and the optimal method in part to that of the largest eigenvalue. With a
sum over the other functions of the residue, the squared error is the root mu of

    (1 - mu / lambda_head) sum_k lambda_k / (1 - lambda_k / mu) = mu,

which is the equation of `optimal/__init__.py` for n = 1. Least squares is the case of an infinite
lambda_head, and that is G(mu) = 1 in `recovery/__init__.py`. The near aliases enter one by one, and
the far ones by one or two moments. Neither error depends on the shift.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import LEAST_NEAR_SIZE, at_size, near_sizes
from solvers.worst_case.result import Result, WorstFunction, representer
from solvers.worst_case.route import LatticeRoute, Step

_MOST_RANKS = 2**24  # of a near set: size times d
_MULTIPLE, _SMALL_SIZE = 8, 2**18  # for the optimal method it runs from n over the first to n times
_LEAST_UNIT = 1e-140  # whose square does not underflow
_BISECTIONS = 200


class _Residues(NamedTuple):
    """Those that have a head, in units of a lower bound on the squared error."""

    unit: float
    residues: Array
    heads: Array  # their places in the near set
    inverses: Array  # of their eigenvalues; 0 for least squares
    owners: Array  # for each other near function of these residues, the position of its own
    others: Array  # its eigenvalue

    def sums(self, far: list[Array], far_max: float, mu: float) -> Array:
        """The sum over k for each residue. A geometric series stands for the last moment."""
        rest = far[-1] / (1 - far_max / mu)
        rest = rest if len(far) == 1 else far[0] + rest / mu
        return rest + np.bincount(self.owners, self.others / (1 - self.others / mu), len(rest))

    def largest_root(
        self, far: list[Array], far_max: float, tolerance: float
    ) -> tuple[float, float, int | None]:
        """Bounds on the least mu >= 1 that no root exceeds, and a position whose root exceeds the
        lower one. The sums fall with mu, so their value at 2 bounds every root.
        """
        low, high = 1.0, max(2.0, float(self.sums(far, far_max, 2.0).max()))
        left, places = self, np.arange(len(self.heads))
        for _ in range(_BISECTIONS):
            if high <= low * (1 + max(tolerance / 1000, 1e-13)):
                break
            mu = math.sqrt(low) * math.sqrt(high)
            exceeds = left.sums(far, far_max, mu) * (1 - mu * left.inverses) > mu
            if not exceeds.any():
                high = mu
                continue
            low, kept = mu, exceeds[left.owners]  # only these can have the largest root
            owners = (np.cumsum(exceeds) - 1)[left.owners[kept]]
            left = left._replace(
                inverses=left.inverses[exceeds], owners=owners, others=left.others[kept]
            )
            places, far = places[exceeds], [moment[exceeds] for moment in far]
        return low, high, int(places[0]) if low > 1 else None


class ByResidues(LatticeRoute):
    name = "lattice"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.lattice and not (setting.integrates or setting.batched)

    @lazy
    def _first(self) -> int:
        span = self.setting.span
        first = 2 * span.size if span else min(self.n / _MULTIPLE, _MOST_RANKS / self.space.d)
        return max(int(first), LEAST_NEAR_SIZE)

    def sizes(self, variant: None) -> Iterator[int]:
        most = _MOST_RANKS / self.space.d
        most = min(most, max(_MULTIPLE * self.n, _SMALL_SIZE)) if self.setting.optimal else most / 2
        return near_sizes(self.space, self._first, most)

    def is_pilot(self, step: Step) -> bool:
        return not self.taken

    def work(self, variant: None, size: int) -> Work:
        d, sums = self.space.d, 0 if self.taken else self.lattices.seconds(self.n)
        seconds = sums + 200 * costs.CALL + size * (d * costs.INDEX + 100 * costs.ELEMENT)
        return Work(seconds, self.sums_bytes + size * (150 + 30 * d))

    def width(self, variant: None, size: int, known: Bracket) -> float:
        """By two moments, if each residue had an equal share of the far eigenvalues."""
        space, square, span = self.space, self.square(known), self.setting.span
        if span and not self.taken and 2 * space.tail(span) < self.n * space.next_eigenvalue(span):
            return 0.0  # with so few aliases, a good lattice has the error sigma

        def third_moment(near: Eigenfunctions) -> float:
            return space.tail(near, 2) / square * (space.next_eigenvalue(near) / square) / square

        return at_size(space, size, self._first, third_moment) / self.n / 2

    def take(self, step: Step, known: Bracket) -> Result:
        space, tolerance = self.space, self.tolerance
        in_range = self.setting.span or space.reaches(step.size)
        if not (in_range and (classes := self._classes(near := space.span(step.size)))):
            is_last = step.size == max(self.sizes(None))
            return Result(
                Bracket(space.least_error(self.n, False) if is_last else 0, math.inf), self.name
            )
        unit, far_max = classes.unit, self.space.next_eigenvalue(near) / classes.unit
        sums, errors = self.lattice.far_sums(near, classes.residues, 1)
        below = [np.clip(sums - errors, 0, self.space.tail(near)) / unit]
        above = [np.clip(sums + errors, 0, self.space.tail(near)) / unit]
        found = self._result(near, classes, below, above, far_max)
        if found.bracket.width <= tolerance:
            return found
        if errors.max() <= tolerance * found.bracket.lower**2 and unit > _LEAST_UNIT:
            sums, errors = self.lattice.far_sums(near, classes.residues, 2)
            most = far_max * above[0]
            below.append(np.clip((sums - errors) / unit / unit, 0, most))
            above.append(np.clip((sums + errors) / unit / unit, 0, most))
        elif far_max * unit < math.sqrt(EPSILON):
            above = [np.minimum(above[0], self.lattice.far_bounds(near, classes.residues) / unit)]
        return found.within(self._result(near, classes, below, above, far_max))

    def _classes(self, near: Eigenfunctions) -> _Residues | None:
        """None if the optimal method has no two near functions with the same residue."""
        residues, eigenvalues = self.lattice.residues(near), self.space.eigenvalues(near)
        if span := self.setting.span:
            heads = np.flatnonzero(~near.outside(span))
        else:
            order = np.argsort(-eigenvalues, kind="stable")
            heads = order[np.unique(residues[order], return_index=True)[1]]
        positions = np.full(self.n, -1)
        positions[residues[heads]] = np.arange(len(heads))
        owners = positions[residues]
        owners[heads] = -1
        owners, others = owners[owners >= 0], eigenvalues[owners >= 0]
        # A residue without a head has an error of at most its largest singular number. With the
        # optimal method, each has an error of at least its second.
        if not (unit := self.space.next_eigenvalue(span) if span else others.max(initial=0.0)):
            return None
        inverses = np.zeros(len(heads)) if span else unit / eigenvalues[heads]
        return _Residues(float(unit), residues[heads], heads, inverses, owners, others / unit)

    def _result(
        self,
        near: Eigenfunctions,
        classes: _Residues,
        below: list[Array],
        above: list[Array],
        far_max: float,
    ) -> Result:
        lower, _, place = classes.largest_root(below, 0.0, self.tolerance)
        upper = classes.largest_root(above, far_max, self.tolerance)[1]
        ends = Bracket(math.sqrt(lower * classes.unit), math.sqrt(upper * classes.unit))

        def find() -> WorstFunction:
            worst = classes.owners[classes.others.argmax()] if place is None else place
            return self._function(near, classes, below, lower * (1 + 1e-13), worst)

        return Result(ends.widened(self.lattices.rounding), self.name, find)

    def _function(
        self, near: Eigenfunctions, classes: _Residues, far: list[Array], mu: float, place: int
    ) -> WorstFunction:
        """The terms of one residue's sum, and for the optimal method a head that cancels them."""
        residue, head, unit = classes.residues[place], classes.heads[place], classes.unit
        others = self.lattice.residues(near) == residue
        others[head] = False
        factors, eigenvalues = np.zeros(near.size), self.space.eigenvalues(near)[others] / unit
        factors[others] = eigenvalues / (1 - eigenvalues / mu)
        far = [moment * (moment[place] > 0) for moment in far]
        if self.setting.optimal:
            factors[head] = -classes.sums(far, 0.0, mu)[place]
        terms = tuple((moment[place] > 0) / unit / (mu * unit) ** k for k, moment in enumerate(far))
        weights = np.exp(2j * np.pi * (np.arange(self.n) * residue % self.n) / self.n) / self.n
        return representer(self.space, near, factors, terms, self.remainder.nodes.points, weights)
