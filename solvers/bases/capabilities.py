"""What only some bases can do. Ask with `basis.offering(Local)`, which gives the basis or None.

A basis has a capability as soon as it has the members, whatever it inherits from.
"""

from abc import abstractmethod
from collections.abc import Hashable
from typing import Protocol

import numpy as np
from scipy import sparse

from solvers.kernels.semiseparable import Semiseparable
from solvers.numerics.arrays import Array
from solvers.numerics.daubechies import Daubechies
from solvers.numerics.recurrence import Recurrence
from solvers.numerics.series import Term


class Recurrent(Protocol):
    """The values come from a recurrence. Such a basis gets the compiled operator."""

    @abstractmethod
    def recurrence(self, count: int) -> Recurrence:
        """Steps enough for `count` functions."""

    @abstractmethod
    def recurrence_arguments(self, x: Array) -> tuple[Array, Array]:
        """The recurrence's p and q at the points x, each of the shape of x."""


class Trigonometric(Protocol):
    """The functions are sums of exponentials of an angle 2 pi t. Such a basis can use FINUFFT."""

    @abstractmethod
    def turns(self, x: Array) -> Array:
        """t: the angle of each point, as a fraction of the circle."""

    @abstractmethod
    def exponentials(self, ranks: Array) -> list[tuple[Array, Array]]:
        """Each function as a sum of terms amplitude * exp(2 pi i frequency t): (frequency,
        amplitude) for each term, both of the shape of `ranks`.
        """


class Angular(Protocol):
    """The functions are smooth in an angle 2 pi t, which lets a supremum be proved.

    In t, the second derivative of degree k is at most (2 pi k)^2 times the root of `peak`. All
    functions attain their peaks at one point.
    """

    def turns(self, x: Array) -> Array:
        """As for `Trigonometric`, and monotone."""

    def at_turns(self, t: Array) -> Array:
        """The inverse of `turns`."""


class Tabulated(Protocol):
    """The kernel is a `PeriodicKernel`. Small trials then share one compiled loop."""

    def turns(self, x: Array) -> Array:
        """As for `Trigonometric`."""

    def kernel_table(self, s: float, power: int) -> Array:
        """The table of that kernel."""


class Differentiable(Tabulated, Hashable, Protocol):
    """The functions have known derivatives by their `turns`, which give designs their gradients."""

    def slopes(self, x: Array, count: int) -> Array:
        """Those of `Basis.values`, in the same shape."""


class HasGaussRule(Protocol):
    """Some q weighted nodes integrate the first 2q - 1 functions, or polynomials, exactly."""

    def gauss_rule(self, order: int) -> tuple[Array, Array]:
        """The q = `order` nodes, and a multiple of their weights under the basis's measure."""


class HasGreensFunction(Protocol):
    """Some weights of smoothness 1 give a semiseparable kernel, and so a fast sum."""

    def greens_eigenvalues(self, degrees: Array) -> Array:
        """The eigenvalues for degrees from 1 on, with gamma = 1."""

    def greens_function(self, x: Array, gamma: float) -> Semiseparable | None:
        """The kernel at the nodes x of shape (n,), or None if it is infinite at one of them."""


class HasDecayRate(Tabulated, Protocol):
    """Some weights give a kernel of `kernels/exponential.py`, which has a closed form."""

    @property
    def decay_rate(self) -> float | None:
        """The rate that such a kernel would have. None if this norm has none."""


class DrawsSquares(Protocol):
    """Rejection would waste most proposals on it, so it draws from its squared functions itself."""

    @property
    @abstractmethod
    def point_operations(self) -> float:
        """What the values at one point cost, counted in `costs.ELEMENT`."""

    @abstractmethod
    def draw_squares(self, ranks: Array, rng: np.random.Generator) -> Array:
        """For each rank, a point whose density is the square of that function."""

    @abstractmethod
    def far_start(self, count: int) -> int:
        """The first rank, from `count` on, at which a far mixture can start.

        That is the mixture of all later squares, each in proportion to its eigenvalue.
        """

    @abstractmethod
    def draw_far(self, start: int, s: float, size: int, rng: np.random.Generator) -> Array:
        """Points that follow the far mixture."""

    @abstractmethod
    def far_density(self, start: int, s: float, x: Array) -> Array:
        """The density of the points of `draw_far`, with respect to the basis's measure."""


class Local(DrawsSquares, Protocol):
    """The functions have small supports. Such a basis gets the sparse operator."""

    @abstractmethod
    def sparse_values(self, x: Array, count: int) -> sparse.csr_array:
        """Shape (len(x), count), with the ranks of each row in ascending order."""

    @abstractmethod
    def support_shares(self, count: int) -> Array:
        """The measure of the support of each of the first `count` functions."""


class Multilevel(Protocol):
    """The functions come in levels, which a fit takes whole. `peak` bounds a level's squares."""

    def levels(self, ranks: Array | int) -> Array:
        """The level of each rank."""

    def whole_levels(self, factors: tuple[float, ...], m: int) -> int:
        """The most functions, up to m, in all levels j with sum_i factors[i] j_i below a limit."""

    def kept_peaks(self, count: int) -> Array:
        """Terms for `count` ranks. The first c add up to a bound on the sum of c squares."""

    def left_out_peaks(self, s: float, count: int, factor: Term) -> tuple[Array, Array]:
        """Terms for at least `count` ranks, and their sums from each rank on.

        The sum from c on bounds that of the squared functions from c on, times their eigenvalues
        and a factor of their degree. That must be constant from the degree 2^50 on.
        """


class Refinable(Hashable, Protocol):
    """The functions are shifts and dilations of a scaling function and its wavelet."""

    @property
    def family(self) -> Daubechies:
        """Those two."""

    @property
    def level_starts(self) -> Array:
        """The first rank of each level."""

    @property
    def measure_mass(self) -> float:
        """The length of the domain."""

    def levels(self, ranks: Array | int) -> Array:
        """The level of each rank."""

    def rank(self, levels: Array, shifts: Array) -> Array:
        """The rank of the function with each level and shift."""

    def cube_factor(self, count: int) -> sparse.csc_array:
        """As for `BeyondCube`."""


class BeyondCube(Protocol):
    """The domain extends the unit cube, on which the errors of functions are measured."""

    def cube_factor(self, count: int) -> sparse.csc_array | None:
        """An upper triangular R such that R^T R is the Gram matrix of `count` functions on [0, 1].

        None if the domain is no larger after all.
        """


class IntegratesKernel(Protocol):
    """The kernel's integrals are known. Otherwise they are summed from `Basis.integrals`."""

    def kernel_integrals(self, x: Array, s: float) -> tuple[float, Array] | None:
        """The double integral, and the integral at each node x, as `Basis.kernel` counts terms."""


class Enveloped(Protocol):
    """One function bounds all squares, and is mostly far below their peaks."""

    def envelope(self, x: Array) -> Array:
        """A bound on the square of every function at each point. It may be infinite."""


class Restricted(Protocol):
    """Not every point with its coordinates in `domain` belongs to the space."""

    def placed(self, points: Array) -> Array:
        """The points, shape (..., d), moved by no more than their rounding. Raises ValueError."""


class Unbounded(Enveloped, Protocol):
    """The domain has no ends, and far out the functions would overflow.

    There `values`, `kernel` and `envelope` are those of samples that are multiplied by a *damping*
    factor, and the scales of nodes must be divided by it.
    """

    def log_damping(self, points: Array) -> Array:
        """Its logarithm, shape (...), for points (..., d). It is 0 wherever users may give one."""

    def undamped(self, x: Array, count: int) -> Array:
        """`values` without it. They may overflow."""

    def in_range(self, points: Array) -> Array:
        """Which points of shape (..., d) can be computed with, as a mask of shape (...)."""

    def stays_in_range(self, ranks: Array) -> Array:
        """Which rows of ranks, shape (m, d), have squares whose mass lies in that range."""


class Analytic(Protocol):
    """The weights grow exponentially, so that every s from `least_s` on gives a kernel."""

    least_s: float = 0.0


class OneSmoothness(Protocol):
    """The functions are the eigenfunctions of one s alone."""

    fixed_smoothness: float = 0.0


class Radial(Protocol):
    """An eigenvalue is that of one axis at the Euclidean norm of the index, and no product."""

    is_radial: bool = True


class Preasymptotic(Protocol):
    """The singular numbers have published bounds that are explicit in d. s is the least of all."""

    def preasymptotic_exponent(self, d: int, s: float) -> float:
        """beta in sigma_j^2 <= (16 / 3j)^beta, or NaN if this norm has no such bound."""

    def singular_number_bound(self, d: int, s: float, j: int) -> float:
        """A bound on sigma_j, or NaN if this norm has none. Raises NotApplicable for other j."""
