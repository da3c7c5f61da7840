"""What every basis has. `capabilities` holds what only some can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, TypeAlias, TypeVar, cast

import numpy as np
from scipy import sparse

from solvers.bases.capabilities import Local, Multilevel, Recurrent
from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import Array
from solvers.numerics.series import SMOOTH_FROM, Term, running_tails, smooth_tail

Capability = TypeVar("Capability")
# These are built on a basis, and so lie in a higher layer.
Space: TypeAlias = Any
Span: TypeAlias = Any


@dataclass(frozen=True)
class Basis(ABC):
    """An orthonormal system on an interval with a probability measure, and its weights.

    A subclass gives `name`, `weight`, `values` and `peak`, and is passed to `register`. The
    defaults suit a real system with one function a degree, the first of them constant, under the
    uniform measure on `domain`. Worst-case brackets are valid without a `kernel`, but narrow only
    for large s. The functions are numbered by their *rank* 0, 1, 2, ..., in order of weight.

    Parameters
    ----------
    norm : str or None
        One of `norms`, for a basis that has several sequences of weights.
    order : int or None
        The member of a family of bases, such as the wavelets.

    Attributes
    ----------
    name : str
        What `Space` and a spec call the basis, in lower case.
    norms : tuple of str
        The names of its norms. The first is the default.
    two_sided : bool
        Each degree k > 0 has two functions, for the frequencies -k and k. They are taken for
        complex exponentials: see `is_complex`, `has_unit_modulus` and `is_periodic`.
    has_constant : bool
        The function of rank 0 is 1, and has the weight 1. Only such a basis takes `gamma`.
    has_arcsine_law : bool
        `stable_law` is the Chebyshev measure.
    peak_growth : float
        `peak` grows like the degree to this power.
    kernel_cost : float
        The time for an entry of the kernel, relative to the Fourier basis.
    integration_bound : float
        The integral of a function is at most this times its L2 norm.

    Examples
    --------
    >>> import numpy as np
    >>> import solvers
    >>> class HalfCosines(solvers.Basis):
    ...     name = "half_cosines"
    ...
    ...     def weight(self, degrees, s):
    ...         return (1 + degrees**2) ** s
    ...
    ...     def values(self, x, count):
    ...         degrees = np.arange(count)[:, None]
    ...         return np.sqrt(self.peak(degrees)) * np.cos(np.pi * degrees * x)
    ...
    ...     def peak(self, degrees):
    ...         return np.where(degrees > 0, 2.0, 1.0)
    >>> basis = HalfCosines()
    >>> basis.eigenvalue(basis.degrees(3), s=1)
    array([1. , 0.5, 0.2])
    """

    name: ClassVar[str]
    norms: ClassVar[tuple[str, ...]] = ()
    two_sided: ClassVar[bool] = False
    has_constant: ClassVar[bool] = True
    has_arcsine_law: ClassVar[bool] = False
    peak_growth: ClassVar[float] = 0.0
    kernel_cost: ClassVar[float] = 1.0
    integration_bound: ClassVar[float] = 1.0

    norm: str | None = None
    order: int | None = None

    @classmethod
    def configured(cls, norm: str | None, order: int | None) -> "Basis":
        """An instance with the options checked and their defaults filled in.

        Parameters
        ----------
        norm, order
            As given to `Space`; None asks for the default.

        Returns
        -------
        Basis

        Raises
        ------
        ValueError
            If the basis has no such norm or order.

        Examples
        --------
        >>> from solvers import Space
        >>> type(Space(1).system).configured(None, None)
        Fourier(norm='plain', order=None)
        """
        if order is not None:
            raise ValueError(f"order = {order!r}: the {cls.name} basis has no order; leave it out")
        if norm is not None and norm not in cls.norms:
            allowed = f"use one of {', '.join(cls.norms)}" if cls.norms else "leave it out"
            raise ValueError(f"norm = {norm!r} is no norm of the {cls.name} basis; {allowed}")
        return cls(norm or next(iter(cls.norms), None))

    def offering(self, capability: Callable[..., Capability]) -> Capability | None:
        """Ask for something that only some bases can do.

        Parameters
        ----------
        capability : type
            A protocol of `solvers.bases.capabilities`.

        Returns
        -------
        Basis or None
            This basis, if it has all members of the protocol.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1).system.offering(Recurrent), Space(1).system.offering(Local)
        (Fourier(norm='plain', order=None), None)
        """
        kind: Any = type(self)
        return cast(Capability, self) if _has_members(kind, capability) else None

    @abstractmethod
    def weight(self, degrees: Array, s: float) -> Array:
        """The squared weights w(k)^2 of the norm.

        Parameters
        ----------
        degrees : ndarray
            The k, as floats. Series are summed by integrals, so large k need not be whole.
        s : float
            The smoothness.

        Returns
        -------
        ndarray of the shape of `degrees`
            It does not decrease, and for large k it is smooth and grows like k^(2s).

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1).system.weight(np.arange(3.0), s=1)
        array([1., 2., 5.])
        """

    @abstractmethod
    def values(self, x: Array, count: int) -> Array:
        """The first functions at some points.

        Parameters
        ----------
        x : ndarray, shape (n,)
            Points of `domain`.
        count : int
            The number of functions.

        Returns
        -------
        ndarray, shape (count, n)
            Real. A complex basis gives 1, sqrt(2) sin, sqrt(2) cos, ... here.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="legendre").system.values(np.array([1.0]), 2) ** 2
        array([[1.],
               [3.]])
        """

    @abstractmethod
    def peak(self, degrees: Array) -> Array:
        """The supremum of the squared function of each degree.

        Parameters
        ----------
        degrees : ndarray
            As for `weight`.

        Returns
        -------
        ndarray of the shape of `degrees`

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="legendre").system.peak(np.arange(3.0))
        array([1., 3., 5.])
        """

    @property
    def is_complex(self) -> bool:
        """Whether the functions of -k and k are complex conjugates, so that a fit is complex."""
        return self.two_sided

    @property
    def has_unit_modulus(self) -> bool:
        """Whether all functions have the modulus 1, so that any mixture of squares is uniform."""
        return self.two_sided

    @property
    def is_periodic(self) -> bool:
        """Whether the ends of `domain` are one point, so that a lattice is a group."""
        return self.two_sided

    @property
    def order_depends_on_s(self) -> bool:
        """False if w(k)^2 is a function of k to the power s: then all s share their index sets."""
        return True

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the interval."""
        return 0.0, 1.0

    @property
    def measure_mass(self) -> float:
        """Norms are taken under this multiple of the basis's probability measure.

        It cancels in the worst-case L2 error, but not in that of integration.
        """
        return 1.0

    @property
    def integration_mass(self) -> float:
        """The squared L2 norm of `integration_density`, under the probability measure."""
        return 1.0

    def quantile(self, u: Array) -> Array:
        """Map uniform numbers to points that follow the basis's measure.

        Parameters
        ----------
        u : ndarray
            Numbers in [0, 1).

        Returns
        -------
        ndarray of the shape of `u`

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="legendre").system.quantile(np.array([0, 0.75]))
        array([-1. ,  0.5])
        """
        low, high = self.domain
        return low + (high - low) * u

    def stable_law(self, u: Array) -> tuple[Array, Array]:
        """Like `quantile`, for a law under which weighted least squares is stable at every m.

        Parameters
        ----------
        u : ndarray
            Numbers in [0, 1).

        Returns
        -------
        points, densities : ndarray of the shape of `u`
            The density is with respect to the basis's measure.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1).system.stable_law(np.array([0.25]))
        (array([0.25]), array([1.]))
        """
        return self.quantile(u), np.ones_like(u)

    def stable_peak(self, degrees: Array) -> Array:
        """The supremum of the squared function of each degree over the density of `stable_law`.

        Parameters
        ----------
        degrees : ndarray
            As for `weight`.

        Returns
        -------
        ndarray of the shape of `degrees`

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="legendre").system.stable_peak(np.array([1.0, 100.0]))
        array([2., 2.])
        """
        return self.peak(degrees)

    def integrals(self, count: int) -> Array:
        """The integrals of the first functions against the measure of integration.

        Parameters
        ----------
        count : int
            The number of functions.

        Returns
        -------
        ndarray, shape (count,)

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="chebyshev").system.integrals(2)
        array([2., 0.])
        """
        return np.eye(1, count)[0]

    def integration_density(self, x: Array) -> Array:
        """The density of the measure of integration with respect to the basis's own.

        Parameters
        ----------
        x : ndarray
            Points of `domain`.

        Returns
        -------
        ndarray of the shape of `x`

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="chebyshev").system.integration_density(np.zeros(1))
        array([3.14159265])
        """
        return np.ones_like(x)

    def degrees(self, count: int) -> Array:
        """The degree of each of the first ranks.

        Parameters
        ----------
        count : int
            The number of ranks.

        Returns
        -------
        ndarray of float, shape (count,)
            0, 1, 2, ..., or 0, 1, 1, 2, 2, ... if the basis is two-sided.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1).system.degrees(4)
        array([0., 1., 1., 2.])
        """
        ranks = np.arange(count)
        return ((ranks + 1) // 2 if self.two_sided else ranks).astype(float)

    def eigenvalue(self, degrees: Array, s: float) -> Array:
        """The eigenvalues 1 / w(k)^2 of the kernel, before any `gamma`.

        Parameters
        ----------
        degrees, s
            As for `weight`.

        Returns
        -------
        ndarray of the shape of `degrees`
            0 where the weight overflows.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1).system.eigenvalue(np.arange(3.0), s=1)
        array([1. , 0.5, 0.2])
        """
        with np.errstate(over="ignore"):
            return 1 / self.weight(degrees, s)

    def tails(self, term: Term, decay: float, count: int) -> Array:
        """The sums of a series over the ranks from c on, for c = 0..count.

        Parameters
        ----------
        term : callable
            Maps degrees to the positive terms. It must be smooth for large degrees.
        decay : float
            The terms fall like the degree to the power -decay.
        count : int
            The last c.

        Returns
        -------
        ndarray, shape (count + 1,)
            Each to full relative accuracy; infinite if decay <= 1.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="legendre").system.tails(lambda k: 1 / ((k + 1) * (k + 2)), 2, 1)
        array([1. , 0.5])
        """
        degrees = self.degrees(max(count, 2 * SMOOTH_FROM) | 1)
        remainder = smooth_tail(term, int(degrees[-1]) + 1, decay) * (1 + self.two_sided)
        return running_tails(term(degrees), remainder)[: count + 1]

    def kernel(self, x: Array, s: float, power: int) -> AxisKernel | None:
        """The kernel of one axis at some nodes, before any `gamma`.

        Parameters
        ----------
        x : ndarray, shape (n,)
            The nodes.
        s : float
            The smoothness.
        power : int
            The eigenvalues are raised to it.

        Returns
        -------
        solvers.kernels.base.AxisKernel or None
            None if the kernel is not known, or is infinite at a node.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, norm="korobov").system.kernel(np.zeros(1), 1, 1).diagonal  # pi^2 / 3
        array([3.28986813])
        """
        return None

    def kernel_integrals(self, x: Array, s: float) -> tuple[float, Array] | None:
        """The integrals of `kernel`, where they have a closed form.

        Parameters
        ----------
        x, s
            As for `kernel`.

        Returns
        -------
        (float, ndarray of shape (n,)) or None
            The double integral, and the integral at each node. With None they are summed from
            `integrals`, which will do if those fall fast.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="wavelet", order=1).system.kernel_integrals(np.array([0.3]), 1)[1]
        array([1.])
        """
        return None

    def cube_factor(self, count: int) -> sparse.csc_array | None:
        """For a domain that extends [0, 1], a factor of the Gram matrix on [0, 1].

        Parameters
        ----------
        count : int
            The number of functions.

        Returns
        -------
        scipy.sparse.csc_array of shape (count, count), or None
            An upper triangular R such that R^T R is that matrix. With None, the errors of
            functions are measured on the whole domain.

        Examples
        --------
        >>> from solvers import Space
        >>> Space(1, basis="wavelet").system.cube_factor(6).shape
        (6, 6)
        """
        return None

    def usable_size(self, space: Space, m: int) -> int:
        """The number of basis functions that a trial takes if it is asked for m.

        Parameters
        ----------
        space : Space
            A space with this basis.
        m : int
            The most that it may take.

        Returns
        -------
        int
            m, unless the basis has levels, which are taken whole.

        Examples
        --------
        >>> from solvers import Space
        >>> space = Space(1, basis="wavelet", order=1)
        >>> space.system.usable_size(space, 7)
        4
        """
        levelled = self.offering(Multilevel)
        return levelled.whole_levels(space.axis_factors, m) if levelled else m

    def level(self, span: Span) -> float:
        """The largest sum of the levels of an index of a span.

        Parameters
        ----------
        span : Span
            From `Space.span`, for a space with this basis.

        Returns
        -------
        float
            NaN if the basis has no levels.

        Examples
        --------
        >>> from solvers import Space
        >>> space = Space(1, basis="wavelet", order=1)
        >>> space.system.level(space.span(4))
        2.0
        """
        levelled = self.offering(Multilevel)
        return float(levelled.levels(span.indices.ranks).sum(axis=1).max()) if levelled else np.nan

    def spectral_function(self, span: Span) -> float:
        """The paper's N: the supremum of the sum of the squared functions of a span.

        Parameters
        ----------
        span : Span
            As for `level`.

        Returns
        -------
        float
            Exact if all functions peak at one point, and an upper bound otherwise.

        Examples
        --------
        >>> from solvers import Space
        >>> space = Space(1, basis="legendre")
        >>> space.system.spectral_function(space.span(3))
        9.0
        """
        return span.axiswise_spectral_function()

    def peak_tail(self, span: Span, smoothness: tuple[float, ...]) -> float:
        """The paper's T: the supremum of the kernel's diagonal without a span.

        It knows no `gamma`, so a space that has one does not call it.

        Parameters
        ----------
        span : Span
            As for `level`.
        smoothness : tuple of float
            s on each axis.

        Returns
        -------
        float
            Exact or an upper bound, as `spectral_function` is.

        Examples
        --------
        >>> from solvers import Space
        >>> space = Space(1, norm="korobov")
        >>> round(space.system.peak_tail(space.span(1), space.smoothness), 9)  # pi^2 / 3
        3.289868134
        """
        return span.axiswise_peak_tail(smoothness)

    def diagonal_bound(self, span: Span, smoothness: tuple[float, ...], points: Array) -> Array:
        """An upper bound on the kernel's diagonal without a span, at some points.

        It knows no `gamma`, so a space that has one does not call it.

        Parameters
        ----------
        span, smoothness
            As for `peak_tail`.
        points : ndarray, shape (n, d)

        Returns
        -------
        ndarray, shape (n,)

        Examples
        --------
        >>> from solvers import Space
        >>> space = Space(1, norm="korobov")
        >>> space.system.diagonal_bound(space.span(1), space.smoothness, np.zeros((1, 1)))
        array([3.28986813])
        """
        return span.axiswise_diagonal_bound(smoothness, points)


@lru_cache(maxsize=1024)
def _has_members(kind: type, protocol: type) -> bool:
    return all(hasattr(kind, name) for name in vars(protocol) if not name.startswith("_"))


class RecurrentBasis(Basis, Recurrent):
    """A basis whose `values` come from its recurrence."""

    def values(self, x: Array, count: int) -> Array:
        p, q = self.recurrence_arguments(np.ascontiguousarray(x))
        return self.recurrence(count).table(p, q, count)


class LocalBasis(Basis, Local):
    """A basis whose `values` come from its sparse ones."""

    def values(self, x: Array, count: int) -> Array:
        return self.sparse_values(x, count).T.toarray(order="C")
