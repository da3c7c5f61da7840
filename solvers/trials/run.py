"""Run the trials of cells that differ only in s and m: draw, solve, measure."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solvers.functions.base import Function, Projection
from solvers.least_squares.gram import BATCH_ENTRIES
from solvers.least_squares.perturbation import Correction
from solvers.least_squares.problem import Problem
from solvers.nodes.base import NodeBatch
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.clock import computing_seconds
from solvers.numerics.probes import fresh_probes
from solvers.numerics.scaling import norms
from solvers.spaces.points import damped_samples, log_damping
from solvers.spaces.space import with_indices
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell, rows_by_matrix, with_designs
from solvers.trials.quantities.base import Quantity
from solvers.trials.quantities.catalogue import look_up_quantities

_FUNCTION_ERRORS = (
    "aliasing_error",
    "l2_error",
    "l2_error_stderr",
    "integration_error",
    "integration_error_stderr",
)
# An exact error keeps the standard error 0 if the solve can have moved it by no more than this
# share of the L2 error plus this share of ||P f||, and if that is below this share of itself.
_OF_L2_ERROR, _OF_NORM, _OF_ITSELF = 1e-6, 1e-13, 1e-2


class Trials(NamedTuple):
    singular: Array  # (cells, seeds)
    values: dict[str, Array]  # (cells, seeds), or (cells, functions, seeds)


def run_trials(
    cells: Sequence[Cell],
    seeds: Sequence[int] | Array,
    functions: Sequence[Function],
    quantities: Collection[str | Quantity],
    tolerance: float,
    threads: int = 1,
) -> Trials:
    """The variables of each cell and seed, by name. Work that is equal across cells is done once.

    No value depends on which other seeds, cells, functions or quantities come with it.
    """
    if len({cell.family_key for cell in cells}) != 1:
        raise ValueError("these cells differ in more than s and m")
    started, cells = computing_seconds(), with_designs(cells, seeds)
    designing = computing_seconds() - started
    run = _Run(cells, seeds, functions, look_up_quantities(quantities), tolerance, threads)
    entries = cells[0].n_nodes * max(
        cells[0].space.d, *(cell.span.symmetric.size for cell in cells)
    )
    with fresh_probes(cells[0].is_designed):
        for part in blocks(len(seeds), BATCH_ENTRIES // entries):
            run.measure(part)
    run.values["seconds"] += designing / max(len(seeds), 1)
    return Trials(run.singular, run.values)


def trial_rule(cell: Cell, seed: int) -> tuple[Array, Array]:
    """The nodes and the cubature weights of one trial."""
    drawn = cell.draw([seed])
    weights = Problem(cell.span, cell.for_fit(drawn).trial(0)).cubature()
    logarithms = log_damping(cell.space.system, drawn.points[0])
    return drawn.points[0], weights if logarithms is None else weights * np.exp(logarithms)


class _Run:
    """Fills the arrays of results. A row is a cell, and a part is a slice of the seeds."""

    def __init__(
        self,
        cells: Sequence[Cell],
        seeds: Sequence[int] | Array,
        functions: Sequence[Function],
        quantities: Sequence[Quantity],
        tolerance: float,
        threads: int,
    ) -> None:
        self.cells, self.seeds = cells, np.asarray(seeds, dtype=np.int64)
        self.functions, self.tolerance, self.threads = functions, tolerance, threads
        self.of_nodes = {q.name: q for q in quantities if not q.depends_on_m}
        self.of_matrix = {q.name: q for q in quantities if q.depends_on_m}
        self.matrices = rows_by_matrix(cells)
        for function in functions:
            function.check(cells[0].space)
        self.projections = {
            row: [f.project(cells[row].space, cells[row].m, cells[row].n_nodes) for f in functions]
            for row, *_ in self.matrices
        }

        shape = len(cells), len(seeds)
        self.singular = np.zeros(shape, dtype=bool)
        self.values = {"seconds": np.zeros(shape), "iterations": np.zeros(shape)}
        for name in _FUNCTION_ERRORS if functions else ():
            self.values[name] = np.full((len(cells), len(functions), len(seeds)), np.nan)
        for quantity in quantities:
            if taken := self.values.keys() & quantity.variables.keys():
                raise ValueError(f"the quantity {quantity.name}: rename the variable {min(taken)}")
            self.values |= {name: np.full(shape, np.nan) for name in quantity.variables}

    def measure(self, part: slice) -> None:
        # Comparing the nodes also serves node types that do not say whether they depend on m.
        node_sets: list[tuple[NodeBatch, list[int]]] = []
        for rows in self.matrices:
            nodes = self._measure_matrix(rows, part)
            if self.of_nodes:
                equal = (r for other, r in node_sets if _are_equal(nodes, other))
                if (sharing := next(equal, None)) is None:
                    node_sets.append((nodes, list(rows)))
                else:
                    sharing += rows
        for nodes, rows in node_sets:
            self._measure_nodes(rows, part, nodes)

    def _measure_matrix(self, rows: list[int], part: slice) -> NodeBatch:
        """All that depends on m, for cells that share their matrix. Returns their nodes."""
        cells, seeds = [self.cells[row] for row in rows], self.seeds[part]
        cell = cells[0]
        projections = self.projections[rows[0]]
        guesses = [projection.coefficients for projection in projections]
        started = computing_seconds()
        nodes = cell.for_fit(drawn := cell.draw(seeds))
        points = nodes.points.reshape(-1, cell.space.d)
        formulas = (partial(f.samples, cell.space) for f in self.functions)
        samples = [
            damped_samples(cell.space.system, f, points).reshape(len(seeds), -1) for f in formulas
        ]
        batch = TrialBatch(
            cells, seeds, nodes, self.of_matrix, self.tolerance, self.threads, samples, guesses
        )

        # First those that a singular trial keeps, while no trial is left out as singular.
        quantities = self.of_matrix.values()
        tables = {q.name: _table(q, batch) for q in quantities if not q.depends_on_fit}
        deviations = _deviations(batch, samples, guesses)
        tables |= {q.name: _table(q, batch) for q in quantities if q.depends_on_fit}

        for quantity in quantities:
            self._record(quantity, tables[quantity.name], batch.singular, rows, part)
        for which, projection in enumerate(projections):
            errors = _function_errors(projection, deviations[which], cell.span)
            for name, value in zip(_FUNCTION_ERRORS, errors, strict=True):
                self.values[name][rows, which, part] = np.where(batch.singular, np.nan, value)
        self.singular[rows, part] = batch.singular
        self.values["iterations"][rows, part] = batch.iterations
        self.values["seconds"][rows, part] = (computing_seconds() - started) / len(seeds)
        return drawn

    def _measure_nodes(self, rows: list[int], part: slice, nodes: NodeBatch) -> None:
        """The quantities that do not depend on m, once for each space."""
        started = computing_seconds()
        spaces = [with_indices(self.cells[row].space, None) for row in rows]
        of_space = {space: self.cells[row] for space, row in zip(spaces, rows, strict=True)}
        cells = list(of_space.values())
        seeds = self.seeds[part]
        batch = TrialBatch(cells, seeds, nodes, self.of_nodes, self.tolerance, self.threads)
        places = list(map(list(of_space).index, spaces))
        for quantity in self.of_nodes.values():
            # These say nothing of the fit, so they cannot make a trial singular.
            table = _table(quantity, batch)[:, places]
            self._record(quantity, table, np.zeros(len(seeds), dtype=bool), rows, part)
        self.values["seconds"][rows, part] += (computing_seconds() - started) / len(seeds)

    def _record(
        self, quantity: Quantity, table: Array, singular: Array, rows: list[int], part: slice
    ) -> None:
        if not quantity.may_be_nan and np.isnan(table[~singular]).any():
            raise FloatingPointError(
                f"the quantity {quantity.name} gave NaN; if it is meant to, set may_be_nan = True"
            )
        if quantity.depends_on_fit:
            table = np.where(singular[:, None, None], np.nan, table)
        for name, column in zip(quantity.variables, table.T, strict=True):
            self.values[name][rows, part] = column


def _are_equal(one: NodeBatch, other: NodeBatch) -> bool:
    def arrays(nodes: NodeBatch) -> Iterator[Any]:
        return (array for trial in range(len(nodes.points)) for array in nodes.trial(trial))

    return all(map(np.array_equal, arrays(one), arrays(other)))


def _table(quantity: Quantity, batch: TrialBatch) -> Array:
    """The quantity's values, of shape (trials, cells, variables)."""
    table = np.asarray(quantity.compute(batch))
    trials, cells, columns = shape = len(batch), len(batch.cells), len(quantity.variables)
    if table.dtype.kind not in "biuf" or table.shape not in (shape, (trials, 1, columns)):
        raise ValueError(
            f"the quantity {quantity.name} gave {table.dtype} of shape {table.shape}; it must give "
            f"real numbers of shape (trials, cells, variables) = ({trials}, {cells}, {columns})"
        )
    return np.broadcast_to(table, shape)


def _deviations(
    batch: TrialBatch, samples: Sequence[Array], guesses: Sequence[Array]
) -> list[Correction]:
    """For each function, its fits minus the guess, shape (trials, m). Marks the singular trials."""
    _, _, corrections, accurate, _ = batch.normal_equations
    dtype = batch.cells[0].span.dtype
    deviations = [
        Correction(found.astype(np.result_type(found, values, dtype)), error.copy())
        for found, error, values in zip(*corrections, samples, strict=True)
    ]

    def solve(trial: int) -> tuple[()]:
        problem = batch.problem(trial)
        problem.require_full_rank()
        for (found, error), values, guess in zip(deviations, samples, guesses, strict=True):
            found[trial], error[trial] = problem.correction(values[trial], guess)
        return ()

    batch.each_trial(solve, 0, where=~accurate)
    return deviations


def _function_errors(
    projection: Projection, fits: Correction, span: Eigenfunctions
) -> tuple[Array, ...]:
    """The values of _FUNCTION_ERRORS, each of shape (trials,)."""
    aliasing, l2, l2_stderr = projection.errors(fits.coefficients)
    integration = abs(projection.missed_integral - fits.coefficients @ span.integrals)
    ordinary = _OF_L2_ERROR * l2 + _OF_NORM * norms(projection.coefficients)

    def with_solve(stderr: Array | float, value: Array, functional_norm: Array | float) -> Array:
        bound = fits.error * functional_norm
        is_exact = (stderr == 0) & (bound <= np.minimum(ordinary, _OF_ITSELF * value))
        return np.where(is_exact, 0, np.hypot(stderr, bound))

    return (
        aliasing,
        l2,
        with_solve(l2_stderr, l2, span.volume**0.5),
        integration,
        with_solve(projection.integral_stderr, integration, norms(span.integrals)),
    )
