"""The errors of other methods on a trial's nodes: the optimal ones, and the nodes' own rule."""

import numpy as np

from solvers.nodes.base import Nodes
from solvers.nodes.squares import in_range
from solvers.numerics.arrays import Array
from solvers.spaces.space import with_indices
from solvers.spaces.tensor import for_optimal, spectral_of
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.trials.quantities.base import Refined
from solvers.worst_case import engine
from solvers.worst_case.batch import Batch
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.methods import Optimal


class _OfOptimal(Refined):
    depends_on_fit = depends_on_m = False

    def setting(self, cell: Cell, tolerance: float) -> Setting:
        setting = super().setting(cell, tolerance)
        return setting._replace(space=for_optimal(cell.space), optimal=True, even=False)

    def compute(self, batch: TrialBatch) -> Array:
        spectrals = list(map(for_optimal, batch.spaces))

        def brackets(nodes: Nodes) -> list[tuple[float, float]]:
            inside = in_range(batch.spaces[0].system, nodes.points)[1]
            method = Optimal(nodes if inside.all() else Nodes(nodes.points[inside]), batch.threads)
            found = []
            for spectral in spectrals:
                error = ErrorOperator(spectral, method, self.integrates)
                lower, upper = engine.bracket(error, batch.tolerance)
                if not inside.all():  # the nodes at which the basis overflows could lower the error
                    lower = spectral.least_error(len(inside), self.integrates)
                found.append((lower, upper))
            return found

        return np.array([brackets(batch.nodes.trial(t)) for t in range(len(batch))])


class OptimalError(_OfOptimal):
    name = "optimal"
    variables = {
        "optimal_error": "least worst-case L2 error, lower end",
        "optimal_error_upper": "least worst-case L2 error, upper end",
    }
    integrates = False


class OptimalIntegration(_OfOptimal):
    name = "optimal_integration"
    variables = {
        "optimal_integration_error": "least worst-case integration error, lower end",
        "optimal_integration_error_upper": "least worst-case integration error, upper end",
    }
    integrates = True


class OwnWeights(Refined):
    name = "own_weights"
    variables = {
        "own_weights_error": "worst-case integration error of the nodes' own rule, lower end",
        "own_weights_error_upper": "worst-case integration error of the nodes' own rule, upper end",
    }
    may_be_nan = integrates = True
    depends_on_fit = depends_on_m = False

    def setting(self, cell: Cell, tolerance: float) -> Setting:
        setting = super().setting(cell, tolerance)
        return setting._replace(space=spectral_of(with_indices(cell.space, None)))

    def compute(self, batch: TrialBatch) -> Array:
        ends = np.full((len(batch), len(batch.cells), 2), np.nan)
        trials = [batch.nodes.trial(t) for t in range(len(batch))]
        lattices = batch.nodes.are_lattices(batch.spaces[0])
        for table, cell in zip(ends.transpose(1, 0, 2), batch.cells, strict=True):
            setting = self.setting(cell, batch.tolerance)._replace(lattice=False)
            found = enumerate(_weights(cell, nodes) for nodes in trials)
            rules = {t: weights for t, weights in found if weights is not None}
            small = [t for t in rules if not lattices[t] and _suit_a_batch(rules[t])]
            if small and engine.is_batched(setting):
                stacked = Batch.of_rules(
                    cell.for_fit(batch.nodes).points[small], np.array([rules[t] for t in small])
                )
                table[small] = engine.batch_brackets(setting, stacked)
            for t in rules.keys() & np.flatnonzero(np.isnan(table[:, 0])).tolist():
                table[t] = engine.rule_bracket(
                    setting.space, trials[t], rules[t], batch.tolerance, batch.threads, setting.even
                )
        return ends


def _weights(cell: Cell, nodes: Nodes) -> Array | None:
    if (given := cell.node_type.own_weights(cell.space, nodes)) is None:
        return None
    weights = np.array(given, dtype=complex if np.iscomplexobj(given) else float)
    if weights.shape != (cell.n_nodes,) or not np.isfinite(weights).all() or np.ma.is_masked(given):
        raise ValueError(
            f"own_weights of the node type {cell.node_type.name} gave the shape {weights.shape}; "
            f"it must give {cell.n_nodes} finite numbers, none of them masked, or None"
        )
    return weights


def _suit_a_batch(weights: Array) -> bool:
    return weights.dtype.kind == "f" and np.abs(weights).max() <= engine.MOST_WEIGHT
