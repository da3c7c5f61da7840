"""The cubature rule of least squares on the user's own nodes."""

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import InputList, problem_of, sampled
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.surrogate.inputs import inputs_of, integral_factor
from solvers.theory.m_rules import DEFAULT_M_RULE


def cubature_weights(
    space: Space,
    nodes: ArrayLike,
    m: int | str = DEFAULT_M_RULE,
    *,
    weights: ArrayLike | None = None,
    inputs: InputList = None,
) -> Array:
    """The cubature rule that integrates the least-squares fit.

    Parameters
    ----------
    space, nodes, m, weights, inputs
        As for `fit`, but m cannot be "adaptive". `weights` are those of the least-squares problem.

    Returns
    -------
    ndarray, shape (n,)
        The q for which ``q @ samples`` is `Fit.integral`. They are complex if a Fourier
        index set is not symmetric, and 0 where a node or its weight is masked.

    Raises
    ------
    SingularError, NotApplicable, ValueError
        As for `fit`.

    Warns
    -----
    UserWarning
        As for `fit`.

    Examples
    --------
    >>> cubature_weights(Space(1), [0, 0.25, 0.5, 0.75], m=3)
    array([0.25, 0.25, 0.25, 0.25])
    """
    units = inputs_of(space, inputs)
    data = sampled(space, nodes, weights, units)
    of_used = problem_of(space, data.nodes, m)[1].cubature() * integral_factor(units)
    rule = np.zeros(len(data.used), dtype=of_used.dtype)
    rule[data.used] = of_used
    return rule
