"""The first sections of a report: its findings, then more sentences, a table and every caveat."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
import xarray as xr

from sweep.report.headlines import Headline
from sweep.report.markup import bullets, element, table
from sweep.report.pictures import Pictures
from sweep.schema.axes import names_indices
from sweep.schema.events import Event
from sweep.statistics.brackets import STANDARD_ERRORS
from sweep.statistics.comparison import BASELINES, ERROR_NAMES, FLOORS, Ranking, Row, with_sizes
from sweep.statistics.conclusions import Conclusions
from sweep.statistics.findings import LABELS, cell_rows
from sweep.statistics.phrases import (
    listed,
    median_text,
    probability_name,
    probability_text,
)
from sweep.statistics.sampling_numbers import OPTIMAL
from sweep.text import counted, label_text

_TERMS = (
    "The fit uses m basis functions on n nodes, and the m rule gives m from n. A cell is one "
    "choice of all settings but the seed, and a trial is one seed of a cell. σ is the least "
    "worst-case L2 error that m linear measurements of any kind allow. H is the Gram matrix of the "
    "basis functions at the nodes, and "
    "a trial is unstable if ‖H − I‖ > 1/2. It is singular if its nodes do not determine the fit. "
    "Errors are medians over seeds, in which a singular trial counts as infinite. Square brackets "
    "hold 95 % confidence intervals, and cells are tied if these overlap. 'a to b' is a value that "
    f"the computation only brackets; a function's error has {STANDARD_ERRORS} standard errors on "
    "each side."
)

Probabilities = Mapping[Event, xr.Dataset]


def findings_section(found: Sequence[Headline], pictures: Pictures, caveats: int) -> str:
    if not found:
        return element(
            "p", "This store holds no measured trial with an error or a probability yet."
        )
    items = "".join(
        f"<li>{element('p', each.sentence)}{pictures.show_plot(each.plot, number)}</li>"
        for number, each in enumerate(found, start=1)
    )
    note = "Rings mark the values that a sentence quotes. The next section defines the terms"
    note += f", and lists {counted(caveats, 'caveat')}." if caveats else "."
    return f'<ol class="findings">{items}</ol>{element("p", note)}'


def details_section(
    ds: xr.Dataset,
    conclusions: Conclusions,
    caveats: Sequence[str],
    targets: Sequence[float],
    asked: bool,
) -> str:
    errors, sampling = conclusions.on_errors(), conclusions.on_sampling_numbers()
    sentences = sampling + errors if conclusions.main_error == OPTIMAL else errors + sampling
    sentences += conclusions.on_oversampling(targets, conclusions.own_events)
    sentences += (conclusions.on_missed(targets) if asked else []) + conclusions.on_failures()
    html = bullets(sentences)
    events = {event: conclusions.probabilities[event] for event in conclusions.own_events}
    if conclusions.main_error:
        html += element("h3", f"The least {ERROR_NAMES[conclusions.main_error]} at each d, s and n")
        html += _table(list(_best_cells(conclusions, events)))
    elif rows := list(_all_cells(ds, events)):
        html += element("h3", "The failure probability of each cell") + _table(rows)
    html += element("h3", "Caveats") + (bullets(caveats) if caveats else element("p", "None."))
    return html + element("h3", "Terms") + element("p", _TERMS)


def methods_tables(ds: xr.Dataset, conclusions: Conclusions) -> str:
    """Least squares over each other method, in every cell."""
    html = ""
    for variable, baselines in BASELINES.items():
        if variable not in ds or not any(name in ds for name in baselines):
            continue
        rows = [
            _labels(row) | {"least squares": median_text(row)} | _ratios(row, baselines)
            for row in conclusions.rows(variable).to_dict("records")
        ]
        if rows:
            html += element("h3", f"{ERROR_NAMES[variable]}: ratios, trial by trial") + _table(rows)
    return html


def _table(rows: Sequence[Mapping[str, str]]) -> str:
    """Without the columns that are empty."""
    frame = pd.DataFrame(rows).fillna("")
    frame = frame.loc[:, (frame != "").any()]
    return table(list(frame.columns), frame.to_numpy().tolist())


def _labels(row: Row) -> dict[str, str]:
    labels = {axis: label_text(row[axis]) for axis in LABELS if axis in row and axis != "m_rule"}
    return labels | {"m": _size(row)}


def _size(row: Row) -> str:
    rule = row["m_rule"]
    return f"{row['m']:.0f}" + (f" ({label_text(rule)})" if names_indices(rule) else "")


def _ratios(row: Row, others: Mapping[str, str]) -> dict[str, str]:
    found = ((text, row.get(f"over_{name}")) for name, text in others.items())
    return {f"÷ {text}": median_text(ratio) if ratio else "" for text, ratio in found}


def _by_cell(probabilities: Probabilities) -> Iterator[tuple[str, list[str], dict[tuple, Row]]]:
    """For each event: its heading, its axes, and its rows by their labels on those."""
    for event, cells in probabilities.items():
        axes = [axis for axis in LABELS if axis in cells.dims]
        rows = cell_rows(cells).to_dict("records")
        yield probability_name(event), axes, {tuple(r[a] for a in axes): r for r in rows}


def _best_cells(conclusions: Conclusions, probabilities: Probabilities) -> Iterator[dict[str, str]]:
    variable, events = conclusions.main_error or "", list(_by_cell(probabilities))
    others = dict([FLOORS[variable]] if variable in FLOORS else []) | BASELINES.get(variable, {})
    for ranking in conclusions.rankings:
        best, solved = ranking.best, math.isfinite(ranking.best["estimate"])
        row = {axis: label_text(label) for axis, label in ranking.place.items()}
        tied = [label_text(r["nodes"]) for r in ranking.rivals if ranking.is_tied(r)]
        sizes = [_size(r) for r in ranking.other_sizes if ranking.is_tied(r)]
        row["best nodes"] = _with_ties(label_text(best["nodes"]), tied) if solved else "none"
        row["best m"] = _with_ties(_size(best), sizes) if solved else ""
        row["error"] = median_text(best)
        row |= _ratios(best if solved else {}, others)
        for heading, axes, cells in events:
            cell = cells.get(tuple(best.get(axis) for axis in axes))
            row[heading] = probability_text(cell) if cell and solved else ""
        yield row | {"remarks": "; ".join(_remarks(ranking))}


def _with_ties(best: str, tied: Sequence[str]) -> str:
    return f"{best}, tied with {listed(tied)}" if tied else best


def _remarks(ranking: Ranking) -> Iterator[str]:
    """What makes a comparison uneven or incomplete."""
    types = [ranking.best, *ranking.rivals]
    counts, sizes = (sorted({row[name] for row in types}) for name in ("n_nodes", "m"))
    uneven = [f"{_range(counts)} nodes"] * (counts != [ranking.place["n"]])
    if uneven := uneven + [f"m = {_range(sizes)}"] * (len(sizes) > 1):
        yield f"{'compared ' * (len(types) > 1)}at {listed(uneven)}"
    if singular := sum(bool(row["singular"]) for row in ranking.rows):
        yield f"singular trials in {singular} of {counted(len(ranking.rows), 'cell')}"
    if ranking.absent:
        yield f"no result for {listed(list(map(label_text, ranking.absent)))}"
    if any(row.get("unreliable") for row in ranking.rows):
        yield "estimates not reliable"


def _range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (values[0], values[-1])))


def _all_cells(ds: xr.Dataset, probabilities: Probabilities) -> Iterator[dict[str, str]]:
    """For a store without errors, in which only stability has a probability."""
    events = list(_by_cell(probabilities))
    for cells in list(probabilities.values())[:1]:
        rows = cell_rows(with_sizes(cells, ds))
        rows = rows.sort_values([a for a in ("space", "d", "s", "n", "nodes", "m") if a in rows])
        for row in rows.to_dict("records"):
            found = (
                (name, known.get(tuple(row.get(a) for a in axes))) for name, axes, known in events
            )
            sizes = {"n/m": f"{row['n_nodes'] / row['m']:.3g}", "trials": f"{row['trials']:,}"}
            yield _labels(row) | sizes | {name: probability_text(p) for name, p in found if p}
