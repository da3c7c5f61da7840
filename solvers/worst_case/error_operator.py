"""The map from a function of the space to what a method gets wrong of it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON
from solvers.numerics.probes import probe_key
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.spectral.space import Spectral
from solvers.worst_case.bracket import UNKNOWN, Bracket
from solvers.worst_case.certificate import Draws
from solvers.worst_case.methods import Method, Rule
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import Result, WorstFunction


class Setting(NamedTuple):
    """All that is known of an error operator before its nodes are drawn."""

    space: Spectral
    n: int
    tolerance: float
    integrates: bool  # the error is that of the integral, and otherwise that in L2
    span: Eigenfunctions | None = None  # on which the method makes no error
    optimal: bool = False  # the method is the best one
    lattice: bool = False  # it treats the nodes of a rank-1 lattice alike, and the space can use it
    even: bool = False  # the nodes are expected to be as evenly spread as a scrambled net
    batched: bool = False  # many trials are taken at once

    @property
    def is_general(self) -> bool:
        """One trial, on nodes of no structure."""
        return not (self.lattice or self.batched)

    @property
    def is_fit(self) -> bool:
        """The L2 error of least squares."""
        return not (self.integrates or self.optimal)

    @property
    def is_rule(self) -> bool:
        """The error of a cubature rule whose weights are known."""
        return self.integrates and not self.optimal

    @property
    def kept(self) -> Eigenfunctions:
        """`span`, or else the first function, on which a sensible rule is all but exact."""
        return self.span or self.space.span(1)


class ErrorOperator:
    """f -> f - S f into L2, or f -> the integral of that. Its norm is the worst-case error.

    The operators of one method may share a `remainder`, and so a pass over the kernel. Those whose
    brackets end up in one must share their `draws`, or their risks would add up.
    """

    def __init__(
        self,
        space: Spectral,
        method: Method,
        integrates: bool = False,
        remainder: Remainder | None = None,
        draws: Draws | None = None,
        even: bool = False,
    ) -> None:
        self.space, self.integrates = space, integrates
        self.draws = draws or Draws(probe_key(method.nodes.points))
        self.lattice, self._even = method.lattice if space.lattices else None, even
        nodes = method.nodes
        if method.is_optimal and not self.lattice:
            nodes = Nodes(space.informative(nodes.points))
            if integrates and not len(nodes.points):  # the best rule is 0
                method = Rule(nodes := Nodes(space.centre[None]), np.zeros(1))
        rule = method.rule if integrates else None
        self.method = rule or method
        weights = rule.weights if rule else None
        self.remainder = remainder or Remainder(space, nodes, method.threads, weights)

    def setting(self, tolerance: float) -> Setting:
        """No step takes the width below twice the accuracy of a rule's weights."""
        method = self.method
        if self.integrates and tolerance <= 2 * method.accuracy:
            tolerance = 3 * method.accuracy
        n, lattice = len(self.remainder.nodes.points), self.lattice is not None
        facts = self.integrates, method.span, method.is_optimal, lattice, self._even
        return Setting(self.space, n, tolerance, *facts)

    @property
    def risk(self) -> float:
        """Of all that has been shown so far. Only a rule rests on the accuracy of a solve."""
        return self.draws.risk + (self.method.risk if self.integrates else 0.0)

    def known(self) -> Result:
        """What holds for any nodes."""
        space, span, n = self.space, self.method.span, len(self.remainder.nodes.points)
        if self.method.is_optimal:
            largest = _norm(space, self.integrates)  # the error of the method 0
            # On a lattice, this bound can take longer than the error itself.
            least = 0.0 if self.lattice else space.least_error(n, self.integrates) if n else largest
            return Result(Bracket(least, largest).widened(4 * space.d * EPSILON), "theory")
        if self.integrates or span is None:
            return Result(UNKNOWN, "theory")

        def next_function() -> WorstFunction:
            """A fit lies in the span, so it leaves all of an eigenfunction outside."""
            larger = space.span(span.size + 1)
            place = np.argmax(space.eigenvalues(larger) * larger.outside(span))
            return WorstFunction(space, larger, np.eye(1, larger.size, int(place))[0])

        sigma = math.sqrt(space.next_eigenvalue(span))
        return Result(Bracket(sigma, math.inf), "theory", next_function)


@lru_cache(maxsize=256)
def _norm(space: Spectral, integrates: bool) -> float:
    """A bound on that of the embedding into L2, or of the integral."""
    if not integrates:
        return math.sqrt(space.eigenvalues(space.span(1))[0])
    near = space.span(32 if space.reaches(32) else 1)
    square = space.eigenvalues(near) @ near.integrals**2 + space.integral_beyond(near) ** 2
    return math.sqrt(square / near.volume) * (1 + 64 * EPSILON)
