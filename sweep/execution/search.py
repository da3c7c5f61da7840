"""Searches for designed nodes on a worker. The driver stores them before any trial uses them."""

import time
from dataclasses import dataclass

import numpy as np

from solvers.numerics.clock import computing_seconds
from sweep.execution.batch import Block, unpickled, without_values
from sweep.results.designs import Design


@dataclass(frozen=True)
class SearchRequest:
    cells: bytes  # one cell in a list, pickled
    seeds: np.ndarray | range

    def load(self) -> None:
        unpickled(self.cells)

    def run(self, threads: int, seconds: float) -> list[Design | Block]:
        """For each seed that is begun within `seconds`, its nodes or why it has none."""
        (cell,), stop = unpickled(self.cells), time.perf_counter() + seconds
        found: list[Design | Block] = []
        for place, seed in enumerate(self.seeds):
            started = computing_seconds()
            try:
                found.append(Design(cell.draw([seed]).points[0], computing_seconds() - started))
            except (Exception, SystemExit) as error:
                found.append(without_values((), slice(place, place + 1), error))
            if time.perf_counter() > stop:
                break
        return found
