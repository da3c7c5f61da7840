"""How close the optimal method on n nodes comes to σ(n+1), the least error of n measurements.

The n-th sampling number is the least optimal error of any n nodes. So it lies between σ(n+1) and
the upper end of any trial's `optimal_error`.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import ROUND_CEILING, Context
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from solvers.spaces.space import Space
from sweep.statistics.brackets import bracket, is_wide
from sweep.statistics.estimates import student_reach
from sweep.statistics.findings import cell_rows
from sweep.statistics.phrases import Row, place_text
from sweep.statistics.trials import load, reduce_seeds, with_value
from sweep.text import label_text

OPTIMAL, SIGMA_N = "optimal_error", "sigma of n"  # No user's variable has a name with a space.
UPPER_BOUND_ONLY = (
    "No n nodes have an error below σ(n+1), so the n-th sampling number lies between σ(n+1) and "
    "the error of the best nodes found. Better nodes may exist, and a trend over these n proves "
    "nothing about larger ones."
)
_MOST_ENTRIES = 2**22  # of the n indices that σ(n+1) needs; more would take long
_ROUNDED_UP = Context(prec=4, rounding=ROUND_CEILING)

# From the label of a space, which is empty without that axis, d and s. None if it is not at hand.
SpaceAt = Callable[[str, int, float], Space | None]


def with_sigma_n(ds: xr.Dataset, space_at: SpaceAt) -> xr.Dataset:
    """`ds` with σ(n+1) for the nodes of each cell that has an optimal error. `sigma` is σ(m+1)."""
    if OPTIMAL not in ds:
        return ds
    space_at = cache(space_at)

    @cache
    def sigma(label: str, d: int, s: float, n: float) -> float:
        if n * d <= _MOST_ENTRIES and (space := space_at(label, int(d), float(s))):
            with suppress(ValueError):  # A cloud has only so many singular numbers.
                return space.sigma(int(n)) or math.nan
        return math.nan

    def count(block: xr.Dataset) -> xr.Dataset:
        return xr.Dataset({"trials": with_value(block, OPTIMAL).sum("seed")})

    n = load(ds[["n_nodes"]]).n_nodes.where(reduce_seeds(ds, [OPTIMAL], count).trials > 0)
    labels = ds["space"] if "space" in ds.dims else ""
    with np.errstate(invalid="ignore"):
        found = xr.apply_ufunc(np.vectorize(sigma, [float]), labels, ds.d, ds.s, n)
    return ds.assign({SIGMA_N: found.transpose(*n.dims)})


def over_sigma_n(ds: xr.Dataset) -> xr.Dataset:
    """For each n and node type, the optimal error over σ(n+1), over all seeds and values of m.

    `best` and `worst` are of the upper ends, and `best_lower` is the least lower end.
    """

    def extremes(block: xr.Dataset) -> xr.Dataset:
        usable = with_value(block, OPTIMAL)
        lower, upper = (end.where(usable) for end in bracket(block, OPTIMAL))
        ends = {"best": upper.min("seed"), "worst": upper.max("seed")}
        return xr.Dataset(ends | {"best_lower": lower.min("seed"), "trials": usable.sum("seed")})

    cells, sizes = reduce_seeds(ds, [OPTIMAL], extremes), load(ds[["n_nodes", SIGMA_N]])
    ratios = cells[["best", "best_lower", "worst"]] / sizes[SIGMA_N]
    return ratios.min("m_rule").assign(
        worst=ratios.worst.max("m_rule"),
        trials=cells.trials.where(np.isfinite(ratios.best), 0).max("m_rule"),
        n_nodes=sizes.n_nodes.max("m_rule"),
    )


def best_at_each_n(ds: xr.Dataset) -> Iterator[tuple[Row, pd.DataFrame]]:
    """For each space, d and s, the rows of `over_sigma_n` of the best node type at each n."""
    if SIGMA_N not in ds:
        return
    rows = cell_rows(over_sigma_n(ds))
    place = [axis for axis in ("space", "d", "s") if axis in rows]
    rows = rows.sort_values("best", kind="stable").drop_duplicates([*place, "n"])
    rows = rows.drop_duplicates([*place, "n_nodes"]).sort_index()
    for labels, part in rows.groupby(place, sort=False):
        yield dict(zip(place, labels, strict=True)), part


def sampling_sentences(ds: xr.Dataset, confidence: float) -> list[str]:
    sentences = []
    for place, part in best_at_each_n(ds):
        ends = part.iloc[sorted({0, len(part) - 1})].to_dict("records")
        sentences.append(
            f"At {place_text(place)}, the best nodes found have an optimal L2 error of at "
            f"most {' and '.join(map(_ratio_text, ends))}.{_trend(part, confidence)}"
        )
    return sentences


def _ratio_text(row: Row) -> str:
    notes = [label_text(row["nodes"])]
    if is_wide(row["best_lower"], row["best"]):
        notes.append(f"its bracket reaches down to {row['best_lower']:.3g}")
    if row["trials"] > 1:
        notes.append(f"the worst of its {row['trials']:,} seeds has {rounded_up(row['worst'])}")
    return f"{rounded_up(row['best'])} σ(n+1) at n = {row['n_nodes']:.0f} ({'; '.join(notes)})"


def rounded_up(value: float) -> str:
    return f"{float(_ROUNDED_UP.create_decimal(value)):#.4g}".removesuffix(".")


def _trend(rows: pd.DataFrame, confidence: float) -> str:
    """A power law. Its scatter is no noise: σ(n+1) falls in steps, and some n suit a lattice."""
    if len(rows) < 3:
        return ""
    from scipy import stats  # slow to import

    line = stats.linregress(np.log2(rows["n_nodes"]), np.log2(rows["best"]))
    reach = student_reach(len(rows) - 2, 1 - confidence) * np.nan_to_num(line.stderr)
    change, low, high = (f"{100 * (2 ** (line.slope + k * reach) - 1):+.1f}" for k in (0, -1, 1))
    return (
        f" Over all {len(rows)} sizes this ratio lies between {rounded_up(rows['best'].min())} "
        f"and {rounded_up(rows['best'].max())}, and changes by {change} % [{low}, {high}] with "
        "each doubling of n; that interval is from the scatter about a power law."
    )
