"""One least-squares problem, solved by whichever method suits it."""

import copy
import math
from collections.abc import Callable
from typing import TypeVar

from solvers.errors import SingularError
from solvers.least_squares import krylov
from solvers.least_squares.perturbation import Correction, bounded, matrix_rounding
from solvers.least_squares.qr import Factored, fits_in_memory
from solvers.limits import RISK, SINGULAR_RATIO
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.lazy import lazy
from solvers.numerics.scaling import balanced, norms, unit_of
from solvers.operators.base import Operator
from solvers.operators.choice import make_operator
from solvers.spectral.eigenfunctions import Eigenfunctions

Result = TypeVar("Result")

SMALL_M = 400  # up to here, forming H costs less than iterating for its eigenvalues
_CORRECTION_ERROR = 5e-7  # the most that an iteration may leave, relative to a correction,
_CUBE_ERROR = 1e-11  # and where most of a correction may lie off the cube, which alone counts
_MOST_CONDITION = 1e8  # of H, or rather a bound on it, for which iterating is as good as QR
_MOST_ROUNDING = 1e-2  # times that bound; beyond it, a residual says nothing


def step_limit(span: Eigenfunctions, n: int) -> int:
    """Give up early where QR can take over. Lanczos keeps a vector for each step."""
    return 500 if fits_in_memory(span, n) else max(500, min(3000, 5 * 10**7 // span.size))


def is_factored(span: Eigenfunctions, n: int) -> bool:
    """Whether L is so small that QR solves the problem, whatever its condition."""
    return span.size <= SMALL_M and n * span.symmetric.size <= 2**23


class Problem:
    """Iterates on a matrix-free operator; uses QR if L is small, or ill-conditioned and fits.

    The method depends on L alone, and not on what is asked of it or in which order. Every solve
    raises SingularError unless L has full rank: by SINGULAR_RATIO if `strict`, and otherwise as far
    as QR can tell.

    `nodes` has the given scales over `unit`, and so has the L of everything but `extremes`.
    `spectrum` encloses the eigenvalues of that L's H, if something is known of them.
    """

    def __init__(
        self,
        span: Eigenfunctions,
        nodes: Nodes,
        threads: int = 1,
        spectrum: tuple[float, float] | None = None,
        strict: bool = True,
    ) -> None:
        scales, unit = balanced(nodes.scales)
        self.span = span
        self.nodes, self.unit = nodes._replace(scales=scales), float(unit)
        self.threads = threads
        self.n = len(nodes.points)
        self.iterations = 0  # of the longest iteration so far
        self._known, self._strict = spectrum, strict
        self._limit = step_limit(span, self.n)

    @lazy
    def operator(self) -> Operator:
        return make_operator(self.span, self.nodes, self.threads)

    @lazy
    def factored(self) -> Factored:
        return Factored(self.span, self.nodes)

    @lazy
    def _rounding(self) -> float:
        return matrix_rounding(self.span, self.n)

    @lazy
    def _bounds(self) -> tuple[float, float] | SingularError | None:
        """Bounds on the eigenvalues if iterations serve, None if QR does, or why neither does."""
        if is_factored(self.span, self.n):
            return None
        can_factor = fits_in_memory(self.span, self.n)
        try:
            low, high = self._known or self._probe(0, self._limit)
            if high < low * (_MOST_CONDITION if can_factor else _MOST_ROUNDING / self._rounding):
                return low, high
        except krylov.NoConvergence:
            pass
        except SingularError as proof:
            if self._strict or not can_factor:
                return copy.copy(proof)
        if can_factor:
            return None
        return krylov.NoConvergence(
            f"cannot tell whether {self.n} nodes determine {self.span.size} coefficients: the "
            "matrix is too ill-conditioned for iterations, and too large for QR; lower m"
        )

    def _probe(self, which: int, limit: int) -> tuple[float, float]:
        low, high, steps = krylov.probe(self.operator, limit, which)
        self.iterations = max(self.iterations, steps)
        return low, high

    def _conjugate_gradients(self, rhs: Array, tolerance: float = krylov.RESIDUAL) -> Array:
        # With steps to spare, so that what the probe has accepted does not fail by a narrow margin.
        found = krylov.conjugate_gradients(self.operator, rhs, 2 * self._limit, tolerance)
        self.iterations = max(self.iterations, found.steps)
        return found.solution

    def _either(self, iterative: Callable[[], Result], direct: Callable[[], Result]) -> Result:
        if self._bounds is not None:
            try:
                return iterative()
            except krylov.NoConvergence:
                if not fits_in_memory(self.span, self.n):
                    raise
        return direct()

    @lazy
    def scaled_extremes(self) -> tuple[float, float]:
        """`extremes` over the square of `unit`: those that belong to `operator`."""

        def lanczos() -> tuple[float, float]:
            low, high, steps = krylov.extreme_eigenvalues(self.operator, self._limit)
            self.iterations = max(self.iterations, steps)
            return low, high

        return self._either(lanczos, lambda: self.factored.extremes)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest eigenvalue of H, whatever the rank. Raises NoConvergence."""
        low, high = self.scaled_extremes
        return low * self.unit * self.unit, high * self.unit * self.unit

    @property
    def spectrum(self) -> tuple[float, float]:
        """At most the least of `scaled_extremes`, and about the largest. Raises SingularError."""
        if isinstance(self._bounds, SingularError):
            raise copy.copy(self._bounds)  # a kept traceback would keep this problem alive
        if self._bounds is not None:
            return self._bounds
        low, high = self.factored.extremes
        least = SINGULAR_RATIO if self._strict else (4 * self._rounding + self.n * EPSILON) ** 2
        if not low > least * high:
            raise SingularError(
                f"{self.n} nodes do not determine {self.span.size} coefficients: the eigenvalues "
                f"of H run from {self.extremes[0]:.3g} to {self.extremes[1]:.3g}; lower m or add "
                "nodes"
            )
        return low, high

    @property
    def risk(self) -> float:
        """The chance that `accuracy` fails."""
        return 0.0 if self._bounds is None else RISK

    def require_full_rank(self) -> None:
        _ = self.spectrum

    @lazy
    def accuracy(self) -> float:
        """A bound on the relative error of the cubature weights, which fails with the `risk`."""
        low, high = self.spectrum
        if self._bounds is None:
            return self.factored.accuracy
        if self._known is None:
            for which in range(1, krylov.probes_needed(self.operator, RISK)):
                low = min(low, self._probe(which, 2 * self._limit)[0])
        return 100 * krylov.RESIDUAL + self._rounding * high / low

    def correction(self, samples: Array, guess: Array | None = None) -> Correction:
        """The fit to the samples, minus a guess at its coefficients.

        The accuracy is relative to this difference, so a good guess leaves nothing to cancel.
        """
        spectrum, of_guess = self.spectrum, 0.0
        residual = samples if self.nodes.scales is None else samples * self.nodes.scales
        if guess is not None:
            residual = residual - self.operator.forward(guess[None])[0]
            of_guess = float(norms(self.operator.column_rounding * guess))
        found, defect = self._either(
            lambda: self._iterated(residual), lambda: (self.factored.solve(residual), 0.0)
        )
        size = norms(residual) / math.sqrt(self.n)
        if self._bounds is None:
            size *= self.factored.coherence
        return bounded(
            found,
            spectrum,
            rounding=self._rounding,
            of_guess=of_guess,
            residual=size,
            defect=defect,
        )

    def _iterated(self, samples: Array) -> tuple[Array, float]:
        """L^+ y, and a bound on its residual in the normal equations."""
        rhs = self.operator.adjoint(samples[None])[0] / self.n
        found = self._conjugate_gradients(rhs)
        defect = krylov.OVERSHOOT * krylov.RESIDUAL * float(norms(rhs))
        share = _CUBE_ERROR if self.span.volume > 1 else _CORRECTION_ERROR
        if defect > (goal := share * self.spectrum[0] * float(norms(found))):
            # From the residual of the samples, whose rounding the condition amplifies less.
            rhs = self.operator.adjoint(samples - self.operator.forward(found[None]))[0] / self.n
            if (defect := float(norms(rhs))) > goal:
                tolerance = max(goal / defect / krylov.OVERSHOOT, krylov.RESIDUAL)
                found = found + self._conjugate_gradients(rhs, tolerance)
                defect *= krylov.OVERSHOOT * tolerance
        return found, defect

    def coefficients(self, samples: Array) -> Array:
        """The m coefficients of the fit to n samples, to rounding."""
        unit = unit_of(samples)  # A sum of huge samples overflows, and tiny residuals lose digits.
        first = self.correction(samples / unit).coefficients
        return (first + self.correction(samples / unit, first).coefficients) * unit

    def solve_transposed(self, functional: Array) -> Array:
        """b^T L^+, shape (n,), for a real b of shape (m,)."""

        def iterative() -> Array:
            dual = self._conjugate_gradients(functional)
            residual = functional - self.operator.gram(dual[None])[0]
            dual += self._conjugate_gradients(residual)
            return self.operator.forward(dual[None])[0].conj() / self.n

        self.require_full_rank()
        return self._either(iterative, lambda: self.factored.solve_transposed(functional))

    @lazy
    def scaled_cubature(self) -> Array:
        """The cubature weights, for samples that are scaled as the rows of L are."""
        return self.solve_transposed(self.span.integrals)

    def cubature(self) -> Array:
        """The weights q with Q f = sum q_j f(x_j). Real, unless the index set cuts a tie."""
        weights = self.scaled_cubature
        if self.span.symmetric is self.span:
            weights = weights.real
        return weights if self.nodes.scales is None else weights * self.nodes.scales
