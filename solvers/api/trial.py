"""One trial with all that a sweep would store of it, without Dask or a store."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import InputList, check_size_and_seed, m_rule_of, sampled
from solvers.api.draw import announce
from solvers.errors import SingularError
from solvers.functions.base import Function
from solvers.functions.catalogue import FUNCTIONS
from solvers.functions.user import UserFunction, unreliable_because
from solvers.nodes.base import NodeType
from solvers.nodes.choice import node_type_of
from solvers.nodes.given import GivenNodes
from solvers.nodes.given_generator import Draw
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.surrogate.inputs import Inputs, inputs_of
from solvers.theory.m_rules import DEFAULT_M_RULE
from solvers.trials.cell import describe, make_cell
from solvers.trials.quantities.base import Quantity
from solvers.trials.quantities.catalogue import DEFAULT_QUANTITIES
from solvers.trials.run import run_trials


class _Model(UserFunction):
    """A function of points in the units of the inputs, if there are any."""

    def __init__(self, formula: Callable[[Array], Array], inputs: Inputs | None) -> None:
        super().__init__(getattr(formula, "__name__", "given"), formula)
        self._inputs = inputs

    def samples(self, space: Space, points: Array) -> Array:
        return super().samples(space, self._inputs.from_domain(points) if self._inputs else points)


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
    weights: ArrayLike | None = None,
    inputs: InputList = None,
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
    weights : array_like, shape (rows,), optional
        The least-squares weights of an array of nodes, as `draw` gives them. They are not
        normalised, so the eigenvalues of the Gram matrix grow with them.
    inputs : sequence, optional
        As for `fit`. An array of nodes, and the points that a callable `function` gets, are then
        in their units. All errors stay those of a sweep: they refer to the measures of the space,
        so an integration error is not multiplied by the lengths of the intervals.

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
    units = inputs_of(space, inputs)
    if isinstance(nodes, str | NodeType) or callable(nodes):
        if weights is not None:
            raise ValueError("weights belong to an array of nodes; a node type has its own")
        node_type = node_type_of(nodes)
    else:
        points, checked, *_ = sampled(space, nodes, weights, units)
        checked = None if np.all(checked == 1) else checked  # so that they keep their own rule
        node_type = GivenNodes("the array", points, fit_weights=checked)
        n = len(points) if n is None else n
    check_size_and_seed(n, seed)
    assert n is not None
    for name, value in {"delta": delta, "tolerance": tolerance}.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} = {value!r}: use a number between 0 and 1")
    functions: list[Function] = []
    if isinstance(function, str):
        functions = [FUNCTIONS.look_up(function)]
    elif callable(function):
        functions = [_Model(function, units)]
    elif function is not None:
        raise ValueError(f"function = {function!r}: use the name of a test function, or a callable")

    cell = make_cell(space, node_type, int(n), m_rule_of(m), delta)
    announce(cell)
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
