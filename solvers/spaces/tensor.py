"""A tensor-product space, as the engine of worst cases sees it."""

import math
from functools import lru_cache

import numpy as np

from solvers.bases.capabilities import (
    Analytic,
    HasGreensFunction,
    OneSmoothness,
    Recurrent,
    Refinable,
    Tabulated,
    Unbounded,
)
from solvers.errors import NotApplicable
from solvers.kernels.product import ProductKernel
from solvers.kernels.wavelet import kept_bytes
from solvers.numerics.arrays import Array
from solvers.spaces import embedding
from solvers.spaces.balanced import Balanced
from solvers.spaces.closed_form import closed_form
from solvers.spaces.kernel import kernel_at, tabulated_forms
from solvers.spaces.lattice_sums import FourierLattices
from solvers.spaces.majorant import GreensMajorant, Rougher
from solvers.spaces.redundant_nodes import informative_points, without_dependence
from solvers.spaces.space import Space, joint_of, with_indices
from solvers.spaces.span import Span
from solvers.spaces.wavelet_sum import MOST_AXES, WaveletSum
from solvers.spectral.abilities import ClosedForm
from solvers.spectral.space import Embedding, Spectral

_ROUGHER = 1.25, 1.5, 2.0, 3.0  # the least smoothness of a kernel that bounds a smoother one
_LEAST_TAIL, _SAVING = 1e-2, 1.5
_MOST_RANKS = 2**24  # of an index set that only gives a lower end: size times d


class TensorSpectral(Spectral[Span]):
    def __init__(self, space: Space) -> None:
        self._space, self._weights = space, space.weights
        basis, least = space.system, min(space.smoothness)
        self.centre = basis.quantile(np.full(space.d, 0.4))
        self.has_constant = basis.has_constant
        self.entry_cost = space.d * basis.kernel_cost
        self.node_cost = 0.0 if basis.offering(Tabulated) else 1e4 * space.d
        if wavelets := basis.offering(Refinable):
            self.node_bytes = space.d * kept_bytes(wavelets.family)
            if space.d <= MOST_AXES:
                self.fast_sum = WaveletSum(space, wavelets)
        self.value_cost = 2.0 if basis.offering(Recurrent) else 12.0
        if (
            (greens := basis.offering(HasGreensFunction))
            and least >= 1
            and not basis.offering(Analytic)
        ):
            self.fast_sum = GreensMajorant(space, greens)
        if not basis.offering(OneSmoothness):
            self.rougher = [Rougher(space, s) for s in _ROUGHER if s < least]
        self.lattices = FourierLattices(space) if basis.is_periodic else None

    def span(self, size: int) -> Span:
        return self._space.ordering.near(size, self._space.chosen)

    def eigenvalues(self, span: Span) -> Array:
        return span.eigenvalues(self._weights)

    def next_eigenvalue(self, span: Span) -> float:
        return span.next_eigenvalue(self._weights)

    def tail(self, span: Span, power: int = 1) -> float:
        return span.tail(self._weights, power)

    def diagonal(self, span: Span, points: Array) -> Array:
        return span.diagonal_bound(self._weights, points)

    def integral_beyond(self, span: Span) -> float:
        return embedding.integral_beyond(self._space, span)

    def kernel(
        self, points: Array, scales: Array | None, power: int = 1, threads: int = 1
    ) -> ProductKernel | None:
        return kernel_at(self._space, points, scales, power, threads)

    def closed_form(self, power: int) -> ClosedForm | None:
        return closed_form(self._space, power)

    def reaches(self, size: int) -> bool:
        return self._space.is_representable(size)

    def usable_size(self, m: int) -> int:
        try:
            return self._space.usable_size(m)
        except NotApplicable:
            return 0

    def forms(
        self, points: Array, scales: Array | None, rows: Array, power: int
    ) -> tuple[Array, Array]:
        if greens := self._planar(points.shape[1], rows.shape[1], power):
            return greens.forms(points, scales, rows)
        found = tabulated_forms(self._space, points, scales, rows, power)
        return found or super().forms(points, scales, rows, power)

    def forms_seconds(self, n: int, rows: int, power: int) -> float:
        greens = self._planar(n, rows, power)
        return greens.forms_seconds(n, rows) if greens else self.pass_seconds(n, rows)

    def _planar(self, n: int, rows: int, power: int) -> GreensMajorant | None:
        """The fast sum, if it gives those forms sooner than the tables do."""
        greens = self.fast_sum
        if not (isinstance(greens, GreensMajorant) and greens.is_exact and power == 1):
            return None
        # It subtracts the constant term, which must not swamp the others.
        serves = self._space.system.offering(Tabulated) and self.tail(self.span(1)) > _LEAST_TAIL
        is_faster = _SAVING * greens.forms_seconds(n, rows) < self.pass_seconds(n, rows)
        return greens if serves and is_faster else None

    def embedding(self, points: Array, accuracy: float) -> Embedding:
        return embedding.mean_embedding(self._space, points, accuracy)

    def embedding_seconds(self, n: int, accuracy: float) -> float:
        return embedding.embedding_seconds(self._space, n, accuracy)

    def sample_scales(self, points: Array) -> Array | None:
        basis = self._space.system.offering(Unbounded)
        return basis.envelope(points).prod(axis=-1) ** -0.5 if basis else None

    def informative(self, points: Array) -> Array:
        return informative_points(self._space, points)

    def independent(self, points: Array) -> Array:
        return without_dependence(self._space, points)

    def least_error(self, n: int, integrates: bool) -> float:
        """For the integral on the torus, take n orthonormal polynomials that vanish at the nodes,
        among 2n consecutive frequencies of one axis. The sum of their squared moduli has the
        integral n, is at most 2n, and has a degree below 2n.
        """
        if integrates:
            return math.sqrt(self._axis_eigenvalue(2 * n) / 2) if self.lattices else 0.0
        if n * self.d <= _MOST_RANKS and self.reaches(n):
            return super().least_error(n, integrates)
        return math.sqrt(self._axis_eigenvalue(n))

    def _axis_eigenvalue(self, degree: float) -> float:
        """The largest of any axis at this degree, which is at least that of the rank `degree`."""
        return max(float(self._space.axis_eigenvalues(axis, [degree])[0]) for axis in range(self.d))


_tensor_spectral = lru_cache(maxsize=1024)(TensorSpectral)


def spectral_of(space: Space) -> Spectral:
    """One for equal spaces, so that they share what the engine has cached."""
    return joint_of(space) or _tensor_spectral(space)


_balanced = lru_cache(maxsize=64)(Balanced)


def for_optimal(space: Space) -> Spectral:
    """For the optimal method, which keeps no index set, and weighs its samples freely."""
    spectral = spectral_of(with_indices(space, None))
    return _balanced(spectral) if space.system.offering(Unbounded) else spectral
