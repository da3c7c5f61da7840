"""Zarr's access to a store, with a clear error for each chunk that cannot be trusted."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable
from typing import Any, Self

import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import StorePath

from storage.errors import ChangedError, DamageError, StoreError
from storage.generation import Fault, Generation, array_of
from storage.layout import Json, arrays_of, stored_chunk_shape
from storage.location import ROOT, Location


class CheckedStore(Store):
    """The chunks of `generations`, and `root` in place of the root document that is stored.

    It wraps none of Zarr's own stores, to which a newer Zarr could find a way past the checks.
    """

    supports_writes, supports_deletes, supports_listing = True, False, True

    def __init__(
        self, location: Location, generations: Iterable[Generation], root: Json | None = None
    ) -> None:
        super().__init__(read_only=location.guard is None)
        self._location = location
        self._generations = {generation.name: generation for generation in generations}
        self._root = root

    def __eq__(self, other: object) -> bool:
        return self is other

    def with_read_only(self, read_only: bool = False) -> Self:
        location = Location(self._location.address) if read_only else self._location
        return type(self)(location, self._generations.values(), self._root)

    def get_sync(
        self,
        key: str,
        *,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if (data := self._read(key)) is None:
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(data[_slice(byte_range)])

    def _read(self, key: str) -> bytes | None:
        if key == ROOT and self._root:
            return json.dumps(self._root).encode()
        generation = self._generations.get(array_of(key) or "")
        chunk = generation.chunk_at(key) if generation else None
        if generation is None or chunk is None:
            return self._location.read(key)
        if chunk in generation.lost:
            return None
        data = self._location.read(key)
        if problem := generation.problem(chunk, data):
            raise error_for(self._location, generation, generation.fault(chunk, problem))
        return data

    def set_sync(self, key: str, value: Buffer) -> None:
        self._check_writable()
        self._location.write(key, value.to_bytes())
        generation = self._generations[array_of(key) or key.rpartition("/")[0]]
        if (chunk := generation.chunk_at(key)) is not None:
            generation.written[chunk] = True

    def delete_sync(self, key: str) -> None:
        raise StoreError(f"{key} cannot be deleted from {self._location.name}")

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        return await asyncio.to_thread(
            self.get_sync, key, prototype=prototype, byte_range=byte_range
        )

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key) is not None

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def delete(self, key: str) -> None:
        self.delete_sync(key)

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(self._location.sizes):
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        keys = [key.removeprefix(folder) async for key in self.list_prefix(folder)]
        for name in dict.fromkeys(key.partition("/")[0] for key in keys):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def _slice(request: ByteRequest | None) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    return slice(
        request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None
    )


def open_array(location: Location, generation: Generation) -> zarr.Array:
    """An array as its generation describes it, whatever the store's own documents say."""
    path = StorePath(CheckedStore(location, [generation]), generation.name)
    # A chunk that was stored stays stored, so that its absence can only mean damage.
    config: Any = {"write_empty_chunks": True}
    metadata: Any = generation.metadata
    return zarr.Array(zarr.AsyncArray(metadata, path, config))


def error_for(location: Location, generation: Generation, fault: Fault) -> StoreError:
    """An unreadable chunk is damage, unless the store has gone on to another generation."""
    try:
        present = arrays_of(location.get(ROOT))[generation.name]
    except (KeyError, TypeError):
        present = generation.metadata
    if (*present["shape"], *stored_chunk_shape(present)) != (*generation.shape, *generation.chunks):
        return ChangedError(
            f"{location.name} was extended or repaired after it was opened. Open it again."
        )
    return DamageError.of(location.name, str(fault))
