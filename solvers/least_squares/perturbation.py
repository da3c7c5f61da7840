"""How far rounding and an inexact solve can move a least-squares fit.

An error E in L moves the solution x by H^-1 E* r / n - L^+ E x, to first order, where r is the
residual (Wedin, BIT 13, 1973). What a solve leaves of the normal equations adds H^-1 times that.
Norms of samples are root mean squares over the nodes, so that ||L||^2 is the largest eigenvalue of
H, and the least one bounds H^-1 and L^+.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import EPSILON, Array
from solvers.numerics.scaling import norms
from solvers.spectral.eigenfunctions import Eigenfunctions


class Correction(NamedTuple):
    """A fit minus a guess at it. There may be leading axes for functions and trials."""

    coefficients: Array  # (..., m)
    error: Array  # (...): a bound on the norm of what the solve has got wrong


def matrix_rounding(span: Eigenfunctions, n: int) -> float:
    """The relative error of L, with that of the sums over n nodes which it enters."""
    return float(span.rounding.max()) + EPSILON * math.sqrt(n) / 4


def bounded(
    coefficients: Array,
    spectrum: tuple[float, float] | Array,
    *,
    rounding: float,
    of_guess: Array | float,
    residual: Array | float,
    defect: Array | float,
) -> Correction:
    """The solution x of H x = L* r / n with its error, where r is the residual of a guess.

    `spectrum` encloses the eigenvalues of H. `rounding` is the relative error of L, and `of_guess`
    the error of L times the guess, over ||L||. `residual` bounds ||r||, and `defect` what the
    method leaves of L* r / n - H x, apart from the error of L.
    """
    low, high = spectrum
    in_samples = np.sqrt(high / low) * (of_guess + rounding * norms(coefficients))
    in_equations = (rounding * np.sqrt(high) * residual + defect) / low
    return Correction(coefficients, in_samples + in_equations)
