"""Many small problems at once, by their normal equations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.least_squares.gram import Gram, real_blocks
from solvers.least_squares.perturbation import Correction, bounded, matrix_rounding
from solvers.nodes.base import NodeBatch
from solvers.numerics.arrays import Array, real_product
from solvers.numerics.scaling import balanced, norms
from solvers.spectral.eigenfunctions import Eigenfunctions

_MOST_CONDITION = 1e5  # of H; beyond it, the normal equations lose too many digits


class BatchSolution(NamedTuple):
    extremes: Array  # (2, trials): the least and the largest eigenvalue of H, over units^2
    units: Array  # (trials,): the common factors of the scales
    corrections: Correction  # (functions, trials, m): each fit minus its guess
    accurate: Array  # (trials,); the others need QR
    gram: Gram | None = None


def solve_batch(
    span: Eigenfunctions, nodes: NodeBatch, samples: Sequence[Array], guesses: Sequence[Array]
) -> BatchSolution:
    """Each function has samples of shape (trials, n), and a guess at its coefficients."""
    trials, n, _ = nodes.points.shape
    size = span.symmetric.size
    real_guesses = [span.to_real(guess) for guess in guesses]
    scales, units = balanced(nodes.scales)
    units, residuals = np.broadcast_to(units, trials), np.zeros((len(samples), trials))
    real = np.zeros((trials, size, size))
    moments = np.zeros((trials, len(samples), size), np.result_type(float, *samples, *real_guesses))
    for part, values in real_blocks(span, nodes.points, scales):
        real += values @ values.mT
        for which, guess in enumerate(real_guesses):
            residual = samples[which][:, part] * (1 if scales is None else scales[:, part])
            residual = residual[:, None] - real_product(guess[None], values)
            residuals[which] = np.maximum(residuals[which], np.abs(residual).max(axis=(1, 2)))
            moments[:, which] += real_product(residual, values.mT)[:, 0]

    gram = Gram(span, real)
    extremes = np.array([gram.low, gram.high]) / n
    accurate = gram.has_condition_below(_MOST_CONDITION)
    solved = np.zeros((len(samples), trials, span.size), np.result_type(moments, span.dtype))
    if not samples:
        return BatchSolution(extremes, units, Correction(solved, residuals), accurate, gram)

    found = gram.solve(moments[accurate], accurate).transpose(2, 0, 1)
    solved[:, accurate] = gram.coefficients(found)
    rounding, spectrum = matrix_rounding(span, n), np.where(accurate, extremes, 1)
    corrections = bounded(
        solved,
        spectrum,
        rounding=rounding,
        of_guess=norms(span.rounding * np.array(guesses))[:, None],
        residual=residuals,
        defect=rounding * spectrum[1] * norms(solved),  # from the rounding of H
    )
    return BatchSolution(extremes, units, corrections, accurate, gram)
