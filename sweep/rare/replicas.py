"""Replicas as tasks for the dispatcher. A replica's number takes the place of a seed."""

import pickle
from collections import Counter
from dataclasses import dataclass

import numpy as np

from solvers.trials.subset_simulation import Replica
from sweep.cluster.view import Cluster
from sweep.errors import RunError
from sweep.execution.clouds import CellShipper
from sweep.execution.dispatcher import Dispatcher
from sweep.execution.packing import TaskQueue
from sweep.execution.progress import Progress
from sweep.execution.signals import deferred_interrupt
from sweep.execution.tasks import Task
from sweep.execution.timing import Timing
from sweep.plan import Group, PlannedCell
from sweep.rare.simulation import Simulation
from sweep.rare.store import ReplicaStore


def replica_group(members: list[PlannedCell], simulation: Simulation) -> Group:
    """Cells that share their replicas, with the cost of one."""
    cell = members[0].cell
    assert cell is not None
    return Group(tuple(members), False, simulation.cost(cell))


@dataclass(frozen=True)
class ReplicaRequest:
    """One replica of one cell."""

    cell: bytes  # pickled, in a list
    replica: int
    simulation: Simulation

    def load(self) -> None:
        pickle.loads(self.cell)

    def run(self, threads: int, seconds: float) -> Replica | str:
        """The replica, or the error that it raised."""
        (cell,) = pickle.loads(self.cell)
        try:
            return self.simulation.run(cell, self.replica)
        except (Exception, SystemExit) as error:
            return f"{type(error).__name__}: {error}"


@dataclass
class _ReplicaBooks:
    """A failed replica ends the run: an estimate from the others alone would be biased."""

    store: ReplicaStore
    progress: Progress
    simulation: Simulation
    shipper: CellShipper
    fault: str = ""

    def request(self, task: Task) -> ReplicaRequest:
        cell = self.shipper.ship([task.cells[0].cell])
        return ReplicaRequest(cell, int(task.seeds[0]), self.simulation)

    def record(self, task: Task, result: Replica | str) -> np.ndarray:
        if isinstance(result, str):
            self.fail(task, result)
        else:
            self.store.record(list(task.cells), int(task.seeds[0]), result)
            self.progress.advance(1)
        return task.seeds[:0]

    def fail(self, task: Task, message: str) -> None:
        self.fault = self.fault or f"a replica of {task} failed ({message})"

    def save(self) -> None:
        self.store.flush()

    close = save


def run_replicas(
    replicas: list[tuple[Group, int]],
    simulation: Simulation,
    cluster: Cluster,
    store: ReplicaStore,
    quiet: bool,
) -> None:
    """Run these replicas in their order, and record each as it arrives."""
    tasks = (Task(group, group.members, (), np.array([number])) for group, number in replicas)
    queue = TaskQueue(tasks, Counter(group for group, _ in replicas), Timing())
    progress = Progress(len(replicas), "replica", quiet)
    with CellShipper(cluster) as shipper, deferred_interrupt() as interrupt, progress:
        books = _ReplicaBooks(store, progress, simulation, shipper)
        dispatcher = Dispatcher(cluster, queue, books, progress)
        dispatcher.run(lambda: interrupt.is_set() or bool(books.fault))
    if books.fault:
        raise RunError(books.fault)
