"""The chunk files of one array: their keys, which of them were written, and whether they decode."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numcodecs import Zstd

from storage.chunks import Index, Region
from storage.layout import COMPRESSOR, Json, has_bare_keys, key_separator, stored_chunk_shape

# What takes the place of a chunk of an earlier generation. Zarr reads a missing chunk as the fill
# value, but fails on this. No Zstandard frame with a checksum is so short.
TOMBSTONE = b"replaced\n"
MISSING, EMPTY, CORRUPT = "missing", "empty", "truncated or corrupt"

_CHUNK_KEY = re.compile(r"(.+?)/((?:c|\d+)(?:[./]\d+)+)")


class Fault(NamedTuple):
    """A damaged file.

    Attributes
    ----------
    key : str
        Its path inside the store.
    problem : str
        What it is, such as "missing".
    array : str or None
        The array of which it is a chunk; None for a document.
    chunk : tuple of int
        Its place among the chunks of that array.
    """

    key: str
    problem: str
    array: str | None = None
    chunk: Index = ()

    def __str__(self) -> str:
        return f"{self.key} is {self.problem}"


class Generation:
    """An array under one version of its metadata.

    `written` marks the chunks that are known to have been stored, so that their absence is damage.
    Those in `lost` are known to be damaged, and read as the fill value.
    """

    def __init__(self, name: str, metadata: Json) -> None:
        self.name = name
        self.metadata = metadata
        self.shape = tuple(metadata["shape"])
        self.chunks = tuple(stored_chunk_shape(metadata))
        self.dims = tuple(metadata.get("dimension_names") or ())
        self.volume = math.prod(self.chunks)
        grid = [-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True)]
        self.written = np.zeros(grid, dtype=bool)
        self.lost: set[Index] = set()
        self._separator = key_separator(metadata)
        self._prefix = [] if has_bare_keys(metadata) else ["c"]
        # A user may have added an array with xarray, under any encoding.
        is_default = metadata["chunk_key_encoding"]["name"] == "default"
        self.has_known_keys = is_default or has_bare_keys(metadata)
        self.is_native = metadata["codecs"][1:] == [COMPRESSOR]
        self._is_zstd = [codec["name"] for codec in metadata["codecs"][1:]] == ["zstd"]

    def key(self, chunk: Index) -> str:
        return f"{self.name}/" + self._separator.join([*self._prefix, *map(str, chunk)])

    def chunk_at(self, key: str) -> Index | None:
        """The chunk of this generation that has this key, if any."""
        if not (match := _CHUNK_KEY.fullmatch(key)):
            return None
        chunk = tuple(map(int, re.findall(r"\d+", match[2])))
        if key != self.key(chunk):
            return None
        grid = self.written.shape
        return chunk if len(chunk) == len(grid) and all(map(int.__lt__, chunk, grid)) else None

    def region(self, chunk: Index) -> Region:
        return tuple(
            slice(place * step, min((place + 1) * step, size))
            for place, step, size in zip(chunk, self.chunks, self.shape, strict=True)
        )

    def problem(self, chunk: Index, data: bytes | None) -> str | None:
        """What is wrong with a chunk that has this content, if anything."""
        if data is None:
            return MISSING if self.written[chunk] else None
        if not data:
            return EMPTY
        if not self._is_zstd:
            return CORRUPT if data == TOMBSTONE else None
        try:
            length = len(Zstd().decode(data))
        except (RuntimeError, ValueError, MemoryError, OverflowError):
            return CORRUPT
        if not self.is_native or self.metadata["data_type"] == "string":
            return None if length else CORRUPT
        expected = self.volume * np.dtype(self.metadata["data_type"]).itemsize
        return None if length == expected else CORRUPT

    def fault(self, chunk: Index, problem: str) -> Fault:
        return Fault(self.key(chunk), problem, self.name, chunk)


def array_of(key: str) -> str | None:
    """The name of the array of which `key` is a chunk, in any generation."""
    match = _CHUNK_KEY.fullmatch(key)
    return match[1] if match else None


def chunk_files(sizes: Mapping[str, int]) -> dict[str, dict[str, int]]:
    """The chunks among a store's keys, with their sizes, by array."""
    files: dict[str, dict[str, int]] = defaultdict(dict)
    for key, size in sizes.items():
        if name := array_of(key):
            files[name][key] = size
    return files
