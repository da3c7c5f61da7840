"""The nodes of one trial, for a user to evaluate a model at."""

import sys
import warnings

import numpy as np

from solvers.api.arguments import DELTA, InputList, check_size_and_seed, is_adaptive, m_rule_of
from solvers.nodes.base import NodeType
from solvers.nodes.choice import node_type_of
from solvers.nodes.given_generator import Draw
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, check_trace, with_indices
from solvers.spaces.tensor import spectral_of
from solvers.surrogate.inputs import END_SHARE, inputs_of, is_far
from solvers.theory.m_rules import DEFAULT_M_RULE
from solvers.trials.cell import Cell, make_cell

_LONG_SECONDS = 10


def draw(
    space: Space,
    n: int,
    nodes: str | NodeType | Draw = "random",
    m: int | str | None = None,
    seed: int = 0,
    inputs: InputList = None,
) -> tuple[Array, Array]:
    """Draw the nodes that `trial` and a sweep use for the same seed, with their weights.

    A draw that should take more than ten seconds says so on standard error.

    Parameters
    ----------
    space : Space
    n : int
        The number of nodes to ask for. Some types, such as "gauss", give another number.
    nodes : str, NodeType or callable
        A node type, as for `trial`.
    m : int or str, optional
        The number of basis functions or its rule, for types that depend on it. By default, and for
        "adaptive", it is the default of `fit`, or the least m if that gives none.
    seed : int
        From 0 to 2^63 - 1.
    inputs : sequence, optional
        As for `fit`. The nodes are then in their units.

    Returns
    -------
    nodes : ndarray, shape (n, d)
    weights : ndarray, shape (n,)
        The least-squares weights for `fit` and `trial`, which are no cubature weights. They are 1
        where the type has none, and 0 for a node of "hermite" that is too far out to compute with.

    Raises
    ------
    NotApplicable
        If there are no such nodes for this space, n and m, or the space takes no inputs.
    ValueError
        If any other argument is wrong.

    Warns
    -----
    UserWarning
        If a node lies at the end of an unbounded input. It is moved to a far quantile.

    Examples
    --------
    >>> nodes, weights = draw(Space(1, basis="legendre"), 3, "gauss", inputs=[(0, 10)])
    >>> nodes.ravel().round(3), (6 * weights).round(9)
    (array([1.127, 5.   , 8.873]), array([5., 8., 5.]))
    """
    if not (isinstance(nodes, str | NodeType) or callable(nodes)):
        raise ValueError(
            f"nodes is {type(nodes).__name__}; use the name of a node type, a NodeType, or a "
            "generator draw(n, d, rng)"
        )
    check_size_and_seed(n, seed)
    units, node_type = inputs_of(space, inputs), node_type_of(nodes)
    if m is None or is_adaptive(m):
        cell = _default_cell(space, node_type, int(n))
    else:
        cell = make_cell(space, node_type, int(n), m_rule_of(m), DELTA)
    announce(cell)
    points, scales, _ = cell.draw([int(seed)]).trial(0)
    # Far scales are those of damped samples. The true weights there are below 1e-280.
    weights = np.where(is_far(space.system, points), 0.0, 1.0 if scales is None else scales) ** 2
    if units and (axes := units.at_infinity(points)):
        warnings.warn(
            f"Some {node_type.name} nodes lie at an end of inputs[{axes[0]}], which is infinitely "
            f"far. They were moved to where {END_SHARE:.0e} of its probability lies beyond. "
            "Truncate that input, or use the hermite basis.",
            stacklevel=2,
        )
    return units.from_domain(points) if units else points.copy(), weights


def announce(cell: Cell) -> None:
    """Say so if its nodes take long."""
    if (seconds := cell.node_type.seconds(cell.space, cell.m, cell.n)) > _LONG_SECONDS:
        time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} minutes"
        name = cell.node_type.name
        print(f"Finding {cell.n_nodes} {name} nodes takes about {time}.", file=sys.stderr)


def _default_cell(space: Space, node_type: NodeType, n: int) -> Cell:
    """With the default m, or with the least where the nodes are too few for that rule."""
    check_trace(space := with_indices(space, None))
    rule, count = m_rule_of(DEFAULT_M_RULE), node_type.count(space, n)
    if not node_type.depends_on_m:
        return Cell(space, node_type, n, count, 1, DELTA)
    usable, size = spectral_of(space).usable_size, rule.size(space, node_type, count, DELTA)
    if size and usable(size):
        return make_cell(space, node_type, n, rule, DELTA)
    least = next(filter(usable, range(1, count + 1)), 1)  # wavelets come in whole levels
    node_type.check(space, least, n)
    return Cell(space, node_type, n, count, least, DELTA)
