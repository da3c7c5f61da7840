"""Writing a store so that a kill or a power cut between any two writes leaves it whole."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from storage.checked import open_array
from storage.chunks import ChunkCache, Index, regions
from storage.generation import TOMBSTONE, Generation, chunk_files
from storage.inventory import BACKUP, INVENTORY, backup_note, inventory_note
from storage.layout import (
    Json,
    Labels,
    Layout,
    Variable,
    array_metadata,
    group_metadata,
    is_axis,
    next_generation,
    root_metadata,
    subgroups,
    with_implied_axis,
)
from storage.location import NOTES, ROOT, Location, PathLike
from storage.lock import Lease, this_process
from storage.relabel import Relabelling, relabelled_chunk
from storage.root import existing_root, read_root
from storage.runs import Runs
from storage.store import Store

_UNSAVED_BYTES = 64 * 2**20


class Writer(Store):
    """A store under its lease, as `open_writer` gives it. Writes stay in memory until `flush`."""

    def __init__(
        self, lease: Lease, last: Sequence[str], first: Sequence[str] = (), or_backup: bool = False
    ) -> None:
        super().__init__(lease.location, or_backup)
        self._lease = lease
        self._first, self._last = first, last
        self._visible = self.generations  # What readers see, while a new layout is being written.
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
        """Replace a note with the next flush."""
        self._unsaved_notes[name] = note

    def keep_note(self, name: str) -> None:
        """Have the loss of a note count as damage. It must exist by the next flush."""
        self._kept_notes.add(name)

    def set_live_note(self, name: str, note: Json) -> None:
        """Replace a note that holds only while this process keeps renewing it."""
        self.set_note(name, note | {"writer": this_process(), "written": time.time()})

    def flush(self) -> None:
        """Save the notes, then the arrays, ending with those that vouch for the others."""
        self._lease.verify()
        for name, note in self._unsaved_notes.items():
            self.location.put_note(name, note, durable=name in self._kept_notes)
        self._unsaved_notes.clear()
        for name in filter(self.__contains__, self._first):
            self.location.sync()
            self._cache(name).save()
            self.location.sync()
        values = [cache for name, cache in self._caches.items() if name not in self._last]
        self.location.for_each(ChunkCache.save, values)
        for name in filter(self.__contains__, self._last):
            self.location.sync()
            self._cache(name).save()
        self.location.sync()
        self._unsaved_bytes = 0
        if self.has_inventory:  # An incomplete one would hide the losses that it does not list.
            self._save_inventory()

    def _save_inventory(self) -> None:
        generations = [*self._visible.values(), *self.generations.values()]
        note = inventory_note(generations, self._kept_notes)
        if note != self._inventory:
            self.location.put_note(INVENTORY, note)
            self.location.sync()
            self._inventory = note

    @contextmanager
    def extended(self, layout: Layout) -> Iterator[None]:
        """Change to a layout with more labels, axes or variables; every value keeps its labels.

        Arrays whose axes change are written afresh beside the old ones. Inside the block this
        writer sees the new layout and readers see the old; at its end one write of the root
        document turns them all over. After an exception the writer must not be used.
        """
        axes = {v.dims[0]: v.name for v in layout.variables if is_axis(v.name, v.dims)}
        changes = {}
        for dim, name in axes.items():
            new = layout.coordinates[name]
            old = self.runs(name) if isinstance(new, Runs) else self.coordinate(name)
            if dim in layout.implied and name not in self:
                old = np.array([layout.implied[dim]])
            if (change := Relabelling(dim, old, new)).changes:
                changes[dim] = change
        sizes = {dim: len(layout.coordinates[name]) for dim, name in axes.items()}
        staged = {}
        for name, array in self.generations.items():
            if changes.keys() & array.dims:
                shape = [sizes.get(*axis) for axis in zip(array.dims, array.shape, strict=True)]
                staged[name] = next_generation(array.metadata, shape)
        for v in layout.variables:
            shape = [sizes[dim] for dim in v.dims]
            if v.name not in self:
                staged[v.name] = array_metadata(v, shape)
            elif (layout.implied.keys() & v.dims) - set(self.generations[v.name].dims):
                staged[v.name] = next_generation(self.generations[v.name].metadata, shape)
            if v.name in staged and layout.implied.keys() & v.dims:
                staged[v.name] = with_implied_axis(staged[v.name], v.dims)
        self.flush()
        self._stage(staged, changes, layout.coordinates, self._tidy())
        kept = {key: value for key, value in self.attrs.items() if key not in layout.obsolete}
        self.attrs = kept | layout.attrs
        yield
        self._commit()

    @contextmanager
    def rewritten(self, labels: Mapping[str, Labels]) -> Iterator[None]:
        """Write every array afresh, as `extended` does, without the chunks that are passed over.

        `labels` gives the values of the coordinates that are damaged.
        """
        arrays = (array for array in self.generations.values() if array.dims)
        staged = {array.name: next_generation(array.metadata, array.shape) for array in arrays}
        self._stage(staged, {}, labels, chunk_files(self.location.sizes()))
        yield
        self._commit()

    def restore_documents(self) -> None:
        """Write the documents that describe the store again where they are damaged."""
        self._commit()
        self._tidy()

    def _stage(
        self,
        metadata: Mapping[str, Json],
        changes: Mapping[str, Relabelling],
        labels: Mapping[str, Labels],
        files: Mapping[str, Mapping[str, int]],
    ) -> None:
        """Write the chunks of a new layout where no reader looks, and go over to it."""
        staged = {name: Generation(name, node) for name, node in metadata.items()}
        moved = [name for name in staged if name in self]
        for new in (new for new in staged.values() if new.name not in self):
            for key in files.get(new.name, ()):  # A killed extension may have begun it.
                if (chunk := new.chunk_at(key)) is not None:
                    array = open_array(self.location, new)
                    array[new.region(chunk)] = array.fill_value

        def copy(name: str) -> None:
            self._copy(self.generations[name], staged[name], changes, files.get(name, ()))

        self.location.for_each(copy, [name for name in moved if name not in labels])
        for name in staged.keys() & labels.keys():
            array = open_array(self.location, staged[name])
            for (part,) in regions(array):
                array[part] = np.asarray(labels[name][part], array.dtype)
        self._adopt(self.generations | staged)
        self._runs = {name: runs for name, runs in labels.items() if isinstance(runs, Runs)}

    def _copy(
        self,
        old: Generation,
        new: Generation,
        changes: Mapping[str, Relabelling],
        keys: Iterable[str],
    ) -> None:
        for chunk in filter(None, map(old.chunk_at, keys)):
            old.written[chunk] = True
        # What an earlier generation left under these keys must not be taken for values.
        occupied = set(map(new.chunk_at, keys)) - {None}
        if not occupied and old.has_known_keys and not old.written.any():
            return
        source, target = self.array(old.name), open_array(self.location, new)
        for chunk in np.ndindex(new.written.shape):
            block = relabelled_chunk(old, source, new, chunk, changes)
            if block is not None or chunk in occupied:
                target[new.region(chunk)] = target.fill_value if block is None else block

    def _commit(self) -> None:
        self.has_inventory = True
        self.flush()
        root = root_metadata(self._metadata(), self.attrs)
        if root != self.location.get(ROOT):
            self.location.put(ROOT, root)
            self.location.sync()
            self._root, self.attrs, self._visible = root, root["attributes"], self.generations
            self._tidy()

    def _metadata(self) -> dict[str, Json]:
        return {name: generation.metadata for name, generation in self.generations.items()}

    def _tidy(self) -> dict[str, dict[str, int]]:
        """Bring the other documents in line with the root, and retire the spare generation.

        Returns the chunk files of each array.
        """
        groups = dict.fromkeys([*subgroups(self.generations), NOTES], group_metadata({}))
        documents = groups | self._metadata()

        def align(name: str) -> None:
            if self.location.get(f"{name}/{ROOT}") != documents[name]:
                self.location.put(f"{name}/{ROOT}", documents[name], durable=False)

        self.location.for_each(align, documents)
        if self.note(BACKUP).get("root") != self._root:
            self.location.put_note(BACKUP, backup_note(self._root, self._labels()))
            self.location.sync()
        files = chunk_files(self.location.sizes())
        retired = [
            key
            for name, generation in self.generations.items()
            for key, size in files.get(name, {}).items()
            if size != len(TOMBSTONE) and generation.chunk_at(key) is None
        ]
        self.location.for_each(partial(self.location.write, data=TOMBSTONE, durable=False), retired)
        return files

    def _labels(self) -> dict[str, Labels]:
        def labels(name: str) -> Labels:
            is_integer = self.generations[name].metadata["data_type"] == "int64"
            return self.runs(name) if is_integer else self.coordinate(name)

        return {name: labels(name) for name in self.coordinate_names()}


@contextmanager
def open_writer(
    path: PathLike, variables: Sequence[Variable], last: Sequence[str], first: Sequence[str] = ()
) -> Iterator[Writer]:
    """Take the lease on a store, and make the store if there is none.

    Parameters
    ----------
    path : str or path-like
        A folder or a URL.
    variables : sequence of Variable
        The arrays of a new store, which are made on empty axes.
    last : sequence of str
        The arrays that say which values of the others count. A flush saves them after all
        others, in this order.
    first : sequence of str
        The arrays on which the values of the others rest. A flush saves them before all others.

    Yields
    ------
    Writer
        Leaving the block does not flush it.

    Raises
    ------
    StoreError
        If something else lies at `path`, another writer has the lease, or the store is damaged.
    """
    location = Location(path)
    read_root(location)  # Refuse a foreign path before a lock file appears beside it.
    with Lease(location) as lease:
        if read_root(location) is None:
            empty = {v.name: array_metadata(v, [0] * len(v.dims)) for v in variables}
            with location.reachable():
                location.create(root_metadata(empty, {}))
        writer = Writer(lease, last, first)
        writer.verify()
        yield writer


@contextmanager
def open_damaged(path: PathLike) -> Iterator[Writer]:
    """Take the lease on a store that exists, however damaged it is, in order to repair it."""
    location = Location(path)
    existing_root(location, or_backup=True)
    with Lease(location) as lease:
        yield Writer(lease, last=(), or_backup=True)
