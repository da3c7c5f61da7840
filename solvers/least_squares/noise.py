"""What unit white noise in the samples adds to the fit and to its integral.

With the row scales S, the noise e moves the coefficients by L^+ S e. Their mean square is the
squared Frobenius norm of L^+ S, and that of the integral is the sum of |q_j|^2.
"""

import math

import numpy as np

from solvers.least_squares.gram import Gram, real_blocks
from solvers.least_squares.problem import Problem
from solvers.least_squares.qr import fits_in_memory
from solvers.nodes.base import NodeBatch
from solvers.numerics.arrays import Array, blocks, real_product
from solvers.numerics.scaling import balanced
from solvers.spectral.eigenfunctions import Eigenfunctions

_MOST_GRAM_SIZE = 6000
_MOST_GRAM_WORK = 2e12  # n m^2
_MOST_CONDITION = 1e6  # of H, or rather a bound on it: the inverse then has nine digits
_EXACT = 1e-6  # a relative error that passes whatever the tolerance
_BLOCK_NODES = 512
LEAST_PROBES, _MOST_PROBES = 16, 256
_STANDARD_ERRORS = 5  # of an estimate must lie within the tolerance


def gram_is_affordable(span: Eigenfunctions, n: int) -> bool:
    """Whether H may be formed and inverted."""
    return span.symmetric.size <= _MOST_GRAM_SIZE and n * span.symmetric.size**2 <= _MOST_GRAM_WORK


def gains_by_gram(span: Eigenfunctions, nodes: NodeBatch) -> Array:
    """Both gains of each trial, shape (trials, 2). NaN where H is too ill-conditioned for this."""
    scales, size = balanced(nodes.scales)[0], span.symmetric.size
    # W^T W for the real form W of L, and W^T S^2 W, which is the same without scales.
    grams = np.zeros((1 + (scales is not None), len(nodes.points), size, size))
    for part, values in real_blocks(span, nodes.points, scales):
        grams[0] += values @ values.mT
        if scales is not None:
            values *= scales[:, None, part]
            grams[1] += values @ values.mT
    gram = Gram(span, grams[0])
    stable = gram.has_condition_below(_MOST_CONDITION)
    t = gram.solution_operator(stable)
    spread = real_product(t, grams[-1, stable])  # the covariance is this times T*
    of_rule = (gram.integrals @ spread) * (gram.integrals @ t).conj()
    squares = np.full((len(stable), 2), np.nan)
    squares[stable, 0] = (spread * t.conj()).real.sum(axis=(1, 2))
    squares[stable, 1] = of_rule.real.sum(axis=1)
    return np.sqrt(np.maximum(squares, 0))


def gains(problem: Problem, tolerance: float) -> tuple[float, float]:
    """Both gains of one problem. Raises SingularError.

    Where L does not fit into memory the first is an estimate. What misses the tolerance is NaN.
    """
    of_rule = float(np.linalg.norm(problem.cubature()))
    if not fits_in_memory(problem.span, problem.n):
        if problem.accuracy > max(tolerance, _EXACT):
            return math.nan, math.nan
        return _estimated_gain(problem, tolerance), of_rule
    factored, scales, square = problem.factored, problem.nodes.scales, 0.0
    for part in blocks(problem.n, _BLOCK_NODES):
        rows = factored.z[:, part] * (1 if scales is None else scales[part])
        square += float(np.linalg.norm(real_product(factored.t, rows)) ** 2)
    return math.sqrt(square), of_rule


def _estimated_gain(problem: Problem, tolerance: float) -> float:
    """Hutchinson's estimate: the mean of ||S L^+* z||^2 over fixed vectors z of random signs."""
    stream = np.random.Generator(np.random.Philox(key=problem.span.size))
    scales = 1 if problem.nodes.scales is None else problem.nodes.scales
    squares: list[float] = []
    while True:
        signs = np.where(stream.random(problem.span.size) < 0.5, -1.0, 1.0)
        squares.append(float(np.linalg.norm(scales * problem.solve_transposed(signs)) ** 2))
        if len(squares) >= LEAST_PROBES:
            spread = np.std(squares, ddof=1) / np.mean(squares) / 2  # of the root, for one probe
            needed = (_STANDARD_ERRORS * spread / tolerance) ** 2
            if needed <= len(squares):
                return math.sqrt(np.mean(squares))
            if needed > _MOST_PROBES:
                return math.nan
