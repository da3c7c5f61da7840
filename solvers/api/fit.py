"""Least squares and cubature on the user's own nodes."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import at_points, error_bounds, one_a_node, problem_of
from solvers.errors import NotApplicable
from solvers.least_squares.problem import Problem
from solvers.nodes.base import Nodes
from solvers.nodes.given import points_and_mask
from solvers.numerics.arrays import Array
from solvers.numerics.lazy import lazy
from solvers.operators.choice import make_operator
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of
from solvers.theory.m_rules import DEFAULT_M_RULE
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.pointwise.aliasing import GOAL, Aliasing
from solvers.worst_case.pointwise.errors import PointErrors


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
    _nodes: ClassVar[Nodes | None] = None  # see `fit_at`

    def __getstate__(self) -> dict[str, Any]:
        """Without the factors behind `error_bound`, which are large."""
        return {key: value for key, value in vars(self).items() if key != "_errors"}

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
        span, row = self.space.span(len(self.coefficients)), self.coefficients[None]
        return at_points(
            lambda x: make_operator(span, Nodes(x)).forward(row)[0], points, self.space
        )

    def error_bound(self, points: ArrayLike) -> Array:
        """The worst-case error at each point, over the functions of norm 1.

        If the samples are those of f, then ``abs(f(x) - fit(x))`` is at most this times the norm of
        f, and at each point some f attains that. It does not depend on the samples.

        Parameters
        ----------
        points : array_like, shape (N, d)
            As for a call.

        Returns
        -------
        ndarray, shape (N,)
            Rounded up, so that it is a bound. It is infinite where the kernel is, and everywhere
            if the kernel is infinite at a node.

        Raises
        ------
        ValueError
            As for a call, and if the fit was not made by `fit`.
        NotApplicable
            If the least-squares matrix has more than about 3e8 entries.

        Warns
        -----
        UserWarning
            If the bound may be more than 0.1 % too large, as for a basis without a kernel.

        Examples
        --------
        >>> mean = fit(Space(1, norm="korobov"), [0.0, 0.5], [1.0, 3.0], m=1)
        >>> mean.error_bound([0.0, 0.25]).round(4)  # pi / 2, and pi sqrt(1 / 2)
        array([1.5708, 2.2214])
        """
        return error_bounds(self._errors, points, self.space, len(self.coefficients))

    @lazy
    def _errors(self) -> PointErrors:
        if self._nodes is None:
            raise ValueError("this Fit has coefficients and no nodes; make it with solvers.fit")
        problem = Problem(self.space.span(len(self.coefficients)), self._nodes, strict=False)
        aliasing = Aliasing(spectral_of(self.space), LeastSquares(problem))
        if not aliasing.is_factored:
            raise NotApplicable(
                f"the error at a point needs the factors of the {problem.n} by "
                f"{problem.span.size} matrix, which is too large for that; lower m or n"
            )
        return PointErrors(aliasing, GOAL)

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


def fit_at(nodes: Nodes, space: Space, coefficients: Array) -> Fit:
    """One that knows its nodes. They are no argument of `Fit`, whose signature is public."""
    made = Fit(space, coefficients)
    vars(made)["_nodes"] = nodes
    return made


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
    space, problem, used = problem_of(space, points, masked | missing, m, weights)
    return fit_at(problem.nodes, space, problem.coefficients(values[used]))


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
    _, problem, used = problem_of(space, *points_and_mask(nodes, space), m, weights)
    of_used = problem.cubature()
    rule = np.zeros(len(used), dtype=of_used.dtype)
    rule[used] = of_used
    return rule
