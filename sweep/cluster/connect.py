"""Which cluster a run uses, and connecting to it."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from sweep.cluster.deaths import KEY_PREFIX, ReportFirstDeath
from sweep.cluster.local import local_scheduler
from sweep.cluster.settings import USABLE_LOCAL_MEMORY, USABLE_MEMORY
from sweep.cluster.view import Cluster, LocalSize
from sweep.errors import InputError, RunError


@dataclass(frozen=True)
class ClusterChoice:
    """A client, a scheduler's address or a job queue's table; with none of them, local workers."""

    client: Client | None = None
    scheduler: str | None = None
    jobqueue: dict[str, Any] | None = None
    workers: int | None = None
    memory: int | None = None  # for all local workers together
    folder: Path = Path()  # where the relative paths of `jobqueue` start

    @property
    def is_local(self) -> bool:
        return self.client is None and self.scheduler is None and self.jobqueue is None

    @property
    def local_cores(self) -> int:
        return self.workers or CPU_COUNT

    @property
    def local_budget(self) -> float:
        return USABLE_LOCAL_MEMORY * (self.memory or MEMORY_LIMIT)

    def known_budget(self) -> float | None:
        """The most bytes that one task can have, where that is known without connecting."""
        if self.jobqueue is not None:
            from sweep.cluster.jobqueue import worker_memory

            return USABLE_MEMORY * worker_memory(self.jobqueue)
        return self.local_budget if self.is_local else None


@contextmanager
def connect(choice: ClusterChoice, tasks: int | None = None) -> Iterator[Cluster]:
    """Start or reach the cluster. No more local workers are started than there are `tasks`."""
    most_cores = 0
    with ExitStack() as stack:
        if choice.client is not None:
            client = choice.client
            if client.asynchronous or client.status != "running":
                raise InputError("client must be an open, synchronous dask.distributed.Client")
        elif choice.jobqueue is not None:
            from sweep.cluster.jobqueue import jobqueue_client, maximum_cores

            stack.enter_context(_without_dask_logs())
            client = stack.enter_context(jobqueue_client(choice.jobqueue, choice.folder))
            most_cores = maximum_cores(choice.jobqueue)
        else:
            workers = min(choice.local_cores, tasks or choice.local_cores)
            address = choice.scheduler or stack.enter_context(local_scheduler(workers))
            client = stack.enter_context(_client(address))
        local = LocalSize(choice.local_cores, choice.local_budget) if choice.is_local else None
        cluster = Cluster(client, local, most_cores)
        stack.callback(cluster.stop_watching)
        if choice.client is not None or choice.scheduler is not None:
            stack.enter_context(_sparing_workers(cluster))
        yield cluster


@contextmanager
def _sparing_workers(cluster: Cluster) -> Iterator[None]:
    """Keep a trial that crashes from using up the workers of a cluster that we were given."""
    client, name = cluster.client, KEY_PREFIX + uuid.uuid4().hex
    with suppress(Exception):  # A scheduler may lack our package, or take no plugins.
        client.register_plugin(ReportFirstDeath(name, client.id), name=name)
    # After this time a LocalCluster closes for good a nanny whose worker is down once more.
    no_timeout = {"distributed.deploy.lost-worker-timeout": "1000 days"}
    try:
        with dask.config.set(no_timeout if isinstance(client.cluster, LocalCluster) else {}):
            yield
    finally:
        with suppress(RunError):
            cluster.tell("unregister_scheduler_plugin", name=name)


@contextmanager
def _client(address: str) -> Iterator[Client]:
    """A client of our own, which leaves the user's Dask defaults alone and logs no tracebacks."""
    with _without_dask_logs():
        try:
            client = Client(address, set_as_default=False)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            hint = (
                " Dask reads the certificates from distributed.comm.tls in its configuration."
                if address.startswith("tls")
                else ""
            )
            raise InputError(f"cannot reach a scheduler at {address}: {error}.{hint}") from None
        try:
            yield client
        finally:
            client.close()


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    with _silenced("distributed"), _silenced("distributed.client"):  # each has its own level
        yield


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
