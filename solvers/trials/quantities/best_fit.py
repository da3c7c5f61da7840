"""The m with the least worst-case L2 error on a trial's nodes, and that error."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from solvers.costs import Work
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space, with_indices
from solvers.spaces.tensor import spectral_of
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.trials.quantities.base import Refined
from solvers.worst_case.best_fit import search
from solvers.worst_case.best_fit.columns import Columns


class BestFit(Refined):
    name = "best_fit"
    variables = {
        "best_fit_error": "least worst-case L2 error of any m, lower end",
        "best_fit_error_upper": "least worst-case L2 error of any m, upper end",
        "best_fit_m": "m with the least worst-case L2 error",
    }
    may_be_nan = True
    depends_on_fit = depends_on_m = integrates = False

    def compute(self, batch: TrialBatch) -> Array:
        spaces = [with_indices(space, None) for space in batch.spaces]
        best = partial(
            search.best_fits, list(map(spectral_of, spaces)), partial(_columns, spaces[0])
        )
        trials = map(batch.cells[0].for_fit(batch.nodes).trial, range(len(batch)))
        return np.array([list(best(nodes, batch.tolerance, batch.threads)) for nodes in trials])

    def cost_at(self, cells: Sequence[Cell], tolerance: float) -> Work:
        works = []
        for cell in cells:
            space = spectral_of(with_indices(cell.space, None))
            lattice = cell.on_lattice and space.lattices is not None
            works.append(search.price(space, cell.n_nodes, tolerance, lattice))
        return Work(sum(work.seconds for work in works), max(work.bytes for work in works))


@lru_cache(maxsize=16)
def _columns(space: Space, m: int) -> Columns:
    return Columns(space.span(m), space.ordering.nested(m) if space.is_product else np.arange(m))
