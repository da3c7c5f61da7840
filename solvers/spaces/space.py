"""The spaces in which errors are measured."""

import copy
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.bases.base import Basis
from solvers.bases.capabilities import Analytic, Radial
from solvers.errors import NotApplicable
from solvers.limits import MAX_D, MAX_M, MAX_S, MAX_TRACE, MIN_EIGENVALUE
from solvers.numerics.arrays import Array
from solvers.numerics.index_sets import IndexSet
from solvers.spaces.axis_kernels import kernel_matrix
from solvers.spaces.catalogue import check_smoothness, settled
from solvers.spaces.cloud import Cloud
from solvers.spaces.isotropic import isotropic
from solvers.spaces.joint import Joint, NoAxes, OwnDomain
from solvers.spaces.ordering import Chosen, Ordering
from solvers.spaces.points import log_damping, placed
from solvers.spaces.sphere import sphere
from solvers.spaces.weights import (
    AxisWeight,
    Weights,
    axis_gammas,
    check_gamma,
    normal_factors,
    normal_gamma,
)

_OPTIONS = ("norm", "anisotropy", "order", "gamma", "length", "points")
_ANALYTIC_UNIT = 2.0**-10  # the s that orders exponential weights: few of those overflow


@dataclass(frozen=True)
class Space:
    """A reproducing kernel Hilbert space of smoothness s, with a probability measure.

    The squared norm of f is the sum of |c_k|^2 / lambda_k over its coefficients c_k. The singular
    numbers are sqrt(lambda_k). Most spaces are tensor products, whose eigenvalue lambda_k is a
    product over the axes. Axis j gives 1 for the constant, and otherwise gamma_j / w(k_j)^2, with
    the weight w of the basis. The others are the isotropic spaces, the sphere, and a kernel on a
    cloud of points.

    Parameters
    ----------
    d : int
        The number of coordinates, from 1 to 256. The sphere has 3.
    s : float
        The smoothness, above 1/2 and up to 50. It is 1 or 2 for "sobolev", above 1 for "sphere",
        above d/2 for "isotropic" and "matern", and from 0.001 on for "exponential". Other kernels
        on a cloud do not depend on it.
    basis : str or callable
        "fourier", "chebyshev", "legendre", "wavelet", "sobolev", "hermite", "sphere", or the name
        of a registered `Basis`. On a cloud it is "matern", "gaussian", or a kernel that maps points
        of the shapes (p, d) and (q, d) to the shape (p, q), given as a callable or "file.py:name".
    norm : str, optional
        For "fourier" and "chebyshev": "plain" (the default), "star", "sharp", "korobov" or "max".
        For "fourier" also "isotropic". For those two, "legendre" and "hermite" also "exponential".
    anisotropy : "log2" or sequence of float, optional
        A factor on s for each axis. "log2" gives s_j = s log2(j + 1).
    order : int, optional
        For "wavelet": the number of vanishing moments, from 1 to 10; by default 2.
    gamma : float, sequence of float or str, optional
        The product weights: one for all axes, one for each, or "j^-a" or "q^j" with numbers for a
        and q, and j from 1. No gamma_j may exceed w(1)^2. Wavelets take none.
    length : float, optional
        The length scale of "matern" and "gaussian"; by default 1.
    points : array_like of shape (N, d), or path, optional
        The cloud of a kernel, with at most 10 000 points. Its eigenproblem is solved at first use.

    Raises
    ------
    NotApplicable
        If d or s does not suit the space.
    ValueError
        If an argument is out of range, or does not suit the basis. A kernel that is not symmetric
        or not positive definite raises it at first use.

    Examples
    --------
    >>> from solvers import Space
    >>> space = Space(2, s=1, norm="korobov", gamma="j^-2")
    >>> space.indices(5).tolist()
    [[0, 0], [0, -1], [-1, 0], [1, 0], [-2, 0]]
    >>> space.sigma(3)
    0.5
    >>> Space(3, s=2, basis="sphere").sigma(9) == 1 / 13
    True
    """

    d: int
    s: float = 1.0
    basis: str | Callable[[Array, Array], Array] = field(default="fourier", hash=False)
    norm: str | None = None
    anisotropy: str | Sequence[float] | None = None
    order: int | None = None
    gamma: float | str | Sequence[float] | None = None
    length: float | None = None
    points: ArrayLike | os.PathLike[str] | None = field(default=None, compare=False)
    system: Basis = field(init=False)
    cloud: Cloud | None = field(default=None, init=False, compare=False)  # `system` has its key
    chosen: Chosen | None = field(default=None, init=False)  # see `with_indices`

    def __post_init__(self) -> None:
        if not isinstance(self.d, Integral) or not 1 <= self.d <= MAX_D:
            raise ValueError(f"d = {self.d!r}: use a whole number from 1 to {MAX_D}")
        if not isinstance(self.s, Real) or not 0 < self.s <= MAX_S:
            raise ValueError(
                f"s = {self.s!r}: use a number above 1/2, up to {MAX_S:g}; the exponential norm "
                "takes a smaller positive one too"
            )
        vars(self).update(d=int(self.d), s=float(self.s))
        options = {key: getattr(self, key) for key in _OPTIONS}
        vars(self).update(settled(self.d, self.s, self.basis, options))
        vars(self)["anisotropy"] = normal_factors(self.anisotropy, self.d)
        check_smoothness(self.system, self.s, min(self.smoothness), self.anisotropy)
        if self.gamma is not None:
            gamma = normal_gamma(self.gamma)
            vars(self)["gamma"] = gamma[: self.d] if isinstance(gamma, tuple) else gamma
            check_gamma(self.system, self.weights, gamma)

    def __repr__(self) -> str:
        shown = ["d", "s", "basis", *_OPTIONS[:4]] + ["length"] * (self.length is not None)
        entries = [f"{key}={getattr(self, key)!r}" for key in shown]
        entries += [f"points=<{len(self.cloud.points)} points>"] if self.cloud else []
        return f"Space({', '.join(entries)})"

    @cached_property
    def axis_factors(self) -> tuple[float, ...]:
        """The factor on s of each axis."""
        if isinstance(self.anisotropy, str):
            return tuple(math.log2(j + 2) for j in range(self.d))
        return tuple(self.anisotropy or [1.0] * self.d)

    @cached_property
    def smoothness(self) -> tuple[float, ...]:
        """s on each axis."""
        return tuple(self.s * factor for factor in self.axis_factors)

    @cached_property
    def weights(self) -> Weights:
        """The pair (s, gamma) of each axis. With the basis, they determine the eigenvalues."""
        gammas = axis_gammas(None if self.gamma is None else normal_gamma(self.gamma), self.d)
        return tuple(map(AxisWeight, self.smoothness, gammas))

    @property
    def domain(self) -> tuple[float, float]:
        """The interval that holds each coordinate."""
        return self.system.domain

    @property
    def is_product(self) -> bool:
        """Whether the basis is a tensor product. It is, but on the sphere and on a cloud."""
        return not isinstance(self.system, NoAxes)

    @property
    def is_periodic(self) -> bool:
        """Whether the domain is a torus."""
        return self.system.is_periodic

    @cached_property
    def ordering(self) -> Ordering:
        """A key that is equal for spaces with the same index sets, such as all s of most norms."""
        unit = _ANALYTIC_UNIT if self.system.offering(Analytic) else 1.0
        if self.d == 1 or not self.is_product:
            return Ordering(self.system, (AxisWeight(unit),))
        if self.system.order_depends_on_s or any(weight.gamma != 1 for weight in self.weights):
            return Ordering(self.system, self.weights)
        return Ordering(self.system, tuple(AxisWeight(unit * f) for f in self.axis_factors))

    def axis_eigenvalues(self, axis: int, degrees: ArrayLike) -> Array:
        """The eigenvalues of one axis, with its gamma.

        Parameters
        ----------
        axis : int
            From 0 to d - 1.
        degrees : array_like
            The frequencies or degrees k. A wavelet of level j has the degree 2^j.

        Returns
        -------
        ndarray of the shape of `degrees`

        Examples
        --------
        >>> Space(2, norm="korobov", gamma=[1, 0.5]).axis_eigenvalues(1, [0, 1, 2])
        array([1.   , 0.5  , 0.125])
        """
        return self.weights[axis].eigenvalues(self.system, np.abs(np.asarray(degrees, dtype=float)))

    def span(self, m: int) -> Any:
        """The m basis functions of least weight, in the form in which the solvers take them.

        Parameters
        ----------
        m : int
            The number of basis functions.

        Returns
        -------
        Eigenfunctions
            A `Span`, if the basis is a tensor product.

        Raises
        ------
        ValueError
            If m is not a whole number from 1 to 4e7.
        NotApplicable
            If their weights overflow, or a cloud has fewer above rounding.

        Examples
        --------
        >>> Space(3).span(10).size
        10
        """
        if not isinstance(m, Integral) or not 1 <= m <= MAX_M:
            raise ValueError(f"m = {m!r}: use a whole number from 1 to {MAX_M}")
        if own := own_domain(self):
            return own.first(int(m))
        return (
            self.chosen.span
            if self.chosen and m == self.chosen.span.size
            else self.ordering.span(int(m))
        )

    def usable_size(self, m: int) -> int:
        """The number of basis functions that a trial takes if it is asked for m.

        Parameters
        ----------
        m : int
            The most that it may take.

        Returns
        -------
        int
            m, but for wavelets, which are taken in whole levels.

        Raises
        ------
        NotApplicable
            If the first level alone has more.

        Examples
        --------
        >>> Space(1, basis="wavelet", order=1).usable_size(7)
        4
        """
        return self.system.usable_size(self, m)

    def indices(self, m: int) -> Array:
        """The m indices of least weight.

        Parameters
        ----------
        m : int
            As for `span`, which also names the errors.

        Returns
        -------
        ndarray of int, shape (m, d)
            Frequencies for "fourier", and otherwise the numbers of the functions from 0. They are
            in the order of the columns of `matrix`, which is not that of their weights. The
            sphere has two columns, the degree and the order, and a cloud has one.

        Examples
        --------
        >>> Space(1).indices(3).tolist()
        [[0], [-1], [1]]
        """
        return self.span(m).labels

    def sigma(self, m: int) -> float:
        """The first singular number that m basis functions leave out.

        Parameters
        ----------
        m : int
            As for `span`, which also names the errors.

        Returns
        -------
        float
            No method with m linear measurements has a smaller worst-case L2 error.

        Examples
        --------
        >>> Space(1, s=2).sigma(3)
        0.2
        """
        if self.cloud and isinstance(m, Integral):
            self.cloud.check_fit(int(m))
        return left_out_sigma(with_indices(self, None), m)

    def tail(self, m: int) -> float:
        """The sum of the squares of the singular numbers that m basis functions leave out.

        Parameters
        ----------
        m : int
            As for `span`, which also names the errors.

        Returns
        -------
        float

        Examples
        --------
        >>> round(Space(1, norm="korobov").tail(1), 9)  # pi^2 / 3
        3.289868134
        """
        joint = joint_of(self)
        return joint.tail(self.span(m)) if joint else self.span(m).tail(self.weights)

    def is_representable(self, m: int) -> bool:
        """Whether the eigenvalues around the m-th are within floating-point range.

        Parameters
        ----------
        m : int
            The number of basis functions.

        Returns
        -------
        bool

        Examples
        --------
        >>> Space(1, s=50).is_representable(10), Space(1, s=50).is_representable(1000)
        (True, False)
        """
        if joint := joint_of(self):
            return joint.reaches(m) and joint.usable_size(m) == m
        degree = np.array([m + 1.0])
        if any(w.eigenvalues(self.system, degree)[0] > MIN_EIGENVALUE for w in set(self.weights)):
            return True  # one axis alone has enough large ones
        try:
            return self.sigma(min(m, MAX_M)) ** 2 > MIN_EIGENVALUE
        except NotApplicable:
            return False

    def matrix(self, points: ArrayLike, m: int) -> Array:
        """The least-squares matrix L: the first m basis functions at some points.

        Parameters
        ----------
        points : array_like, shape (..., n, d)
        m : int
            The number of basis functions.

        Returns
        -------
        ndarray, shape (..., n, m)
            Complex for "fourier". The columns belong to the rows of `indices`.

        Raises
        ------
        ValueError
            If the last axis of `points` is not d long, and as `span` does.

        Examples
        --------
        >>> Space(1, basis="legendre").matrix([[1.0]], 3) ** 2
        array([[1., 3., 5.]])
        """
        points = np.asarray(points, dtype=np.float64)
        if points.shape[-1:] != (self.d,):
            raise ValueError(f"points of shape {points.shape}: the last axis must be d = {self.d}")
        span = self.span(m)
        points = points if self.is_product else placed(self.system, points)
        real = span.real_values(flat := points.reshape(-1, self.d)).T
        if (logarithms := log_damping(self.system, flat)) is not None:
            real[logarithms < 0] = span.undamped_values(flat[logarithms < 0]).T
        return span.times_u(real).reshape(*points.shape[:-1], m)

    def kernel(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The reproducing kernel K(x, y) = sum_k lambda_k eta_k(x) conj(eta_k(y)), for all pairs.

        The eta_k are the functions of `matrix`. Wavelets are normed under dx, so that theirs are
        divided by the root of the domain's volume.

        Parameters
        ----------
        x : array_like, shape (n, d)
        y : array_like, shape (p, d)
            Points of the domain. A single point may have the shape (d,), and for d = 1 the last
            axis may be left out.

        Returns
        -------
        ndarray of float, shape (n, p)
            Without the axis of an argument that is a single point.

        Raises
        ------
        ValueError
            If the points have another shape, or lie outside the domain.
        NotApplicable
            If the kernel is infinite at a point or overflows, or if the basis has no `kernel` and
            its series converges too slowly.

        Examples
        --------
        >>> space = Space(1, norm="korobov", gamma=0.5)  # 1 + pi^2 B_2(|x - y|)
        >>> space.kernel([[0.0]], [[0.0], [0.5]]).round(6)
        array([[2.644934, 0.177533]])
        """
        first, second = _points(self, "x", x), _points(self, "y", y)
        rows, columns = first.reshape(-1, self.d), second.reshape(-1, self.d)
        with np.errstate(over="ignore", invalid="ignore"):
            if (joint := joint_of(self)) and len(rows) and len(columns):
                matrix = joint.formula(rows, columns) + joint.has_constant
            else:
                matrix = kernel_matrix(self.system, self.weights, rows, columns)
        if not np.isfinite(matrix).all():
            raise _overflow(self)
        return matrix.reshape(first.shape[:-1] + second.shape[:-1])


def _points(space: Space, name: str, given: ArrayLike) -> Array:
    points = np.asarray(given)
    if points.dtype.kind not in "iuf" or np.ma.is_masked(given):
        raise ValueError(f"{name} must hold real numbers, none of them masked")
    if space.d == 1 and points.ndim < 2:
        points = points[..., None]
    if points.shape[-1:] != (space.d,):
        raise ValueError(f"{name} has shape {points.shape}; d = {space.d} needs (n, {space.d})")
    points = placed(space.system, points.astype(np.float64), space.is_periodic)
    low, high = space.domain
    if (outside := points[~((points >= low) & (points <= high))]).size:
        raise ValueError(
            f"{name} has the coordinate {outside[0]:g}, outside the domain "
            f"[{low:g}, {high:g}] of the {space.basis} basis"
        )
    return points


def own_domain(space: Space) -> OwnDomain | None:
    """The sphere or the cloud; None for a tensor-product basis."""
    return None if space.is_product else space.cloud or sphere(space.s)


def joint_of(space: Space) -> Joint | None:
    """What gives the eigenvalues, unless they are products over the axes."""
    if space.system.offering(Radial) is not None and space.d > 1:
        return isotropic(space.ordering, space.chosen, space.s)
    return own_domain(space)


def with_indices(space: Space, indices: IndexSet | None) -> Space:
    """The space whose first `indices.size` functions are these; with None, in their own order."""
    chosen = None
    if indices is not None:
        first = space.ordering.span(indices.size).indices
        if (first.locate(indices.ranks) < 0).any():
            chosen = Chosen.of(space.system, indices)
    if chosen != space.chosen:
        vars(space := copy.copy(space))["chosen"] = chosen
    return space


def left_out_sigma(space: Space, m: int) -> float:
    """The largest singular number outside `span(m)`: `sigma(m)`, unless the indices are chosen."""
    span, joint = space.span(m), joint_of(space)
    return math.sqrt(joint.next_eigenvalue(span) if joint else span.next_eigenvalue(space.weights))


def check_trace(space: Space) -> None:
    """Raise NotApplicable if the sum of the eigenvalues is too large to compute with."""
    with np.errstate(over="ignore"):
        if not space.tail(1) < MAX_TRACE:
            raise _overflow(space)


def _overflow(space: Space) -> NotApplicable:
    takes_gamma = space.system.has_constant and not joint_of(space)
    remedy = "raise s or lower d" + ", or give a smaller gamma" * takes_gamma
    return NotApplicable(f"the kernel overflows for d = {space.d} and s = {space.s:g}; {remedy}")
