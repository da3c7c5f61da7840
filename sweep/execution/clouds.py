"""The eigenvectors of a cloud travel once to the scheduler, and from there once to each worker.

Tasks carry only a key. A worker fetches what it lacks, so one that joins late or restarts is served
as the others are, and the scheduler holds nothing but bytes.
"""

import pickle
import threading
import uuid
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

from distributed import get_worker
from distributed.system import MEMORY_LIMIT
from distributed.utils import sync

from solvers.trials.cell import Cell
from sweep.callables.shipping import ship
from sweep.cluster.view import Cluster
from sweep.errors import RunError

_KEPT_SHARE = 0.1  # of a worker's memory, for clouds other than the latest

_FETCHING = threading.Lock()
_FETCHED: OrderedDict[str, tuple[Any, int]] = OrderedDict()  # each cloud with its size


class CellShipper:
    """Pickles cells for the workers of one cluster."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._keys: dict[int, str] = {}  # by the identity of the cloud, which the plan keeps alive

    def ship(self, cells: Sequence[Cell | None]) -> bytes:
        for cloud in (cell.space.cloud for cell in cells if cell):
            if cloud and id(cloud) not in self._keys:
                key = self._keys[id(cloud)] = f"lsq-sweep-cloud-{uuid.uuid4().hex}"
                self._cluster.ask("set_metadata", keys=[key], value=ship(cloud))
        return ship(cells, {cloud: (_fetched, (key,)) for cloud, key in self._keys.items()})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        """The scheduler may outlive the run."""
        with suppress(RunError):  # A scheduler that is lost holds nothing.
            for key in self._keys.values():
                self._cluster.ask("set_metadata", keys=[key], value=None)


def _fetched(key: str) -> Any:
    """On a worker, as a cell is unpickled."""
    with _FETCHING:
        if key not in _FETCHED:
            worker = get_worker()
            allowed = _KEPT_SHARE * (worker.memory_manager.memory_limit or MEMORY_LIMIT)
            while sum(size for _, size in _FETCHED.values()) > allowed:
                _FETCHED.popitem(last=False)
            data = sync(worker.loop, worker.scheduler.get_metadata, keys=[key])
            _FETCHED[key] = pickle.loads(data), len(data)
        _FETCHED.move_to_end(key)
        return _FETCHED[key][0]
