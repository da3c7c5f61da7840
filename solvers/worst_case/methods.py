"""The linear algorithms whose errors are measured. None knows in which norm."""

from abc import ABC
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.least_squares.problem import Problem
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, blocks, real_product
from solvers.numerics.lazy import lazy
from solvers.spectral.eigenfunctions import Eigenfunctions

MOST_OVERLAPS = 12_000_000  # entries of one matrix of them
_CHUNK_ENTRIES = 2**20  # of the near functions' values at once


class Method(ABC):  # noqa: B024
    """An algorithm that knows a function only by its samples at the nodes."""

    span: Eigenfunctions | None = None  # on which it makes no error
    is_optimal = False

    def __init__(self, nodes: Nodes, threads: int = 1) -> None:
        self.nodes, self.threads = nodes, threads

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.nodes.points)

    @property
    def lattice(self) -> tuple[int, ...] | None:
        """The generating vector, if it treats all nodes of a rank-1 lattice alike."""
        if self.nodes.lattice is None or self.nodes.scales is not None:
            return None
        return tuple(self.nodes.lattice.tolist())

    @property
    def rule(self) -> "Rule | None":
        """How it integrates, if that does not depend on the space. May raise SingularError."""
        return None

    @property
    def accuracy(self) -> float:
        """A bound on the relative error of its solves, which fails with the chance `risk`."""
        return 0.0

    @property
    def risk(self) -> float:
        """See `accuracy`."""
        return 0.0


class Rule(Method):
    """Q f = sum_j weights[j] scales[j] f(points[j]), with the nodes' scales if they have any.

    The weights, of shape (n,), are real or complex. If they come from the solve of a `fit`, the
    rule that is meant is that of the exact solution.
    """

    def __init__(
        self, nodes: Nodes, weights: Array, threads: int = 1, fit: Method | None = None
    ) -> None:
        super().__init__(nodes, threads)
        self.weights, self.span = weights, fit.span if fit else None
        self._bounds = (fit.accuracy, fit.risk) if fit else (0.0, 0.0)

    @property
    def lattice(self) -> tuple[int, ...] | None:
        vector = super().lattice
        return vector if vector and np.all(self.weights == 1 / self.n) else None

    @property
    def rule(self) -> "Rule":
        return self

    @property
    def accuracy(self) -> float:
        return self._bounds[0]

    @property
    def risk(self) -> float:
        return self._bounds[1]

    @lazy
    def unscaled_weights(self) -> Array:
        """The factors on the values of f."""
        return self.weights if self.nodes.scales is None else self.weights * self.nodes.scales

    @lazy
    def square_norm(self) -> float:
        """Of `weights`."""
        return float(np.vdot(self.weights, self.weights).real)

    @lazy
    def absolute_sum(self) -> float:
        """Of `unscaled_weights`."""
        return float(np.abs(self.unscaled_weights).sum())


class NormalSolution(NamedTuple):
    """What the normal equations give of a fit whose H is well-conditioned."""

    dual: Array  # the x with L* L x = b, for the integrals b
    accuracy: float  # a bound on the relative error of L x


class LeastSquares(Method):
    """The fit with the coefficients L^+ y, and its integral. Raises SingularError.

    The spaces that share its span can share this object, and so its factors.
    """

    span: Eigenfunctions

    def __init__(self, problem: Problem, solved: NormalSolution | None = None) -> None:
        """With `solved`, L has full rank, and is factored only for a route that needs that."""
        super().__init__(problem.nodes, problem.threads)
        if solved is None:
            problem.require_full_rank()
        self.solved = solved
        self.problem, self.span = problem, problem.span
        self._overlaps: dict[Eigenfunctions, Array] = {}

    @property
    def lattice(self) -> tuple[int, ...] | None:
        return super().lattice if self.span.is_periodic else None

    @lazy
    def rule(self) -> Rule:
        if self.lattice:  # a full rank makes H = I there
            return Rule(self.nodes, np.full(self.n, 1 / self.n), self.threads)
        if self.solved:
            weights = self.problem.operator.forward(self.solved.dual[None])[0].conj()
            return Rule(self.nodes, weights, self.threads, self)
        return Rule(self.nodes, self.problem.scaled_cubature, self.threads, self)

    @property
    def accuracy(self) -> float:
        if self.solved:
            return self.solved.accuracy + self.problem.operator.accuracy
        return self.problem.accuracy

    @property
    def risk(self) -> float:
        return 0.0 if self.solved else self.problem.risk

    def adjoint(self, coefficients: Array) -> Array:
        """The adjoint of the map from plain samples to coefficients: from (m,) to (n,), by QR."""
        factored, scales = self.problem.factored, self.nodes.scales
        weights = real_product(coefficients.conj() @ factored.t, factored.z).conj()
        return weights if scales is None else weights * scales

    def overlaps(self, near: Eigenfunctions) -> Array:
        """Z W, shape (rows of Z, near.size), for L^+ = T Z and the real form of a symmetric set."""
        if near not in self._overlaps:
            z, (points, scales, _) = self.problem.factored.z, self.nodes
            overlaps = np.zeros((len(z), near.size))
            for part in blocks(len(points), max(128, _CHUNK_ENTRIES // near.size)):
                values = near.real_values(points[part], None if scales is None else scales[part])
                overlaps += z[:, part] @ values.T
            if overlaps.size > MOST_OVERLAPS / 8:
                self._overlaps.clear()
            self._overlaps[near] = overlaps
        return self._overlaps[near]


class Optimal(Method):
    """Kernel interpolation, which no method on these nodes beats (Golomb and Weinberger 1959).

    It is the fit of least norm in the space, so the scales of the nodes play no part in it.
    """

    is_optimal = True


def node_groups(nodes: Nodes, count: int) -> Iterator[tuple[slice, Nodes]]:
    """The nodes in `count` runs of about equal length, with the place of each."""
    for part in blocks(len(nodes.points), -(-len(nodes.points) // count)):
        scales = None if nodes.scales is None else nodes.scales[part]
        yield part, nodes if count == 1 else Nodes(nodes.points[part], scales)
