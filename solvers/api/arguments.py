"""The checks of users' arguments that several functions share."""

import math
import warnings
from collections.abc import Callable
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from solvers.functions.values import as_vector
from solvers.least_squares.problem import Problem
from solvers.limits import SINGULAR_RATIO
from solvers.nodes.base import Nodes
from solvers.nodes.given import GivenNodes, points_and_mask
from solvers.numerics.arrays import EPSILON, Array
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell

_DELTA = 0.01  # for the rule "theory", as in a spec
_LOOSE = 1e-3


def check_tolerance(tolerance: float) -> None:
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise ValueError(f"tolerance = {tolerance!r}: use a number between 0 and 1")


def at_points(function: Callable[[Array], Array], points: ArrayLike, space: Space) -> Array:
    """The function of the checked points. It is masked where they are."""
    checked, masked = points_and_mask(points, space)
    if not len(checked):
        return function(spectral_of(space).centre[None])[:0]
    values = function(checked)
    return np.ma.masked_array(values, masked) if masked.any() else values


def error_bounds(ends: Callable[[Array], Array], points: ArrayLike, space: Space, m: int) -> Array:
    """The upper ones of the `ends` of a method's error at points, in the space's own norm.

    Warns if the ends are far apart, against the error and against the least that m functions leave.
    """
    spectral = spectral_of(space)
    span = spectral.span(m)

    def upper(checked: Array) -> Array:
        found = ends(checked)
        low, high = found[:, found[1] < math.inf] ** 2
        slack = np.max((high - low) / np.maximum(high, spectral.tail(span)), initial=0) / 2
        if slack > _LOOSE:
            warnings.warn(
                f"These error bounds hold, but {slack:.1%} of one or more may be slack, since "
                "rounding or the cost limits the computation.",
                stacklevel=5,
            )
        return found[1] / math.sqrt(span.volume)

    return at_points(upper, points, space)


def problem_of(
    space: Space, points: Array, masked: Array, m: int | str, weights: ArrayLike | None
) -> tuple[Space, Problem, Array]:
    """The space with the index set of m, the problem without the masked nodes, and its nodes."""
    used, scales = ~masked, None
    if weights is not None:
        checked, missing = one_a_node("weights", weights, len(points))
        used &= ~missing
    kept = points[used]  # a copy, since a fit keeps them
    cell = make_cell(space, GivenNodes("given", kept), len(kept), parse_m_rule(m, Path()), _DELTA)
    if weights is not None:
        checked = checked[used]
        if np.iscomplexobj(checked) or checked.min() < 0 or checked.max() == 0:
            raise ValueError("the weights must be real, none negative and not all zero")
        scales = np.sqrt(checked / checked.max())
    problem = Problem(cell.span, Nodes(kept, scales), strict=False)
    low, high = problem.spectrum
    if low <= SINGULAR_RATIO * high:
        condition = math.sqrt(high / low)
        warnings.warn(
            f"The least-squares matrix has the condition number {condition:.1e}. Rounding alone "
            f"may change the result by {condition * EPSILON:.0e} of its size or more, and away "
            "from the nodes the fit may be far from the function; lower m or spread the nodes.",
            stacklevel=3,
        )
    return cell.space, problem, used


def one_a_node(name: str, given: ArrayLike, n: int) -> tuple[Array, Array]:
    """n numbers in double precision, and which of them are masked."""
    values = as_vector(given)
    if values.shape != (n,) or values.dtype.kind not in "biufc":
        raise ValueError(
            f"the {name} are {values.dtype} of shape {values.shape}; give {n} numbers, one a node"
        )
    plain = np.array(values.filled(0), dtype=complex if np.iscomplexobj(values) else float)
    if len(bad := np.flatnonzero(~np.isfinite(plain))):
        raise ValueError(f"{name}[{bad[0]}] is {plain[bad[0]]}; all must be finite")
    return plain, np.ma.getmaskarray(values)
