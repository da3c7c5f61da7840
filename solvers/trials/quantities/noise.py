"""The root mean square errors that unit white noise in the samples adds."""

from collections.abc import Sequence

import numpy as np

from solvers import costs
from solvers.costs import Work
from solvers.least_squares.noise import LEAST_PROBES, gains, gains_by_gram, gram_is_affordable
from solvers.numerics.arrays import Array
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.trials.quantities.base import Quantity
from solvers.trials.solve_cost import gram_work, iterative_work


class Noise(Quantity):
    name = "noise"
    variables = {
        "noise_gain": "root mean square L2 error from unit noise",
        "integration_noise_gain": "root mean square integration error from unit noise",
    }
    may_be_nan = True

    def compute(self, batch: TrialBatch) -> Array:
        span, space, nodes = batch.cells[0].span, batch.spaces[0], batch.nodes
        n = nodes.points.shape[1]
        table, on_lattice = np.full((len(batch), 2), np.nan), nodes.are_lattices(space)
        if gram_is_affordable(span, n) and not (on_lattice | batch.singular).all():
            table = gains_by_gram(span, nodes)
        table[on_lattice] = np.sqrt([span.size / n, 1 / n])  # H = I, unless it is singular
        left = np.isnan(table[:, 0])
        others = batch.each_trial(lambda t: gains(batch.problem(t), batch.tolerance), 2, left)
        table[left] = others[left, 0]
        table[:, 0] *= space.system.measure_mass ** (space.d / 2)
        return table[:, None]

    def cost(self, cells: Sequence[Cell]) -> Work:
        cell = cells[0]
        if cell.on_lattice:
            return Work(costs.CALL, 0)
        if not gram_is_affordable(cell.span, cell.n_nodes):
            return iterative_work(cell, cell.n_nodes, 2 * LEAST_PROBES)
        return gram_work(cell, functions=0)
