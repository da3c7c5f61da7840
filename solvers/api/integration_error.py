"""The worst-case error of the user's own cubature rule."""

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import InputList, check_tolerance, placed_nodes
from solvers.nodes.base import Nodes
from solvers.spaces.space import Space, check_trace
from solvers.spaces.tensor import spectral_of
from solvers.surrogate.inputs import inputs_of, integral_factor
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.engine import MOST_WEIGHT, rule_bracket


def integration_error(
    space: Space,
    nodes: ArrayLike,
    weights: ArrayLike,
    *,
    tolerance: float = 1e-3,
    inputs: InputList = None,
) -> Bracket:
    """The worst-case error of the rule sum_j weights[j] f(nodes[j]) over the unit ball.

    The integral is that of `Fit.integral`. A node is left out if it or its weight is masked.

    Parameters
    ----------
    space : Space
    nodes : array_like, shape (n, d)
        As for `fit`.
    weights : array_like, shape (n,)
        Real or complex, and of any sign. They are taken as they are, and not normalised. These are
        cubature weights, as `cubature_weights` gives them, and not the weights of `draw`.
    tolerance : float
        The relative width that the bracket should reach.
    inputs : sequence, optional
        As for `fit`. The nodes, the integral and its error are then in their units.

    Returns
    -------
    Bracket
        The pair (lower, upper), which holds the true error. It is wider than `tolerance` where
        rounding or the cost prevents that. `upper` is infinite if the kernel is, at a node.

    Raises
    ------
    ValueError
        If a shape is wrong, a weight is not finite or exceeds 1e60, a node lies outside the
        domain, or `tolerance` is not between 0 and 1.
    NotApplicable
        If the kernel overflows.

    Examples
    --------
    >>> space = Space(1, norm="korobov")  # n equispaced nodes have the error pi / (sqrt(3) n)
    >>> lower, upper = integration_error(space, np.arange(10) / 10, np.full(10, 0.1))
    >>> round(lower, 6), round(upper, 6)
    (0.18138, 0.18138)
    """
    check_tolerance(tolerance)
    units = inputs_of(space, inputs)
    points, masked, checked = placed_nodes(space, nodes, weights, units)
    if checked is None:
        raise ValueError(f"the weights are None; give {len(points)} numbers, one a node")
    checked /= (factor := integral_factor(units))
    checked[masked] = 0
    if len(large := np.flatnonzero(np.abs(checked) > MOST_WEIGHT)):
        raise ValueError(
            f"weights[{large[0]}] is {checked[large[0]] * factor:g}; none may exceed "
            f"{MOST_WEIGHT * factor:g}"
        )
    check_trace(space)
    found = rule_bracket(spectral_of(space), Nodes(points), checked, float(tolerance))
    return Bracket(*(float(end) * factor for end in found))
