"""The results that a run ends with: one table of its cells, and what follows from it."""

import re
import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from solvers.spaces.space import Space
from storage import Runs
from sweep.results.binding import Binding
from sweep.results.measures import windows
from sweep.schema.checkpoints import SeedTarget, miss_probability
from sweep.schema.events import EVENTS, Event, named_event
from sweep.schema.variables import BRACKETS, CELL_AXES, QUANTITY_VARIABLES, Status
from sweep.statistics.brackets import is_wide, with_ends
from sweep.statistics.comparison import Row, cut_along_axes, has_best_m, with_sizes
from sweep.statistics.conclusions import CONFIDENCE, Conclusions
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.failures import clopper_pearson, count_by_cause
from sweep.statistics.findings import BEST_M, TARGETS, cell_rows
from sweep.statistics.phrases import (
    count_text,
    is_singular,
    place_text,
    probability_name,
    probability_text,
)
from sweep.statistics.sampling_numbers import SIGMA_N, with_sigma_n
from sweep.statistics.stopping import is_precise
from sweep.statistics.trials import independent, load, reduce_seeds
from sweep.text import counted, label_text, table_lines

_ROWS = 32
_ROWS_ON_DEMAND = 200
_FUNCTIONS = 3
_LEAST_SEEDS = 1000  # behind a median, however many cells there are
_WIDTH = 100
_LOADED = 2**20  # bytes that are read once, and not anew for each statistic
# A long table loses small n first, and last the axes along which cells are compared.
_CUT_ORDER = ("n", "s", "d", "m_rule", "nodes", "space")

Column = dict[tuple[object, ...], str]  # by the labels of a cell


def answer_lines(binding: Binding, stored: xr.Dataset, used: int, most_values: int) -> list[str]:
    """For the spec's cells and its first `used` seeds, which hold all its finished trials.

    Probabilities count every seed, a window at a time. Medians rest on the first seeds, about
    `most_values` of them in all cells together.
    """
    plan, seeds = binding.plan, binding.seeds.part(0, used)
    target, ds = plan.spec.seeds.target, _own_cells(binding, stored)
    confidence = target.confidence if target else CONFIDENCE
    alpha = miss_probability(ds.attrs, confidence)
    events = [EVENTS["unstable"]] if "stability" in plan.quantities else []
    events += [named_event(target.event, target.above)] if target else []
    probabilities = {
        e: clopper_pearson(_counts(ds, e, seeds), alpha) for e in dict.fromkeys(events)
    }

    first = min(used, max(most_values // len(plan.cells), _LEAST_SEEDS))
    spaces = _spaces(binding)
    ds = _at_seeds(ds, seeds.part(0, first))
    ds = with_sigma_n(load(ds) if ds.nbytes < _LOADED else ds, lambda *place: spaces.get(place))
    conclusions = Conclusions(ds, probabilities, confidence)
    cells = cell_rows(with_sizes(reduce_seeds(ds, [], _finished), ds))
    medians = _median_columns(binding, conclusions)
    if has_best_m(ds):
        rows = conclusions.rows(BEST_M)
        medians[BEST_M] = _column(rows, list(map(count_text, rows["estimate"])))
    columns = {}
    if BRACKETS.keys() & plan.quantities.keys() or any(e.is_about_error for e in events):
        columns["sigma"] = _column(cells, [f"{sigma:.3e}" for sigma in cells["sigma"]])
    if SIGMA_N in ds:
        rows = cell_rows(ds[[SIGMA_N]].assign(trials=ds[SIGMA_N].notnull()))
        columns["σ(n+1)"] = _column(rows, [f"{sigma:.3e}" for sigma in rows[SIGMA_N]])
    columns |= medians | _probability_columns(probabilities, with_counts=events[-1:] * bool(target))

    shown = cut_along_axes(cells, _ROWS_ON_DEMAND if target else _ROWS, _CUT_ORDER)
    notes = []
    if medians:
        among = f" the first {first:,}" if first < used else ""
        notes.append(f"Values are medians over{among} seeds.")
        if cells["singular"].any():
            notes.append("A singular trial counts as an infinite error.")
    if probabilities:
        notes.append(f"In square brackets: {100 * confidence:g}% confidence intervals.")
    if EVENTS["unstable"] in probabilities:
        notes.append(f"Unstable means {EVENTS['unstable'].description}.")
    counts = not target and first == used
    lines = [*_wrapped(" ".join(notes)), *_table(shown, columns, counts), *_cut(shown, cells)]

    if target:
        sentences = [_precision(target, probabilities[events[-1]])]
    else:
        sentences = conclusions.on_errors(only_comparisons=True) + conclusions.on_sampling_numbers()
    sentences += conclusions.on_oversampling(TARGETS, events[-1:])
    return lines + [line for sentence in sentences for line in ("", *_wrapped(sentence))]


def _own_cells(binding: Binding, ds: xr.Dataset) -> xr.Dataset:
    """The spec's part of the store's dataset, without the quantities that it does not name."""
    plan = binding.plan
    places = zip(*map(binding.index, plan.cells), strict=True)
    ds = ds.isel(dict(zip(binding.axes, map(np.unique, places), strict=True)))
    if plan.functions:
        ds = ds.sel(function=list(plan.functions))
    else:
        ds = ds.drop_dims("function", errors="ignore")
    unasked = QUANTITY_VARIABLES.keys() - plan.quantities.keys()
    return ds.drop_vars([v for name in unasked for v in QUANTITY_VARIABLES[name]], errors="ignore")


def _spaces(binding: Binding) -> dict[tuple, Space]:
    """Those of the plan, by the store's label of the space, d and s."""
    # Without that axis, a user's variable may have its name.
    labels = binding.ledger.store.coordinate("space").tolist() if "space" in binding.axes else []
    return {
        (labels[binding.index(c)[0]] if labels else "", c.labels.d, c.labels.s): c.cell.space
        for c in binding.plan.cells
        if c.cell is not None
    }


def _at_seeds(ds: xr.Dataset, positions: Runs) -> xr.Dataset:
    bounds = positions.bounds
    return ds.isel(seed=slice(*bounds[0]) if len(bounds) == 1 else positions[:])


def _counts(ds: xr.Dataset, event: Event, seeds: Runs) -> xr.Dataset:
    parts = (seeds.part(window.start, window.stop) for window in windows(len(seeds)))
    ds = ds[with_ends(ds, ["status", *event.needs])]
    counts = (count_by_cause(_at_seeds(ds, part), event) for part in parts)
    total = next(counts)
    for more in counts:
        # A deterministic node set is one trial, in however many windows it stands.
        total = total + more.where(~is_deterministic(more) | (total.trials == 0), 0)
    return total


def _finished(block: xr.Dataset) -> xr.Dataset:
    singular = block.status == Status.SINGULAR
    trials = independent(block, singular | (block.status == Status.OK))
    return xr.Dataset({"trials": trials, "singular": trials & singular}).sum("seed")


def _axes(rows: pd.DataFrame) -> list[str]:
    return [axis for axis in CELL_AXES if axis in rows]


def _column(rows: pd.DataFrame, texts: list[str]) -> Column:
    return dict(zip(rows[_axes(rows)].itertuples(index=False, name=None), texts, strict=True))


def _by_function(heading: str, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if "function" not in rows:
        return {heading: rows}
    names = rows["function"].unique()[:_FUNCTIONS]
    return {f"{heading}({label_text(name)})": rows[rows["function"] == name] for name in names}


def _median_columns(binding: Binding, conclusions: Conclusions) -> dict[str, Column]:
    """The first variable of each quantity. Seeds on demand have no use for eigenvalues."""
    plan = binding.plan
    names = [QUANTITY_VARIABLES[name][0] for name in plan.quantities]
    if plan.spec.seeds.target:
        names = [name for name in names if name not in EVENTS["unstable"].variables]
    columns = {}
    for name in names + ["l2_error"] * bool(plan.functions):
        for heading, rows in _by_function(name, conclusions.rows(name)).items():
            columns[heading] = _column(rows, list(map(_median, rows.to_dict("records"))))
    return columns


def _median(row: Row) -> str:
    lower, upper = row["estimate"], row["estimate_upper"]
    if is_singular(row):
        return "singular"
    text = f"{lower:.2e} to {upper:.2e}" if is_wide(lower, upper) and lower >= 0 else f"{lower:.3e}"
    return f"{text} (unreliable)" if row.get("unreliable") else text


def _probability_columns(
    probabilities: Mapping[Event, xr.Dataset], with_counts: list[Event]
) -> dict[str, Column]:
    columns = {}
    for event, cells in probabilities.items():
        every = cell_rows(cells)
        for name in ("trials", "failures", "undecided") * (event in with_counts):
            if name != "undecided" or every[name].any():
                for heading, rows in _by_function(name, every).items():
                    columns[heading] = _column(rows, [f"{count:,}" for count in rows[name]])
        for heading, rows in _by_function(probability_name(event), every).items():
            columns[heading] = _column(rows, list(map(probability_text, rows.to_dict("records"))))
    return columns


def _table(cells: pd.DataFrame, columns: Mapping[str, Column], with_counts: bool) -> list[str]:
    axes = [a for a in _axes(cells) if a in ("d", "s", "n") or cells[a].nunique() > 1]
    table = {axis: list(map(label_text, cells[axis].tolist())) for axis in axes}
    sizes = {
        "n_nodes": (cells["n_nodes"] != cells["n"]).any(),
        "m": True,
        "trials": with_counts,
        "singular": with_counts and cells["singular"].any(),
    }
    table |= {name: [f"{k:.0f}" for k in cells[name]] for name, shown in sizes.items() if shown}
    places = list(cells[_axes(cells)].itertuples(index=False, name=None))
    table |= {name: [texts.get(place, "-") for place in places] for name, texts in columns.items()}
    return table_lines(list(table), zip(*table.values(), strict=True))


def _cut(shown: pd.DataFrame, cells: pd.DataFrame) -> list[str]:
    kept = {
        axis: " and ".join(map(label_text, shown[axis].unique().tolist()))
        for axis in _axes(cells)
        if shown[axis].nunique() < cells[axis].nunique()
    }
    if not kept:
        return []
    return _wrapped(f"These are {len(shown)} of {len(cells):,} cells: all with {place_text(kept)}.")


def _precision(target: SeedTarget, cells: xr.Dataset) -> str:
    name = probability_name(named_event(target.event, target.above))
    vague = (cells.trials > 0) & ~is_precise(target, cells) & ~is_deterministic(cells)
    if "function" in vague.dims:
        vague = vague.any("function")
    if not vague.any():
        return f"{name} has the precision that was asked for in every cell with trials."
    return (
        f"{name} is less precise than was asked for in {counted(int(vague.sum()), 'cell')}; the "
        f"intervals hold all the same. A cell stops at max = {target.max:,} seeds."
    )


def _wrapped(text: str) -> list[str]:
    """Lines that break neither `m = 36` nor an interval."""
    joined = re.sub(r" [=>−] | \[.*?\]", lambda found: found[0].replace(" ", "\0"), text)
    lines = textwrap.wrap(joined, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]
