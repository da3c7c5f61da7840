"""Which cell has the least error, as far as the intervals and the brackets tell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from sweep.schema.axes import names_indices
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import ROUNDING_MARGIN
from sweep.schema.quantities import DerivedTable, is_replaceable, unless_replaced
from sweep.statistics.brackets import bracket, is_wide
from sweep.statistics.estimates import over_seeds, quantile
from sweep.statistics.findings import BEST_FIT, BEST_M, LABELS, cell_rows
from sweep.statistics.reliability import with_reliability
from sweep.statistics.trials import load, lost_to_singularity, reduce_seeds, with_value

# The errors, those that say most about a set of nodes first.
_ERROR_NAMES = {
    "worst_case_error": "worst-case L2 error",
    "worst_case_integration_error": "worst-case integration error",
    "l2_error": "L2 error",
    "integration_error": "integration error",
    "optimal_error": "optimal L2 error",
    "optimal_integration_error": "optimal integration error",
    "own_weights_error": "error of the nodes' own rule",
    "noise_gain": "L2 error from unit noise",
    "integration_noise_gain": "integration error from unit noise",
}
_REPLACEABLE_NAMES = {
    BEST_FIT: "worst-case L2 error at the best m",
    "uniform_error": "worst-case uniform error",
    "average_case_error": "average-case L2 error",
    "lebesgue_constant": "Lebesgue constant",  # No error, but the less the better too.
}
ERROR_NAMES = DerivedTable(lambda: _ERROR_NAMES | unless_replaced(_REPLACEABLE_NAMES), _ERROR_NAMES)
# The other methods on the same nodes, for each error of least squares.
BASELINES = DerivedTable(
    lambda: {
        "worst_case_error": unless_replaced({BEST_FIT: "the fit with the best m"})
        | {"optimal_error": "the optimal method"},
        "worst_case_integration_error": {
            "own_weights_error": "the nodes' own rule",
            "optimal_integration_error": "optimal weights",
        },
    }
)
# What no fit with the same m basis functions can beat.
FLOORS = {"worst_case_error": ("sigma", "σ"), "l2_error": ("truncation_error", "truncation error")}

Row = dict[Any, Any]


@dataclass(frozen=True)
class Ranking:
    """The cells of one space, d, s, n and function, as `median_rows`, the least error first."""

    place: dict[str, Any]
    rows: list[Row]
    absent: list[str]  # node types that have no finished trial here

    @property
    def best(self) -> Row:
        return self.rows[0]

    def is_tied(self, row: Row) -> bool:
        """Whether the intervals, which include the brackets, leave `row` as good as the best."""
        if math.isinf(row["estimate"]):
            return False
        doubted = row.get("unreliable") or self.best.get("unreliable")
        return bool(doubted or row["low"] <= self.best["high"] * (1 + ROUNDING_MARGIN))

    @property
    def rivals(self) -> list[Row]:
        """Each other node type at its best m, or at an m that is tied with the best cell."""
        chosen: dict[str, Row] = {}
        for row in sorted(self.rows, key=lambda row: not self.is_tied(row)):
            chosen.setdefault(row["nodes"], row)
        return [row for name, row in chosen.items() if name != self.best["nodes"]]

    @property
    def other_sizes(self) -> list[Row]:
        """The best node type at its other values of m."""
        return [row for row in self.rows[1:] if row["nodes"] == self.best["nodes"]]


def has_best_m(ds: xr.Dataset) -> bool:
    return BEST_M in ds and is_replaceable(BEST_M)


def medians(
    ds: xr.Dataset, variable: str, confidence: float, over: str | None = None
) -> xr.Dataset:
    """The median over seeds of `variable`, or of its ratio to `over` in the same trial.

    A singular trial counts as an infinite error, so that leaving it out favours no cell. The
    result has `estimate`, and `estimate_upper` for the upper ends of the brackets; where these are
    wide, `estimate` is for the lower ends. It also has the interval `low` to `high`, the `trials`,
    and the `singular` ones among them.
    """
    alpha = miss_probability(ds.attrs, confidence)

    def reduce(block: xr.Dataset) -> xr.Dataset:
        values, (lower, upper) = block[variable], bracket(block, variable)
        lost = lost_to_singularity(block, variable) & (variable in ERROR_NAMES)
        counted = with_value(block, variable) | lost
        if over is not None:
            least, most = bracket(block, over)
            counted = counted & least.notnull()
            lower, upper = (lower / most).fillna(0), (upper / least).fillna(math.inf)
            values = (values / most).fillna(0)
        values, lower, upper = (each.where(~lost, math.inf) for each in (values, lower, upper))
        found = over_seeds(block, partial(quantile, 0.5), lower, upper, counted, alpha, values)
        wide = is_wide(found.estimate_lower, found.estimate_upper)
        found["estimate"] = found.estimate.where(~wide, found.estimate_lower)
        return found.drop_vars("estimate_lower").assign(singular=(lost & counted).sum("seed"))

    return reduce_seeds(ds, filter(None, (variable, over)), reduce)


def with_sizes(cells: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """A result for each cell, with the cell's `n_nodes`, `m` and `sigma`."""
    return cells.assign(load(ds[["n_nodes", "m", "sigma"]]).data_vars)


def median_rows(ds: xr.Dataset, variable: str, confidence: float) -> pd.DataFrame:
    """A row of `medians` for each cell with a trial, with the cell's sizes.

    For each floor and baseline in `ds`, `over_<name>` holds the row of the ratio to it, or None.
    """
    cells = with_reliability(with_sizes(medians(ds, variable, confidence), ds), ds)
    rows = cell_rows(cells)
    for name in (*FLOORS.get(variable, ())[:1], *BASELINES.get(variable, ())):
        if name in ds:
            ratios = cell_rows(medians(ds, variable, confidence, over=name))
            by_cell = ratios.to_dict("index")
            rows = rows.assign(**{f"over_{name}": [by_cell.get(cell) for cell in rows.index]})
    return rows


def rankings(rows: pd.DataFrame, node_types: Sequence[str]) -> list[Ranking]:
    """The `median_rows` of each space, d, s, n and function in order."""
    axes = [axis for axis in ("space", "d", "s", "function", "n") if axis in rows]
    found = []
    for _, group in rows.groupby(axes):
        # Rules that give the same m have the same trials, unless they name their index sets.
        group = group.assign(indices=[names_indices(rule) * rule for rule in group["m_rule"]])
        group = group.sort_values("trials", ascending=False)
        group = group.drop_duplicates(["nodes", "m", "indices"])
        ordered = group.sort_values(["estimate_upper", "estimate", "singular"]).to_dict("records")
        absent = [name for name in node_types if name not in set(group["nodes"])]
        place = {axis: ordered[0][axis] for axis in LABELS if axis in axes}
        found.append(Ranking(place, ordered, absent))
    return found


def by_relevance(found: Sequence[Ranking]) -> list[Ranking]:
    """The largest n at which there is something to compare comes last."""
    return sorted(found, key=lambda ranking: (len(ranking.rows) > 1, ranking.place["n"]))


def at_largest_n(found: Sequence[Ranking]) -> list[Ranking]:
    """For each space, d, s and function, the largest n at which there is something to compare."""
    chosen: dict[tuple[Any, ...], Ranking] = {}
    for ranking in by_relevance(found):
        chosen[tuple(label for axis, label in ranking.place.items() if axis != "n")] = ranking
    return [chosen[key] for key in sorted(chosen)]


def cut_along_axes(rows: pd.DataFrame, most: int, axes: Sequence[str]) -> pd.DataFrame:
    """At most `most` rows. Whole labels of `axes` go in turn: the least n, else the last."""
    for axis in (axis for axis in axes if axis in rows):
        labels = sorted(set(rows["n"]), reverse=True) if axis == "n" else rows[axis].unique()
        totals = rows[axis].value_counts().reindex(labels).cumsum()
        rows = rows[rows[axis].isin(labels[: max(1, int((totals <= most).sum()))])]
    return rows
