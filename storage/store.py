"""Reading a store, also while it is being written."""

import os
import time
from collections.abc import Iterator

import numpy as np
import zarr

from storage.chunks import ChunkCache, Index, Region, regions
from storage.errors import StoreError
from storage.layout import FORMAT_NAME, FORMAT_VERSION, Json
from storage.location import ROOT, Location, PathLike
from storage.lock import EXPIRY_SECONDS, is_alive

NOTES = "notes"


def read_root(location: Location) -> Json | None:
    """The root document; None where a store could be made. Refuses whatever else lies there."""
    with location.reachable():
        # In this order, since another process may create the store between the two looks.
        if location.is_vacant():
            return None
        root = location.get(ROOT)
    attrs = root.get("attributes", {}) if isinstance(root, dict) else {}
    if attrs.get("format") != FORMAT_NAME:
        raise StoreError(
            f"{location.name} exists and is not a store of {FORMAT_NAME}. It was left as it is; "
            "choose another path."
        )
    version = attrs.get("format_version")
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{location.name} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Install a newer {FORMAT_NAME}."
        )
    if not root.get("consolidated_metadata"):
        raise StoreError(
            f"{location.name} has lost its consolidated metadata. Restore it with "
            "zarr.consolidate_metadata(path)."
        )
    return root


def _hint(location: Location) -> str:
    """People give the spec's name for the store's."""
    if not location.is_remote:
        near = os.path.splitext(location.name)[0] + ".zarr"
        if os.path.isfile(os.path.join(os.path.expanduser(near), ROOT)):
            return f"; did you mean {near}?"
    return ""


class Store:
    """The arrays as they were laid out when the store was opened."""

    def __init__(self, path: PathLike) -> None:
        self.location = Location(path)
        root = None if os.path.isfile(self.location.name) else read_root(self.location)
        if root is None:
            raise StoreError(f"there is no store at {self.location.name}{_hint(self.location)}")
        members = root["consolidated_metadata"]["metadata"]
        arrays = {name: node for name, node in members.items() if node["node_type"] == "array"}
        self._adopt(arrays, root["attributes"])

    def _adopt(self, arrays: dict[str, Json], attrs: Json) -> None:
        self.attrs = attrs
        self._arrays = arrays
        self._caches: dict[str, ChunkCache] = {}
        self._coordinates: dict[str, np.ndarray] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def has_layout_of(self, other: "Store") -> bool:
        return self._arrays == other._arrays

    def array(self, name: str) -> zarr.Array:
        """What is saved of an array."""
        return self._cache(name).array

    def blocks(self, name: str) -> Iterator[tuple[Region, np.ndarray]]:
        """What is saved of an array, one chunk at a time."""
        array = self.array(name)
        return ((region, np.asarray(array[region])) for region in regions(array))

    def coordinate(self, name: str) -> np.ndarray:
        """The values of a coordinate; none if the store lacks it."""
        if name not in self._coordinates:
            values = self.array(name)[:] if name in self else ()
            self._coordinates[name] = np.asarray(values)
        return self._coordinates[name]

    def read(self, name: str, row: Index, positions: np.ndarray) -> np.ndarray:
        """The values at ascending `positions` of the last axis, where the others are at `row`."""
        return self._cache(name).read(row, positions)

    def note(self, name: str) -> Json:
        """A small document that changes too often to be an attribute; empty if there is none."""
        return (self.location.get(f"{NOTES}/{name}/{ROOT}") or {}).get("attributes", {})

    def live_note(self, name: str) -> Json:
        """A note that is renewed every few seconds; empty once its writer has stopped."""
        note = self.note(name)
        if not note or time.time() - note["written"] > 2 * EXPIRY_SECONDS:
            return {}
        return {} if is_alive(note["writer"]) is False else note

    def _cache(self, name: str) -> ChunkCache:
        if name not in self._caches:
            self._caches[name] = ChunkCache(self.location.array(name, self._arrays[name]))
        return self._caches[name]
