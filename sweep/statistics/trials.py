"""Which trials a statistic rests on, and reading them a block of cells at a time."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.schema.variables import CELL_AXES, KEPT_IF_SINGULAR, VARIABLES, Status
from sweep.statistics.brackets import with_ends
from sweep.statistics.deterministic import is_deterministic, with_deterministic

BLOCK_VALUES = 2_000_000

LONG_NAMES = {
    "estimate": "estimate",
    "probability": "failure probability",
    "low": "lower end of the confidence interval",
    "high": "upper end of the confidence interval",
    "trials": "independent trials that the result rests on",
    "singular": "singular trials, left out",
    "failures": "trials that failed",
    "undecided": "trials whose bracket holds the threshold",
    "wide": "trials whose bracket is wide",
    "swamped": "trials whose error is not told from 0 by its standard error",
    "estimate_lower": "the statistic of the brackets' lower ends",
    "estimate_upper": "the statistic of the brackets' upper ends",
}


def require(ds: xr.Dataset, names: Iterable[str], purpose: str) -> None:
    missing = [name for name in names if name not in ds]
    if missing:
        raise InputError(
            f"{purpose} needs {', '.join(missing)}, which this dataset does not hold. Add the "
            "quantity under [measure], or a function under [grid], and run the spec again."
        )


def require_per_trial(ds: xr.Dataset, variable: str) -> None:
    require(ds, [variable], "This statistic")
    declared = VARIABLES.get(variable)  # A selection may have dropped the coordinate.
    if "seed" not in (declared.dims if declared else (*ds[variable].dims, *ds[variable].coords)):
        raise InputError(f"{variable} does not depend on the seed; read it from the dataset")


def require_seeds(ds: xr.Dataset) -> None:
    if "replica" in ds.coords:
        raise InputError(
            "This store was written by sweep rare and has no seeds. Its results are the variables "
            "probability, low and high; the same sweep rare command prints them."
        )


def reduce_seeds(
    ds: xr.Dataset, names: Iterable[str], reduce: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """Apply `reduce` to in-memory blocks of whole cells, and join the results.

    A block holds `status`, those of `names` that exist with the ends of their brackets, and the
    coordinate `deterministic`.
    """
    require(ds, ["status"], "A statistic over seeds")
    require_seeds(ds)
    ds = with_deterministic(ds)[["status", *with_ends(ds, names)]]
    ds = ds.drop_vars("seed", errors="ignore")  # every operation would copy and compare the labels
    if "seed" not in ds.dims:
        ds["status"] = ds.status.expand_dims("seed", axis=-1)
    return in_order(_reduce_blocks(ds, reduce))


def _reduce_blocks(ds: xr.Dataset, reduce: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
    dim = next((dim for dim in CELL_AXES if ds.sizes.get(dim, 1) > 1), None)
    if dim is None or ds.status.size * ds.sizes.get("function", 1) <= BLOCK_VALUES:
        # Status first: a running sweep writes it last, so every trial seen as done has its values.
        status = load(ds[["status"]]).status
        return reduce(load(ds.drop_vars("status")).assign(status=status))
    half = ds.sizes[dim] // 2
    parts = [ds.isel({dim: part}) for part in (slice(half), slice(half, None))]
    reduced = [_reduce_blocks(part, reduce) for part in parts]
    return xr.concat(reduced, dim, data_vars="all", coords="minimal", compat="override")


def load(ds: xr.Dataset) -> xr.Dataset:
    """Read in this process: the workers of an open Dask client may not see the store."""
    return ds.compute(scheduler="synchronous")


def in_order(ds: xr.Dataset) -> xr.Dataset:
    return ds.transpose(*CELL_AXES, "function", ..., missing_dims="ignore")


def independent(block: xr.Dataset, usable: xr.DataArray) -> xr.DataArray:
    """`usable` without the repeats of a deterministic node set along `seed`."""
    deterministic = is_deterministic(block)
    if not deterministic.any():
        return usable
    return usable & (~deterministic | (usable.cumsum("seed") == 1))


def with_value(block: xr.Dataset, variable: str) -> xr.DataArray:
    """The independent, finished trials that have `variable`. A singular one keeps some."""
    finished = block.status.isin([Status.OK, Status.SINGULAR])
    return independent(block, finished & block[variable].notnull())


def lost_to_singularity(block: xr.Dataset, variable: str) -> xr.DataArray:
    """The independent trials that lack `variable` because they are singular."""
    needs_fit = not any(variable in names for names in KEPT_IF_SINGULAR.values())
    lost = (block.status == Status.SINGULAR) & block[variable].isnull() & needs_fit
    return independent(block, lost)


def with_singular(block: xr.Dataset, measured: xr.DataArray) -> xr.DataArray:
    """The ok trials that are `measured`, and the singular ones among them.

    Of seeds that were run without the quantity, the singular ones alone would count and inflate a
    failure probability. They are known by their neighbours: ok trials that lack the quantity.
    """
    ok, singular = block.status == Status.OK, block.status == Status.SINGULAR
    present, absent = ok & measured, ok & ~measured
    if absent.any() and singular.any():
        amid_absent = xr.apply_ufunc(
            _between, absent, present, input_core_dims=[["seed"]] * 2, output_core_dims=[["seed"]]
        )
        singular = singular & ~amid_absent & (present.any("seed") | ~absent.any("seed"))
    return present | singular


def _between(marks: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether, along the last axis, a mark is nearer than any of the others on both sides."""

    def latest(flags: np.ndarray, step: int) -> np.ndarray:
        positions = flags[..., ::step] * np.arange(1, flags.shape[-1] + 1)
        return np.maximum.accumulate(positions, axis=-1)[..., ::step]

    return (latest(marks, 1) > latest(others, 1)) & (latest(marks, -1) > latest(others, -1))


def labelled(ds: xr.Dataset, **long_names: str) -> xr.Dataset:
    """Give the variables of a result their own long_name in place of their sources' attributes."""
    for name, long_name in (LONG_NAMES | long_names).items():
        if name in ds:
            ds[name].attrs = {"long_name": long_name}
    return ds
