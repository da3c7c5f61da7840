"""The driver's side of a task: the request that goes out, the outcome that is written down."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from solvers.trials.cell import Cell
from storage import Labels
from sweep.callables.shipping import ship
from sweep.errors import store_errors_as_input
from sweep.execution.batch import Block, Outcome, Request
from sweep.execution.packing import TaskQueue
from sweep.execution.progress import Progress
from sweep.execution.search import SearchRequest
from sweep.execution.tasks import Pending, Task
from sweep.plan import PlannedCell
from sweep.results.binding import Binding
from sweep.results.designs import Design, design_numbers, keep_designs, read_design
from sweep.results.measures import Measure
from sweep.schema.variables import QUANTITY_VARIABLES, VARIABLES, Status


class Recorder:
    def __init__(
        self,
        binding: Binding,
        progress: Progress,
        ship_cells: Callable[[Sequence[Cell | None]], bytes],
        pending: Pending,
        queue: TaskQueue,
    ) -> None:
        self.failures = 0
        self._pending, self._queue = pending, queue
        self._binding = binding
        self._ledger = binding.ledger
        self._progress = progress
        self._functions = ship(binding.plan.functions)
        self._quantities = ship(binding.plan.quantities)
        self._shipped_cells = lru_cache(maxsize=8)(
            lambda group: ship_cells([member.cell for member in group.members])
        )
        self._described: set[tuple[PlannedCell, tuple[str, ...]]] = set()

    def request(self, task: Task) -> Request | SearchRequest:
        names = _function_names(task)
        seeds = task.seeds[: task.group.solves(len(task.seeds))]
        labels = _compact(self._ledger.store.runs("seed")[seeds])
        if task.group.is_search:
            return SearchRequest(self._shipped_cells(task.group), labels)
        return Request(
            cells=self._shipped_cells(task.group),
            functions=self._functions,
            members=tuple(map(task.group.members.index, task.cells)),
            function_names=names,
            quantities=tuple(m.label for m in task.measures if m.label in QUANTITY_VARIABLES),
            tolerance=self._binding.plan.spec.measure.tolerance,
            seeds=labels,
            # Until one answer is in, every task asks: no trial is ok without these values.
            describe=any((cell, names) not in self._described for cell in task.cells),
            definitions=self._quantities,
            designs=self._designs(task) if task.group.search else (),
        )

    def record(self, task: Task, outcome: Outcome | list[Design | Block]) -> np.ndarray:
        """Write what a task returned. Gives back the seeds that it did not reach."""
        if not isinstance(outcome, Outcome):
            self._record_searches(task, outcome)
            return task.seeds[len(outcome) :]
        for member, description in outcome.descriptions.items():
            self._describe(task.group.members[member], _function_names(task), description)
        for block in outcome.blocks:
            seeds = task.seeds if task.group.deterministic else task.seeds[block.seeds]
            for row, member in enumerate(block.members):
                cell = task.group.members[member]
                if block.error:
                    self._close(cell, seeds, _status(block), block.error)
                else:
                    self._finish(task, cell, seeds, block, row)
        return task.seeds[len(task.seeds) if task.group.deterministic else outcome.done :]

    def fail(self, task: Task, message: str) -> None:
        if task.group.is_search:
            self._record_searches(task, [Block((), slice(0, 1), error=message)])
            return
        for cell in task.cells:
            self._close(cell, task.seeds, Status.FAILED, message)

    def save(self) -> None:
        self._ledger.store.set_live_note("progress", self._progress.as_note())
        self._ledger.store.flush()

    def close(self) -> None:
        """Save, then say that nothing is running: in a notebook this process lives on."""
        self.save()
        self._ledger.store.set_note("progress", {})
        self._ledger.store.flush()

    def _designs(self, task: Task) -> tuple[Design, ...]:
        store, index = self._ledger.store, self._binding.index(task.cells[0])
        with store_errors_as_input():  # so that the run saves what it has
            return tuple(read_design(store, k) for k in design_numbers(store, index, task.seeds[:]))

    def _record_searches(self, task: Task, found: list[Design | Block]) -> None:
        """Keep the nodes, and let their trials start. Those of a failed search fail with it."""
        designs = {k: each for k, each in enumerate(found) if isinstance(each, Design)}
        seeds, index = task.seeds[:][list(designs)], self._binding.index(task.cells[0])
        keep_designs(self._ledger.store, index, seeds, list(designs.values()))
        self._queue.release(self._pending.after(task.group, seeds))
        self._progress.advance_searches(len(found))
        for block in (each for each in found if isinstance(each, Block)):
            for waiting in self._pending.after(task.group, task.seeds[block.seeds]):
                for cell in waiting.cells:
                    self._close(cell, waiting.seeds, _status(block), block.error)

    def _describe(self, cell: PlannedCell, names: tuple[str, ...], values: dict[str, Any]) -> None:
        index = self._binding.index(cell)
        by_function = {k: v for k, v in values.items() if "function" in VARIABLES[k].dims}
        self._ledger.describe(index, None, {k: values[k] for k in values.keys() - by_function})
        for column, name in enumerate(names):
            self._ledger.describe(index, name, {k: v[column] for k, v in by_function.items()})
        self._described.add((cell, names))

    def _finish(self, task: Task, cell: PlannedCell, seeds: Labels, block: Block, row: int) -> None:
        def values(measure: Measure) -> dict[str, np.ndarray]:
            at = (row, names.index(measure.function)) if measure.function else (row,)
            return {name: block.values[name][at] for name in measure.variables}

        index, names = self._binding.index(cell), _function_names(task)
        for measure in task.measures:
            self._ledger.add(index, measure, seeds, values(measure), block.singular[row])
        self._ledger.finish(index, seeds)
        self._progress.advance(len(seeds))

    def _close(self, cell: PlannedCell, seeds: Labels, status: Status, message: str) -> None:
        self._ledger.mark(self._binding.index(cell), seeds, status, message)
        self._progress.advance(len(seeds))
        if status == Status.FAILED:
            self.failures += len(seeds)


def _status(block: Block) -> Status:
    return Status.SKIPPED if block.not_applicable else Status.FAILED


def _compact(seeds: np.ndarray) -> np.ndarray | range:
    """Ascending seeds, as a range if they have no gap: Dask keeps a client's last 1000 messages."""
    span = range(int(seeds[0]), int(seeds[-1]) + 1)
    return span if len(span) == len(seeds) else seeds


def _function_names(task: Task) -> tuple[str, ...]:
    return tuple(measure.function for measure in task.measures if measure.function)
