"""The integration error on a rank-1 lattice, of equal weights or of the best ones.

Equal weights integrate every function exactly but the aliases of the constant, the *dual lattice*.
So the squared error e^2 is the sum of their eigenvalues (Sloan and Joe, Lattice Methods for
Multiple Integration, chapter 4). The best weights are equal too, by symmetry: they are
1 / (n + n e^2), and have the error e / sqrt(1 + e^2). Neither error depends on the shift.
"""

import math
from collections.abc import Iterator

import numpy as np

from solvers.costs import Work
from solvers.numerics.arrays import EPSILON
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.result import Result, WorstFunction
from solvers.worst_case.route import LatticeRoute, Step

_DIRECT_TERMS = 0, 16, 128, 1024  # frequencies of an axis that are added one by one
_MOST_DIRECT_WORK = 2e10  # multiply-adds


class DualLattice(LatticeRoute):
    name = "dual_lattice"

    @staticmethod
    def applies(setting: Setting) -> bool:
        return setting.integrates and setting.lattice and not setting.batched

    def sizes(self, variant: None) -> Iterator[int]:
        for direct in _DIRECT_TERMS if self.lattices.dual_error(0) else [0]:
            if direct * self.n * (self.space.d - 2) <= _MOST_DIRECT_WORK:
                yield direct

    def is_pilot(self, step: Step) -> bool:
        return not self.taken

    def work(self, variant: None, size: int) -> Work:
        return Work(self.lattices.seconds(self.n, size), self.sums_bytes)

    def width(self, variant: None, size: int, known: Bracket) -> float:
        return self.lattices.dual_error(size) / self.square(known)

    def take(self, step: Step, known: Bracket) -> Result:
        square, error = self.lattice.dual_sum(step.size)
        ends = Bracket(math.sqrt(max(square - error, 0)), math.sqrt(max(square + error, 0)))
        ends = ends.widened(self.lattices.rounding)
        space, points, optimal = self.space, self.remainder.nodes.points, self.setting.optimal
        if optimal:
            ends = Bracket(*(end / math.hypot(1, end) for end in ends)).widened(4 * EPSILON)

        def find() -> WorstFunction:
            """The aliases of the constant add up to e^2 at each node, which a constant cancels."""
            constant, weights = np.array([-square * optimal]), np.full(len(points), 1 / len(points))
            return WorstFunction(space, space.span(1), constant, (1.0,), points, weights)

        return Result(ends, self.name, find)
