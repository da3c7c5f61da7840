"""What it costs to solve one least-squares problem. The quantities price themselves with it."""

import math

from solvers import costs
from solvers.costs import Work
from solvers.least_squares.krylov import RESIDUAL
from solvers.least_squares.problem import SMALL_M, step_limit
from solvers.least_squares.qr import fits_in_memory, qr_work
from solvers.operators.choice import fastest
from solvers.trials.cell import Cell

# The residual of conjugate gradients falls by this times (m N)^(1/4) / sqrt(n) in a step,
_RATE_FACTOR = 1.2
_SLOWEST_RATE = 0.95  # but by no less than this
_ACCURATE_PRODUCTS = 6  # what a solve spends in double precision, counted in rough products


def fit_work(cell: Cell, functions: int) -> Work:
    """The check of the rank, and the fits of this many functions."""
    if cell.m > SMALL_M:
        return iterative_work(cell, cell.n_nodes, functions + (not cell.has_full_rank))
    seconds, memory = gram_work(cell, functions)
    return Work(seconds, memory + _fallback_bytes(cell, cell.n_nodes))


def gram_work(cell: Cell, functions: int) -> Work:
    """Forming H, its eigenvalues, and the solves for this many functions."""
    n, size = cell.n_nodes, cell.span.symmetric.size
    values = n * (20 * cell.space.d + size * (1.5 + functions)) * costs.ELEMENT
    gram = 0.4 * n * size**2 * costs.MULTIPLY_ADD
    eigenvalues = size**2 * (120 * costs.ELEMENT + 8 * size * costs.MULTIPLY_ADD)
    return Work(costs.CALL + values + gram + eigenvalues * (1 + bool(functions) / 2), 100 * size**2)


def iterative_work(cell: Cell, n: int, solves: int, eigenvalues: bool = False) -> Work:
    """Solves with H on n nodes by conjugate gradients, and its extreme eigenvalues by Lanczos."""
    span, m = cell.span, cell.m
    lattice = cell.node_type.rank_one and n == cell.n_nodes
    operator = fastest(span, n, lattice)
    # A spectral function above m slows the convergence, though less than the theory allows.
    spectral = cell.node_type.guarantee(cell.space, m).spectral if cell.node_type.independent else m
    rate = min(_RATE_FACTOR * (m * spectral) ** 0.25 / math.sqrt(n), _SLOWEST_RATE)
    steps = solves * (_ACCURATE_PRODUCTS + 0.9 * math.log(RESIDUAL, rate))
    memory = n * (40 * cell.space.d + 100)
    if eigenvalues:
        steps += 4 * m ** (1 / 3) / (1 - rate)
        memory += 16 * m * step_limit(span, n)
    seconds = steps * operator.seconds(span, n, lattice) + operator.building_seconds(span, n, steps)
    return Work(seconds, memory + operator.bytes(span, n) + _fallback_bytes(cell, n))


def is_well_conditioned(cell: Cell) -> bool:
    """A forecast. On a lattice H is I or singular, and nothing is expected of other fixed nodes."""
    if cell.on_lattice:
        return True
    if cell.node_type.deterministic:
        return False
    spectral = cell.node_type.guarantee(cell.space, cell.m).spectral
    return spectral * math.log(2 * cell.m) <= 1.25 * cell.n_nodes


def _fallback_bytes(cell: Cell, n: int) -> float:
    """QR takes over if the problem is ill-conditioned."""
    may_factor = fits_in_memory(cell.span, n) and not is_well_conditioned(cell)
    return qr_work(cell.span, n).bytes if may_factor else 0
