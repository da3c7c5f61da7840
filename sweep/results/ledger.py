"""What each trial has, and the one place where a trial's status changes.

`status` has no axis for functions or quantities, so the ledger records each of them apart. A
trial is ok or singular once it has all that the latest spec to name it asked for. Cells are given
by their index in the store, and seeds by their ascending positions.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from storage import Labels, Runs, Store, Writer, open_writer
from sweep.legacy.upgrade import DERIVATIONS, RELIABLE, read_derived
from sweep.results.damage import require_consistent
from sweep.results.implications import IN_EVERY_CELL, is_finished, never_nan
from sweep.results.measures import SOLVE, Measure, standard_variables, windows
from sweep.results.reading import require_trials
from sweep.results.reasons import MessageTable
from sweep.schema.axes import for_spaces
from sweep.schema.variables import DESIGN, MEASURE, MEASURED, REASON, SINGULAR, VARIABLES, Status

CellIndex = tuple[int, ...]
Description = Mapping[str, float]

# The values that vouch for the description of a cell, and for that of a function in it.
_DESCRIBED_BY = ("n_nodes", "truncation_error")


@contextmanager
def open_results(path: str | PathLike[str]) -> Iterator[Writer]:
    """Take the lease on a store of trials, which is made if there is none."""
    vouching = [*_DESCRIBED_BY, SINGULAR.name, MEASURED.name, "status"]
    variables = for_spaces(standard_variables(with_functions=False), several=False)
    with open_writer(path, variables, last=vouching, first=[DESIGN.name]) as store:
        require_trials(store)
        require_consistent(store)
        yield store


class LedgerReader:
    """The trials of a store, which may lack variables and measures that are newer than it."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._measures = _positions(store.coordinate(MEASURE.name))
        self._functions = _positions(store.coordinate("function"))

    def status(self, cell: CellIndex, seeds: np.ndarray) -> np.ndarray:
        return self.store.read("status", cell, seeds)

    def has(self, cell: CellIndex, measure: Measure, seeds: np.ndarray) -> np.ndarray:
        if measure.label not in self._measures:
            return np.zeros(len(seeds), dtype=bool)
        return self.store.read(MEASURED.name, (*cell, self._measures[measure.label]), seeds)

    def has_any(self, measure: Measure) -> bool:
        """Whether any trial of the store has this measure."""
        return self._any(MEASURED.name, MEASURE.dims[0], self._measures.get(measure.label, -1))

    def has_any_at(self, nodes: str) -> bool:
        """Whether anything was measured or designed at this node type."""
        position = _positions(self.store.coordinate("nodes")).get(nodes, -1)
        names = filter(self.store.__contains__, (MEASURED.name, DESIGN.name))
        return any(self._any(name, "nodes", position) for name in names)

    def _any(self, name: str, dim: str, position: int) -> bool:
        axis = self.store.generations[name].dims.index(dim)
        return any(
            block.take(position - region[axis].start, axis).any()
            for region, block in self.store.blocks(name)
            if region[axis].start <= position < region[axis].stop
        )

    def values(self, cell: CellIndex, measure: Measure, seeds: np.ndarray) -> dict[str, np.ndarray]:
        row = self._row(cell, measure.function)
        return {name: self._read(name, row, seeds) for name in measure.variables}

    def is_singular(self, cell: CellIndex, seeds: np.ndarray) -> np.ndarray:
        return self.store.read(SINGULAR.name, cell, seeds)

    def missing(
        self, cell: CellIndex, measures: Sequence[Measure], seeds: np.ndarray
    ) -> np.ndarray:
        """What the pending trials lack: a boolean array of shape (measures, seeds)."""
        pending = self.status(cell, seeds) == Status.PENDING
        lacking = np.zeros((len(measures), len(seeds)), dtype=bool)
        if pending.any():
            lacking[:] = [~self.has(cell, measure, seeds) for measure in measures]
            # Only an edit from outside leaves a trial pending that lacks nothing. Do it anew.
            lacking |= ~lacking.any(axis=0)
        return lacking & pending

    def is_described(self, cell: CellIndex, function: str | None = None) -> bool:
        """Whether the store has the `description`. A repair may have taken it from old trials."""
        names = IN_EVERY_CELL if function is None else ["truncation_error"]
        return not any(np.isnan(self._described(name, cell, function)) for name in names)

    def description(self, cell: CellIndex, function: str | None) -> Description:
        """The values without a seed: those of the cell, or those of one function in it."""
        names = self._by_last_axis["m_rule" if function is None else "function"]
        return {name: self._described(name, cell, function) for name in names}

    @cached_property
    def _by_last_axis(self) -> dict[str, list[str]]:
        variables = list(VARIABLES.values())
        return {
            axis: [variable.name for variable in variables if variable.dims[-1] == axis]
            for axis in ("m_rule", "function")
        }

    def _described(self, name: str, cell: CellIndex, function: str | None) -> float:
        *row, last = self._row(cell, function)
        return self._read(name, tuple(row), np.array([last]))[0]

    def _read(self, name: str, row: CellIndex, positions: np.ndarray) -> np.ndarray:
        """The values of a variable, also of one that the store is too old to have."""
        if name in self.store:
            return self.store.read(name, row, positions)
        if name not in DERIVATIONS:
            return np.full(len(positions), VARIABLES[name].fill)
        return read_derived(self.store, name, row, positions)

    def _row(self, cell: CellIndex, function: str | None) -> CellIndex:
        return cell if function is None else (*cell, self._functions[function])


class Ledger(LedgerReader):
    """The trials of a store under its lease. Seeds of the type `Labels` may be very many."""

    store: Writer

    def __init__(self, store: Writer) -> None:
        super().__init__(store)
        self._messages = MessageTable(store)

    def describe(self, cell: CellIndex, function: str | None, values: Description) -> None:
        """Store a `description`. Of one on which trials rest, only the gaps are filled."""
        measure = SOLVE if function is None else Measure.of_function(function)
        if self.is_described(cell, function) and self._first_with(cell, measure) is not None:
            stored = self.description(cell, function)  # Another release may have other digits.
            values = {name: _kept(name, stored[name], value) for name, value in values.items()}
        *row, last = self._row(cell, function)
        for name in sorted(values, key=_DESCRIBED_BY.__contains__):  # Any write may flush.
            self.store.write(name, tuple(row), np.array([last]), values[name])

    def add(
        self,
        cell: CellIndex,
        measure: Measure,
        seeds: Labels,
        values: Mapping[str, ArrayLike],
        singular: ArrayLike,
    ) -> None:
        """Store one measure of some trials. Their status is the caller's next step."""
        row, flags = self._row(cell, measure.function), (*cell, self._measures[measure.label])
        for part in windows(len(seeds)):
            some = seeds[part]
            for name in measure.variables:
                self.store.write(name, row, some, np.broadcast_to(values[name], len(seeds))[part])
            is_singular = np.broadcast_to(singular, len(seeds))[part]
            self.store.write(SINGULAR.name, cell, some[is_singular], True)
            self.store.write(MEASURED.name, flags, some, True)

    def finish(self, cell: CellIndex, seeds: Labels) -> None:
        """Make trials ok or singular."""
        for some in _pieces(seeds):
            status = np.where(self.is_singular(cell, some), Status.SINGULAR, Status.OK)
            self.store.write("status", cell, some, status)

    def mark(self, cell: CellIndex, seeds: Labels, status: Status, message: str = "") -> None:
        """Make trials pending, failed or skipped."""
        for some in _pieces(seeds):
            if status != Status.PENDING:
                self.store.write(REASON.name, cell, some, self._messages.number(message))
            self.store.write("status", cell, some, status)

    def skip(self, cell: CellIndex, seeds: Labels, reason: str) -> None:
        """Skip the trials that have nothing. Those of an earlier spec keep what they have."""
        for some in _pieces(seeds):
            status = self.status(cell, some)
            idle = (status == Status.PENDING) | (status == Status.SKIPPED)
            solved = self.has(cell, SOLVE, some)
            if (idle & solved).any() and self.is_described(cell):
                self.finish(cell, some[idle & solved])
            self.mark(cell, some[idle & ~solved], Status.SKIPPED, reason)

    def ask(
        self,
        cell: CellIndex,
        measures: Sequence[Measure],
        seeds: Labels,
        retry_failed: bool,
        describe: Callable[[], Description],
    ) -> int:
        """Make the trials pending that lack one of `measures`. Returns how many are pending.

        `describe` gives the cell's description, should its trials lack nothing else.
        """
        count = 0
        for some in _pieces(seeds):
            status = self.status(cell, some)
            finished = is_finished(status)
            complete = np.all([self.has(cell, measure, some) for measure in measures], axis=0)
            # A run was killed just before it wrote their status, a wider spec was given up, or a
            # repair was in doubt about them.
            restored = complete & ~finished
            if complete.any() and not self.is_described(cell):
                self.describe(cell, None, describe())
            if restored.any():
                restored[restored] = self._hold_values(cell, measures, some[restored])
                self.finish(cell, some[restored])
            pending = ~(restored | (complete & finished))
            if not retry_failed:
                pending &= status != Status.FAILED
            self.mark(cell, some[pending & (status != Status.PENDING)], Status.PENDING)
            count += int(pending.sum())
        return count

    def _hold_values(
        self, cell: CellIndex, measures: Sequence[Measure], seeds: np.ndarray
    ) -> np.ndarray:
        columns = [
            self.store.read(name, self._row(cell, measure.function), seeds)
            for measure in measures
            for name in never_nan(measure)
        ]
        return self.is_singular(cell, seeds) | ~np.isnan(columns).any(axis=0)

    def repeat(self, cell: CellIndex, measures: Sequence[Measure], seeds: Labels) -> None:
        """Give `seeds` of a deterministic cell whatever any other of its seeds has."""
        for measure in measures:
            if (donor := self._first_with(cell, measure)) is not None:
                values, singular = self.values(cell, measure, donor), self.is_singular(cell, donor)
                for some in _pieces(seeds):
                    self.add(cell, measure, some[~self.has(cell, measure, some)], values, singular)

    def _first_with(self, cell: CellIndex, measure: Measure) -> np.ndarray | None:
        """The first seed that has a measure, as an array of length 1."""
        for some in _pieces(Runs.of(range(self.store.generations["seed"].shape[0]))):
            if len(found := some[self.has(cell, measure, some)]):
                return found[:1]
        return None


def _kept(name: str, stored: float, new: float) -> float:
    if name == RELIABLE:  # It speaks for all seeds of a cell, whichever release ran them.
        return stored and new
    return new if np.isnan(stored) or stored == VARIABLES[name].fill else stored


def _pieces(seeds: Labels) -> Iterator[np.ndarray]:
    return (seeds[part] for part in windows(len(seeds)))


def _positions(labels: np.ndarray) -> dict[str, int]:
    return {label: position for position, label in enumerate(labels.tolist())}
