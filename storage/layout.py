"""What a store holds, and the Zarr metadata that says so."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

FORMAT_NAME = "lsq-sweep"
FORMAT_VERSION = 1
# Small enough to rewrite every few seconds, large enough that 1e7 values are 150 objects.
CHUNK_VALUES = 2**16

Json = dict[str, Any]


@dataclass(frozen=True)
class Variable:
    """One array. A name "group/name" keeps it out of the dataset that xarray opens."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    long_name: str
    fill: float | str = math.nan
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """The variables of a store, the values of its coordinates (by name), and its attributes."""

    variables: Sequence[Variable]
    coordinates: Mapping[str, np.ndarray]
    attrs: Json


def chunk_shape(shape: Sequence[int]) -> list[int]:
    """Fill a chunk from the last axis backwards, so that a row lies in few chunks."""
    chunks: list[int] = []
    for size in reversed(shape):
        chunks.insert(0, max(1, min(size, CHUNK_VALUES // math.prod(chunks))))
    return chunks


def array_metadata(variable: Variable, shape: Sequence[int]) -> Json:
    if variable.dtype == "string":
        serializer = {"name": "vlen-utf8", "configuration": {}}
    else:
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    is_nan = isinstance(variable.fill, float) and math.isnan(variable.fill)
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "data_type": variable.dtype,
        "fill_value": "NaN" if is_nan else variable.fill,
        "codecs": [serializer, {"name": "zstd", "configuration": {"level": 1, "checksum": True}}],
        "dimension_names": list(variable.dims),
        "attributes": {"long_name": variable.long_name, **variable.attrs},
    }
    return reshaped(metadata, shape, "/")


def reshaped(metadata: Json, shape: Sequence[int], key_separator: str) -> Json:
    return metadata | {
        "shape": list(shape),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape(shape)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": key_separator}},
    }


def spare_separator(metadata: Json) -> str:
    """The chunk key separator that an array does not use now.

    Zarr allows "c/0/1" and "c.0.1". Two generations of an array can therefore lie side by side,
    and the metadata alone decides which of them a reader sees.
    """
    return "." if metadata["chunk_key_encoding"]["configuration"]["separator"] == "/" else "/"


def group_metadata(attrs: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}


def subgroups(arrays: Mapping[str, Json]) -> list[str]:
    return sorted({name.rpartition("/")[0] for name in arrays} - {""})


def root_metadata(arrays: Mapping[str, Json], attrs: Json) -> Json:
    """The root document with every array's metadata consolidated in it: the unit of commit."""

    def consolidated(attrs: Json, members: Json) -> Json:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        return group_metadata(attrs) | {"consolidated_metadata": inline}

    groups = {name: consolidated({}, {}) for name in subgroups(arrays)}
    marked = attrs | {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}
    return consolidated(marked, {**groups, **arrays})
