"""The state of a store's trials: how many have each status, and why some failed or were skipped."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from storage import Store
from sweep.errors import store_errors_as_input
from sweep.results.reading import open_store
from sweep.results.reasons import NOT_ASKED, message_texts
from sweep.schema.variables import REASON, Status
from sweep.text import counted, labels_text, printable


@dataclass
class Message:
    """Why some trials failed or were skipped, how many they are, and the labels of one."""

    status: Status
    message: str
    trials: int
    example: dict[str, Any]

    @property
    def asked_for(self) -> bool:
        """False for the trials that no spec names, and the seeds that a cell did not need."""
        return self.message != NOT_ASKED


def status_counts(store: Store) -> dict[Status, int]:
    counts = np.zeros(len(Status), dtype=np.int64)
    for _, block in store.blocks("status"):
        counts += np.bincount(block.ravel(), minlength=len(Status))
    return {status: int(counts[status]) for status in Status}


def messages(
    store: str | PathLike[str] | Store, only: Mapping[str, int] | None = None
) -> list[Message]:
    """Failed, then skipped trials, grouped by message, the commonest first.

    `only` keeps to one position on some axes.
    """
    with store_errors_as_input():
        return _grouped(open_store(store), only or {})


def _grouped(store: Store, only: Mapping[str, int]) -> list[Message]:
    counts: dict[tuple[Status, int], int] = {}
    examples: dict[tuple[Status, int], list[int]] = {}
    dims = store.generations["status"].dims
    for region, block in store.blocks("status"):
        chosen = np.True_
        grids: tuple[np.ndarray, ...] = np.indices(block.shape, sparse=True)
        for dim, part, grid in zip(dims, region, grids, strict=True):
            chosen = chosen & (part.start + grid == only[dim]) if dim in only else chosen
        for status in (Status.FAILED, Status.SKIPPED):
            places = np.flatnonzero((block == status) & chosen)
            if not len(places):
                continue
            reasons = store.region(REASON.name, region).ravel()[places]
            found = np.unique(reasons, return_index=True, return_counts=True)
            for number, first, count in zip(*found, strict=True):
                counts[status, number] = counts.get((status, number), 0) + int(count)
                inside = np.unravel_index(places[first], block.shape)
                index = [part.start + int(i) for part, i in zip(region, inside, strict=True)]
                examples.setdefault((status, number), index)
    texts = message_texts(store)  # Read last, as a running sweep writes it first.
    grouped = [
        Message(status, texts[number], count, _labels(store, examples[status, number]))
        for (status, number), count in counts.items()
    ]
    return sorted(grouped, key=lambda message: (message.status, -message.trials))


def _labels(store: Store, index: list[int]) -> dict[str, Any]:
    *cell, seed = index
    dims = store.generations["status"].dims
    labels = {dim: store.coordinate(dim).item(i) for dim, i in zip(dims, cell, strict=False)}
    return labels | {"seed": store.region("seed", (slice(seed, seed + 1),)).item()}


def counts_line(counts: Mapping[Status, int]) -> str:
    order = Status.OK, Status.SINGULAR, Status.FAILED, Status.SKIPPED, Status.PENDING
    parts = ", ".join(f"{counts[status]:,} {status.name.lower()}" for status in order)
    return f"{counted(sum(counts.values()), 'trial')}: {parts}"


def message_lines(store: Store, limit: int, only_asked_for: bool = False) -> list[str]:
    """Why trials failed or were skipped, with up to `limit` messages of each kind."""
    found = [message for message in messages(store) if message.asked_for or not only_asked_for]
    lines = []
    for status in (Status.FAILED, Status.SKIPPED):
        of_status = [message for message in found if message.status == status]
        for message in of_status[:limit]:
            lines.append(f"{message.trials:,} {status.name.lower()}: {printable(message.message)}")
            lines.append(f"    such as {labels_text(message.example)}")
        if len(of_status) > limit:
            lines.append(f"... and {len(of_status) - limit:,} more messages")
    return lines
