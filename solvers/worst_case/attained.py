"""The function of norm 1 that attains the worst-case L2 error of a fit, and its own error."""

import math
from typing import NamedTuple

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.spectral.space import Spectral
from solvers.worst_case import engine
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.remainder import Remainder
from solvers.worst_case.result import WorstFunction

_TIGHTER, _CHEAP_SECONDS = (1e-6, 1e-5, 1e-4), 0.5  # tolerances that are taken if they cost little
_GROWTH, _MOST_LISTED_RANKS = 8, 2**18


class Attained(NamedTuple):
    function: WorstFunction  # of norm 1
    coefficients: Array  # (m,): of its fit
    error: float  # of that fit
    bracket: Bracket  # of the worst case


def attained(space: Spectral, fit: LeastSquares, tolerance: float) -> Attained:
    """The function is real, unless the span is complex and not symmetric."""
    operator = ErrorOperator(space, fit)
    cheap = (t for t in _TIGHTER if engine.price(operator.setting(t)).seconds <= _CHEAP_SECONDS)
    result = engine.worst_case(operator, min(next(cheap, tolerance), tolerance))
    assert (found := result.function) is not None
    function = _with_one_far_term(found)
    if fit.span.symmetric is fit.span:
        function = _real(function)
    near, listed = function.near, function.listed
    far, far_in_l2 = _far_squares(function, fit.threads)
    norm = math.sqrt(np.sum(np.abs(listed) ** 2 / space.eigenvalues(near)) + far)
    function = function._replace(listed=listed / norm, weights=function.weights / norm)
    coefficients = fit.problem.coefficients(function(fit.nodes.points))
    missed = function.listed.astype(np.result_type(listed, coefficients))
    missed[~near.outside(fit.span)] -= coefficients
    error = math.hypot(np.linalg.norm(missed), math.sqrt(far_in_l2) / norm)
    return Attained(function, coefficients, error, result.bracket)


def _with_one_far_term(function: WorstFunction) -> WorstFunction:
    """The norm of a second would need a third kernel. So more of its coefficients are listed, and
    the rest is dropped. At a maximum, that changes the error only to second order.
    """
    space, near = function.space, function.near.symmetric
    size = min(_GROWTH * near.size, _MOST_LISTED_RANKS // space.d)
    if len(function.far) > 1 and size > near.size and space.reaches(size):
        larger = space.span(size).symmetric
        if space.next_eigenvalue(larger) < space.eigenvalues(near).min():  # then it holds `near`
            near = larger
    return function._replace(near=near, listed=function.coefficients(near), far=function.far[:1])


def _real(function: WorstFunction) -> WorstFunction:
    """Its real part, after the rotation that makes this the larger. Both parts are as bad."""
    near, weights = function.near, function.weights
    real = near.to_real(function.listed)
    if not np.iscomplexobj(real):
        return function
    rotation = np.exp(-0.5j * np.angle(np.sum(real**2 / function.space.eigenvalues(near))))
    listed = near.from_real((rotation * real).real)
    return function._replace(listed=listed, weights=(rotation * weights).real)


def _far_squares(function: WorstFunction, threads: int) -> tuple[float, float]:
    """What the far functions add to the squared norm, and to that in L2.

    The second is smaller by their eigenvalues, and counts as 0 where rounding hides it.
    """
    if not function.far:
        return 0.0, 0.0
    space, near, used = function.space, function.near, function.weights != 0
    weights, listed = function.weights[used], np.abs(function.functional(near)) ** 2
    remainder = Remainder(space, Nodes(function.points[used]), threads)

    def form(power: int) -> float:
        assert (kernel := remainder.kernel(power)) is not None
        return max(kernel.form(weights) - space.kernel_eigenvalues(near, power) @ listed, 0.0)

    first = form(1)
    most = space.next_eigenvalue(near) * first
    is_seen = remainder.error_bound(2) * np.vdot(weights, weights).real < most
    return function.far[0] ** 2 * first, function.far[0] ** 2 * min(form(2), most) if is_seen else 0
