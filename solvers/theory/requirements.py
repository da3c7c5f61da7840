"""What the theorems ask for, given an error: the inverse of `bounds`. No node is drawn."""

import math
from collections.abc import Callable
from functools import cache
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from solvers.errors import NotApplicable
from solvers.nodes.catalogue import NODE_TYPES
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, check_trace, joint_of
from solvers.spaces.weights import AxisWeight
from solvers.theory import bounds

THEOREMS = ("general", "preasymptotic")

_MAX_COUNT = 10**15  # beyond this, floating point cannot tell n from n + 1
_MAX_RANKS = 3 * 10**7  # m d, for an index set that is built
_MAX_PRODUCTS = 10**7  # of different weights, held at once
_TIE = 1e-12  # weights this close are equal, but for rounding


class Requirement(NamedTuple):
    """m basis functions and n nodes give a worst-case error of at most `bound`.

    Attributes
    ----------
    m : int
        The number of basis functions. The paper's m is one more.
    n : int
        The number of nodes.
    bound : float
        The theorem's bound on the worst-case L2 error, which is at most the error asked for.
    delta : float
        The bound holds with probability 1 - 3 delta.

    Examples
    --------
    >>> from solvers import Space, required_nodes
    >>> needed = required_nodes(Space(2, 3), error=0.1)
    >>> needed.bound <= 0.1 and needed.m < needed.n
    True
    """

    m: int
    n: int
    bound: float
    delta: float


def required_nodes(
    space: Space,
    error: float,
    probability: float = 0.99,
    *,
    nodes: str = "random",
    theorem: str = "general",
) -> Requirement:
    """The fewest nodes for which a theorem guarantees this worst-case L2 error, and their m.

    Parameters
    ----------
    space : Space
    error : float
        The worst-case L2 error to reach, from 1e-100 to 1e100.
    probability : float
        With which to reach it, between 0 and 1.
    nodes : str
        A type of independent nodes: "random", "importance", "christoffel" or "arcsine".
    theorem : {"general", "preasymptotic"}
        The general theorem uses the exact singular numbers and their tail. The preasymptotic one
        is a closed formula for random nodes and the Fourier basis with the "sharp" norm.

    Returns
    -------
    Requirement
        m, n, the bound that they give, and delta. These sizes suffice, but fewer may do.

    Raises
    ------
    ValueError
        If an argument is out of range.
    NotApplicable
        If the theorem says nothing of this space or these nodes, or if the sizes are out of reach.

    Examples
    --------
    The example of Kämmerer, Ullrich and Volkmer:

    >>> from solvers import Space, required_nodes
    >>> needed = required_nodes(Space(16, 5, norm="sharp"), 0.1, theorem="preasymptotic")
    >>> needed.m, needed.n
    (2872, 3879166)
    """
    _check_error(error)
    if not isinstance(probability, Real) or not 0 < probability < 1:
        raise ValueError(f"probability = {probability!r}: use a number between 0 and 1, as 0.99")
    if theorem not in THEOREMS:
        raise ValueError(f"theorem = {theorem!r}: use one of {', '.join(THEOREMS)}")
    if not NODE_TYPES.look_up(nodes).independent:
        raise NotApplicable(f"the theorems are for independent nodes, which {nodes} nodes are not")
    solve = _by_general if theorem == "general" else _by_preasymptotic
    return solve(space, nodes, error, (1 - probability) / 3)


def _by_preasymptotic(space: Space, nodes: str, error: float, delta: float) -> Requirement:
    beta = bounds.preasymptotic_exponent(space)
    if math.isnan(beta) or nodes != "random":
        raise NotApplicable(
            f"it is for random nodes and the fourier basis with the sharp norm{_gamma_note(space)}"
        )
    if beta <= 1:
        raise NotApplicable(f"it needs s > (1 + log2 d) / 2 = {(1 + math.log2(space.d)) / 2:.4g}")
    m = _least(lambda m: bounds.preasymptotic_bound(space, m, delta) <= error, "m")
    return Requirement(m, _stable_n(m, delta), bounds.preasymptotic_bound(space, m, delta), delta)


def _by_general(space: Space, nodes: str, error: float, delta: float) -> Requirement:
    node_type = NODE_TYPES[nodes]
    check_trace(space)
    node_type.count(space, 2)  # raises if there are no such nodes for this basis

    @cache
    def terms(m: int) -> tuple[float, bounds.Guarantee]:
        sigma, guarantee = space.sigma(m), node_type.guarantee(space, m)
        if math.isinf(guarantee.tail):
            raise NotApplicable(
                f"the weighted kernel is not known to be bounded for {nodes} nodes in this space; "
                "importance nodes have a bound"
            )
        return sigma, guarantee

    def requirement(most: int, n: int | None = None) -> Requirement:
        """With as many basis functions as the basis allows, by default at the least stable n."""
        m = space.usable_size(most)
        sigma, guarantee = terms(m)
        n = n or _stable_n(guarantee.load, delta)
        return Requirement(m, n, bounds.worst_case_bound(sigma, guarantee, n, delta), delta)

    # The singular number alone rules out fewer than `first`, and mostly it decides.
    smallest = _least(lambda m: _is_usable(space, m), "m")
    constant = terms(smallest)[1].constant
    first = max(smallest, _count_above(space, error * math.sqrt(delta / constant)))
    if first > (reach := _reach(space)):
        raise NotApplicable(f"it needs m >= {first:,}, and is evaluated up to m = {reach:,}")
    most = _least(lambda m: requirement(m).bound <= error, "m", first, reach)
    best = requirement(most)
    # If the tail decides, fewer functions may do, at an n too small for the next m.
    if most > first and requirement(most - 1, best.n - 1).bound <= error:
        stable = requirement(most - 1).n
        n = _least(lambda n: requirement(most - 1, n).bound <= error, "n", stable)
        best = min(best, requirement(most - 1, n), key=lambda found: found.n)
    node_type.check(space, best.m, best.n)
    return best


def nodes_for(space: Space, m: int, delta: float, nodes: str) -> Requirement:
    """The least n at which the theorems cover m functions. H is then unstable with a probability of
    at most delta. `bound` is infinite where they give none. Raises ValueError or NotApplicable.
    """
    if not (node_type := NODE_TYPES.look_up(nodes)).independent:
        raise NotApplicable(f"the theorems are for independent nodes, which {nodes} nodes are not")
    if m > _reach(space):
        raise NotApplicable(f"for d = {space.d} it is evaluated up to m = {_reach(space):,}")
    check_trace(space)
    node_type.count(space, 2)  # raises if there are no such nodes for this basis
    guarantee = node_type.guarantee(space, m := space.usable_size(m))
    if math.isinf(guarantee.load):
        raise NotApplicable(
            f"the basis is unbounded on {nodes} nodes; importance nodes have a bound"
        )
    n = _stable_n(guarantee.load, delta)
    node_type.check(space, m, n)
    return Requirement(m, n, bounds.worst_case_bound(space.sigma(m), guarantee, n, delta), delta)


def _reach(space: Space) -> int:
    """The largest index set that is worth the wait."""
    return _MAX_RANKS // space.d


def _is_usable(space: Space, m: int) -> bool:
    try:
        return space.usable_size(m) > 0
    except NotApplicable:
        return False


def _stable_n(load: float, delta: float) -> int:
    return _least(lambda n: load <= bounds.capacity(n, delta), "n")


def _least(holds: Callable[[int], bool], name: str, first: int = 1, last: int = _MAX_COUNT) -> int:
    """The least number in first..last from which on `holds` is true."""
    low, high = first - 1, first
    while not holds(high):
        if high >= last:
            raise NotApplicable(f"it needs {name} > {last:,}, which is not evaluated")
        low, high = high, min(2 * high, last)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def singular_number(space: Space, j: int) -> float:
    """The j-th largest singular number."""
    _check_position(j)
    if j > _reach(space):
        raise NotApplicable(f"for d = {space.d} it is computed up to j = {_reach(space):,}")
    if not space.is_representable(j):
        raise NotApplicable("it underflows")
    span, joint = space.span(j), joint_of(space)
    return math.sqrt((joint.eigenvalues(span) if joint else span.eigenvalues(space.weights)).min())


def singular_number_bound(space: Space, j: int) -> float:
    """The paper's preasymptotic bound on the j-th singular number, which is `space.sigma(j - 1)`.

    It is Kühn's for the "sharp" norm and Krieg's for "star", with the least smoothness of any axis.
    Product weights up to 1 lower the singular numbers, and leave the bound as it is.

    Parameters
    ----------
    space : Space
    j : int
        The place of the singular number, from 1 for the largest.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If j is not a whole number from 1 to 1e15.
    NotApplicable
        For another basis than "fourier", another norm, or a gamma above 1; and for "star" unless
        2 <= j <= 3^d.

    Examples
    --------
    >>> from solvers import Space, singular_number_bound
    >>> space = Space(2, 2, norm="sharp")
    >>> round(singular_number_bound(space, 16), 4), round(space.sigma(15), 4)
    (0.3333, 0.0015)
    """
    _check_position(j)
    basis, s = bounds.published_bounds(space), min(space.smoothness)
    bound = basis.singular_number_bound(space.d, s, int(j)) if basis else math.nan
    if math.isnan(bound):
        raise NotApplicable(
            f"it is for the fourier basis with the sharp or the star norm{_gamma_note(space)}"
        )
    return bound


def _gamma_note(space: Space) -> str:
    return "" if space.gamma is None else ", and no gamma above 1"


def information_complexity(space: Space, error: float) -> int:
    """The fewest linear functionals from which any method reaches this worst-case L2 error.

    Parameters
    ----------
    space : Space
    error : float
        From 1e-100 to 1e100.

    Returns
    -------
    int
        The number of singular numbers above the error. In a tensor product they are counted, not
        listed, so it may be huge.

    Raises
    ------
    ValueError
        If the error is out of range.
    NotApplicable
        If those singular numbers take over ten million different values, or cannot be computed.

    Examples
    --------
    >>> from solvers import Space, information_complexity
    >>> information_complexity(Space(20, norm="korobov"), 0.9) == 3**20
    True
    >>> information_complexity(Space(20, norm="korobov", gamma="j^-2"), 0.9)
    3
    """
    _check_error(error)
    return _count_above(space, error)


def _count_above(space: Space, error: float) -> int:
    """Axis by axis, keep the different products of weights below 1 / error^2, with their counts."""
    if joint_of(space):  # its singular numbers must be listed

        def is_enough(m: int) -> bool:
            return not space.is_representable(m) or space.sigma(m) <= error * (1 + _TIE)

        if singular_number(space, 1) <= error * (1 + _TIE):
            return 0
        space.sigma(count := _least(is_enough, "m", last=_reach(space)))  # raises if out of range
        return count
    basis = space.system
    # The last axis is only counted, so it is the one with the most large eigenvalues.
    axes = sorted(space.weights, key=lambda axis: (-axis.s, axis.gamma))
    leading = math.prod(float(axis.squared_weights(basis, basis.degrees(1))[0]) for axis in axes)
    limit = (1 - _TIE) / (error**2 * leading)
    if limit <= 1:
        return 0
    weights = cache(lambda axis: _weights_below(space, axis, limit))
    products, counts = np.ones(1), np.ones(1, dtype=object)  # Python's integers do not overflow
    for axis in axes[:-1]:
        values, repeats = _merged(weights(axis), np.ones(len(weights(axis)), dtype=np.int64))
        fan = np.searchsorted(values, limit / products)
        _check_products(int(fan.sum()))
        own = np.arange(fan.sum()) - np.repeat(np.cumsum(fan) - fan, fan)
        products, counts = _merged(
            np.repeat(products, fan) * values[own], np.repeat(counts, fan) * repeats[own]
        )
    return int(np.sum(counts * np.searchsorted(weights(axes[-1]), limit / products)))


def _weights_below(space: Space, axis: AxisWeight, limit: float) -> Array:
    """The weights of one axis, rank by rank and relative to the first."""
    count = 64
    while True:
        weights = axis.squared_weights(space.system, space.system.degrees(count))
        if weights[-1] >= limit * weights[0]:
            return weights[weights < limit * weights[0]] / weights[0]
        _check_products(count)
        count *= 2


def _merged(values: Array, counts: Array) -> tuple[Array, Array]:
    """The different values in ascending order, each with the sum of its counts."""
    order = np.argsort(values)
    values = values[order]
    starts = np.flatnonzero(np.diff(values, prepend=0) > values * (_TIE / 100))
    return values[starts], np.add.reduceat(counts[order], starts)


def _check_products(count: int) -> None:
    if count > _MAX_PRODUCTS:
        raise NotApplicable(f"there are over {_MAX_PRODUCTS:,} singular numbers to tell apart")


def _check_error(error: float) -> None:
    if not isinstance(error, Real) or not 1e-100 <= error <= 1e100:
        raise ValueError(f"error = {error!r}: use a positive number from 1e-100 to 1e100, as 0.1")


def _check_position(j: int) -> None:
    if not isinstance(j, Integral) or not 1 <= j <= _MAX_COUNT:
        raise ValueError(f"j = {j!r}: singular numbers are numbered from 1 to 10^15")
