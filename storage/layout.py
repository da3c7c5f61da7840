"""What a store holds, and the Zarr metadata that says so."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage.runs import Runs

FORMAT_NAME = "lsq-sweep"
FORMAT_VERSION = 4
READABLE_VERSIONS = (1, 2, 3, 4)
# A store has this version, unless its attribute `format_version` asks for a later one.
_LEAST_WRITTEN_VERSION = 2
# Small enough to rewrite every few seconds, large enough that 1e7 values are 150 objects.
CHUNK_VALUES = 2**16

COMPRESSOR = {"name": "zstd", "configuration": {"level": 1, "checksum": True}}

Json = dict[str, Any]
Labels = np.ndarray | Runs


@dataclass(frozen=True)
class Variable:
    """The declaration of one array.

    Attributes
    ----------
    name : str
        A name "group/name" keeps the array out of the dataset that xarray opens.
    dims : tuple of str
        Its axes. An array that is named after its only axis holds that axis's labels.
    dtype : str
        A data type of Zarr, such as "float64" or "string".
    long_name : str
        What the values are.
    fill : float or str
        What a value reads as until it is written.
    attrs : mapping
        Further attributes.
    """

    name: str
    dims: tuple[str, ...]
    dtype: str
    long_name: str
    fill: float | str = math.nan
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """What a store holds.

    Attributes
    ----------
    variables : sequence of Variable
    coordinates : mapping
        The values of the coordinates, by name.
    attrs : dict
        The root attributes. They are added to those that the store has.
    implied : mapping
        For an axis that stored arrays may lack so far, the label that their values have on it.
    obsolete : collection of str
        The root attributes that go, unless `attrs` has them.
    """

    variables: Sequence[Variable]
    coordinates: Mapping[str, Labels]
    attrs: Json
    implied: Mapping[str, str] = field(default_factory=dict)
    obsolete: Collection[str] = ()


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
        "codecs": [serializer, COMPRESSOR],
        "dimension_names": list(variable.dims),
        "attributes": {"long_name": variable.long_name, **variable.attrs},
    }
    return _laid_out(metadata, shape, chunk_shape(shape), "/")


def next_generation(metadata: Json, shape: Sequence[int]) -> Json:
    """The metadata under which an array is written afresh, beside its present chunks.

    Zarr allows the keys "c/0/1" and "c.0.1", and generations take them in turn. A chunk holds
    more values than in any earlier generation, so that a reader who still has earlier metadata
    fails to decode it, and cannot take its values for those of other labels.
    """
    chunks = chunk_shape(shape)
    present = math.prod(stored_chunk_shape(metadata)) if math.prod(metadata["shape"]) else 0
    if math.prod(chunks) <= present:
        longest = chunks.index(max(chunks))
        chunks[longest] = present // (math.prod(chunks) // chunks[longest]) + 1
    return _laid_out(metadata, shape, chunks, "." if key_separator(metadata) == "/" else "/")


def _laid_out(metadata: Json, shape: Sequence[int], chunks: list[int], separator: str) -> Json:
    name = "v2" if has_bare_keys(metadata) else "default"
    return metadata | {
        "shape": list(shape),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": name, "configuration": {"separator": separator}},
    }


def with_implied_axis(metadata: Json, dims: Sequence[str]) -> Json:
    """The metadata of an array with an axis that it may once have lacked.

    Its keys are "0/1/2" and "0.1.2". The key "c/0/1/2" would need a folder in the place of the
    file "c/0/1", which must stay for the readers of an earlier generation.
    """
    keys = metadata["chunk_key_encoding"] | ({"name": "v2"} if len(dims) > 1 else {})
    return metadata | {"dimension_names": list(dims), "chunk_key_encoding": keys}


def has_bare_keys(metadata: Json) -> bool:
    """Whether the keys lack the "c". With one axis, two generations could not differ in them."""
    is_bare = metadata.get("chunk_key_encoding", {}).get("name") == "v2"
    return is_bare and len(metadata["shape"]) > 1


def stored_chunk_shape(metadata: Json) -> list[int]:
    return metadata["chunk_grid"]["configuration"]["chunk_shape"]


def key_separator(metadata: Json) -> str:
    default = "." if has_bare_keys(metadata) else "/"
    return metadata["chunk_key_encoding"].get("configuration", {}).get("separator", default)


def is_axis(name: str, dims: Sequence[str]) -> bool:
    """Whether an array holds the labels of an axis."""
    return tuple(dims) == (name.rpartition("/")[2],)


def group_metadata(attrs: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}


def subgroups(arrays: Iterable[str]) -> list[str]:
    return sorted({name.rpartition("/")[0] for name in arrays} - {""})


def root_metadata(arrays: Mapping[str, Json], attrs: Json) -> Json:
    """The root document with every array's metadata consolidated in it: the unit of commit."""

    def consolidated(attrs: Json, members: Json) -> Json:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        return group_metadata(attrs) | {"consolidated_metadata": inline}

    groups = {name: consolidated({}, {}) for name in subgroups(arrays)}
    version = max(attrs.get("format_version", 0), _LEAST_WRITTEN_VERSION)
    marked = attrs | {"format": FORMAT_NAME, "format_version": version}
    return consolidated(marked, {**groups, **arrays})


def arrays_of(root: Json) -> dict[str, Json]:
    """The metadata of each array in a root document."""
    members = root["consolidated_metadata"]["metadata"]
    return {name: node for name, node in members.items() if node["node_type"] == "array"}
