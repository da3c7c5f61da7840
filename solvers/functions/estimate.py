"""The errors of a function whose coefficients are unknown, with their standard errors.

A least-squares fit g on many points comes close to the projection P f. With r = f - g, a trial's
fit S f has the error

    ||f - S f||^2 = ||r||^2 - 2 Re <r, S f - g> + ||S f - g||^2,

where the last term is exact and the others are estimated on independent points (see `residual`).
So the error of g causes no bias.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.bases.capabilities import BeyondCube
from solvers.functions.base import Projection
from solvers.functions.cube import CubeFactor
from solvers.functions.reference_points import LEAST_SIZE, fitting_nodes, norms_serve_integrals
from solvers.functions.residual import Replicates, Residual, standard_error
from solvers.least_squares.problem import Problem
from solvers.numerics.arrays import Array
from solvers.numerics.scaling import norms, unit_of
from solvers.spaces.space import Space
from solvers.spectral.eigenfunctions import Eigenfunctions

# The points resolve f if the relative standard error of ||r|| is at most this, and if no single
# point gives more than this share of ||r||^2 or of the integral of |r|.
RESOLUTION = 0.01
# Until half of that is met, rounds of points are added, up to these limits.
_MOST_POINTS = 2**20
_MOST_COORDINATES = 2**26

# Relative to ||f||: the rounding of a fit, and a residual or a noise that is no more than rounding.
_ROUNDING = 1e-14
_NEGLIGIBLE = 1e-11
# Noise below both of these is taken for rounding in single precision.
_NOISE_OF_NORM = 1e-6
_NOISE_OF_RESIDUAL = 0.1
# On the cube, the error of g may be this share of ||r|| before it hides the truncation error.
_FIT_ERROR_SHARE = 0.5
_OTHER_FITS = 2  # One is too few: two scramblings often err by nearly the same amount.


@dataclass(frozen=True)
class EstimatedProjection(Projection):
    """`coefficients` are those of g. Norms are taken on the unit cube if there is a `factor`."""

    sampled: Replicates  # of r
    factor: CubeFactor | None
    rounding: float

    def errors(self, deviations: Array) -> tuple[Array, Array, Array]:
        distances = norms(deviations if self.factor is None else self.factor.times(deviations))
        unit = np.maximum(unit_of(deviations, axis=-1), unit_of(self.sampled.norms))[:, None]
        cross = (deviations / unit @ self.sampled.overlaps.conj().T).real / unit
        squares = (self.sampled.norms / unit) ** 2 - 2 * cross + (distances[:, None] / unit) ** 2
        square = np.maximum(squares.mean(axis=-1), 0)
        stderr = unit[:, 0] * (np.sqrt(square + standard_error(squares)) - np.sqrt(square))
        stderr = np.hypot(stderr, self.rounding)
        if self.factor is not None:
            return distances, unit[:, 0] * np.sqrt(square), stderr
        offset, offset_error = _offset(self.sampled)
        aliasing = _leg(norms(deviations - offset), offset_error)
        return aliasing, np.hypot(self.truncation_error, aliasing), stderr


def estimate_projection(
    f: Callable[[Array], Array], space: Space, m: int, size: int
) -> EstimatedProjection:
    """For f, which maps points of shape (N, d) to N values, with `size` points in each set."""
    span, factor = space.span(m), _cube_factor(space, m)
    coefficients, largest_term, noise = _reference_fit(f, space, m, size)
    residual, fit_norm = Residual(f, space, coefficients, size), float(norms(coefficients))
    if factor is not None:
        samplers, largest_term = [residual.on_cube], 0.0  # most of the fit's points are off it
    elif norms_serve_integrals(space):
        samplers = [residual.on_domain]
    else:
        samplers = [residual.on_domain, residual.for_integration]

    sets, rounds = [sample(0) for sample in samplers], 1
    most_rounds = _most_rounds(space, size)
    while True:
        for_errors, for_integrals = sets[0], sets[-1]
        remainder = _root_mean_square(for_errors.norms)
        norm = math.hypot(fit_norm, remainder)
        is_noisy = _is_noisy(noise, norm, remainder)
        doubt = 0.0
        if remainder > _NEGLIGIBLE * norm:
            # The fit's points are one more chance to meet a narrow peak.
            met = largest_term / math.sqrt(residual.replicate_size)
            doubt = _doubt(for_errors, for_integrals, met)
        # A function that is 0 at all points so far may have a peak between them.
        settled = is_noisy or (norm > 0 and doubt <= RESOLUTION / 2)
        hopeless = doubt * rounds > RESOLUTION * most_rounds  # it falls at best like 1 / rounds
        if settled or hopeless or 2 * rounds > most_rounds:
            break
        for round_ in range(rounds, 2 * rounds):
            sets = [old.joined(sample(round_)) for old, sample in zip(sets, samplers, strict=True)]
        rounds *= 2

    reliable = norm > 0 and doubt <= RESOLUTION and not is_noisy
    if factor is None:
        offset, offset_error = _offset(for_errors)
        truncation_error = _truncation_error(remainder, float(norms(offset)), offset_error)
    else:
        fit_error = _fit_error(f, space, coefficients, size, factor)
        truncation_error = float(_leg(np.array(remainder), fit_error))
        reliable &= fit_error <= max(_FIT_ERROR_SHARE * remainder, _NEGLIGIBLE * norm)
    rounding = _ROUNDING * norm
    return EstimatedProjection(
        coefficients,
        truncation_error,
        for_integrals.integrals.mean().item(),
        for_errors,
        factor,
        rounding,
        integral_stderr=math.hypot(
            standard_error(for_integrals.integrals), rounding * float(norms(span.integrals))
        ),
        reliable=reliable,
        noise=noise if is_noisy else 0.0,
    )


def estimate_points(space: Space, m: int, size: int) -> tuple[int, int]:
    """The fewest and the most points at which `estimate_projection` evaluates f."""
    on_cube = _cube_factor(space, m) is not None
    fits = size * (1 + _OTHER_FITS * on_cube) + LEAST_SIZE
    each_round = size * (1 if on_cube or norms_serve_integrals(space) else 2)
    rounds = 2 ** max(math.floor(math.log2(_most_rounds(space, size))), 0)
    return fits + each_round, fits + rounds * each_round


def _most_rounds(space: Space, size: int) -> float:
    return min(_MOST_POINTS, _MOST_COORDINATES / space.d) / size


def cloud_projection(
    f: Callable[[Array], Array], points: Array, span: Eigenfunctions
) -> Projection:
    """On a cloud of points, shape (N, d), the measure is a finite sum, so nothing is estimated."""
    values, functions = f(points), span.real_values(points)
    coefficients = functions @ values / len(points)
    residual = values - coefficients @ functions
    norm, remainder = _root_mean_square(values), _root_mean_square(residual)
    noise = _root_mean_square(f(points[::-1])[::-1] - values) / math.sqrt(2)
    noise *= _is_noisy(noise, norm, remainder)
    return Projection(
        coefficients,
        remainder,
        residual.mean().item(),
        integral_stderr=_ROUNDING * norm,
        reliable=not noise,
        noise=noise,
    )


def _is_noisy(noise: float, norm: float, remainder: float) -> bool:
    harmless = min(_NOISE_OF_NORM * norm, _NOISE_OF_RESIDUAL * remainder)
    return noise > max(_NEGLIGIBLE * norm, harmless)


def _reference_fit(
    f: Callable[[Array], Array], space: Space, m: int, size: int
) -> tuple[Array, float, float]:
    """The coefficients of g, the largest weighted |r| at its points, and the noise in f."""
    nodes = fitting_nodes(space, m, size, 0)
    values = f(nodes.points)
    # In another order, since a function may start its random numbers anew at each call.
    again = f(nodes.points[:LEAST_SIZE][::-1])[::-1]
    noise = _root_mean_square(again - values[:LEAST_SIZE]) / math.sqrt(2)
    problem = Problem(space.span(m), nodes)
    coefficients = problem.coefficients(values)
    residual = problem.operator.scaled(values) - problem.operator.forward(coefficients[None])[0]
    return coefficients, float(np.abs(residual).max()) * problem.unit, noise


def _fit_error(
    f: Callable[[Array], Array], space: Space, coefficients: Array, size: int, factor: CubeFactor
) -> float:
    """Roughly ||g - P f|| on the cube, where no residual shows it: from fits on other points."""
    m, changes = len(coefficients), []
    for stream in range(1, 1 + _OTHER_FITS):
        nodes = fitting_nodes(space, m, size, stream)
        change = Problem(space.span(m), nodes).correction(f(nodes.points), coefficients)
        changes.append(change.coefficients)
    return float(norms(factor.times(np.array(changes))).max()) / math.sqrt(2)


def _offset(sampled: Replicates) -> tuple[Array, float]:
    """The coefficients of P f - g = P r, and the root mean square norm of their error."""
    return sampled.overlaps.mean(axis=0), float(norms(standard_error(sampled.overlaps.T)))


def _truncation_error(remainder: float, offset: float, offset_error: float) -> float:
    """The root of ||r||^2 - ||P r||^2, where the offset's square overstates the last term."""
    return float(_leg(np.hypot(remainder, offset_error), offset))


def _leg(hypotenuse: Array, other: float) -> Array:
    """sqrt(hypotenuse^2 - other^2) without forming squares; 0 if the difference is negative."""
    return np.sqrt(np.maximum(hypotenuse - other, 0)) * np.sqrt(hypotenuse + other)


def _cube_factor(space: Space, m: int) -> CubeFactor | None:
    span, larger = space.span(m), space.system.offering(BeyondCube) if space.is_product else None
    triangle = larger.cube_factor(max(span.indices.counts)) if larger else None
    return None if triangle is None else CubeFactor(triangle, span.indices)


def _doubt(for_errors: Replicates, for_integrals: Replicates, other_term: float) -> float:
    """The largest of the three ratios that RESOLUTION bounds.

    Where a few points give much of a sum, larger terms that no point has met are likely, and the
    spread of the replicates says little.
    """
    whole = norms(for_errors.norms)
    shares = (for_errors.norms / whole) ** 2
    largest = max(for_errors.largest_norm_term.max(), other_term)
    moduli = for_integrals.moduli.sum()
    return max(
        float(standard_error(shares) / shares.mean() / 2),
        float(min(largest, whole) / whole) ** 2,
        float(for_integrals.largest_integral_term.max() / moduli) if moduli else 1.0,
    )


def _root_mean_square(values: Array) -> float:
    return float(norms(values)) / math.sqrt(len(values))
