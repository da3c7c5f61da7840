"""How long the trials of some cells take and how much memory they need, for the planner."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from solvers import costs
from solvers.costs import Work
from solvers.functions.base import Function
from solvers.functions.reference_points import reference_size
from solvers.spaces.space import with_indices
from solvers.trials.cell import Cell, rows_by_matrix
from solvers.trials.quantities.base import Quantity, Refined, brackets_cost
from solvers.trials.quantities.catalogue import look_up_quantities
from solvers.trials.solve_cost import fit_work, iterative_work


class Cost(NamedTuple):
    setup_seconds: float  # once on each worker
    trial_seconds: float  # for one seed of all the cells
    bytes: int


def estimate_cost(
    cells: Sequence[Cell],
    functions: Sequence[Function],
    quantities: Collection[str | Quantity],
    tolerance: float = 1e-3,
) -> Cost:
    """The cost of `run_trials` with these arguments."""
    asked = look_up_quantities(quantities)
    of_matrix = [quantity for quantity in asked if quantity.depends_on_m]
    matrices = [
        _matrix_cost([cells[row] for row in rows], functions, of_matrix, tolerance)
        for rows in rows_by_matrix(cells)
    ]
    one_a_space = list({with_indices(cell.space, None): cell for cell in cells}.values())
    common = _work([q for q in asked if not q.depends_on_m], one_a_space, tolerance)
    node_sets = len(matrices) if cells[0].node_type.depends_on_m else 1
    first = cells[0]
    repeats = (len(matrices) - 1) * first.is_designed  # each matrix has counted the one search
    spared = repeats * first.node_type.seconds(first.space, first.m, first.n)
    return Cost(
        sum(matrix.setup_seconds for matrix in matrices),
        sum(matrix.trial_seconds for matrix in matrices) - spared + node_sets * common.seconds,
        max(matrix.bytes for matrix in matrices) + int(common.bytes),
    )


def _work(quantities: Sequence[Quantity], cells: Sequence[Cell], tolerance: float) -> Work:
    works = [q.cost(cells) for q in quantities if not isinstance(q, Refined)]
    works.append(brackets_cost([q for q in quantities if isinstance(q, Refined)], cells, tolerance))
    return Work(sum(work.seconds for work in works), sum(work.bytes for work in works))


def _matrix_cost(
    cells: Sequence[Cell],
    functions: Sequence[Function],
    quantities: Sequence[Quantity],
    tolerance: float,
) -> Cost:
    """For cells that share their matrix."""
    cell, count = cells[0], len(functions)
    space, m, n = cell.space, cell.m, cell.n_nodes
    nodes = Work(cell.node_type.seconds(space, m, cell.n), cell.node_type.bytes(space, m, cell.n))
    samples = Work(10 * n * space.d * count * costs.ELEMENT, 16 * n * (count + 4))
    steps = [nodes, samples, fit_work(cell, count), _work(quantities, cells, tolerance)]

    setup = 2500 * (len(cells) + count) * costs.CALL + m * space.d * costs.INDEX
    memory = sum(step.bytes for step in steps) + costs.TRIAL_BYTES + costs.INDEX_BYTES * m * space.d
    if space.cloud:
        memory += 2 * space.cloud.pairs.functions.nbytes  # with its pickle
    if estimated := sum(function.estimated for function in functions):
        size = reference_size(m, n)
        reference = iterative_work(cell, size, solves=3)
        points = (15_000 + 2000 * space.d) * costs.CALL + 80 * size * space.d * costs.ELEMENT
        setup += estimated * (reference.seconds + points)
        memory += reference.bytes + 64 * size * space.d
    return Cost(setup, sum(step.seconds for step in steps), int(memory))
