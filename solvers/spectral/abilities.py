"""What only some spaces can do faster. A `Spectral` offers each as an attribute, or has None."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from solvers.numerics.arrays import Array
from solvers.spectral.eigenfunctions import Functions
from solvers.spectral.kernel import KernelMatrix, TiledKernel

Matrix = TypeVar("Matrix", bound=KernelMatrix, covariant=True)


class Majorant(ABC, Generic[Functions, Matrix]):
    """A rougher kernel with the same eigenfunctions, whose multiple bounds the space's remainder.

    Outside a near set, lambda_k <= factor * (the majorant's lambda_k). So the same holds for the
    two kernel matrices of those functions, in the semidefinite order.
    """

    @abstractmethod
    def eigenvalues(self, near: Functions) -> Array:
        """Those of `kernel` on the near set, shape (near.size,). A constant has 0."""

    @abstractmethod
    def tail(self, near: Functions) -> float:
        """The sum of its eigenvalues outside the near set."""

    @abstractmethod
    def factor(self, near: Functions) -> float:
        """A bound on the ratio of the space's eigenvalue to its own, outside the near set."""

    @abstractmethod
    def kernel(self, points: Array, scales: Array | None, threads: int) -> Matrix | None:
        """Its matrix at points of shape (n, d), unless that is infinite at one of them."""


class FastMajorant(Majorant[Functions, KernelMatrix]):
    """One whose matrix has a product in far fewer than n^2 operations."""

    is_exact: bool  # it is the space's own kernel

    @abstractmethod
    def seconds(self, n: int) -> float:
        """Roughly how long a product with its matrix takes."""


class ClosedForm(ABC):
    """A kernel whose entries come far faster than from `Spectral`, in either precision.

    Their errors are relative to the kernel with its constant term.
    """

    tile: int  # that of its matrix

    @abstractmethod
    def entry_cost(self, single: bool) -> float:
        """Counted in `costs.KERNEL_ENTRY`."""

    @abstractmethod
    def rounding(self, single: bool) -> float:
        """A bound on the relative error of an entry."""

    @abstractmethod
    def kernel(
        self, points: Array, scales: Array | None, single: bool, threads: int
    ) -> TiledKernel:
        """Its matrix at points of shape (n, d)."""


class Lattice(ABC, Generic[Functions]):
    """A rank-1 lattice of n nodes, on which each eigenfunction is a multiple of one of the n
    vectors exp(2 pi i j r / n). That r is its *residue*, and those that share one are *aliases*.
    """

    n: int

    @abstractmethod
    def residues(self, span: Functions) -> Array:
        """Shape (span.size,)."""

    @abstractmethod
    def far_sums(self, near: Functions, residues: Array, power: int) -> tuple[Array, Array]:
        """For each of some residues, the sum of lambda^power over its functions outside the near
        set, and a bound on the error of that sum.
        """

    @abstractmethod
    def far_bounds(self, near: Functions, residues: Array) -> Array:
        """Upper bounds on the sums of the power 1, which hold where those drown in their errors."""

    @abstractmethod
    def dual_sum(self, direct: int) -> tuple[float, float]:
        """The sum of lambda over the aliases of the constant, and a bound on its error.

        The frequencies up to `direct` on each axis are added one by one, which lowers that error.
        """


class Lattices(ABC):
    """Sums of eigenvalues over whole residues, for a space of periodic functions."""

    rounding: float  # a bound on the relative error of a sum of eigenvalues

    @abstractmethod
    def at(self, vector: tuple[int, ...], n: int) -> Lattice:
        """For this generating vector, and any shift."""

    @abstractmethod
    def seconds(self, n: int, direct: int = 0) -> float:
        """Roughly how long the sums of one power take."""

    @abstractmethod
    def dual_error(self, direct: int) -> float:
        """About the error of `Lattice.dual_sum`."""
