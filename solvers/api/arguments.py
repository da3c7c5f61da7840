"""The checks of users' arguments that several functions share."""

import math
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral, Real
from pathlib import Path
from types import EllipsisType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from solvers.bases.capabilities import Unbounded
from solvers.functions.values import as_vector
from solvers.least_squares.problem import Problem
from solvers.limits import MAX_N, SINGULAR_RATIO
from solvers.nodes.base import Nodes
from solvers.nodes.given import GivenNodes, points_and_mask
from solvers.numerics.arrays import EPSILON, Array
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of
from solvers.surrogate.inputs import Inputs
from solvers.theory.m_rules import MRule, parse_m_rule
from solvers.trials.cell import make_cell

DELTA = 0.01  # for the rule "theory", as in a spec
_LOOSE = 1e-3

InputList = Sequence[Any] | Array | None  # intervals and distributions, one for each axis


class Method(NamedTuple):
    """One with m functions, and both ends of its error at points of the space's domain."""

    ends: Callable[[Array], Array]
    space: Space
    m: int


class Sampled(NamedTuple):
    """A user's nodes, in the domain of the space, without those that are masked."""

    points: Array
    weights: Array | None
    samples: Array  # (n,) or (n, k); empty without any
    used: Array  # a mask on the given nodes

    @property
    def nodes(self) -> Nodes:
        weights = self.weights
        return Nodes(self.points, None if weights is None else np.sqrt(weights / weights.max()))


def is_adaptive(m: object) -> bool:
    return isinstance(m, str) and m.strip().lower() == "adaptive"


def check_size_and_seed(n: object, seed: object) -> None:
    if not isinstance(n, Integral) or not 1 <= int(n) <= MAX_N:
        raise ValueError(f"n = {n!r}: use a whole number from 1 to {MAX_N}")
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise ValueError(f"seed = {seed!r}: use a whole number from 0 to 2^63 - 1")


def check_tolerance(tolerance: float) -> None:
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise ValueError(f"tolerance = {tolerance!r}: use a number between 0 and 1")


def at_points(
    function: Callable[[Array], Array], points: ArrayLike, space: Space, inputs: Inputs | None
) -> Array:
    """The function of the checked points, shape (N, ...). It is masked where they are."""
    checked, masked = points_and_mask(inputs.to_domain(points) if inputs else points, space)
    if not len(checked):
        return function(spectral_of(space).centre[None])[:0]
    values = function(checked)
    if not masked.any():
        return values
    return np.ma.masked_array(values, np.broadcast_to(masked, values.T.shape).T.copy())


def error_bounds(
    methods: Sequence[Method], points: ArrayLike, inputs: Inputs | None, outputs: tuple[int, ...]
) -> Array:
    """Shape (N, *outputs): the upper ends in the space's own norm, of one method for all outputs or
    of one for each.

    Warns if the ends are far apart, against the error and against the least that m functions leave.
    """

    def upper(checked: Array) -> Array:
        bounds, slack = [], 0.0
        for ends, space, m in methods:
            found, span = ends(checked), (spectral := spectral_of(space)).span(m)
            low, high = found[:, found[1] < math.inf] ** 2
            slack = np.max((high - low) / np.maximum(high, spectral.tail(span)) / 2, initial=slack)
            bounds.append(found[1] / math.sqrt(span.volume))
        if slack > _LOOSE:
            warnings.warn(
                f"These error bounds hold, but {slack:.1%} of one or more may be slack, since "
                "rounding or the cost limits the computation.",
                stacklevel=5,
            )
        return np.column_stack(bounds) * np.ones(outputs) if outputs else bounds[0]

    return at_points(upper, points, methods[0].space, inputs)


def placed_nodes(
    space: Space, nodes: ArrayLike, weights: ArrayLike | None, inputs: Inputs | None
) -> tuple[Array, Array, Array | None]:
    """The nodes in the domain, which of them or of their weights are masked, and those weights.

    On an unbounded domain a node of weight 0 may be too far out to compute with. It becomes a copy
    of another node, which changes no fit and tells nothing new.
    """
    given: np.ma.MaskedArray = np.ma.asarray(nodes)
    checked, missing = None, False
    if weights is not None and given.ndim:
        checked, missing = one_a_node("weights", weights, len(given))  # type: ignore[assignment]
        if space.system.offering(Unbounded) and (idle := checked == 0).any():
            is_there = ~np.ma.getmaskarray(given).reshape(len(given), -1).any(axis=1)
            given = given.copy()
            given[idle & is_there] = given[np.argmax(~idle & is_there)]
    points, masked = points_and_mask(inputs.to_domain(given) if inputs else given, space)
    return points, masked | missing, checked


def sampled(
    space: Space,
    nodes: ArrayLike,
    weights: ArrayLike | None,
    inputs: Inputs | None,
    samples: ArrayLike | EllipsisType = ...,
) -> Sampled:
    """With least-squares weights. The arrays are copies, since a fit keeps them."""
    points, masked, checked = placed_nodes(space, nodes, weights, inputs)
    values = np.empty((len(points), 0))
    if samples is not ...:
        values, missing = one_a_node("samples", samples, len(points), outputs=True)
        masked = masked | missing
    if checked is not None:
        checked = checked[~masked]
        if not len(checked):
            checked = None
        elif np.iscomplexobj(checked) or checked.min() < 0 or checked.max() == 0:
            raise ValueError("the weights must be real, none negative and not all zero")
    return Sampled(points[~masked], checked, values[~masked], ~masked)


def problem_of(space: Space, nodes: Nodes, m: int | str) -> tuple[Space, Problem]:
    """The space with the index set of m, and the problem."""
    given = GivenNodes("given", nodes.points)
    cell = make_cell(space, given, len(nodes.points), m_rule_of(m), DELTA)
    problem = Problem(cell.span, nodes, strict=False)
    check_condition(problem, stacklevel=4)
    return cell.space, problem


def m_rule_of(m: int | str) -> MRule:
    if is_adaptive(m):
        raise ValueError(
            'm = "adaptive" needs samples, so only fit takes it; give a number or rule'
        )
    return parse_m_rule(m, Path())


def check_condition(problem: Problem, stacklevel: int) -> None:
    low, high = problem.spectrum
    if low <= SINGULAR_RATIO * high:
        condition = math.sqrt(high / low)
        warnings.warn(
            f"The least-squares matrix has the condition number {condition:.1e}. Rounding alone "
            f"may change the result by {condition * EPSILON:.0e} of its size or more, and away "
            "from the nodes the fit may be far from the function; lower m or spread the nodes.",
            stacklevel=stacklevel,
        )


def one_a_node(name: str, given: ArrayLike, n: int, outputs: bool = False) -> tuple[Array, Array]:
    """n numbers in double precision, or with `outputs` n rows of them; and which are masked."""
    values = as_vector(given)
    is_table = outputs and values.ndim == 2 and values.shape[0] == n and values.shape[1] > 0
    if not (values.shape == (n,) or is_table) or values.dtype.kind not in "biufc":
        raise ValueError(
            f"the {name} are {values.dtype} of shape {values.shape}; give {n} numbers, one a node"
            + f", or the shape ({n}, k) for k outputs" * outputs
        )
    plain = np.array(values.filled(0), dtype=complex if np.iscomplexobj(values) else float)
    if len(bad := np.argwhere(~np.isfinite(plain))):
        raise ValueError(
            f"{name}{bad[0].tolist()} is {plain[tuple(bad[0])]}; all must be finite. "
            "numpy.ma.masked_invalid leaves such nodes out"
        )
    masked = np.ma.getmaskarray(values)
    return plain, np.asarray(masked.any(axis=1)) if is_table else masked
