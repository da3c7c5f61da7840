"""One trial with all that a sweep would store of it, without Dask or a store."""

import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.errors import SingularError
from solvers.functions.base import Function
from solvers.functions.catalogue import FUNCTIONS
from solvers.functions.user import UserFunction, unreliable_because
from solvers.limits import MAX_N
from solvers.nodes.base import NodeType
from solvers.nodes.choice import node_type_of
from solvers.nodes.given import GivenNodes, points_and_mask
from solvers.nodes.given_generator import Draw
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.theory.m_rules import DEFAULT_M_RULE, parse_m_rule
from solvers.trials.cell import describe, make_cell
from solvers.trials.quantities.base import Quantity
from solvers.trials.quantities.catalogue import DEFAULT_QUANTITIES
from solvers.trials.run import run_trials


def trial(
    space: Space,
    n: int | None = None,
    nodes: str | NodeType | Draw | ArrayLike = "random",
    m: int | str = DEFAULT_M_RULE,
    *,
    seed: int = 0,
    function: str | Callable[[Array], Array] | None = None,
    quantities: Sequence[str | Quantity] = DEFAULT_QUANTITIES,
    delta: float = 0.01,
    tolerance: float = 1e-3,
) -> dict[str, Any]:
    """Run one trial, with the nodes that a sweep draws for the same seed.

    Parameters
    ----------
    space : Space
    n : int, optional
        The number of nodes to ask for. It may be left out if `nodes` is an array.
    nodes : str, NodeType, callable or array_like
        A node type or its name, "lattice:FILE" or "net:FILE", a generator ``draw(n, d, rng)`` of
        points in the unit cube, or points of shape (rows, d). Of those, the first n that are not
        masked are used.
    m : int or str
        The number of basis functions, a rule such as "n/2", or an index set: "degree 4",
        "max degree 4" or "file:indices.txt".
    seed : int
        From 0 to 2^63 - 1.
    function : str or callable, optional
        The name of a test function, or a callable that maps points of shape (N, d) to N values.
        The errors of a callable are estimates.
    quantities : sequence of str or Quantity
        What to measure. By default "stability", "worst_case" and "worst_case_integration".
    delta : float
        The failure probability at which the theorems' bounds are taken.
    tolerance : float
        The relative width that the brackets should reach.

    Returns
    -------
    dict
        The variables of a sweep's dataset by name, as plain numbers: those of the cell, those of
        the quantities, and with a function its errors.

    Raises
    ------
    SingularError
        Where a sweep records `singular`: the nodes do not determine the fit.
    NotApplicable
        Where a sweep records `skipped`: m is above the number of nodes, or there are no such
        nodes for this space.
    ValueError
        If any other input is wrong.

    Warns
    -----
    UserWarning
        If `estimate_reliable` is false.

    Examples
    --------
    >>> found = trial(Space(2), 100, function="kink")
    >>> found["m"], found["sigma"] <= found["worst_case_error"] <= found["worst_case_error_upper"]
    (5, True)
    >>> found = trial(Space(1, basis="legendre"), 50, m=2, function=lambda x: x[:, 0] ** 2)
    >>> round(found["truncation_error"], 3), found["estimate_reliable"]  # sqrt(4 / 45)
    (0.298, True)
    """
    node_type: NodeType
    if isinstance(nodes, str | NodeType) or callable(nodes):
        node_type = node_type_of(nodes)
    else:
        points, masked = points_and_mask(nodes, space)
        points = points[~masked]
        node_type, n = GivenNodes("the array", points), len(points) if n is None else n
    if not isinstance(n, Integral) or not 1 <= n <= MAX_N:
        raise ValueError(f"n = {n!r}: use a whole number from 1 to {MAX_N}")
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise ValueError(f"seed = {seed!r}: use a whole number from 0 to 2^63 - 1")
    for name, value in {"delta": delta, "tolerance": tolerance}.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} = {value!r}: use a number between 0 and 1")
    functions: list[Function] = []
    if isinstance(function, str):
        functions = [FUNCTIONS.look_up(function)]
    elif callable(function):
        functions = [UserFunction(getattr(function, "__name__", "given"), function)]
    elif function is not None:
        raise ValueError(f"function = {function!r}: use the name of a test function, or a callable")

    cell = make_cell(space, node_type, int(n), parse_m_rule(m, Path()), delta)
    asked = [quantities] if isinstance(quantities, str | Quantity) else quantities
    singular, values = run_trials([cell], [int(seed)], functions, asked, tolerance)
    if singular.any():
        raise SingularError(
            f"these {cell.n_nodes} nodes do not determine {cell.m} coefficients; lower m"
        )
    described = describe(cell, functions)
    if taken := described.keys() & values.keys():
        raise ValueError(f"{min(taken)!r} is taken; rename the variable of your quantity")
    if functions and not described["estimate_reliable"][0]:
        cause = unreliable_because(described["function_noise"][0])
        warnings.warn(f"Do not trust the errors of {functions[0].name}: {cause}.", stacklevel=2)
    variables = described | values
    return {name: np.asarray(value).item() for name, value in variables.items() if np.size(value)}
