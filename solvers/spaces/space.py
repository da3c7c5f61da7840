"""Tensor-product spaces of mixed smoothness."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from solvers.bases.base import Basis
from solvers.bases.catalogue import BASES
from solvers.errors import NotApplicable
from solvers.limits import MAX_D, MAX_M, MAX_S, MAX_TRACE, MIN_EIGENVALUE
from solvers.numerics.arrays import Array
from solvers.numerics.domain import into_domain
from solvers.spaces.axis_kernels import kernel_matrix
from solvers.spaces.ordering import Ordering
from solvers.spaces.span import Span
from solvers.spaces.weights import AxisWeight, Weights, axis_gammas, check_gamma, normal_gamma


@dataclass(frozen=True)
class Space:
    """The d-fold tensor product of a basis, with the weights of smoothness s > 1/2.

    The squared norm of f is the sum of |c_k|^2 / lambda_k over its coefficients c_k. The eigenvalue
    lambda_k is a product over the axes. Axis j gives 1 for the constant, and otherwise
    gamma_j / w(k_j)^2, with the weight w of the basis. The singular numbers are sqrt(lambda_k).

    Parameters
    ----------
    d : int
        The dimension, from 1 to 256.
    s : float
        The smoothness, above 1/2 and up to 50.
    basis : str
        "fourier", "chebyshev", "legendre", "wavelet", or the name of a registered `Basis`.
    norm : str, optional
        For "fourier" and "chebyshev": "plain" (the default), "star", "sharp", "korobov" or "max".
    anisotropy : "log2" or sequence of float, optional
        A factor on s for each axis. "log2" gives s_j = s log2(j + 1).
    order : int, optional
        For "wavelet": the number of vanishing moments, from 1 to 10; by default 2.
    gamma : float, sequence of float or str, optional
        The product weights: one for all axes, one for each, or "j^-a" or "q^j" with numbers for a
        and q, and j from 1. No gamma_j may exceed w(1)^2. Wavelets take none.

    Raises
    ------
    ValueError
        If an argument is out of range, or does not suit the basis.

    Examples
    --------
    >>> from solvers import Space
    >>> space = Space(2, s=1, norm="korobov", gamma="j^-2")
    >>> space.indices(5).tolist()
    [[0, 0], [0, -1], [-1, 0], [1, 0], [-2, 0]]
    >>> space.sigma(3)
    0.5
    """

    d: int
    s: float = 1.0
    basis: str = "fourier"
    norm: str | None = None
    anisotropy: str | Sequence[float] | None = None
    order: int | None = None
    gamma: float | str | Sequence[float] | None = None
    system: Basis = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.d, Integral) or not 1 <= self.d <= MAX_D:
            raise ValueError(f"d = {self.d!r}: use a whole number from 1 to {MAX_D}")
        if not isinstance(self.s, Real) or not 0.5 < self.s <= MAX_S:
            raise ValueError(f"s = {self.s!r}: use a number above 1/2, up to {MAX_S:g}")
        system = BASES.look_up(self.basis).configured(self.norm, self.order)
        settled = {"d": int(self.d), "s": float(self.s), "system": system}
        settled |= {"norm": system.norm, "order": system.order, "anisotropy": self._factors()}
        vars(self).update(settled)
        if min(self.smoothness) <= 0.5:
            raise ValueError(
                f"anisotropy = {self.anisotropy!r} with s = {self.s:g} gives an axis the "
                f"smoothness {min(self.smoothness):g}; every axis needs more than 1/2"
            )
        if self.gamma is not None:
            gamma = normal_gamma(self.gamma)
            vars(self)["gamma"] = gamma[: self.d] if isinstance(gamma, tuple) else gamma
            check_gamma(system, self.weights, gamma)

    def _factors(self) -> str | tuple[float, ...] | None:
        given = self.anisotropy
        if given is None or (isinstance(given, str) and given == "log2"):
            return given
        factors = np.asarray(given)
        if factors.ndim != 1 or factors.dtype.kind not in "iuf" or len(factors) < self.d:
            raise ValueError(
                f'anisotropy = {given!r}: use "log2", or a factor for each of the {self.d} axes'
            )
        if not np.all((factors > 0) & np.isfinite(factors)):
            raise ValueError(f"anisotropy = {given!r}: the factors must be positive and finite")
        return tuple(map(float, factors[: self.d]))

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
        """The interval of each axis."""
        return self.system.domain

    @cached_property
    def ordering(self) -> Ordering:
        """A key that is equal for spaces with the same index sets, such as all s of most norms."""
        if self.d == 1:
            return Ordering(self.system, (AxisWeight(1.0),))
        if self.system.order_depends_on_s or any(weight.gamma != 1 for weight in self.weights):
            return Ordering(self.system, self.weights)
        return Ordering(self.system, tuple(map(AxisWeight, self.axis_factors)))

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

    def span(self, m: int) -> Span:
        """The m basis functions of least weight, in the form in which the solvers take them.

        Parameters
        ----------
        m : int
            The number of basis functions.

        Returns
        -------
        Span

        Raises
        ------
        ValueError
            If m is not a whole number from 1 to 4e7.
        NotApplicable
            If their weights overflow.

        Examples
        --------
        >>> Space(3).span(10).size
        10
        """
        if not isinstance(m, Integral) or not 1 <= m <= MAX_M:
            raise ValueError(f"m = {m!r}: use a whole number from 1 to {MAX_M}")
        return self.ordering.span(int(m))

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
            in the order of the columns of `matrix`, which is not that of their weights.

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
        return math.sqrt(self.span(m).next_eigenvalue(self.weights))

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
        return self.span(m).tail(self.weights)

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
        real = span.real_values(points.reshape(-1, self.d)).T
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
        first, second = self._points("x", x), self._points("y", y)
        rows, columns = first.reshape(-1, self.d), second.reshape(-1, self.d)
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = kernel_matrix(self.system, self.weights, rows, columns)
        if not np.isfinite(matrix).all():
            raise _overflow(self)
        return matrix.reshape(first.shape[:-1] + second.shape[:-1])

    def _points(self, name: str, given: ArrayLike) -> Array:
        points = np.asarray(given)
        if points.dtype.kind not in "iuf" or np.ma.is_masked(given):
            raise ValueError(f"{name} must hold real numbers, none of them masked")
        if self.d == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (self.d,):
            raise ValueError(f"{name} has shape {points.shape}; d = {self.d} needs (n, {self.d})")
        points = into_domain(points.astype(np.float64), self.domain, self.system.is_periodic)
        low, high = self.domain
        if (outside := points[~((points >= low) & (points <= high))]).size:
            raise ValueError(
                f"{name} has the coordinate {outside[0]:g}, outside the domain "
                f"[{low:g}, {high:g}] of the {self.basis} basis"
            )
        return points


def check_trace(space: Space) -> None:
    """Raise NotApplicable if the sum of the eigenvalues is too large to compute with."""
    with np.errstate(over="ignore"):
        if not space.tail(1) < MAX_TRACE:
            raise _overflow(space)


def _overflow(space: Space) -> NotApplicable:
    remedy = "raise s or lower d" + (", or give a smaller gamma" * space.system.has_constant)
    return NotApplicable(f"the kernel overflows for d = {space.d} and s = {space.s:g}; {remedy}")
