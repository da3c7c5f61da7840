"""Writing a store so that a kill between any two writes leaves it whole."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from storage.chunks import Index
from storage.layout import (
    Json,
    Layout,
    Variable,
    array_metadata,
    group_metadata,
    reshaped,
    root_metadata,
    spare_separator,
    subgroups,
)
from storage.location import ROOT, Location, PathLike, is_unfinished_write
from storage.lock import FolderLock, Lease, acquire, this_process
from storage.relabel import copy_relabelled, locate
from storage.store import NOTES, Store, read_root

_UNSAVED_BYTES = 64 * 2**20


class Writer(Store):
    """A store under its lock. Writes are kept in memory until `flush`."""

    def __init__(self, path: PathLike, lock: FolderLock | Lease, last: Sequence[str]) -> None:
        super().__init__(path)
        self._lock = lock
        self._last = last
        self._unsaved_bytes = 0
        self._unsaved_notes: dict[str, Json] = {}

    def write(self, name: str, row: Index, positions: np.ndarray, values: ArrayLike) -> None:
        """The counterpart of `read`. A single value is repeated."""
        cache = self._cache(name)
        values = np.broadcast_to(values, positions.shape)
        for key, inside, part in cache.split(row, positions):
            self._unsaved_bytes += cache.change(key, inside, values[part])
            if self._unsaved_bytes > _UNSAVED_BYTES:
                self.flush()

    def set_note(self, name: str, note: Json) -> None:
        self._unsaved_notes[name] = note

    def set_live_note(self, name: str, note: Json) -> None:
        self.set_note(name, note | {"writer": this_process(), "written": time.time()})

    def flush(self) -> None:
        """Save the notes, then the arrays, ending with those that vouch for the others."""
        self._lock.verify()
        for name, note in self._unsaved_notes.items():
            self.location.put(f"{NOTES}/{name}/{ROOT}", group_metadata(note))
        self._unsaved_notes.clear()
        for name in [*(name for name in self._caches if name not in self._last), *self._last]:
            self._cache(name).save()
        self._unsaved_bytes = 0

    @contextmanager
    def extended(self, layout: Layout) -> Iterator[None]:
        """Change to a layout with more labels or variables; every value keeps its labels.

        Arrays whose axes change are written afresh beside the old ones. Inside the block this
        writer sees the new layout and readers see the old; at its end one write of the root
        document turns them all over. After an exception the writer must not be used.
        """
        self.flush()
        self._tidy()
        before = root_metadata(self._arrays, self.attrs)
        self._adopt(self._stage(layout), self.attrs | layout.attrs)
        yield
        self.flush()
        root = root_metadata(self._arrays, self.attrs)
        if root != before:
            self.location.put(ROOT, root)
            self._tidy()

    def _stage(self, layout: Layout) -> dict[str, Json]:
        """Write the chunks of the new layout where no reader looks. Returns its arrays."""
        axes = {_basename(v.name): v.name for v in layout.variables if _is_axis(v)}
        sizes = {dim: len(layout.coordinates[name]) for dim, name in axes.items()}
        origins = {}
        for dim, name in axes.items():
            old, new = self.coordinate(name), layout.coordinates[name]
            if len(old) != len(new) or (len(old) and (old != new).any()):
                origins[dim] = locate(new, old)
                if np.count_nonzero(origins[dim] >= 0) != len(old):
                    raise ValueError(f"the new labels of {dim} must include the old ones")

        arrays = dict(self._arrays)
        for name, metadata in self._arrays.items():
            dims = metadata.get("dimension_names") or ()
            if not origins.keys() & dims:
                continue
            per_axis = [
                origins[dim] if dim in origins else np.arange(size)
                for dim, size in zip(dims, metadata["shape"], strict=True)
            ]
            shape = [len(origin) for origin in per_axis]
            arrays[name] = reshaped(metadata, shape, spare_separator(metadata))
            if name not in layout.coordinates and set(self.location.children(name)) - {ROOT}:
                copy_relabelled(self.array(name), self.location.array(name, arrays[name]), per_axis)
        for variable in layout.variables:
            if variable.name not in arrays:
                self.location.delete_tree(variable.name)  # A killed extension may have begun it.
                arrays[variable.name] = array_metadata(variable, [sizes[d] for d in variable.dims])
        for name, values in layout.coordinates.items():
            if arrays[name] is not self._arrays.get(name):
                self.location.array(name, arrays[name])[:] = values
        return arrays

    def _tidy(self) -> None:
        """Bring each node's own document in line with the root, and drop the spare generation."""
        groups = dict.fromkeys([*subgroups(self._arrays), NOTES], group_metadata({}))
        for name, metadata in (groups | self._arrays).items():
            if self.location.get(f"{name}/{ROOT}") != metadata:
                self.location.put(f"{name}/{ROOT}", metadata)
        for child in filter(is_unfinished_write, self.location.children("")):
            self.location.delete(child)
        for name, metadata in self._arrays.items():
            spare = spare_separator(metadata)
            for child in self.location.children(name):
                if child == "c" and spare == "/" and metadata["shape"]:
                    self.location.delete_tree(f"{name}/c")
                elif (child.startswith("c.") and spare == ".") or is_unfinished_write(child):
                    self.location.delete(f"{name}/{child}")


@contextmanager
def open_writer(
    path: PathLike, variables: Sequence[Variable], last: Sequence[str]
) -> Iterator[Writer]:
    """Lock a store. If there is none, make one that has `variables` on empty axes.

    `last` names the arrays that say which values of the others count. A flush saves them after
    all others, in this order. Leaving the block does not flush.
    """
    location = Location(path)
    read_root(location)  # Refuse a foreign path before a lock appears beside it.
    with location.reachable():
        lock = acquire(location)
    try:
        if read_root(location) is None:
            empty = {v.name: array_metadata(v, [0] * len(v.dims)) for v in variables}
            with location.reachable():
                location.create(root_metadata(empty, {}))
        yield Writer(path, lock, last)
    finally:
        lock.release()


def _basename(name: str) -> str:
    return name.rpartition("/")[2]


def _is_axis(variable: Variable) -> bool:
    return variable.dims == (_basename(variable.name),)
