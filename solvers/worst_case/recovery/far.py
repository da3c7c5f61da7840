"""Upper bounds on the far kernel, for the matrix-free bracket."""

import math
from typing import NamedTuple

import numpy as np

from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.operators.choice import accurate_operator
from solvers.spectral.kernel import KernelMatrix
from solvers.worst_case.certificate import Draws, norm_bound
from solvers.worst_case.methods import node_groups
from solvers.worst_case.recovery.near import NearSet, Overlaps
from solvers.worst_case.remainder import Remainder

PROBES = 32  # complex vectors of a sketch


class FarBound(NamedTuple):
    """In units of sigma^2, L* K_far L / n^2 is at most the sum of

    of_gram H + of_identity I + factor L* (kernel - N diag(eigenvalues) N*) L / n^2.
    """

    of_gram: float = 0.0
    of_identity: float = 0.0
    factor: float = 0.0
    kernel: KernelMatrix | None = None
    eigenvalues: Array | float = 0.0  # the kernel's own, on the near set
    exact: bool = False  # without its first two terms and at their cost, it is a lower bound too

    def multiples(self, near: NearSet, at: Overlaps) -> Array:
        """The first two terms times w."""
        return self.of_gram * at.near[~near.outside] + self.of_identity * at.vector

    def kernel_part(self, at: Overlaps) -> tuple[Array, Array]:
        """The arguments of `NearSet.image` that give the third term times w."""
        if self.kernel is None:
            return np.zeros(1), np.zeros(1)
        samples = self.factor * self.kernel.times(at.samples[None])[0]
        return -self.factor * self.eigenvalues * at.near, samples

    def times(self, near: NearSet, at: Overlaps) -> Array:
        """The bound times w, shape (m,)."""
        image = self.multiples(near, at)
        return image if self.kernel is None else image + near.image(*self.kernel_part(at))

    def forms(self, near: NearSet, at: Overlaps) -> tuple[float, float]:
        """Bounds from below and above on the far kernel's form with w."""
        coefficients, samples = self.kernel_part(at)
        form = np.sum(at.near.conj() * coefficients) + np.sum(at.samples.conj() * samples)
        slack = np.vdot(at.vector, self.multiples(near, at)).real
        return (form.real - slack if self.exact else 0.0), form.real + slack


def expected_diagonal(near: NearSet) -> FarBound:
    """No bound, but the mean over random nodes. It guides the search for a worst function."""
    return FarBound(near.space.tail(near.span) / near.problem.n / near.unit)


def by_trace(near: NearSet) -> FarBound:
    """Suits large s."""
    return FarBound(near.far_trace)


def by_fast_sum(near: NearSet) -> FarBound | None:
    """By a multiple of the kernel that has a fast sum. None if that is infinite at a node."""
    problem, majorant = near.problem, near.space.fast_sum
    if majorant is None or (kernel := near.remainder.fast_kernel) is None:
        return None
    factor, eigenvalues = majorant.factor(near.span) / near.unit, majorant.eigenvalues(near.span)
    # Both terms get the same samples L w, so only the error of N keeps them from cancelling.
    error = kernel.error_bound / problem.n + 2 * near.accuracy * eigenvalues.max() * near.norm
    return FarBound(factor * error, 0.0, factor, kernel, eigenvalues, majorant.is_exact)


def by_sketch(
    near: NearSet, groups: int, passes: int, worst: Overlaps, draws: Draws
) -> tuple[FarBound, float] | None:
    """By the mean of the diagonal, and a bound on the norm of the rest from random vectors.

    The bound is on a power of that rest, so more `passes` over the kernel's tiles make it closer.
    The first also gives a lower bound on the far kernel's form with `worst`. A semidefinite matrix
    is at most g times its g diagonal blocks, so several `groups` of nodes make a pass faster and
    the bound wider. None if there is no kernel.
    """
    problem, space = near.problem, near.space
    eigenvalues, diagonal = space.kernel_eigenvalues(near.span), space.tail(near.span)
    parts = [nodes for _, nodes in node_groups(problem.nodes, groups)]
    kernels = (
        [near.remainder] if groups == 1 else [Remainder(space, p, problem.threads) for p in parts]
    )
    error, scale = max(kernel.error_bound() for kernel in kernels), groups / problem.n / near.unit
    if error == math.inf:
        return None

    def rest_times(vectors: Array) -> Array:
        images = np.zeros_like(vectors)
        for nodes, kernel in zip(parts, kernels, strict=True):
            images += _off_diagonal(near, nodes, kernel, eigenvalues, diagonal, vectors)
        return images * (scale / problem.n)

    (real, imaginary), risk = draws.gaussian(2, PROBES, problem.span.size)
    images = rest_times(np.vstack([worst.vector, real + 1j * imaginary]))
    form, images = np.vdot(worst.vector, images[0]).real, images[1:]
    for _ in range(1, passes):
        images = rest_times(images)
    slack = near.operator_error(eigenvalues.max()) * groups / near.unit
    norm = norm_bound(images, 2 * PROBES, risk) ** (1 / passes)
    form += (diagonal - error) * scale * np.vdot(worst.vector, worst.near[~near.outside]).real
    form -= slack * np.vdot(worst.vector, worst.vector).real
    return FarBound((diagonal + error) * scale, norm + slack), (float(form) if groups == 1 else 0.0)


def _off_diagonal(
    near: NearSet,
    nodes: Nodes,
    kernel: Remainder,
    eigenvalues: Array,
    diagonal: float,
    vectors: Array,
) -> Array:
    """L* (K_far - diagonal I) L on these nodes, times each row of `vectors`."""
    kept, operator = (
        accurate_operator(span, nodes, near.accuracy, near.problem.threads)
        for span in (near.problem.span, near.span)
    )
    samples = kept.forward(vectors)
    images, _ = kernel.times(samples)
    for row, image in zip(samples[:, None], images, strict=True):
        image -= operator.forward(eigenvalues * operator.adjoint(row))[0] + diagonal * row[0]
    return kept.adjoint(images)


def sketch_factor(m: int, passes: int) -> float:
    """About how far a sketch's bound lies above the true norm, for a matrix of size m."""
    frobenius = math.sqrt(m / (4 * passes))
    return ((frobenius + math.sqrt(PROBES)) / math.sqrt(PROBES / 5)) ** (1 / passes)
