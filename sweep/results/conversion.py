"""A whole store as one netCDF, CSV or Parquet file."""

import csv
import json
import math
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.files import check_output, replacing
from sweep.results.measured import unmeasured
from sweep.results.reading import read_dataset
from sweep.schema.attributes import decoded, encoded
from sweep.schema.axes import AXES
from sweep.schema.spaces import spaces_of
from sweep.statistics.tables import csv_cell
from sweep.statistics.trials import load

_ROWS_AT_ONCE = 2**18


def export_store(store: str, output: Path) -> None:
    """In the format that the suffix names. Raises InputError."""
    write = _WRITERS.get(output.suffix.lower())
    if write is None:
        raise InputError(f"{output}: the name must end in one of {', '.join(_WRITERS)}")
    check_output(output.expanduser())
    ds = read_dataset(store)
    if not all(ds.sizes.values()):
        raise InputError(f"{store} holds no trial yet; run its spec first")
    if "status" in ds:  # A run writes it last, so every trial that it calls ok has its values.
        ds["status"] = load(ds[["status"]]).status
    with replacing(output) as draft:
        write(ds, draft)


def read_netcdf(path: str | PathLike[str]) -> xr.Dataset:
    """The dataset of a file from `export_store`. Raises InputError."""
    try:
        ds = xr.load_dataset(Path(path).expanduser(), engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as an export of a store: {error}") from None
    if ds.attrs.get("format") != "lsq-sweep":
        raise InputError(f"{path} is a netCDF file, but no export of a store")
    ds.attrs = dict(decoded(ds.attrs))
    for variable in ds.variables.values():
        variable.attrs = {k: np.asarray(v).tolist() for k, v in variable.attrs.items()}
    return ds


def _write_netcdf(ds: xr.Dataset, path: Path) -> None:
    ds = ds.drop_encoding()
    ds.attrs = encoded(ds.attrs)
    packed = {name: {"zlib": True} for name in ds.data_vars}
    delayed = ds.to_netcdf(path, engine="h5netcdf", encoding=packed, compute=False)
    delayed.compute(scheduler="synchronous")  # The workers of a client may not see the store.


def _write_csv(ds: xr.Dataset, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        for number, table in enumerate(_tables(ds)):
            labels = table.select_dtypes(exclude=["number", "bool"]).map(csv_cell)
            table = table.assign(**labels.to_dict("series"))
            table.to_csv(file, header=not number, index=False, quoting=csv.QUOTE_NONNUMERIC)


def _write_parquet(ds: xr.Dataset, path: Path) -> None:
    from pyarrow import Table, parquet  # slow to import

    parts = (Table.from_pandas(table, preserve_index=False) for table in _tables(ds))
    first = next(parts)
    # pandas reads this key into the `attrs` of its table.
    metadata = first.schema.metadata | {b"PANDAS_ATTRS": json.dumps(ds.attrs).encode()}
    with parquet.ParquetWriter(path, first.schema.with_metadata(metadata)) as writer:
        writer.write_table(first)
        for part in parts:
            writer.write_table(part)


def _tables(ds: xr.Dataset) -> Iterator[pd.DataFrame]:
    """One row for each trial and function, with the space and delta, a block at a time."""
    ds = ds.drop_vars(unmeasured(ds))
    spaces = spaces_of(ds.attrs)
    dims = [*(axis for axis in AXES if axis in ds.dims), *(d for d in ds.dims if d not in AXES)]
    for block in _blocks(ds, list(map(str, dims))):
        table = load(block).to_dataframe(dims).reset_index()
        labels = table["space"] if "space" in dims else pd.Series([min(spaces)] * len(table))
        for key in "basis", "norm":
            if key not in table:
                table[key] = labels.map({label: own.get(key, "") for label, own in spaces.items()})
        yield table if "delta" in table else table.assign(delta=ds.attrs["delta"])


def _blocks(ds: xr.Dataset, dims: list[str]) -> Iterator[xr.Dataset]:
    if math.prod(ds.sizes.values()) <= _ROWS_AT_ONCE:
        yield ds
        return
    dim = next(dim for dim in dims if ds.sizes[dim] > 1)
    for part in slice(ds.sizes[dim] // 2), slice(ds.sizes[dim] // 2, None):
        yield from _blocks(ds.isel({dim: part}), dims)


_WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".nc": _write_netcdf,
    ".csv": _write_csv,
    ".parquet": _write_parquet,
}
