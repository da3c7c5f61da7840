"""The local cluster: a scheduler and its nannies, in a process of their own.

Dask's LocalCluster closes a nanny for good if its worker happens to be down 15 seconds after an
earlier death, so we keep the nannies ourselves.
"""

import asyncio
import itertools
import logging
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from sweep.cluster.process import child_process, pipe_to_driver
from sweep.cluster.settings import configure_process
from sweep.console import say
from sweep.errors import RunError

_LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "dashboard": False,
    "dashboard_address": "127.0.0.1:0",
}
_PRELOAD = "from sweep.console import protect_worker; protect_worker()"
_START_ATTEMPTS = 3
_START_SECONDS = 300  # Many interpreters that start from a network file system are slow.


@contextmanager
def local_scheduler(workers: int) -> Iterator[str]:
    """Start single-threaded workers and their scheduler on loopback. Yields its address."""
    with child_process(__name__, str(workers)) as child:
        assert child.stdout
        if not (address := child.stdout.readline().strip()):
            raise RunError("the local Dask cluster did not start")
        yield address


async def _keep_worker(scheduler: str, name: int, started: asyncio.Event) -> None:
    """A nanny restarts a worker that dies. This replaces a nanny that gives up."""
    from distributed import Nanny

    while True:
        for attempt in itertools.count(1):
            try:
                nanny = await Nanny(
                    scheduler,
                    name=name,
                    nthreads=1,
                    memory_limit=0,  # The driver shares the machine's memory out.
                    death_timeout=_START_SECONDS,
                    preload=[_PRELOAD],
                    silence_logs=logging.CRITICAL,
                    **_LOOPBACK,
                )
                break
            except Exception:
                if attempt == _START_ATTEMPTS:
                    raise
        started.set()
        await nanny.finished()


async def _run_cluster(workers: int, to_driver: TextIO) -> None:
    """Returns only by raising."""
    from distributed import Scheduler

    scheduler = await Scheduler(port=0, **_LOOPBACK)
    started = [asyncio.Event() for _ in range(workers)]

    async def tell_driver() -> None:
        for event in started:
            await event.wait()
        print(scheduler.address, file=to_driver, flush=True)

    nannies = (_keep_worker(scheduler.address, name, event) for name, event in enumerate(started))
    await asyncio.gather(tell_driver(), *nannies)


async def _serve(workers: int, scratch: str) -> None:
    import dask

    configure_process()
    dask.config.set({"temporary-directory": scratch})
    cluster = asyncio.create_task(_run_cluster(workers, pipe_to_driver()))
    driver_gone = asyncio.create_task(asyncio.to_thread(os.read, 0, 1))
    await asyncio.wait([cluster, driver_gone], return_when=asyncio.FIRST_COMPLETED)
    if cluster.done() and (error := cluster.exception()):
        say(f"Dask: {error.__cause__ or error!r}")
    # Without yielding to the event loop, or the nannies would restart them.
    for worker in multiprocessing.active_children():
        worker.kill()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1]), tempfile.mkdtemp(prefix="lsq-sweep-")))
