"""One run of a plan, from locking the store to its summary."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike

from solvers.trials.cell import Cell
from storage import Runs, open_dataset
from sweep.callables.shipping import ship
from sweep.cluster.connect import ClusterChoice, connect
from sweep.cluster.view import Cluster, check_fit
from sweep.console import say
from sweep.errors import RunError, store_errors_as_input
from sweep.execution.calls import call_sentences
from sweep.execution.clouds import CellShipper
from sweep.execution.dispatcher import Dispatcher
from sweep.execution.in_driver import InDriver
from sweep.execution.packing import TaskQueue
from sweep.execution.progress import Progress
from sweep.execution.recorder import Recorder
from sweep.execution.signals import deferred_interrupt
from sweep.execution.tasks import Pending
from sweep.execution.timing import Timing
from sweep.plan import Plan, PlannedCell
from sweep.results.binding import Backlog, Binding, bind
from sweep.results.ledger import open_results
from sweep.schema.checkpoints import SeedTarget
from sweep.statistics.stopping import satisfied
from sweep.summary.closing import Summary, summarize_run
from sweep.text import counted

RESUME_HINT = "What was finished is in the store; the same command goes on from there."
_ANNOUNCE_SECONDS = 30.0
_SEARCHES = "Each set of designed nodes takes a search, which may last minutes."


@dataclass(frozen=True)
class Options:
    cluster: ClusterChoice
    fail_fast: bool = False
    retry_failed: bool = False
    quiet: bool = False


def run_plan(plan: Plan, store: str | PathLike[str], options: Options) -> Summary:
    """Compute what the store lacks of the plan."""
    check_fit(plan.groups, options.cluster.known_budget())
    try:
        with store_errors_as_input(), ExitStack() as stack:
            return _Run(plan, options, stack).into(store)
    except RunError as error:
        raise RunError(f"{str(error).rstrip('.')}. {RESUME_HINT}") from error.__cause__
    except OSError as error:
        raise RunError(f"cannot go on writing {store}: {error}. {RESUME_HINT}") from error


class _Run:
    def __init__(self, plan: Plan, options: Options, stack: ExitStack) -> None:
        self._plan = plan
        self._options = options
        self._stack = stack
        self._cluster: Cluster | None = None
        self._ship_cells: Callable[[Sequence[Cell | None]], bytes] = ship
        self._in_driver = InDriver(plan, options.cluster.is_local, options.quiet)
        self._timing = Timing()
        self._announced: float | None = None

    def into(self, path: str | PathLike[str]) -> Summary:
        choice, seeds = self._options.cluster, self._plan.spec.seeds
        if choice.client is not None or choice.scheduler is not None:
            self._connected(None)  # It may be refused, and then the store must be untouched.
        store = self._stack.enter_context(open_results(path))
        counts = seeds.target.checkpoints() if seeds.target else [len(seeds.values)]
        cells = [cell for cell in self._plan.cells if cell.cell is not None]
        with bind(self._plan, store) as binding:
            binding.skip_inapplicable()
            first = binding.seeds.part(0, counts[0])
            backlog = binding.ask(cells, first, self._options.retry_failed)
        if backlog and binding.notes and not self._options.quiet:  # The summary may be days away.
            say("\n".join(binding.notes))
        going = self._compute(binding, backlog, first)
        for done, count in zip(counts, counts[1:], strict=False):
            assert seeds.target
            if not going or not (cells := _unsatisfied(binding, cells, seeds.target, done)):
                break
            more = binding.seeds.part(done, count)
            backlog = binding.ask(cells, more, self._options.retry_failed)
            store.flush()
            going = self._compute(binding, backlog, more)
        return summarize_run(binding, with_results=not self._options.quiet)

    def _connected(self, tasks: int | None) -> Cluster:
        if self._cluster is None:
            self._cluster = self._stack.enter_context(connect(self._options.cluster, tasks))
            self._ship_cells = self._stack.enter_context(CellShipper(self._cluster)).ship
            self._cluster.check_workers(self._plan.groups)
        return self._cluster

    def _announce(self, backlog: Backlog, trials: int, searches: int) -> None:
        """Say what is computed: once, and for seeds on demand again after a long while."""
        target, now = self._plan.spec.seeds.target, time.monotonic()
        cells = counted(sum(map(len, backlog.values())), "cell")
        if target is None:
            line = f"Computing {counted(trials, 'trial')}."
        elif self._announced is None:
            line = f"Computing seeds on demand in {cells}, at most {target.max:,} in each."
        elif now - self._announced > _ANNOUNCE_SECONDS:
            line = f"Adding {counted(trials, 'trial')} in {cells}."
        else:
            return
        for sentence in call_sentences(self._plan) if self._announced is None else ():
            say(f"For the whole spec, {sentence}")
        self._announced = now
        say(line + f" {_SEARCHES}" * bool(searches))

    def _compute(self, binding: Binding, backlog: Backlog, seeds: Runs) -> bool:
        """Run the pending trials. Returns whether the run should go on."""
        if not backlog:
            return True
        quiet, on_demand = self._options.quiet, self._plan.spec.seeds.target is not None
        trials = sum(sum(pending.values()) for pending in backlog.values())
        pending = Pending(binding, backlog, seeds)
        if not quiet:
            self._announce(backlog, trials, pending.searches)
        tasks = None if on_demand else sum(pending.solves.values())
        is_short = self._cluster is None and self._in_driver.takes(pending.solves)
        if not is_short:
            self._connected(tasks)
        queue = TaskQueue(pending.tasks(), pending.solves, self._timing)
        progress = Progress(trials, "trial", quiet, on_demand, pending.searches)
        with deferred_interrupt() as interrupt, progress:
            recorder = Recorder(binding, progress, self._ship_cells, pending, queue)

            def should_stop() -> bool:
                return interrupt.is_set() or (self._options.fail_fast and recorder.failures > 0)

            if is_short:
                self._in_driver.run(queue, recorder, progress, should_stop)
            if not is_short or (queue.peek(1) and not should_stop()):
                Dispatcher(self._connected(tasks), queue, recorder, progress).run(should_stop)
            return not should_stop()


def _unsatisfied(
    binding: Binding, cells: list[PlannedCell], target: SeedTarget, count: int
) -> list[PlannedCell]:
    """The cells whose failure probability the first `count` seeds leave too vague."""
    dataset = open_dataset(binding.ledger.store)
    if target.event == "individual":
        dataset = dataset.sel(function=list(binding.plan.functions))
    done = satisfied(target, dataset, count).transpose(*binding.axes).values
    return [cell for cell in cells if not done[binding.index(cell)]]
