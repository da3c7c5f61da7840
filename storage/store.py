"""Reading a store, also while it is being written."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import zarr

from storage.checked import CheckedStore, error_for, open_array
from storage.chunks import ChunkCache, Index, Region, regions
from storage.errors import ChangedError, DamageError
from storage.generation import EMPTY, MISSING, Fault, Generation, chunk_files
from storage.inventory import BACKUP, INVENTORY, backed_up_labels, mark_written
from storage.layout import CHUNK_VALUES, Json, Labels, arrays_of, is_axis, subgroups
from storage.location import NOTES, ROOT, Location, PathLike, note_key
from storage.lock import EXPIRY_SECONDS, is_alive
from storage.root import existing_root
from storage.runs import Runs

T = TypeVar("T")

UNREADABLE = "missing or unreadable"
_READING_THREADS = 8
# `verify` decodes a store up to this size, which takes some milliseconds.
_DECODED_BYTES = 8 * 2**20
_DECODED_CHUNKS = 256


class Store:
    """The arrays of a store as they were laid out when it was opened.

    Any read raises `DamageError` at a damaged chunk, and `ChangedError` at one that a writer has
    laid out anew since.

    Parameters
    ----------
    path : str or path-like
        A folder or a URL.
    or_backup : bool
        Whether to read the store's copy of its root document if that is damaged.

    Attributes
    ----------
    attrs : dict
        The root attributes.
    generations : dict of str to Generation
        The shape, the axes and the chunks of each array.
    has_inventory : bool
        Whether the store records which chunks were written. Format version 1 does not.

    Raises
    ------
    StoreError
        If there is no store at `path`, or one of a newer format.
    """

    def __init__(self, path: PathLike | Location, or_backup: bool = False) -> None:
        self.location = path if isinstance(path, Location) else Location(path)
        self._root = existing_root(self.location, or_backup)
        arrays = arrays_of(self._root).items()
        self._adopt({name: Generation(name, node) for name, node in arrays})
        self.attrs: Json = self._root["attributes"]
        self._keeps_records = self.attrs["format_version"] > 1
        self._inventory = self.location.note(INVENTORY) if self._keeps_records else {}
        self.has_inventory = {"chunks", "notes"} <= self._inventory.keys()
        self._kept_notes = set(self._inventory.get("notes", ()))
        if self.has_inventory:
            mark_written(self.generations.values(), self._inventory)

    def _adopt(self, generations: dict[str, Generation]) -> None:
        self.generations = generations
        self._caches: dict[str, ChunkCache] = {}
        self._coordinates: dict[str, np.ndarray] = {}
        self._runs: dict[str, Runs] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.generations

    def as_zarr(self) -> CheckedStore:
        """The store for Zarr and xarray, in the layout that it had when it was opened."""
        return CheckedStore(Location(self.location.address), self.generations.values(), self._root)

    def array(self, name: str) -> zarr.Array:
        """What is saved of an array."""
        return self._cache(name).array

    def blocks(self, name: str) -> Iterator[tuple[Region, np.ndarray]]:
        """What is saved of an array, one chunk at a time."""
        return ((region, self.region(name, region)) for region in regions(self.array(name)))

    def region(self, name: str, region: Region) -> np.ndarray:
        """What is saved of a part of an array."""
        return np.asarray(self.array(name)[region])

    def is_fill(self, name: str, region: Region) -> np.ndarray:
        """Where a part of an array reads as if it had never been written."""
        values = self.region(name, region)
        return (values == self.array(name).fill_value) | (values != values)

    def coordinate_names(self) -> list[str]:
        """The arrays of the axes' labels, and those with a flag for each label."""

        def is_flag(array: Generation) -> bool:
            return len(array.dims) == 1 and array.metadata["data_type"] == "bool"

        return [
            name
            for name, array in self.generations.items()
            if array.is_native and (is_axis(name, array.dims) or is_flag(array))
        ]

    def coordinate(self, name: str) -> np.ndarray:
        """The values of a coordinate, strings of a fixed width; none if the store lacks it."""
        if name not in self._coordinates:
            values = np.asarray(self.array(name)[:] if name in self else ())
            self._coordinates[name] = fixed_width(values) if values.dtype.kind == "T" else values
        return self._coordinates[name]

    def runs(self, name: str) -> Runs:
        """The values of an ascending integer coordinate, which may be too long for an array."""
        if name not in self._runs:
            blocks = self.blocks(name) if name in self else ()
            self._runs[name] = Runs.union(block for _, block in blocks)
        return self._runs[name]

    def read(self, name: str, row: Index, positions: np.ndarray) -> np.ndarray:
        """The values at ascending `positions` of the last axis, where the others are at `row`."""
        return self._cache(name).read(row, positions)

    def note(self, name: str) -> Json:
        """A small document that changes too often to be an attribute; empty if there is none."""
        return self.location.note(name)

    def live_note(self, name: str) -> Json:
        """A note that is renewed every few seconds; empty once its writer has stopped."""
        note = self.note(name)
        if not note or time.time() - note["written"] > 2 * EXPIRY_SECONDS:
            return {}
        return {} if is_alive(note["writer"]) is False else note

    def backed_up_labels(self) -> dict[str, Labels]:
        """The store's copy of its coordinates, if it has one for this layout."""
        backup = self.note(BACKUP)
        is_current = "root" in backup and arrays_of(backup["root"]) == arrays_of(self._root)
        return backed_up_labels(backup) if is_current else {}

    def verify(self) -> None:
        """Raise `DamageError` if a listing of the files shows damage, or decoding a small store."""
        self.raise_first(self.faults(decode=None))

    def raise_first(self, faults: Iterable[Fault]) -> None:
        """Raise the error for the first of `faults`, if there is one."""
        for fault in faults:
            if fault.array is None:
                raise DamageError.of(self.location.name, str(fault))
            raise error_for(self.location, self.generations[fault.array], fault)

    def faults(self, decode: bool | None = True) -> list[Fault]:
        """The damaged chunks and notes. Without an inventory, missing ones go unnoticed.

        Without `decode`, only missing and empty chunks are found. None decodes a small store.
        """
        files = chunk_files(self.location.sizes(with_notes=False))
        faults, present, size = [], [], 0
        for name, generation in self.generations.items():
            absent = generation.written.copy()
            for key, length in files.get(name, {}).items():
                if (chunk := generation.chunk_at(key)) is None:
                    continue
                generation.written[chunk], absent[chunk] = True, False
                size += length
                if length:
                    present.append((generation, chunk))
                else:
                    faults.append(generation.fault(chunk, EMPTY))
            faults += [generation.fault(tuple(c), MISSING) for c in np.argwhere(absent).tolist()]
        if decode or (decode is None and size < _DECODED_BYTES and len(present) < _DECODED_CHUNKS):
            with ThreadPoolExecutor(_READING_THREADS) as pool:
                faults += filter(None, pool.map(lambda pair: self._decode(*pair), present))
        lost_notes = (name for name in sorted(self._kept_notes) if not self.note(name))
        return sorted(faults) + [Fault(note_key(name), UNREADABLE) for name in lost_notes]

    def _decode(self, generation: Generation, chunk: Index) -> Fault | None:
        problem = generation.problem(chunk, self.location.read(generation.key(chunk)))
        return generation.fault(chunk, problem) if problem else None

    def document_faults(self) -> list[Fault]:
        """The damaged documents that describe the store. No value is lost with them."""
        keys = [] if self.location.get(ROOT) == self._root else [ROOT]
        if not any(generation.written.size for generation in self.generations.values()):
            return [Fault(key, UNREADABLE) for key in keys]  # Its first run has not got so far.
        backup = self.note(BACKUP).get("root") if self._keeps_records else self._root
        if backup is None:
            keys.append(note_key(BACKUP))
        if self._keeps_records and not self.has_inventory:
            keys.append(note_key(INVENTORY))
        # A writer that was killed may not have come to the documents of its new arrays.
        names = self.generations.keys() & arrays_of(backup or self._root)
        documents = (f"{name}/{ROOT}" for name in [*sorted(names), *subgroups(names), NOTES])
        keys += [key for key in documents if not isinstance(self.location.get(key), dict)]
        return [Fault(key, UNREADABLE) for key in keys]

    def pass_over(self, faults: Iterable[Fault]) -> None:
        """From here on, read these chunks as if they had never been written."""
        for fault in faults:
            if fault.array is not None:
                self.generations[fault.array].lost.add(fault.chunk)
        self._adopt(self.generations)

    def assume_labels(self, name: str, labels: Labels) -> None:
        """Take these for the values of a coordinate, until the layout changes."""
        if isinstance(labels, Runs):
            self._runs[name] = labels
        if not isinstance(labels, Runs) or len(labels) <= CHUNK_VALUES:
            self._coordinates[name] = np.asarray(labels)

    def _cache(self, name: str) -> ChunkCache:
        if name not in self._caches:
            self._caches[name] = ChunkCache(open_array(self.location, self.generations[name]))
        return self._caches[name]


def fixed_width(strings: np.ndarray) -> np.ndarray:
    """Zarr hands out NumPy's StringDType, on which xarray's idxmin and plots fail.

    Objects would serve idxmin, but not plots.
    """
    return np.array(strings.tolist(), dtype=str)


def until_unchanged(read: Callable[[], T]) -> T:
    """Call `read`, which opens a store, again for as long as writers lay the store out anew."""
    while True:
        try:
            return read()
        except ChangedError:
            continue
