"""The optimal method on the user's own nodes."""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import InputList, Method, at_points, error_bounds, sampled
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, check_trace
from solvers.spaces.tensor import spectral_of
from solvers.surrogate.inputs import Inputs, inputs_of
from solvers.worst_case.pointwise.power import Interpolation

_MISSED = 1e-6  # of the largest sample: by more, the interpolant should not miss one


@dataclass(frozen=True, eq=False)
class Interpolant:
    """What `interpolate` returns."""

    space: Space
    _method: Interpolation = field(repr=False)
    _coefficients: Array = field(repr=False)
    _inputs: Inputs | None = field(default=None, repr=False)

    def __call__(self, points: ArrayLike) -> Array:
        values = partial(self._method.values, self._coefficients)
        return at_points(values, points, self.space, self._inputs)

    def error_bound(self, points: ArrayLike) -> Array:
        """As for `Fit`."""
        method = Method(self._method.power, self.space, len(self._coefficients))
        return error_bounds([method], points, self._inputs, self._coefficients.shape[1:])


def interpolate(
    space: Space,
    nodes: ArrayLike,
    samples: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    inputs: InputList = None,
) -> Interpolant:
    """The function of least norm that takes the given values at the nodes.

    This is the optimal method: at no point has any method on these nodes a smaller worst-case
    error. That error is called the power function.

    Parameters
    ----------
    space, nodes, samples, inputs
        As for `fit`. The time grows like n^3, and n can be at most 17 320.
    weights : array_like, shape (n,), optional
        Those of `draw`. A node of weight 0 is left out; other weights change no interpolant.

    Returns
    -------
    callable
        It maps points of shape (N, d) to values of shape (N,) or (N, k). Its method `error_bound`
        is like that of a `Fit`, and gives the power function. Rounding keeps that above about 1e-7,
        even at a node.

    Raises
    ------
    NotApplicable
        If the basis has no `kernel`, if that is infinite at a node, or if n is too large. The
        result raises it for a point at which the kernel is infinite.
    ValueError
        If a shape is wrong, a value is not finite, or a node lies outside the inputs or the
        domain.

    Warns
    -----
    UserWarning
        If it misses a sample. That happens if a node is repeated with another value, or if the
        space is so smooth that the other samples determine this one to rounding.

    Examples
    --------
    >>> best = interpolate(Space(1, norm="korobov"), [0.0, 0.5], [1.0, 3.0])
    >>> best([0.0, 0.25]).round(4), best.error_bound([0.0, 0.25]).round(4)
    (array([1.    , 0.6461]), array([0.    , 2.0248]))
    """
    units = inputs_of(space, inputs)
    points, checked, values, _ = sampled(space, nodes, weights, units, samples)
    if checked is not None:
        points, values = points[checked > 0], values[checked > 0]
    if not len(points):
        raise ValueError("there are no nodes that are not masked; give at least one")
    check_trace(space)
    method = Interpolation(spectral_of(space), points)
    coefficients = method.coefficients(values)
    missed = np.abs(method.values(coefficients, points) - values).max(axis=0)
    if np.any(is_missed := ~(missed <= _MISSED * np.abs(values).max(axis=0))):
        warnings.warn(
            f"The interpolant misses a sample by {missed[is_missed].max():.2g}: some nodes are "
            "equal, or too close for a space this smooth. Lower s, or use fit.",
            stacklevel=2,
        )
    return Interpolant(space, method, coefficients, units)
