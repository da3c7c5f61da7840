"""The worst-case errors of the fit and of its integral, over the unit ball of the space."""

from collections.abc import Sequence

import numpy as np

from solvers.costs import Work
from solvers.least_squares.problem import SMALL_M, is_factored
from solvers.least_squares.qr import qr_work
from solvers.numerics.arrays import Array
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.trials.quantities.base import Refined
from solvers.trials.solve_cost import is_well_conditioned, iterative_work
from solvers.worst_case import engine
from solvers.worst_case.batch import Batch
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.methods import LeastSquares, NormalSolution
from solvers.worst_case.remainder import Remainder

_MOST_CONDITION = 20  # of H: the normal equations are then about as accurate as QR


class _OfFit(Refined):
    default = True

    def setting(self, cell: Cell, tolerance: float) -> Setting:
        return super().setting(cell, tolerance)._replace(span=cell.span)

    def compute(self, batch: TrialBatch) -> Array:
        return batch.shared(_both_brackets)[:, :, int(self.integrates)]

    def solve_cost(self, cells: Sequence[Cell], tolerance: float) -> Work:
        cell = cells[0]
        if cell.on_lattice or all(engine.is_batched(self.setting(c, tolerance)) for c in cells):
            return Work(0, 0)
        if cell.m <= SMALL_M and is_well_conditioned(cell):  # the normal equations serve
            return Work(0, 0)
        if is_factored(cell.span, cell.n_nodes):
            return qr_work(cell.span, cell.n_nodes)
        return Work(iterative_work(cell, cell.n_nodes, solves=2 * self.integrates).seconds, 0)


class WorstCase(_OfFit):
    name = "worst_case"
    variables = {
        "worst_case_error": "worst-case L2 error, lower end",
        "worst_case_error_upper": "worst-case L2 error, upper end",
    }
    integrates = False


class WorstCaseIntegration(_OfFit):
    name = "worst_case_integration"
    variables = {
        "worst_case_integration_error": "worst-case integration error, lower end",
        "worst_case_integration_error_upper": "worst-case integration error, upper end",
    }
    integrates = True


def _both_brackets(batch: TrialBatch) -> Array:
    """Shape (trials, cells, 2, 2): those of the L2 error and of the integral, or NaN if not asked
    for. They are found together, since they need the same entries of the kernel.
    """
    asked = [
        each for each in (WorstCase(), WorstCaseIntegration()) if each.name in batch.quantities
    ]
    settings = [[each.setting(cell, batch.tolerance) for each in asked] for cell in batch.cells]
    ends = _of_small_trials(batch, settings)

    def measure(trial: int) -> Array:
        fit = LeastSquares(batch.problem(trial), _normal_solution(batch, trial))
        for of_cell, row in zip(settings, ends[trial], strict=True):
            left = [setting for setting in of_cell if np.isnan(row[int(setting.integrates), 0])]
            weights = fit.rule.weights if any(setting.integrates for setting in left) else None
            remainder = Remainder(of_cell[0].space, fit.nodes, fit.threads, weights)
            for setting in left:
                error = ErrorOperator(
                    setting.space, fit, setting.integrates, remainder, even=setting.even
                )
                row[int(setting.integrates)] = engine.bracket(error, batch.tolerance)
        return ends[trial].reshape(-1, 4)

    missing = np.isnan(ends[:, :, [int(each.integrates) for each in asked]]).sum(axis=(1, 2, 3)) > 0
    ends[missing] = batch.each_trial(measure, 4, where=missing).reshape(ends.shape)[missing]
    return ends


def _normal_solution(batch: TrialBatch, trial: int) -> NormalSolution | None:
    gram = batch.normal_equations.gram
    if gram is None or not gram.has_condition_below(_MOST_CONDITION)[trial]:
        return None
    return NormalSolution(gram.dual(trial), float(gram.accuracy(trial)))


def _of_small_trials(batch: TrialBatch, settings: list[list[Setting]]) -> Array:
    """Those that are found for the whole batch at once, and NaN for the others."""
    ends, nodes = np.full((len(batch), len(batch.cells), 2, 2), np.nan), batch.nodes
    small = [
        (which, general)
        for which, of_cell in enumerate(settings)
        for general in (setting._replace(lattice=False) for setting in of_cell)
        if engine.is_batched(general)
    ]
    chosen = np.flatnonzero(~batch.singular & ~nodes.are_lattices(batch.spaces[0]))
    if small and len(chosen):
        scales = None if nodes.scales is None else nodes.scales[chosen]
        span, gram = batch.cells[0].span, batch.normal_equations.gram
        stable, fits = Batch.of_fits(
            span, nodes.points[chosen], scales, gram and gram.chosen(chosen)
        )
        for which, setting in small:
            ends[chosen[stable], which, int(setting.integrates)] = engine.batch_brackets(
                setting, fits
            )
    return ends
