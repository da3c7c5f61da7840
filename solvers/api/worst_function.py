"""The function on which least squares does worst."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import InputList, at_points, check_tolerance, problem_of, sampled
from solvers.api.fit import Fit, fit_at
from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of
from solvers.surrogate.inputs import Inputs, inputs_of
from solvers.theory.m_rules import DEFAULT_M_RULE
from solvers.worst_case.attained import attained
from solvers.worst_case.methods import LeastSquares


@dataclass(frozen=True, eq=False)
class Worst:
    """What `worst_function` returns."""

    fit: Fit
    error: float
    _function: Callable[[Array], Array] = field(repr=False)

    def __call__(self, points: ArrayLike) -> Array:
        span = self.fit.space.span(len(self.fit.coefficients))
        values = at_points(self._function, points, self.fit.space, self.fit._inputs)
        values = values / math.sqrt(span.volume)
        return values.real if span.symmetric is span else values


def worst_function(
    space: Space,
    nodes: ArrayLike,
    m: int | str = DEFAULT_M_RULE,
    weights: ArrayLike | None = None,
    *,
    tolerance: float = 1e-3,
    inputs: InputList = None,
) -> Worst:
    """The function of norm 1 whose least-squares fit has the largest L2 error.

    Parameters
    ----------
    space, nodes, m, weights, inputs
        As for `fit`, but m cannot be "adaptive". The L2 error is under the measure of the space.
    tolerance : float
        By what share the worst case may exceed the error of this function. A small problem gets
        1e-6 in any case.

    Returns
    -------
    callable
        It maps points of shape (N, d) to N values. They are real, unless a Fourier index set is not
        symmetric. Its attribute `fit` is the `Fit` to its samples, and `error` is the L2 error of
        that fit.

    Raises
    ------
    SingularError, NotApplicable, ValueError
        As for `fit`.

    Warns
    -----
    UserWarning
        As for `fit`, and if the tolerance cannot be shown to be met.

    Examples
    --------
    >>> worst = worst_function(Space(1, norm="korobov"), np.arange(4) / 4, m=1)
    >>> round(worst.error, 4)  # a wave of frequency 1, of which the fit sees nothing
    1.0
    >>> bool(abs(worst.fit.integral()) < 1e-12), worst([0.1, 0.2]).shape
    (True, (2,))
    """
    check_tolerance(tolerance)
    units = inputs_of(space, inputs)
    space, problem = problem_of(space, sampled(space, nodes, weights, units).nodes, m)
    return worst_of(space, problem, float(tolerance), units)


def worst_of(
    space: Space, problem: Problem, tolerance: float = 1e-3, inputs: Inputs | None = None
) -> Worst:
    """For a problem whose span is that of the space."""
    found = attained(spectral_of(space), LeastSquares(problem), tolerance)
    if found.bracket.upper > found.error * (1 + tolerance):
        warnings.warn(
            f"This function has the error {found.error:.6g}, and may not be the worst: the worst "
            f"case is only known to be at most {found.bracket.upper:.6g}.",
            stacklevel=3,
        )
    coefficients = found.coefficients / np.sqrt(problem.span.volume)
    fit = fit_at(problem.nodes, space, coefficients, inputs=inputs)
    return Worst(fit, found.error, found.function.__call__)
