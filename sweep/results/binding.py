"""A plan laid over a store."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from solvers.trials.cell import describe
from storage import Runs, Writer
from sweep.errors import InputError
from sweep.inputs.records import class_differences, is_of_callable, same_content, source_notes
from sweep.legacy.upgrade import extended
from sweep.plan import Group, Plan, PlannedCell
from sweep.results.contents import Contents, cell_positions, extension, seed_positions
from sweep.results.ledger import CellIndex, Description, Ledger, LedgerReader
from sweep.results.measures import SOLVE, Measure, measures_of
from sweep.results.spaces import labels_among
from sweep.schema.axes import CELL_AXES
from sweep.schema.variables import VARIABLES

# For each group with work to do, the number of pending trials in each of its cells.
Backlog = dict[Group, dict[PlannedCell, int]]


class Binding:
    """Where a plan's cells and seeds lie in a store that has all their labels."""

    def __init__(
        self, plan: Plan, asked: Contents, store: Writer, notes: Sequence[str] = ()
    ) -> None:
        self.plan = plan
        self.notes = notes  # on the user's files and functions
        self.ledger = Ledger(store)
        self.seeds = seed_positions(store, asked)
        self._places = cell_positions(store, plan, asked)
        self.axes = tuple(self._places)  # those of the store's cells

    def index(self, cell: PlannedCell) -> CellIndex:
        return tuple(places[getattr(cell.labels, axis)] for axis, places in self._places.items())

    def measures(self, cell: PlannedCell) -> tuple[Measure, ...]:
        return measures_of(self.plan.spec.measure.quantities, cell.functions)

    def skip_inapplicable(self) -> None:
        for cell in self.plan.cells:
            if cell.cell is None:
                self.ledger.skip(self.index(cell), self.seeds, cell.reason)

    def ask(self, cells: Iterable[PlannedCell], seeds: Runs, retry_failed: bool) -> Backlog:
        """Make pending whatever these trials lack."""
        wanted = set(cells)
        backlog: Backlog = {}
        for group in self.plan.groups:
            for cell in filter(wanted.__contains__, group.members):
                index, measures = self.index(cell), self.measures(cell)
                if group.deterministic:
                    self.ledger.repeat(index, measures, seeds)
                description = partial(_description, cell)
                if pending := self.ledger.ask(index, measures, seeds, retry_failed, description):
                    backlog.setdefault(group, {})[cell] = pending
        return backlog


def _description(planned: PlannedCell) -> Description:
    assert planned.cell is not None
    values = describe(planned.cell, [])
    return {name: value for name, value in values.items() if VARIABLES[name].dims == CELL_AXES}


@contextmanager
def bind(plan: Plan, store: Writer) -> Iterator[Binding]:
    """Extend the store to the plan. Readers see the new labels only when the block has ended."""
    asked, stored = Contents.of_plan(plan), Contents.of_store(store)
    if taken := plan.spec.grid.other_spellings & set(stored.coordinates["nodes"].tolist()):
        raise InputError(
            f"the nodes {min(taken)!r} in {stored.name} are a node type of yours, which is not "
            "registered in this process. The store is unchanged; register it, or spell the "
            "built-in one with an s."
        )
    sources = stored.attrs.get("sources", {})
    # The user's code may be mended as long as it has only ever failed.
    mended = frozenset(
        name
        for name in sources.keys() & plan.sources.keys()
        if not same_content(sources[name], plan.sources[name])
        and (
            name in plan.functions
            or (name in plan.axes["nodes"] and is_of_callable(plan.sources[name]))
        )
        and not _has_results(store, "function" if name in plan.functions else "nodes", name)
    )
    notes = plan.notes + source_notes(plan.sources, sources)
    if "specs" in stored.attrs:
        changed = class_differences(stored.attrs, asked.attrs)
        mended |= {key for key in changed if not _has_results(store, *key.split(" ", 1))}
        unrecorded = sorted(plan.classes.keys() - stored.attrs.get("classes", {}).keys())
        notes += [
            f"Note: the store has results of the {key}, but no digest of that class. If it has "
            "changed since they were computed, they are of another class. It is recorded now."
            for key in unrecorded
            if _has_results(store, *key.split(" ", 1))
        ]
    joined = extension(stored, asked, mended)
    if len(joined.spaces) > 1:
        notes += [
            f"Note: the store has the space {theirs!r} under the label {ours!r}, which it keeps."
            for theirs, ours in labels_among(joined.spaces, asked.spaces).items()
            if ours != theirs
        ]
    with extended(store, joined.layout()):
        yield Binding(plan, asked, store, notes)


def _has_results(store: Writer, kind: str, name: str) -> bool:
    ledger = LedgerReader(store)
    if kind == "nodes":
        return ledger.has_any_at(name)
    if kind == "function":
        return ledger.has_any(Measure.of_function(name))
    return ledger.has_any(SOLVE if kind == "basis" else Measure(name, ()))
