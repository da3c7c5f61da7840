"""Which cells have a deterministic node set, whatever selections a dataset has been through."""

import warnings

import xarray as xr

from sweep.schema.attributes import decoded
from sweep.schema.node_types import catalogued
from sweep.schema.variables import AXES, Status

# `sel(nodes=..., drop=True)` drops the coordinate `deterministic`, and keeps this data variable.
FIXED_NODES = "fixed_nodes"


def is_deterministic(ds: xr.Dataset) -> xr.DataArray:
    """The flag of a dataset that `with_deterministic` has seen, or of a result derived from it."""
    return ds["deterministic"].astype(bool) if "deterministic" in ds else xr.DataArray(False)


def with_deterministic(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with `deterministic` as a coordinate, restored if a selection has dropped it."""
    if "deterministic" in ds.coords and ds["deterministic"].dtype == bool:
        return ds
    flag = _recorded(ds, "deterministic")
    if flag is None:
        flag = _recorded(ds, FIXED_NODES)
    if flag is None:
        flag = _inferred(ds)
    return ds.drop_vars("deterministic", errors="ignore").assign_coords(deterministic=flag.variable)


def _recorded(ds: xr.Dataset, name: str) -> xr.DataArray | None:
    """The flag of each node type, from a variable that may span other axes and have gaps."""
    if name not in ds:
        return None
    values = ds[name].compute(scheduler="synchronous")
    if values.isnull().all():
        return None
    return (values == 1).any([dim for dim in values.dims if dim in AXES and dim != "nodes"])


def _inferred(ds: xr.Dataset) -> xr.DataArray:
    """From the node types' names, or else from the values: for data that has neither flag."""
    if "nodes" in ds.dims:
        flags = [_inferred(ds.isel(nodes=k)).item() for k in range(ds.sizes["nodes"])]
        return xr.DataArray(flags, dims="nodes")
    if "nodes" in ds.coords:
        labels = ds["nodes"].values.ravel().tolist()
    else:
        specs = decoded(ds.attrs).get("specs", ())
        labels = [label for spec in specs for label in spec.get("grid", {}).get("nodes", ())]
    answers = {_by_name(ds, label) for label in labels}
    if answers in ({True}, {False}):
        return xr.DataArray(answers.pop())
    if repeats := _all_seeds_agree(ds):
        warnings.warn(
            "This dataset does not say whether its nodes are deterministic. All its seeds have "
            "the same values, so they count as one trial. To be sure, keep the coordinate "
            "`deterministic`: select without drop=True.",
            stacklevel=2,
        )
    return xr.DataArray(repeats)


def _by_name(ds: xr.Dataset, label: str) -> bool | None:
    if known := catalogued(ds.attrs, label):
        return known.deterministic
    return True if str(label).startswith("file:") else None


def _all_seeds_agree(ds: xr.Dataset) -> bool:
    """Whether some cell has several finished seeds, and no value varies among those of any cell."""
    names = [name for name, values in ds.items() if "seed" in values.dims and name != "status"]
    if not names or "seed" not in ds.status.dims:
        return False
    # Two seeds tell most random nodes, without reading the rest.
    for part in (ds.isel(seed=slice(2)), ds):
        finished = part.status.isin([Status.OK, Status.SINGULAR])
        for name in names:
            values = part[name].where(finished)
            varies = (values.fillna(-float("inf")).max("seed") > values).any()
            if varies.compute(scheduler="synchronous"):
                return False
    return bool((finished.sum("seed") > 1).any().compute(scheduler="synchronous"))
