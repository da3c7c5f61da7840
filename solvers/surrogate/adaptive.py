"""Choose the terms of a fit from its samples. docs/reference/surrogates.md has the method.

The *terms* of k outputs are a mask of shape (m, k) on the first m functions of a space.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from solvers.bases.capabilities import Local, Multilevel
from solvers.errors import NotApplicable
from solvers.least_squares.problem import Problem
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.chosen_sets import listed_set
from solvers.numerics.index_sets import IndexSet, ranks_of
from solvers.numerics.scaling import unit_of
from solvers.spaces.space import Space, check_trace, joint_of, with_indices
from solvers.spaces.tensor import spectral_of

_LEAST_NODES = 3
_MOST_NODES = 4096  # that take part in the choice
_LEAST_CANDIDATES, _MOST_CANDIDATES, _MOST_TERMS = 2000, 4096, 1000
_MOST_SHARE = 0.8  # terms for each node
_PREFERENCE = 0.25  # a candidate's score is divided by its place to this power
_PATIENCE = 20  # terms beyond twice the best number so far
_DEPENDENT = 1e-6  # the mean square on the nodes below which a candidate adds nothing new
_ALIASED, _MOST_EARLY = 0.5, 256  # see `_aliased`
_NEEDLESS = 1e-14  # of the largest coefficient
_EXACT = (4 * EPSILON) ** 2


class _Candidates(NamedTuple):
    """Each array has one entry for each of the first functions of the space."""

    places: Array  # in the order of the eigenvalues, from 1; infinite for one that is ruled out
    indices: IndexSet | None = None
    mirrors: Array | None = None  # the position of -k, which a real fit takes with k
    order: Array | None = None  # where only the first functions make a fit: their positions,
    sizes: frozenset[int] = frozenset()  # and the numbers of them that do


class _Growing:
    """A least-squares fit that gains one column at a time, by Gram-Schmidt orthogonalisation."""

    def __init__(self, samples: Array, most: int) -> None:
        self.residual, self.size, self._leverages = samples.copy(), 0, np.zeros(len(samples))
        self._q = np.zeros((most, len(samples)), samples.dtype)
        self._inverse, self._trace = np.zeros((most, most), samples.dtype), 0.0  # of R, and of L*L

    def add(self, column: Array) -> Array | None:
        """Its orthonormalised form. None if the earlier columns nearly span it."""
        k, q = self.size, self._q[: self.size]
        overlaps = np.zeros(k, column.dtype)
        for _ in range(2):
            part = (q @ column.conj()).conj()
            column, overlaps = column - part @ q, overlaps + part
        if (norm := float(np.linalg.norm(column))) ** 2 < _DEPENDENT * len(column):
            return None
        self._q[k] = unit = column / norm
        self._inverse[: k + 1, k] = np.append(-self._inverse[:k, :k] @ overlaps, 1) / norm
        self._trace += float(np.linalg.norm(self._inverse[: k + 1, k])) ** 2
        self.residual -= unit * np.vdot(unit, self.residual)
        self._leverages += np.abs(unit) ** 2
        self.size += 1
        return unit

    def coefficients(self, samples: Array, size: int) -> Array:
        """Of the fit with the first columns."""
        return self._inverse[:size, :size] @ (self._q[:size].conj() @ samples)

    def squared_error(self) -> float:
        """By leave-one-out, times a factor that grows as the fit becomes unstable."""
        n, rest = len(self.residual), 1 - self._leverages
        if rest.min() < math.sqrt(EPSILON):
            return math.inf
        return float(np.mean(np.abs(self.residual / rest) ** 2) * (1 + self._trace)) / (
            1 - self.size / n
        )


def choose(space: Space, nodes: Nodes, samples: Array) -> tuple[Space, Array]:
    """For samples of shape (n, k): the space whose first m functions are in use, and the terms."""
    check_trace(space := with_indices(space, None))
    rows = np.arange(len(samples)) if nodes.scales is None else np.flatnonzero(nodes.scales)
    if len(rows) < _LEAST_NODES:
        raise NotApplicable(
            f'm = "adaptive" needs {_LEAST_NODES} nodes or more, and there are {len(rows)}'
        )
    if len(rows) > _MOST_NODES:
        rows = np.random.default_rng(0).choice(rows, _MOST_NODES, replace=False)
    points, n = nodes.points[rows], len(rows)
    scales = np.ones(n) if nodes.scales is None else nodes.scales[rows] / nodes.scales[rows].max()
    scales /= math.sqrt(np.mean(scales**2))
    most = max(min(int(_MOST_SHARE * n), _MOST_TERMS), 1)
    has_levels = any(space.system.offering(kind) for kind in (Local, Multilevel))
    if has_levels or not space.is_product:
        candidates = _leading(space, most)
    else:
        candidates = _free(space, points, is_real=not np.iscomplexobj(samples))
    span = space.span(len(candidates.places))
    columns = np.ascontiguousarray(span.times_u(span.real_values(points, scales).T).T)
    columns = columns.astype(np.result_type(columns, samples), copy=False)
    if candidates.order is None:
        candidates.places[_aliased(columns, candidates.places)] = math.inf
    terms = np.zeros((span.size, samples.shape[1]), dtype=bool)
    for output, values in enumerate(samples[rows].T):
        scaled = (values / unit_of(values) * scales).astype(columns.dtype)
        terms[_pursue(columns, scaled, candidates, most), output] = True
    used = np.asarray(terms.any(axis=1))
    return restricted(space, used), terms[used]


def restricted(space: Space, kept: Array) -> Space:
    """The space whose first functions are those of this mask, in the same order."""
    if not space.is_product:
        return space  # there the mask keeps the first ones
    return with_indices(space, listed_set(space.span(len(kept)).indices.ranks[kept]))


def problems(space: Space, terms: Array, nodes: Nodes) -> Iterator[tuple[Space, Problem]]:
    """Those of each output."""
    for kept in terms.T:
        own = restricted(space, kept)
        yield own, Problem(own.span(int(kept.sum())), nodes, strict=False)


def solve(
    space: Space,
    terms: Array,
    nodes: Nodes,
    samples: Array,
    check: Callable[[Problem], None] = lambda problem: None,
) -> Array:
    """The coefficients, shape (m, k), with 0 outside each output's terms. `check` goes first."""
    own = []
    for (_, problem), values in zip(problems(space, terms, nodes), samples.T, strict=True):
        check(problem)
        own.append(problem.coefficients(values))
    table = np.zeros(terms.T.shape, np.result_type(*own))
    table[terms.T] = np.concatenate(own)
    return table.T


def _free(space: Space, points: Array, is_real: bool) -> _Candidates:
    spectral, size = (
        spectral_of(space),
        min(max(2 * len(points), _LEAST_CANDIDATES), _MOST_CANDIDATES),
    )
    while size > 1 and not spectral.reaches(2 * size):
        size //= 2
    span = space.span(size)
    negated = -spectral.eigenvalues(span)
    places = np.searchsorted(np.sort(negated), negated * (1 - 1e-9), side="right").astype(float)
    # q different coordinates cannot tell a later function of that axis from the first q.
    places[(span.indices.ranks >= distinct_coordinates(points)).any(axis=1)] = math.inf
    if not (is_real and space.system.is_complex):
        return _Candidates(places, span.indices)
    mirrors = span.indices.locate(ranks_of(-span.labels))
    places = np.where(mirrors < 0, math.inf, np.maximum(places, places[mirrors]))
    return _Candidates(places, span.indices, mirrors)


def _leading(space: Space, most: int) -> _Candidates:
    """For the sphere and a cloud, which have no index sets, and for wavelets, which have levels."""
    spectral, sizes = spectral_of(space), set[int]()
    if joint := joint_of(space):
        joint.check_fit(1)
    size = spectral.usable_size(most) or space.usable_size(most)  # which says why there is none
    while size > 1 and not spectral.reaches(2 * size):
        size = spectral.usable_size(size // 2)
    order = space.ordering.nested(size) if space.is_product else np.arange(size)
    with suppress(NotApplicable):
        while size:
            sizes.add(size := space.usable_size(size) if space.is_product else size)
            size -= 1
    return _Candidates(np.ones(len(order)), order=order, sizes=frozenset(sizes))


def _aliased(columns: Array, places: Array) -> Array:
    """Which late candidates resemble an early one on the nodes, more than by chance.

    On a lattice such a one can match all samples, held out or not, and be wrong everywhere else.
    """
    n, lengths = columns.shape[1], np.sqrt(np.vecdot(columns, columns).real)
    early = (places <= min(n / 4, _MOST_EARLY)) & (lengths > 0)
    overlaps = np.abs(columns @ (columns[early].conj().T / lengths[early])).max(axis=1, initial=0)
    return (places > n) & (overlaps > max(_ALIASED, 5 / math.sqrt(n)) * lengths)


def distinct_coordinates(points: Array) -> Array:
    """How many each axis has, shape (d,)."""
    return np.count_nonzero(np.diff(np.sort(points, axis=0), axis=0), axis=0) + 1


def _pursue(columns: Array, samples: Array, candidates: _Candidates, most: int) -> Array:
    """The positions of the best terms. `columns` has one row for each candidate."""
    n, fit, (places, _, mirrors, order, sizes) = len(samples), _Growing(samples, most), candidates
    taken: list[int] = []
    least, best, penalty = math.inf, min(sizes, default=1), 0.0
    for position in (
        _by_score(columns, fit, candidates) if order is None else _in_order(columns, fit, order)
    ):
        taken.append(position)
        penalty += math.log(places[position]) / n
        if order is None:
            is_whole = mirrors is None or mirrors[position] in taken
        else:
            is_whole = len(taken) in sizes
        if is_whole:
            error = fit.squared_error()
            if error * math.exp(penalty) < least:
                least, best = error * math.exp(penalty), len(taken)
            is_stale = order is None and len(taken) > 2 * best + _PATIENCE
            if is_stale or error <= _EXACT * np.mean(np.abs(samples) ** 2):
                break
        if len(taken) == most:
            break
    if order is not None:
        return order[:best]
    # Later terms may have made an earlier one needless. The first function always stays.
    moduli = np.abs(fit.coefficients(samples, best))
    return np.append(0, np.array(taken[:best])[moduli > _NEEDLESS * moduli.max()])


def _in_order(columns: Array, fit: _Growing, order: Array) -> Iterator[int]:
    """Add the candidates to the fit in this order, as long as they are independent."""
    for position in order:
        if fit.add(columns[position]) is None:
            return
        yield position


def _by_score(columns: Array, fit: _Growing, candidates: _Candidates) -> Iterator[int]:
    """Add the first function to the fit, and then always the one that lowers its residual most."""
    places, indices, mirrors, *_ = candidates
    assert indices is not None
    preference, steps = places**-_PREFERENCE, np.eye(indices.d, dtype=int)
    # The parents of an index are one rank lower on one axis. Each in the fit raises its score.
    boosts, parents = np.ones(len(places)), np.count_nonzero(indices.ranks, axis=1)
    floor = _DEPENDENT * columns.shape[1]
    squares = np.vecdot(columns, columns).real  # of the parts that the fit does not span
    position = 0
    while preference[position]:
        preference[position] = 0
        if (unit := fit.add(columns[position])) is not None:
            yield position
            squares -= np.abs(columns @ unit.conj()) ** 2
            children = indices.locate(indices.ranks[position] + steps)
            boosts[children[children >= 0]] += 1 / parents[children[children >= 0]]
        if mirrors is not None and preference[mirrors[position]]:
            position = int(mirrors[position])
        else:
            scores = np.abs(columns @ fit.residual.conj()) / np.sqrt(np.maximum(squares, floor))
            position = int(np.argmax(scores * preference * boosts * (squares > floor)))
