"""Estimated errors whose standard errors are missing, or cannot be trusted."""

import warnings

import xarray as xr

from sweep.schema.variables import FUNCTION_VARIABLES
from sweep.statistics.trials import load
from sweep.text import counted


def is_unreliable(ds: xr.Dataset, variable: str = "l2_error") -> xr.DataArray:
    """For each cell and function. A store of format 1 vouches for none of its estimates."""
    if variable not in FUNCTION_VARIABLES:
        return xr.DataArray(False)
    names = [name for name in ("estimate_reliable", "estimated", "truncation_error") if name in ds]
    cells = load(ds[names])
    if "estimate_reliable" in cells:
        doubted = cells.estimate_reliable == 0
    else:
        doubted = cells.get("estimated", xr.DataArray(False)) == 1
    return doubted & cells.truncation_error.notnull() if "truncation_error" in cells else doubted


def with_reliability(result: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """Mark the results that rest on a function's estimated errors in a cell that doubts them."""
    if "function" not in result.dims:
        return result
    unreliable = is_unreliable(ds)
    return result.assign(unreliable=unreliable.any(set(unreliable.dims) - set(result.dims)))


def warn_of_unreliable(ds: xr.Dataset, variable: str) -> None:
    """Tell the caller of a public statistic of a function's error."""
    if count := int(is_unreliable(ds, variable).sum()):
        warnings.warn(
            f"The estimates of {variable} are not reliable in {counted(count, 'cell')}: "
            "`estimate_reliable` is false, or the store has no standard errors. The true errors "
            "may lie far outside the intervals.",
            stacklevel=3,
        )
