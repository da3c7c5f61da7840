"""Least squares and cubature on the user's own nodes."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from solvers.functions.values import as_vector
from solvers.least_squares.problem import Problem
from solvers.limits import SINGULAR_RATIO
from solvers.nodes.base import Nodes
from solvers.nodes.given import GivenNodes, points_and_mask
from solvers.numerics.arrays import EPSILON, Array
from solvers.operators.choice import make_operator
from solvers.spaces.space import Space
from solvers.theory.m_rules import DEFAULT_M_RULE, parse_m_rule
from solvers.trials.cell import make_cell

_DELTA = 0.01  # for the rule "theory", as in a spec


@dataclass(frozen=True, eq=False)
class Fit:
    """A function in the span of the first m basis functions, as `fit` returns it.

    Call it to evaluate it. A Fourier fit is complex, since its index set need not be symmetric.
    For real data, the real part is at least as accurate.

    Attributes
    ----------
    space : Space
        If an index set was chosen, the first m functions of this space are those of the set.
    coefficients : ndarray, shape (m,)
        The fit is the sum of ``coefficients[i]`` times the basis function ``indices[i]``.

    Examples
    --------
    >>> line = Fit(Space(1, basis="legendre"), np.array([2, 3**-0.5]))  # 2 + x
    >>> line([[0.0], [0.5]]), line.integral(), line.indices.ravel().tolist()
    (array([2. , 2.5]), 2.0, [0, 1])
    """

    space: Space
    coefficients: Array

    @property
    def indices(self) -> Array:
        """The index of each basis function, shape (m, d)."""
        return self.space.indices(len(self.coefficients))

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate the fit.

        Parameters
        ----------
        points : array_like, shape (N, d)
            In the domain of the space. For d = 1, the shape (N,) will do.

        Returns
        -------
        ndarray, shape (N,)
            If some points are masked, a masked array that is masked there.

        Raises
        ------
        ValueError
            If the shape is wrong, or a point lies outside the domain.

        Examples
        --------
        >>> Fit(Space(1, basis="legendre"), np.array([2, 3**-0.5]))([-1.0, 1.0])  # 2 + x
        array([1., 3.])
        """
        span = self.space.span(len(self.coefficients))
        checked, masked = points_and_mask(points, self.space)
        if not len(checked):
            return np.empty(0, dtype=self.coefficients.dtype)
        values = make_operator(span, Nodes(checked)).forward(self.coefficients[None])[0]
        return np.ma.masked_array(values, masked) if masked.any() else values

    def integral(self) -> complex:
        """Integrate the fit.

        Returns
        -------
        float or complex
            The integral against the basis's probability measure. For `chebyshev` it is against
            Lebesgue measure on [-1, 1]^d, and for `wavelet` over the unit cube.

        Examples
        --------
        >>> round(Fit(Space(1, basis="chebyshev"), np.array([3.0])).integral(), 12)
        6.0
        """
        return (self.space.span(len(self.coefficients)).integrals @ self.coefficients).item()


def fit(
    space: Space,
    nodes: ArrayLike,
    samples: ArrayLike,
    m: int | str = DEFAULT_M_RULE,
    *,
    weights: ArrayLike | None = None,
) -> Fit:
    """Fit samples by least squares.

    The fit g minimises sum_j weights[j] |samples[j] - g(nodes[j])|^2 over the span of the first m
    basis functions. A node is left out if it, its sample or its weight is masked.

    Parameters
    ----------
    space : Space
        Its weights decide which basis functions come first.
    nodes : array_like, shape (n, d)
        Points in the domain of the space. For d = 1, the shape (n,) will do.
    samples : array_like, shape (n,) or (n, 1)
        Real or complex.
    m : int or str
        The number of basis functions, or a rule such as "n/2" that gives it from the number of
        nodes that are not left out. "degree 4", "max degree 4" and "file:indices.txt" choose the
        functions themselves.
    weights : array_like, shape (n,) or (n, 1), optional
        Not negative; only their ratios matter. For nodes that were drawn from a density, its
        reciprocals.

    Returns
    -------
    Fit

    Raises
    ------
    SingularError
        If the nodes do not determine the fit to working precision, or if the matrix is too
        ill-conditioned for iterations and too large to be factored.
    NotApplicable
        If m is above the number of nodes.
    ValueError
        If a shape is wrong, a value is not finite, or a node lies outside the domain.

    Warns
    -----
    UserWarning
        If the condition number of the matrix exceeds 1e7, where a sweep records `singular`.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 20)
    >>> parabola = fit(Space(1, basis="chebyshev"), x, 3 * x**2, m=3)
    >>> parabola([0.5]), round(parabola.integral(), 12)
    (array([0.75]), 2.0)
    """
    points, masked = points_and_mask(nodes, space)
    values, missing = one_a_node("samples", samples, len(points))
    space, problem, used = _problem(space, points, masked | missing, m, weights)
    return Fit(space, problem.coefficients(values[used]))


def cubature_weights(
    space: Space,
    nodes: ArrayLike,
    m: int | str = DEFAULT_M_RULE,
    *,
    weights: ArrayLike | None = None,
) -> Array:
    """The cubature rule that integrates the least-squares fit.

    Parameters
    ----------
    space, nodes, m, weights
        As for `fit`. `weights` are those of the least-squares problem.

    Returns
    -------
    ndarray, shape (n,)
        The q for which ``q @ samples`` is the integral of the fit. They are complex if a Fourier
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
    _, problem, used = _problem(space, *points_and_mask(nodes, space), m, weights)
    of_used = problem.cubature()
    rule = np.zeros(len(used), dtype=of_used.dtype)
    rule[used] = of_used
    return rule


def _problem(
    space: Space, points: Array, masked: Array, m: int | str, weights: ArrayLike | None
) -> tuple[Space, Problem, Array]:
    """The space with the index set of m, the problem without the masked nodes, and its nodes."""
    used, scales = ~masked, None
    if weights is not None:
        checked, missing = one_a_node("weights", weights, len(points))
        used &= ~missing
    kept = points if used.all() else points[used]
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
