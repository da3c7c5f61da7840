"""The extreme eigenvalues of H = L* L / n, which say how stable the fit is."""

from collections.abc import Sequence

import numpy as np

from solvers.costs import Work
from solvers.least_squares.krylov import NoConvergence
from solvers.least_squares.problem import SMALL_M
from solvers.numerics.arrays import Array
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.trials.quantities.base import Quantity
from solvers.trials.solve_cost import iterative_work


class Stability(Quantity):
    name = "stability"
    variables = {"eig_min": "least eigenvalue of H", "eig_max": "greatest eigenvalue of H"}
    default = True
    depends_on_fit = False

    def compute(self, batch: TrialBatch) -> Array:
        def measure(trial: int) -> tuple[float, float]:
            problem = batch.problem(trial)
            try:
                return problem.extremes
            except NoConvergence as error:
                problem.require_full_rank()  # Only the fit decides whether a trial is singular.
                raise RuntimeError(
                    f"the fit is sound, but {error}; leave out the quantity stability"
                ) from None

        extremes, units, _, accurate, _ = batch.normal_equations
        table = batch.each_trial(measure, 2, where=~accurate)
        with np.errstate(over="ignore"):
            table[accurate] = (extremes * units * units).T[accurate, None]
        return table

    def cost(self, cells: Sequence[Cell]) -> Work:
        cell = cells[0]
        if cell.m <= SMALL_M:
            return Work(0, 0)  # the check of the rank has computed them
        lanczos = iterative_work(cell, cell.n_nodes, 0, eigenvalues=True)
        shared = iterative_work(cell, cell.n_nodes, 0)  # the fit has built the operator
        return Work(lanczos.seconds - shared.seconds, lanczos.bytes - shared.bytes)
