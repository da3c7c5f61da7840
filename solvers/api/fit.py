"""Least squares on the user's own nodes."""

import os
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from solvers.api.arguments import (
    InputList,
    Method,
    at_points,
    check_condition,
    error_bounds,
    is_adaptive,
    problem_of,
    sampled,
)
from solvers.errors import NotApplicable
from solvers.least_squares.problem import Problem
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.numerics.lazy import lazy
from solvers.operators.choice import make_operator
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of
from solvers.surrogate import adaptive, archive, moments, validation
from solvers.surrogate.inputs import Inputs, inputs_of, integral_factor
from solvers.theory.m_rules import DEFAULT_M_RULE
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.pointwise.aliasing import GOAL, Aliasing
from solvers.worst_case.pointwise.errors import PointErrors


@dataclass(frozen=True, eq=False)
class Fit:
    """A function in the span of the first m basis functions, as `fit` returns it.

    Call it to evaluate it. A Fourier fit is complex, since its index set need not be symmetric.
    For real data, the real part is at least as accurate, and the statistics are its own.

    A fit to samples of shape (n, k) has k outputs, and its results have a last axis of length k.
    The statistics are taken under the law of the `inputs`. Without those, they are taken under the
    measure of the space, and for wavelets under the uniform law on the unit cube.

    Attributes
    ----------
    space : Space
        If an index set was chosen, the first m functions of this space are those of the set.
    coefficients : ndarray, shape (m,) or (m, k)
        The fit is the sum of ``coefficients[i]`` times the basis function ``indices[i]``. An
        adaptive fit has 0 where a function was chosen for other outputs alone.

    Examples
    --------
    >>> line = Fit(Space(1, basis="legendre"), np.array([2, 3**-0.5]))  # 2 + x
    >>> line([[0.0], [0.5]]), line.integral(), line.indices.ravel().tolist()
    (array([2. , 2.5]), 2.0, [0, 1])
    """

    space: Space
    coefficients: Array
    # See `fit_at`.
    _nodes: ClassVar[Nodes | None] = None
    _inputs: ClassVar[Inputs | None] = None
    _samples: ClassVar[Array | None] = None  # (n, k)
    _terms: ClassVar[Array | None] = None  # (m, k), if they were chosen from the samples
    _is_real: ClassVar[bool] = False  # the samples are

    def __getstate__(self) -> dict[str, Any]:
        """Without the factors behind `error_bound`, which are large."""
        return {key: value for key, value in vars(self).items() if key != "_errors"}

    @property
    def indices(self) -> Array:
        """The index of each basis function, shape (m, d)."""
        return self.space.indices(len(self.coefficients))

    @property
    def inputs(self) -> list[Any] | None:
        """The interval or distribution of each axis, or None if points are those of the space."""
        return self._inputs.entries if self._inputs else None

    @property
    def mean(self) -> Any:
        """The expectation of the fit: a number, or of shape (k,)."""
        means = moments.mean(self.space, self._rows, self._inputs)
        return self._by_output(means.real if self._is_real else means)

    @property
    def variance(self) -> Any:
        """The variance of the fit: a number, or of shape (k,). Of wavelets, only order 1 has it."""
        return self._by_output(self._variance)

    @property
    def sobol_indices(self) -> moments.SobolIndices:
        """`first` and `total`, each of shape (d,) or (d, k): the share of the variance that an
        input causes alone, and with all its interactions. They are NaN for a constant fit.
        """
        found = moments.sobol_indices(self.space, self._rows, self._inputs, self._is_real)
        return moments.SobolIndices(*map(self._by_output, found))

    @property
    def cv_error(self) -> Any:
        """An estimate of the root mean square error, by cross-validation: a number, or of shape
        (k,). It includes the noise of the samples. It is infinite if the fit needs all its nodes,
        as for n = m. An adaptive fit chooses its terms again in each of ten folds.
        """
        if self._nodes is None or self._cv_error is None:
            raise ValueError("this Fit has no samples; make it with solvers.fit")
        axes = validation.unresolved_axes(self.space, len(self.coefficients), self._nodes.points)
        if len(axes):
            warnings.warn(
                f"cv_error may be far too low: on the axes {axes.tolist()} the nodes have too few "
                "different coordinates to show the error between them. Test the fit elsewhere.",
                stacklevel=2,
            )
        return self._by_output(self._cv_error)

    @property
    def _rows(self) -> Array:
        """The coefficients, shape (k, m)."""
        return np.ascontiguousarray(np.atleast_2d(self.coefficients.T))

    def _by_output(self, values: Array) -> Any:
        """A copy, without its last axis if the coefficients have none for the outputs."""
        if self.coefficients.ndim > 1:
            return values.copy()
        return values[..., 0].copy() if values.ndim > 1 else values.item()

    @lazy
    def _variance(self) -> Array:
        return moments.variance(self.space, self._rows, self._inputs, self._is_real)

    @lazy
    def _cv_error(self) -> Array | None:
        if self._nodes is None or self._samples is None:
            return None
        known = self._nodes, self._samples, self._inputs, self._terms is not None
        return validation.cv_error(self.space, self._rows, *known)

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate the fit.

        Parameters
        ----------
        points : array_like, shape (N, d)
            In the units of the inputs, or without those in the domain of the space. For d = 1, the
            shape (N,) will do.

        Returns
        -------
        ndarray, shape (N,) or (N, k)
            If some points are masked, a masked array that is masked there.

        Raises
        ------
        ValueError
            If the shape is wrong, or a point lies outside the inputs or the domain.

        Examples
        --------
        >>> Fit(Space(1, basis="legendre"), np.array([2, 3**-0.5]))([-1.0, 1.0])  # 2 + x
        array([1., 3.])
        """
        span = self.space.span(len(self.coefficients))

        def values(x: Array) -> Array:
            return self._by_output(make_operator(span, Nodes(x)).forward(self._rows).T)

        return at_points(values, points, self.space, self._inputs)

    def error_bound(self, points: ArrayLike) -> Array:
        """The worst-case error at each point, over the functions of norm 1.

        If the samples are those of f, then ``abs(f(x) - fit(x))`` is at most this times the norm of
        f, and at each point some f attains that. It does not depend on the samples. With inputs,
        the norm is that of f as a function on the domain of the space.

        For an adaptive fit it is the worst case of least squares with the terms that were chosen.
        That holds for every f, and so for the one from which they were chosen.

        Parameters
        ----------
        points : array_like, shape (N, d)
            As for a call.

        Returns
        -------
        ndarray, shape (N,) or (N, k)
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
        return error_bounds(self._errors, points, self._inputs, self.coefficients.shape[1:])

    @lazy
    def _errors(self) -> list[Method]:
        if self._nodes is None:
            raise ValueError("this Fit has coefficients and no nodes; make it with solvers.fit")
        if self._terms is not None:
            return [
                _method(*each) for each in adaptive.problems(self.space, self._terms, self._nodes)
            ]
        span = self.space.span(len(self.coefficients))
        return [_method(self.space, Problem(span, self._nodes, strict=False))]

    def integral(self) -> Any:
        """Integrate the fit.

        Returns
        -------
        float or complex, or ndarray of shape (k,)
            The integral against the basis's probability measure. For `chebyshev` it is against
            Lebesgue measure on [-1, 1]^d, and for `wavelet` over the unit cube. With inputs, it is
            against length on each interval and against the law of each distribution: `mean` times
            the lengths of the intervals.

        Examples
        --------
        >>> round(Fit(Space(1, basis="chebyshev"), np.array([3.0])).integral(), 12)
        6.0
        """
        integrals = self._rows @ self.space.span(len(self.coefficients)).integrals
        return self._by_output(integrals * integral_factor(self._inputs))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file for `solvers.load`, whole or not at all.

        The file is a NumPy archive without pickle. It holds the nodes and `cv_error`, which is
        computed for it, but not the samples.

        Parameters
        ----------
        path : str or path
            It is used as it is, and no suffix is added. A file of this name is replaced.

        Raises
        ------
        ValueError
            If the basis, the kernel or a distribution is your own code. Pickle such a fit.
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Fit(Space(1, basis="legendre"), np.array([2.0, 1.0])).save(f"{folder}/line.npz")
        ...     load(f"{folder}/line.npz").mean
        2.0
        """
        archive.describe(self.space, self._inputs)  # refuse before the cross-validation
        known = self._nodes, self._inputs, self._terms, self._is_real, self._cv_error
        archive.write(path, archive.Saved(self.space, self.coefficients, *known))


def _method(space: Space, problem: Problem) -> Method:
    aliasing = Aliasing(spectral_of(space), LeastSquares(problem))
    if not aliasing.is_factored:
        raise NotApplicable(
            f"the error at a point needs the factors of the {problem.n} by "
            f"{problem.span.size} matrix, which is too large for that; lower m or n"
        )
    return Method(PointErrors(aliasing, GOAL), space, problem.span.size)


def fit_at(nodes: Nodes | None, space: Space, coefficients: Array, **known: Any) -> Fit:
    """One with private attributes. They are no arguments of `Fit`, whose signature is public."""
    made = Fit(space, coefficients)
    vars(made).update({f"_{name}": value for name, value in known.items()}, _nodes=nodes)
    return made


def fit(
    space: Space,
    nodes: ArrayLike,
    samples: ArrayLike,
    m: int | str = DEFAULT_M_RULE,
    *,
    weights: ArrayLike | None = None,
    inputs: InputList = None,
) -> Fit:
    """Fit samples by least squares.

    The fit g minimises sum_j weights[j] |samples[j] - g(nodes[j])|^2 over the span of the first m
    basis functions. A node is left out if it, its weight or any of its samples is masked.

    Parameters
    ----------
    space : Space
        Its weights decide which basis functions come first.
    nodes : array_like, shape (n, d)
        In the units of the inputs, or without those in the domain of the space. For d = 1, the
        shape (n,) will do.
    samples : array_like, shape (n,) or (n, k)
        Real or complex, with a column for each output. The shape (n, 1) counts as (n,).
    m : int or str
        The number of basis functions, or a rule such as "n/2" that gives it from the number of
        nodes that are not left out. "degree 4", "max degree 4" and "file:indices.txt" choose the
        functions themselves. "adaptive" chooses them from the samples, for each output.
    weights : array_like, shape (n,) or (n, 1), optional
        Not negative; only their ratios matter. For nodes that were drawn from a density, its
        reciprocals, as `draw` gives them.
    inputs : sequence, optional
        For each axis an interval (low, high), which stands for a uniform input, or a frozen
        continuous distribution of `scipy.stats`. The inputs are taken to be independent.

    Returns
    -------
    Fit

    Raises
    ------
    SingularError
        If the nodes do not determine the fit to working precision, or if the matrix is too
        ill-conditioned for iterations and too large to be factored.
    NotApplicable
        If m is above the number of nodes, or the space takes no inputs: the sphere, a cloud, and
        wavelets of an order above 1.
    ValueError
        If a shape is wrong, a value is not finite, or a node lies outside the inputs or the
        domain.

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
    >>> x = np.random.default_rng(0).uniform(0, 2, (30, 2))
    >>> found = fit(Space(2, 2, "legendre"), x, x[:, 0] * x[:, 1], "adaptive", inputs=[(0, 2)] * 2)
    >>> round(found.mean, 9), round(found.integral(), 9), (7 * found.sobol_indices.total).round(9)
    (1.0, 4.0, array([4., 4.]))
    """
    units = inputs_of(space, inputs)
    data = sampled(space, nodes, weights, units, samples)
    table, terms = np.atleast_2d(data.samples.T).T, None
    if is_adaptive(m):
        space, terms = adaptive.choose(space, data.nodes, table)
        check = partial(check_condition, stacklevel=4)
        coefficients = adaptive.solve(space, terms, data.nodes, table, check)
    else:
        space, problem = problem_of(space, data.nodes, m)
        coefficients = np.column_stack(list(map(problem.coefficients, table.T)))
    coefficients = coefficients.reshape(-1, *data.samples.shape[1:])
    known = {"inputs": units, "samples": table, "terms": terms, "is_real": np.isrealobj(table)}
    return fit_at(data.nodes, space, coefficients, **known)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. No code is imported or run, whatever the file holds.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Fit

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, is no saved fit, or has a newer format.

    Examples
    --------
    >>> import tempfile
    >>> line = fit(Space(1, basis="legendre"), [0, 5, 10], [1, 2, 3], 2, inputs=[(0, 10)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     line.save(f"{folder}/line.npz")
    ...     load(f"{folder}/line.npz")([2.5])
    array([1.5])
    """
    space, coefficients, nodes, inputs, terms, is_real, cv_error = archive.read(path)
    return fit_at(
        nodes, space, coefficients, inputs=inputs, terms=terms, is_real=is_real, cv_error=cv_error
    )
