"""The cells in which the theorems' assumptions hold. Only their trials count against a bound."""

import pandas as pd
import xarray as xr

from sweep.schema.events import Event
from sweep.schema.variables import CELL_AXES, Status
from sweep.statistics.brackets import bracket
from sweep.statistics.findings import cell_rows
from sweep.statistics.phrases import place_text
from sweep.statistics.trials import load, reduce_seeds
from sweep.text import counted

_MOST_NAMED = 12


def is_against_bound(event: Event) -> bool:
    """Whether its threshold is a theorem's bound on an error."""
    return event.is_about_error and event.above is None


def is_covered(ds: xr.Dataset) -> xr.DataArray:
    return load(ds[["theory_applies"]]).theory_applies.astype(bool)


def coverage_sentence(ds: xr.Dataset) -> str:
    """Which of the cells with a finished trial the theorems cover."""

    def count(block: xr.Dataset) -> xr.Dataset:
        finished = (block.status == Status.OK) | (block.status == Status.SINGULAR)
        return xr.Dataset({"trials": finished}).sum("seed")

    every = cell_rows(reduce_seeds(ds, [], count).assign(covered=is_covered(ds)))
    rows, total = every[every["covered"]], counted(len(every), "cell")
    if not len(rows):
        return (
            f"The theorems cover none of the {total}, so no trial is counted against their bounds. "
            "They need independent nodes, and as many of them for each basis function as sweep "
            "bound prints."
        )
    if len(rows) == len(every):
        return f"The theorems cover every cell ({total})."
    axes = [axis for axis in CELL_AXES if axis in rows and axis != "n"]
    axes = [axis for axis in axes if every[axis].nunique() > 1] or ["nodes"]
    parts = [
        f"{place_text(part.iloc[0].to_dict(), axes)} at n = {', '.join(map(str, part['n']))}"
        for _, part in rows.groupby(axes, sort=False)
    ]
    more = f"; and {len(parts) - _MOST_NAMED:,} more such groups" * (len(parts) > _MOST_NAMED)
    return f"The theorems cover {len(rows):,} of {total}: {'; '.join(parts[:_MOST_NAMED])}{more}."


def largest_over_bound(ds: xr.Dataset, event: Event, cells: xr.Dataset) -> pd.DataFrame:
    """For each covered cell: its largest `ratio` of error and bound, and the counts in `cells`."""
    variable, bound = event.needs

    def largest(block: xr.Dataset) -> xr.Dataset:
        upper = bracket(block, variable)[1].where(block.status == Status.OK)
        return xr.Dataset({"ratio": (upper / block[bound]).max("seed")})

    found = reduce_seeds(ds, event.needs, largest).assign(
        n_nodes=load(ds[["n_nodes"]]).n_nodes,
        failures=cells.failures - cells.singular_failures,
        trials=(cells.trials - cells.singular_failures).where(is_covered(ds), 0),
    )
    return cell_rows(found)
