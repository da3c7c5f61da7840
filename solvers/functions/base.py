"""What a test function has to provide, and the tensor products that most of them are."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Analytic
from solvers.bases.catalogue import BASES
from solvers.errors import NotApplicable
from solvers.functions.factor import (
    CHECKED_RANKS,
    check_coefficients,
    isotropic_norm,
    series_integral,
    square_tails,
)
from solvers.functions.values import checked_values
from solvers.numerics.arrays import Array
from solvers.numerics.scaling import norms
from solvers.numerics.series import Term
from solvers.spaces.space import Space, joint_of
from solvers.spaces.span import Span
from solvers.spaces.weights import AxisWeight


@dataclass(frozen=True)
class Projection:
    """P f, and what it leaves of f. The defaults are for a function whose errors are exact."""

    coefficients: Array  # (m,)
    truncation_error: float
    missed_integral: complex  # the integral of f - P f
    _: KW_ONLY
    integral_stderr: float = 0.0
    reliable: bool = True
    noise: float = 0.0  # the standard deviation of f's values at a point

    def errors(self, deviations: Array) -> tuple[Array, Array, Array]:
        """||P f - S f||, ||f - S f|| and the standard error of the latter, each of shape (trials,).

        `deviations`, of shape (trials, m), are the coefficients of S f minus `coefficients`.
        """
        aliasing = norms(deviations)
        return aliasing, np.hypot(self.truncation_error, aliasing), np.zeros(len(aliasing))


class Function(ABC):
    """A function whose fits are measured."""

    name: str
    estimated = False  # its errors are estimates

    @abstractmethod
    def samples(self, space: Space, points: Array) -> Array:
        """The values at points of shape (N, d)."""

    @abstractmethod
    def project(self, space: Space, m: int, n: int) -> Projection:
        """The projection on m basis functions. An estimate must be fine enough for n nodes."""

    @abstractmethod
    def norm(self, space: Space) -> float:
        """The norm in the space: infinite if f is not in it, and NaN if that is not known."""

    def check(self, space: Space) -> None:  # noqa: B027
        """Raise NotApplicable if the function does not suit the space."""


class TensorFunction(Function):
    """A test function with exact errors: the product over the axes of one factor.

    A subclass gives the three attributes, `factor`, `coefficients` and `mean_square`, and is passed
    to `register`. The coefficients may oscillate, but the local mean of their squares must fall
    like a power of the degree.

    Attributes
    ----------
    name : str
        What a spec and `trial` call it, in lower case.
    basis : str
        The name of the basis in which the coefficients are known.
    decay : float
        `mean_square` falls like the degree to the power -decay. The function lies in the spaces
        with s < (decay - 1) / 2.

    Examples
    --------
    The factor 6 x (1 - x) has the Fourier coefficients 1 at k = 0, and -3 / (pi k)^2 elsewhere.

    >>> import numpy as np
    >>> import solvers
    >>> class Parabola(solvers.TensorFunction):
    ...     name, basis, decay = "parabola", "fourier", 4
    ...     def factor(self, x):
    ...         return 6 * x * (1 - x)
    ...     def coefficients(self, degrees):
    ...         return np.where(degrees > 0, -3 / (np.pi * np.maximum(degrees, 1)) ** 2, 1)
    ...     def mean_square(self, degrees):
    ...         return 9 / (np.pi * degrees) ** 4
    >>> solvers.register(Parabola)
    >>> found = solvers.trial(solvers.Space(1), 10, m=1, function="parabola", quantities=[])
    >>> round(found["truncation_error"] ** 2, 12)
    0.2
    """

    basis: ClassVar[str]
    decay: ClassVar[float]

    @abstractmethod
    def factor(self, x: Array) -> Array:
        """The factor of one axis.

        Parameters
        ----------
        x : ndarray, shape (N,)
            Points of the basis's domain.

        Returns
        -------
        ndarray, shape (N,)

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> FUNCTIONS["vee"].factor(np.array([-1.0, 0.0])) ** 2  # sqrt(3) |x|
        array([3., 0.])
        """

    @abstractmethod
    def coefficients(self, degrees: Array) -> Array:
        """The factor's coefficients. In the Fourier basis, k and -k must have the same one.

        Parameters
        ----------
        degrees : ndarray, shape (count,)
            Whole numbers from 0 on, as floats.

        Returns
        -------
        ndarray, shape (count,)

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> FUNCTIONS["vee"].coefficients(np.arange(2.0)) ** 2
        array([0.75, 0.  ])
        """

    @abstractmethod
    def mean_square(self, degrees: Array) -> Array:
        """The squared coefficients of high degree, without their oscillation.

        Parameters
        ----------
        degrees : ndarray
            From 8192 on, and not always whole.

        Returns
        -------
        ndarray of the shape of `degrees`

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> near, far = FUNCTIONS["kink"].mean_square(np.array([1e4, 1e5]))
        >>> round(math.log10(near / far))  # the decay
        4
        """

    def integral(self) -> float:
        """The factor's integral against the basis's measure of integration.

        By default it is summed from the coefficients and the integrals of the basis functions.

        Returns
        -------
        float

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> round(FUNCTIONS["vee"].integral() ** 2, 12)
        0.75
        """
        return series_integral(self, BASES.look_up(self.basis).configured(None, None))

    def check(self, space: Space) -> None:
        """Refuse a space with another basis.

        Parameters
        ----------
        space : Space

        Raises
        ------
        NotApplicable

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> FUNCTIONS["vee"].check(Space(1))
        Traceback (most recent call last):
        solvers.errors.NotApplicable: the function vee belongs to the legendre basis, not to fourier
        """
        if space.basis != self.basis or not space.is_product:
            raise NotApplicable(
                f"the function {self.name} belongs to the {self.basis} basis, not to "
                f"{space.system.name}"
            )

    def samples(self, space: Space, points: Array) -> Array:
        """The values of the product.

        Parameters
        ----------
        space : Space
        points : ndarray, shape (N, d)

        Returns
        -------
        ndarray, shape (N,)

        Raises
        ------
        ValueError
            If a value is not finite.

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> FUNCTIONS["vee"].samples(Space(2, basis="legendre"), np.array([[0.5, -1.0]]))
        array([1.5])
        """
        values = np.ones(len(points))
        for x in points.T:
            values = np.asanyarray(self.factor(x.copy())).ravel() * values  # it may be a column
        return checked_values(self.name, values, points)

    def project(self, space: Space, m: int, n: int) -> Projection:
        """The orthogonal projection on the first basis functions.

        Parameters
        ----------
        space : Space
        m, n : int
            The number of basis functions, and that of the nodes, which does not matter here.

        Returns
        -------
        Projection
            Its `coefficients` have the shape (m,). `truncation_error` is the L2 norm of the rest.

        Raises
        ------
        ValueError
            If the first `coefficients` are not those of `factor`.

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> projection = FUNCTIONS["vee"].project(Space(1, basis="legendre"), m=1, n=10)
        >>> round(projection.truncation_error, 9)
        0.5
        """
        return _projection(self, self._signature(), space.span(m))

    def norm(self, space: Space) -> float:
        """The norm in a space.

        Parameters
        ----------
        space : Space

        Returns
        -------
        float
            Infinite if the function is not in the space.

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> FUNCTIONS["kink"].norm(Space(1, s=2))
        inf
        """
        signature = self._signature()
        if space.system.offering(Analytic):  # coefficients that fall like a power have no such norm
            return math.inf if self.decay < math.inf else math.nan
        if joint_of(space):
            return _isotropic_norm(self, signature, space.system, space.d, space.s)
        return math.prod(_factor_norm(self, signature, space.system, w) for w in space.weights)

    def square_tails(self, basis: Basis, count: int, weight: Term, growth: float) -> Array:
        """The sums of weight(k) times the factor's squared coefficients, from each rank on.

        Parameters
        ----------
        basis : Basis
        count : int
            The last rank from which is summed.
        weight : callable
            Maps degrees to positive numbers.
        growth : float
            `weight` grows like the degree to this power.

        Returns
        -------
        ndarray, shape (count + 1,)

        Examples
        --------
        >>> from solvers.functions.catalogue import FUNCTIONS
        >>> FUNCTIONS["vee"].square_tails(Space(1, basis="legendre").system, 1, np.ones_like, 0)
        array([1.  , 0.25])
        """
        return square_tails(self, basis, count, weight, growth)

    def _signature(self) -> bytes:
        """Part of the keys of the caches, so that they notice a change of a parameter."""
        return np.append(self.coefficients(np.arange(float(CHECKED_RANKS))), self.decay).tobytes()


@lru_cache(maxsize=32)
def _projection(function: TensorFunction, signature: bytes, span: Span) -> Projection:
    basis, indices, count = span.basis, span.indices, max(span.indices.counts)
    check_coefficients(function, basis)
    axis = function.coefficients(basis.degrees(count))
    tails = square_tails(function, basis, count, np.ones_like, 0)
    # In units of the factor's norm, whose power 2 d may leave the range of floating point.
    square = tails[0] if 0 < tails[0] < math.inf else 1.0
    squares = np.abs(axis) ** 2 / square
    left_out = indices.left_out_sum([squares] * indices.d, [tails / square] * indices.d)
    truncation_error = math.sqrt(left_out) * math.sqrt(square) ** indices.d

    # A worker has the basis at hand, but may not have it registered under its name.
    has_own = type(function).integral is not TensorFunction.integral
    integral = function.integral() if has_own else series_integral(function, basis)
    coefficients = indices.products([axis] * indices.d)
    missed = math.prod([integral] * indices.d) - span.integrals @ coefficients
    return Projection(coefficients, truncation_error, missed)


@lru_cache(maxsize=256)
def _isotropic_norm(
    function: TensorFunction, signature: bytes, basis: Basis, d: int, s: float
) -> float:
    return math.inf if function.decay - 2 * s <= 1 else isotropic_norm(function, basis, d, s)


@lru_cache(maxsize=1024)
def _factor_norm(
    function: TensorFunction, signature: bytes, basis: Basis, axis: AxisWeight
) -> float:
    s, gamma = axis
    if function.decay - 2 * s <= 1:
        return math.inf
    whole, rest = square_tails(function, basis, 1, lambda k: basis.weight(k, s), 2 * s).tolist()
    if gamma == 1:
        return math.sqrt(whole)
    return math.hypot(
        abs(function.coefficients(np.zeros(1))[0]), math.sqrt(rest) / math.sqrt(gamma)
    )
