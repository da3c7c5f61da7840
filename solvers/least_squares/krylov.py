"""Conjugate gradients and Lanczos on H, with most products in single precision."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.errors import SingularError
from solvers.limits import SINGULAR_RATIO
from solvers.numerics.arrays import Array
from solvers.numerics.lanczos import lanczos
from solvers.numerics.probes import probe_key
from solvers.numerics.scaling import unit_of
from solvers.operators.base import Operator

Product = Callable[[Array], Array]

RESIDUAL = 1e-9  # relative to the right-hand side
OVERSHOOT = 2  # the true residual is within this factor of the one that was asked for
_ROUGH_RESIDUAL = 1e-5  # what a rough product can deliver,
_ROUGH_STEPS = 40  # if H is so well conditioned that this many steps suffice
_ROUGH_RATIO = 1e-2  # of H's eigenvalues; below it, Lanczos needs exact products,
_ROUGH_CG_RATIO = 1e-4  # and below this, conjugate gradients
_ROUGH_REDUCTION = 1e-2  # of the residual, which a rough round must reach to be repeated
_RITZ_RESIDUAL = 1e-5  # an eigenvalue's error is about the square of this, over the gap


class NoConvergence(SingularError):
    """The steps ran out. Unlike other singular errors, this is no proof of a lost rank."""


class Iteration(NamedTuple):
    """What conjugate gradients found. The solution is q(H) rhs, for a polynomial q."""

    solution: Array
    steps: int
    gain: float  # q(0)
    largest: float  # of the Rayleigh quotients of the directions


def generic_vector(operator: Operator, which: int = 0) -> Array:
    """One of a sequence of fixed unit vectors, each with a share in every eigenvector."""
    span = operator.span
    key = (span.size + (which << 64)) ^ probe_key(operator.nodes.points)
    stream = np.random.Generator(np.random.Philox(key=key))
    draws = stream.random((2, span.size)) - 0.5
    vector = draws[0] + 1j * draws[1] if span.dtype.kind == "c" else draws[0]
    return vector / np.linalg.norm(vector)


def probe(operator: Operator, limit: int, which: int = 0) -> tuple[float, float, int]:
    """A lower bound on H's least eigenvalue, an estimate of the largest, and the number of steps.

    A solve leaves the share 1 - t q(t) of its right-hand side along an eigenvector with the
    eigenvalue t. Below 1 / (2 q(0)) that is more than half, since this polynomial has positive
    roots and is convex up to the first. So a small residual rules out such an eigenvalue, unless
    the right-hand side all but misses its eigenvector. L* y does just that, and a generic vector
    does so with a chance below 4 RESIDUAL sqrt(m), or the square of that if it is complex.
    """
    found = conjugate_gradients(operator, generic_vector(operator, which), limit)
    return 1 / (2 * found.gain), found.largest, found.steps


def probes_needed(operator: Operator, risk: float) -> int:
    """How many probes it takes for the chance that all their bounds fail to be below `risk`."""
    span = operator.span
    chance = (4 * RESIDUAL * math.sqrt(span.size)) ** (2 if span.dtype.kind == "c" else 1)
    return math.ceil(math.log(risk, chance))


def conjugate_gradients(
    operator: Operator, rhs: Array, limit: int, tolerance: float = RESIDUAL
) -> Iteration:
    """Solve H x = rhs to this relative residual. Only with a `probe` does that bound the error.

    Rough rounds are refined with exact residuals. The last round needs no check if an earlier one
    has shown that the rough product is good for the digits that are still missing.
    """
    unit = unit_of(rhs)  # keeps squares, and vectors in single precision, within range
    rhs = rhs.astype(np.result_type(rhs, operator.span.dtype)) / unit
    solution, residual = np.zeros_like(rhs), rhs
    goal = tolerance * np.linalg.norm(rhs)
    steps, gain, largest, rough, proven = 0, 0.0, 0.0, True, np.inf
    while (size := np.linalg.norm(residual)) > goal:
        if steps >= limit:
            raise NoConvergence(f"conjugate gradients did not converge in {limit} steps")
        wanted = float(goal / size)
        if rough:
            aim = max(wanted, _ROUGH_RESIDUAL)
            update, ratio = _iterate(
                operator.rough_gram, residual, aim, _ROUGH_STEPS, _ROUGH_CG_RATIO
            )
            rough = update.steps < _ROUGH_STEPS and ratio > _ROUGH_CG_RATIO
        else:
            aim, left = wanted / 2, limit - steps
            update, ratio = _iterate(operator.gram, residual, aim, left, SINGULAR_RATIO)
            if ratio <= SINGULAR_RATIO:
                raise SingularError("the least-squares matrix has no full rank")
        solution += update.solution
        steps, gain, largest = (
            steps + update.steps,
            gain + update.gain,
            max(largest, update.largest),
        )
        if rough and proven <= wanted:
            break
        residual = rhs - operator.gram(solution[None])[0]
        proven = float(np.linalg.norm(residual) / size)
        rough = rough and proven < _ROUGH_REDUCTION
    if not np.isfinite(size):
        raise FloatingPointError("the least-squares problem holds numbers that are not finite")
    return Iteration(solution * unit, steps, gain, largest)


def _iterate(
    gram: Product, rhs: Array, aim: float, limit: int, least_ratio: float
) -> tuple[Iteration, float]:
    """Plain CG, and the last Rayleigh quotient over the largest.

    A null vector shows as a direction in which that ratio falls to `least_ratio`.
    """
    solution, residual, direction = np.zeros_like(rhs), rhs.copy(), rhs.copy()
    square = np.vdot(rhs, rhs).real
    goal, largest, ratio, steps = aim**2 * square, np.finfo(float).tiny, 1.0, 0
    gain, null_direction = 0.0, 1.0  # the solution and the direction, for the eigenvalue 0
    while square > goal and steps < limit:
        steps += 1
        image = gram(direction[None])[0]
        curvature = np.vdot(direction, image).real
        quotient = curvature / np.vdot(direction, direction).real
        largest = max(largest, quotient)
        if (ratio := quotient / largest) <= least_ratio:
            break
        solution += square / curvature * direction
        gain += square / curvature * null_direction
        residual -= square / curvature * image
        previous, square = square, np.vdot(residual, residual).real
        direction = residual + square / previous * direction
        null_direction = 1 + square / previous * null_direction
    return Iteration(solution, steps, float(gain), float(largest)), ratio


def extreme_eigenvalues(operator: Operator, limit: int) -> tuple[float, float, int]:
    """The least and the largest eigenvalue of H, and the number of steps."""
    start = generic_vector(operator)
    (low, high), vectors, steps = _ritz_pairs(
        operator.rough_gram, start, limit, _ROUGH_RATIO, False
    )
    if low <= _ROUGH_RATIO * high:
        _, vectors, more = _ritz_pairs(operator.gram, start, limit, SINGULAR_RATIO, True)
        steps += more
    # A Rayleigh quotient squares the error of its vector, and as a sum of squares it is accurate.
    low, high = np.sum(np.abs(operator.forward(vectors)) ** 2, axis=1) / operator.n
    return float(low), float(high), steps


def _ritz_pairs(
    gram: Product, start: Array, limit: int, least_ratio: float, finish: bool
) -> tuple[Array, Array, int]:
    """The two extreme Ritz values, their vectors of shape (2, m), and the number of steps.

    Once their ratio falls to `least_ratio`, the least is settled; the largest is pursued further
    only to `finish`.
    """

    def product(vector: Array) -> tuple[Array, float]:
        return gram(vector[None])[0].astype(start.dtype), 0.0

    for krylov in lanczos(product, start, min(limit, len(start)), reorthogonalise=True):
        values, mixtures = map(np.array, zip(*map(krylov.ritz_pair, (0, -1)), strict=True))
        converged = krylov.beside[-1] * np.abs(mixtures[:, -1]) <= _RITZ_RESIDUAL * values
        is_singular = values[0] <= least_ratio * values[1]
        done = (converged[1] or not finish) if is_singular else converged.all()
        if done or len(krylov.basis) == len(start):
            return values, mixtures @ krylov.basis, len(krylov.basis)
    raise NoConvergence(f"the Lanczos method did not converge in {limit} steps")
