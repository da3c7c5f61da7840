"""The uniform error and the Lebesgue constant: the suprema of e(y) and of the Lebesgue function.

Both are norms of something linear in the eigenfunctions at y. So on a box, neither exceeds its
largest value at a corner by more than the defects of interpolation allow; see `Chart`.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.least_squares.problem import Problem
from solvers.least_squares.qr import fits_in_memory
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.spectral.chart import Chart
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.pointwise.aliasing import Aliasing
from solvers.worst_case.pointwise.cardinal import Cardinal, cardinal_seconds, scales_norm
from solvers.worst_case.pointwise.errors import PointErrors, error_seconds
from solvers.worst_case.pointwise.maximum import TRIAL_SHARE, Maximum, Objective

_PROOF_SECONDS, _SEARCH_SHARE = 4.0, 0.25
_LEAST_POINTS, _MOST_SECONDS = 2**18, 120.0  # a large fit gets the time for so many, up to this
_HOPELESS = 10  # times the budget: a proof that needs more is given up early
_CALL_SECONDS = 200 * costs.CALL  # of one evaluation, however few its points
_CUSP_SECONDS = 50 * costs.ELEMENT  # for one box and one node


class Domain(NamedTuple):
    """Where a supremum is taken: on a chart, or on finitely many points of shape (N, d)."""

    where: Chart | Array
    kept_peak: float  # a bound on the sum of the squared kept functions: the paper's N
    left_out_peak: float  # and on the kernel's diagonal without them: its T


class _Lebesgue(Objective):
    def __init__(self, cardinal: Cardinal, problem: Problem, where: Chart | Array) -> None:
        self._cardinal, self._span, self._where = cardinal, problem.span, where
        self._gain = _lebesgue_gain(problem)
        self.point_seconds = cardinal_seconds(problem.span, problem.n)

    def values(self, points: Array) -> Array:
        self.seconds += _CALL_SECONDS / 4 + len(points) * self.point_seconds
        cardinal = self._cardinal
        parts = blocks(len(points), cardinal.chunk)
        return np.hstack([cardinal.lebesgue(cardinal(points[part])) for part in parts]).T

    def bounds(self, lows: Array, highs: Array, corners: Array, aim: float) -> tuple[Array, Array]:
        assert isinstance(chart := self._where, Chart)
        self.seconds += lows.size * chart.defect_cost * costs.ELEMENT
        kept = chart.kept_defects(self._span, lows, highs)
        return corners[..., 1].max(axis=1) + self._gain * kept.sum(axis=1), kept


class _Error(Objective):
    """The third column of its values is the upper end of the Lebesgue function."""

    def __init__(self, aliasing: Aliasing, where: Chart | Array, tolerance: float) -> None:
        self._errors, self._where = PointErrors(aliasing, tolerance / 4), where
        self._space, self._fit, self._norm = aliasing.space, aliasing.fit, aliasing.norms.spectral
        span, n = self._fit.span, self._fit.n
        self._gain = _lebesgue_gain(self._fit.problem)
        self._plain_seconds = cardinal_seconds(span, n) + error_seconds(self._space, span, n)
        self.point_seconds = self._plain_seconds

    def values(self, points: Array) -> Array:
        errors, values = self._errors, np.empty((len(points), 3))
        before = errors.near_seconds
        for part in blocks(len(points), errors.cardinal.chunk):
            weights = errors.cardinal(points[part])
            values[part, :2] = errors.ends(points[part], weights).T
            values[part, 2] = errors.cardinal.lebesgue(weights)[1]
        self.point_seconds = self._plain_seconds + (errors.near_seconds - before) / len(points)
        of_nodes = self._fit.n * self._space.node_cost * costs.ELEMENT
        self.seconds += _CALL_SECONDS + of_nodes + len(points) * self.point_seconds
        return values

    def bounds(self, lows: Array, highs: Array, corners: Array, aim: float) -> tuple[Array, Array]:
        """The functional at y is u + r, where r is the defect of the left-out functions.

        The norm of u is bounded through the corners. Its k-th coefficient is at most 1 plus the
        Lebesgue function times the peak of eta_k, which gives a second bound on its product with r.
        """
        assert isinstance(chart := self._where, Chart)
        self.seconds += 3 * lows.size * chart.defect_cost * costs.ELEMENT
        kept = chart.kept_defects(self._fit.span, lows, highs)
        norms, sums = (each.T for each in chart.left_out_defects(self._fit.span, lows, highs))
        u, r = corners[..., 1].max(axis=1) + self._norm * kept.sum(axis=1), norms.sum(axis=0)
        peaks = 1 + corners[..., 2].max(axis=1) + self._gain * kept.sum(axis=1)
        by_norms, by_sums = u * norms, peaks * sums
        products = np.where(by_norms.sum(axis=0) < by_sums.sum(axis=0), by_norms, by_sums)
        upper = np.sqrt(u * u + 2 * products.sum(axis=0) + r * r)
        if chart.has_cusps:
            still = np.flatnonzero(upper > aim)
            for part in (still[part] for part in blocks(len(still), self._errors.cardinal.chunk)):
                found = self._between_cusps(lows[part], highs[part], corners[part], kept[part, 0])
                upper[part] = np.minimum(upper[part], found)
        return upper, (u * self._norm * kept.T + products + r * norms / 2).T

    def _between_cusps(self, lows: Array, highs: Array, corners: Array, kept: Array) -> Array:
        """On one axis. Hold the cardinal functions at either end, and let each entry of the kernel
        take its worst value on the box. By convexity, that covers all their weighted means.
        """
        assert isinstance(chart := self._where, Chart)
        self.seconds += len(lows) * (self._fit.n * _CUSP_SECONDS + self._plain_seconds)
        falls, rises, of_diagonal = chart.kernel_changes(self._fit.nodes.points, lows, highs)
        a = np.array([self._errors.cardinal(chart.points(end)).plain.real for end in (lows, highs)])
        of_nodes = np.maximum(a * falls, -a * rises).sum(axis=2)
        held = np.sqrt(np.max(corners[..., 1].T ** 2 + of_diagonal + 2 * of_nodes, axis=0))
        first = self._space.eigenvalues(self._fit.span).max()
        return held + math.sqrt(first + self._norm**2) * kept


def _lebesgue_gain(problem: Problem) -> float:
    """A bound on sum_j |(v L^+)_j| for a unit row v, on the plain samples."""
    return (
        scales_norm(problem) / math.sqrt(problem.n * problem.spectrum[0]) * (1 + problem.accuracy)
    )


def _proof_seconds(point_seconds: float) -> float:
    """The most that is spent on a proof, if one value costs this much."""
    return min(max(_PROOF_SECONDS, _LEAST_POINTS * point_seconds), _MOST_SECONDS)


def supremum_work(point_seconds: float, points: float) -> Work:
    """Of a supremum whose proof is expected to need the values at so many points."""
    each, budget = point_seconds + 1000 * costs.ELEMENT, _proof_seconds(point_seconds)
    most = budget * (TRIAL_SHARE + _SEARCH_SHARE / 2 if points * each > _HOPELESS * budget else 1)
    seconds = min((points + 2000) * each, most)
    return Work(seconds + 50 * _CALL_SECONDS, 5e7 + 300 * seconds / each)


def _supremum(
    objective: Objective, where: Chart | Array, fit: LeastSquares, tolerance: float, known: Bracket
) -> Bracket:
    if not isinstance(where, Chart):
        return known.within(Bracket(*objective.values(where)[:, :2].max(axis=0).tolist()))
    edges, budget = list(where.edges), _proof_seconds(objective.point_seconds)
    if fit.lattice:  # a shift by a node changes nothing, so one slab of the torus will do
        periods = fit.n // np.gcd(fit.lattice, fit.n)
        edges[periods.argmax()] = np.array([0, 2.0 ** -math.floor(math.log2(periods.max()))])
    maximum = Maximum(objective, where, edges, tolerance, known)
    some = int(budget / 16 / objective.point_seconds) + 1
    maximum.include(fit.nodes.points[:some])  # a rough kernel has its cusps at the nodes
    maximum.prove(budget)
    maximum.search(objective.seconds + _SEARCH_SHARE * budget)
    return known.within(Bracket(maximum.lower, maximum.upper))


def _rounding(span: Eigenfunctions) -> float:
    """Of the bounds on the whole domain, which some nodes attain."""
    return 1e4 * EPSILON + float(span.rounding.max())


def lebesgue_constant(fit: LeastSquares, domain: Domain, tolerance: float) -> Bracket:
    """The fit is a projection, so this is at least 1."""
    problem = fit.problem
    most = _lebesgue_gain(problem) * math.sqrt(domain.kept_peak)
    known = Bracket(1.0, most * (1 + _rounding(problem.span)))
    if not fits_in_memory(problem.span, problem.n):
        return known
    objective = _Lebesgue(Cardinal(problem), problem, domain.where)
    return _supremum(objective, domain.where, fit, tolerance, known)


def uniform_error(aliasing: Aliasing, domain: Domain, tolerance: float) -> Bracket:
    """The mean of e(y)^2 is the squared average-case error, so this is at least that error."""
    fit = aliasing.fit
    most = math.sqrt(domain.left_out_peak) + aliasing.norms.spectral * math.sqrt(domain.kept_peak)
    known = Bracket(aliasing.average_case().lower, most).widened(_rounding(fit.span))
    if aliasing.is_factored and aliasing.norms.spectral < math.inf:
        objective = _Error(aliasing, domain.where, tolerance)
        known = _supremum(objective, domain.where, fit, tolerance, known)
    return Bracket(*(end / math.sqrt(fit.span.volume) for end in known))
