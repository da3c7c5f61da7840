"""The designed nodes that a store keeps, since a search may not find them again.

Each set is a note that is named after a digest of its points. The ledger has that number for each
seed, so an extension moves only numbers, and stores have the same nodes where these are equal.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from storage import DamageError, Fault, Store, Writer, locate
from storage.chunks import Index, Region
from storage.location import note_key
from storage.store import UNREADABLE
from sweep.schema.node_types import DESIGNED
from sweep.schema.variables import DESIGN


class Design(NamedTuple):
    points: np.ndarray  # (n, d)
    seconds: float  # of the search


def design_numbers(store: Store, cell: Index, seeds: np.ndarray) -> np.ndarray:
    """For these positions of seeds; 0 where there is no design. All m rules have the same."""
    if DESIGN.name not in store:
        return np.zeros(len(seeds), dtype=np.int64)
    return store.read(DESIGN.name, cell[:-1], seeds)


def read_design(store: Store, number: int) -> Design:
    """Raises DamageError unless the points are those that were stored."""
    if (design := _intact(store, number)) is None:
        fault = design_fault(number) if number else "a trial has lost its designed nodes"
        raise DamageError.of(store.location.name, str(fault))
    return design


def design_of_trial(store: Store, labels: Mapping[str, Any]) -> Design:
    """That of a finished trial, by its label on each axis."""
    *row, seed = (
        locate(np.array([labels[dim]]), store.runs(dim) if dim == "seed" else store.coordinate(dim))
        for dim in store.generations[DESIGN.name].dims
    )
    return read_design(store, store.read(DESIGN.name, tuple(map(np.ndarray.item, row)), seed)[0])


def keep_designs(store: Writer, cell: Index, seeds: np.ndarray, designs: Sequence[Design]) -> None:
    """For seeds that have none. The next flush saves the numbers before any value."""

    def write(design: Design) -> None:
        note = {"points": design.points.tolist(), "seconds": design.seconds}
        store.location.put_note(_note_name(_number(design.points)), note)

    store.location.for_each(write, designs)
    store.write(DESIGN.name, cell[:-1], seeds, [_number(design.points) for design in designs])


def lost_designs(store: Store) -> list[int]:
    """The numbers whose points are missing or damaged."""
    blocks = store.blocks(DESIGN.name) if DESIGN.name in store else ()
    numbers = {number for _, block in blocks for number in np.unique(block).tolist()} - {0}
    return [number for number in sorted(numbers) if _intact(store, number) is None]


def design_fault(number: int) -> Fault:
    return Fault(note_key(_note_name(number)), UNREADABLE)


def design_region(store: Store, trials: Region) -> tuple[Region, np.ndarray]:
    """The part of the ledger's array for a region of trials, and where its nodes are designed."""
    *cells, nodes, _, seeds = trials
    designed = np.isin(store.coordinate("nodes")[nodes], store.attrs[DESIGNED])
    return (*cells, nodes, seeds), designed[:, None]


def _intact(store: Store, number: int) -> Design | None:
    note = store.note(_note_name(number))
    with suppress(KeyError, TypeError, ValueError):
        design = Design(np.array(note["points"], dtype=np.float64), float(note["seconds"]))
        if _number(design.points) == number:
            return design
    return None


def _number(points: np.ndarray) -> int:
    """The first 62 bits of the digest, behind a 1."""
    digest = sha256(f"{points.shape}".encode() + points.astype("<f8").tobytes()).digest()
    return 1 << 62 | int.from_bytes(digest[:8], "big") >> 2


def _note_name(number: int) -> str:
    return f"design-{number}"
