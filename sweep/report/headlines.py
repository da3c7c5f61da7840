"""The findings that a report opens with: one sentence and one figure each."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from sweep.report.drawing import cycle_style, literal, node_styles
from sweep.report.plot import Curve, Plot, Point
from sweep.statistics.comparison import BASELINES, ERROR_NAMES, Ranking, Row, at_largest_n
from sweep.statistics.conclusions import Conclusions
from sweep.statistics.coverage import largest_over_bound
from sweep.statistics.findings import LABELS
from sweep.statistics.phrases import (
    cell_text,
    listed,
    median_text,
    place_text,
    probability_name,
    probability_text,
)
from sweep.statistics.sampling_numbers import OPTIMAL, best_at_each_n, rounded_up
from sweep.statistics.targets import Decline, target_sentence
from sweep.statistics.theory import CONSTANT_EVENTS
from sweep.text import counted, label_text

MOST_FINDINGS = 6
_LEADING = 3  # findings of the first kind, for each one of another
_MOST_CURVES, _MOST_NAMED = 6, 3
_INTEGRATION = "worst_case_integration_error"
_MEDIANS = "Medians over seeds, with 95 % intervals."
_NODES = "number of nodes"


@dataclass(frozen=True)
class Headline:
    sentence: str
    plot: Plot


def headlines(
    ds: xr.Dataset, conclusions: Conclusions, targets: Sequence[float], asked: bool
) -> list[Headline]:
    """The kinds of finding take turns, so that one with many cells leaves room for the others.

    A target that was not `asked` for is mentioned only where a probability crosses it.
    """
    main = conclusions.main_error
    ranked = [main] if main else []
    ranked += [_INTEGRATION] * (_INTEGRATION in ds and main != _INTEGRATION)
    kinds = [list(_on_rankings(conclusions, variable)) for variable in ranked]
    kinds.insert(0 if main == OPTIMAL else 1, list(_on_sampling_numbers(ds)))
    probabilities = list(_on_probabilities(conclusions, targets, asked))
    others = [list(_on_baselines(ds, conclusions, variable)) for variable in BASELINES]
    theorems = [list(_on_theorem(ds, conclusions))]
    # What the reader asked for must not be crowded out.
    first, rest = (kinds[:1], kinds[1:]) if asked else (kinds, [])
    kinds = [*first, *probabilities, *rest, *theorems, *others]
    turns = sorted(
        (place if k else min(place, 0.5 + place // _LEADING), k, place)
        for k, kind in enumerate(kinds)
        for place in range(len(kind))
    )
    return [kinds[k][place] for k, place in sorted(turn[1:] for turn in turns[:MOST_FINDINGS])]


def _spaces_first(found: Sequence[Ranking], rows: pd.DataFrame) -> list[Ranking]:
    """Every space, in the store's order, before another d or s."""
    spaces = rows["space"].unique().tolist() if "space" in rows else [None]
    return sorted(
        found, key=lambda r: (r.place["d"], r.place["s"], spaces.index(r.place.get("space")))
    )


def _along_n(rows: pd.DataFrame, cell: Row) -> list[Point]:
    """The medians of all cells that differ from `cell` only in n."""
    axes = [axis for axis in LABELS if axis in rows and axis != "n"]
    rows = rows[(rows[axes] == pd.Series({axis: cell[axis] for axis in axes})).all(axis=1)]
    return [
        Point(
            *(row["n_nodes"], row["estimate"], row["estimate_upper"], row["low"], row["high"]),
            text=median_text(row, interval=False) * (row["n"] == cell["n"]),
        )
        for row in rows.sort_values("n").to_dict("records")
    ]


def _on_rankings(conclusions: Conclusions, variable: str) -> Iterator[Headline]:
    rows, name = conclusions.rows(variable), ERROR_NAMES[variable]
    for ranking in _spaces_first(at_largest_n(conclusions.ranked(variable)), rows):
        cells = [ranking.best, *(ranking.rivals or ranking.other_sizes)][:_MOST_CURVES]
        styles = node_styles([cell["nodes"] for cell in cells])
        caption = _MEDIANS
        if not ranking.rivals and len(cells) > 1:
            styles = list(map(cycle_style, range(len(cells))))
        elif rows["m_rule"].nunique() > 1:
            caption += f" Each node type is at its best m rule for n = {ranking.place['n']}."
        curves = [
            Curve(f"{literal(c['nodes'])}, m = {literal(c['m_rule'])}", style, _along_n(rows, c))
            for c, style in zip(cells, styles, strict=True)
        ]
        yield Headline(_ranking_sentence(ranking, cells, name), Plot(_NODES, name, curves, caption))


def _ranking_sentence(ranking: Ranking, cells: Sequence[Row], name: str) -> str:
    best, others, at = ranking.best, cells[1:], f"At {place_text(ranking.place)}"
    if math.isinf(best["estimate"]):
        return f"{at}, no cell has a finite median of the {name}."
    doubt = " (an estimate that is not reliable)" * bool(best.get("unreliable"))
    subject, value = cell_text(best), median_text(best) + doubt
    if not others:
        return f"{at}, {subject} has the {name} {value}."
    tied = [row for row in others if ranking.is_tied(row)]
    names = [
        (label_text(row["nodes"]) if ranking.rivals else f"m = {row['m']:.0f}")
        + f" ({median_text(row, interval=False)})"
        for row in (tied or others)[:_MOST_NAMED]
    ]
    if len(tied) > _MOST_NAMED:
        names.append("others")
    if tied:
        return f"{at}, {subject} is tied for the least {name}, {value}, with {listed(names)}."
    return f"{at}, {subject} has the least {name}, {value}, ahead of {listed(names)}."


def _on_baselines(ds: xr.Dataset, conclusions: Conclusions, variable: str) -> Iterator[Headline]:
    others = {name: text for name, text in BASELINES[variable].items() if name in ds}
    if variable not in ds or not others:
        return
    found = at_largest_n(conclusions.ranked(variable))
    for ranking in _spaces_first(found, conclusions.rows(variable)):
        cell, methods = ranking.best, {variable: "least squares"} | others
        curves = [
            Curve(text, cycle_style(k), _along_n(conclusions.rows(name), cell))
            for k, (name, text) in enumerate(methods.items())
        ]
        values = [f"{p.text} for {c.name}" for c in curves for p in c.points if p.text]
        if len(values) > 1:
            sentence = (
                f"At {place_text(ranking.place)}, on {cell_text(cell)}, the "
                f"{ERROR_NAMES[variable]} is {listed(values)}."
            )
            caption = f"{_MEDIANS} The m rule is {label_text(cell['m_rule'])}."
            curves = [curve for curve in curves if curve.points]
            yield Headline(sentence, Plot(_NODES, ERROR_NAMES[variable], curves, caption))


def _on_sampling_numbers(ds: xr.Dataset) -> Iterator[Headline]:
    for place, part in best_at_each_n(ds):
        rows = part.to_dict("records")
        ends = [rows[k] for k in sorted({0, len(rows) - 1})]
        points = [
            Point(row["n_nodes"], row["best"], text=rounded_up(row["best"]) * (row in ends))
            for row in rows
        ]
        ratios = [f"{rounded_up(row['best'])} σ(n+1) at n = {row['n_nodes']:.0f}" for row in ends]
        sentence = (
            f"At {place_text(place)}, the best nodes found have an optimal L2 error of at most "
            f"{listed(ratios)}."
        )
        curves = [Curve("best nodes found", cycle_style(0), points)]
        caption = "The least upper end over all node types and seeds. Better nodes may exist."
        levels = {"error = σ(n+1)": 1.0}
        yield Headline(sentence, Plot(_NODES, "optimal error / σ(n+1)", curves, caption, levels))


def _on_probabilities(
    conclusions: Conclusions, targets: Sequence[float], asked: bool
) -> Iterator[list[Headline]]:
    """A kind for each event and target, or for the event alone."""
    for event in conclusions.own_events:
        declines = conclusions.declines(event)
        kinds = [
            [
                _on_decline(decline, target)
                for decline in declines
                if not decline.is_exact and (asked or decline.crossing(target))
            ]
            for target in sorted(targets)
        ]
        kinds = [kind for kind in kinds if kind][: None if asked else 1]
        yield from kinds or [[_on_decline(decline, None) for decline in declines]]


def _on_decline(decline: Decline, target: float | None) -> Headline:
    rows, name = decline.rows, probability_name(decline.event)
    crossing, levels = None, {}
    if target is None:
        quoted = [rows[k] for k in sorted({0, len(rows) - 1})]
        values = [f"{probability_text(row)} at {decline.where(row)}" for row in quoted]
        sentence = f"At {place_text(decline.place)}, {name} is {listed(values)}."
    else:
        sentence, quoted = target_sentence(decline, target)
        levels = {f"target {target:g}": target}
        if found := decline.crossing(target):
            text = f"at the target: n/m = {found['estimate']:.3g}"
            crossing = Point(found["estimate"], target, math.nan, found["low"], found["high"], text)
    points = [
        Point(
            *(row["x"], row["probability"], math.nan, row["low"], row["high"]),
            text=probability_text(row) * (row in quoted),
        )
        for row in rows
    ]
    [style] = node_styles([decline.place["nodes"]])
    curves = [Curve(literal(decline.place["nodes"]), style, points)]
    caption = "The share of the trials that fail, with 95 % intervals."
    xlabel = "n" if decline.axis == "n" else "oversampling n/m"
    return Headline(sentence, Plot(xlabel, name, curves, caption, levels, crossing))


def _on_theorem(ds: xr.Dataset, conclusions: Conclusions) -> Iterator[Headline]:
    for event, cells in conclusions.probabilities.items():
        if event.above is not None or event.name not in CONSTANT_EVENTS:
            continue
        rows = largest_over_bound(ds, event, cells)
        if not len(rows) or not 0 < (largest := rows["ratio"].max()) < math.inf:
            continue
        axes = [a for a in LABELS if a != "n" and a in rows and rows[a].nunique() > 1] or ["nodes"]
        worst = rows["ratio"].idxmax()
        parts = rows.sort_values("ratio", ascending=False).groupby(axes, sort=False)
        curves = [
            Curve(
                literal(place_text(dict(zip(axes, labels, strict=True)))),
                cycle_style(k),
                [
                    Point(row["n_nodes"], row["ratio"], text=rounded_up(largest) * (cell == worst))
                    for cell, row in part.sort_values("n").to_dict("index").items()
                ],
            )
            for k, (labels, part) in enumerate(list(parts)[:_MOST_CURVES])
        ]
        failures, trials = int(rows["failures"].sum()), int(rows["trials"].sum())
        count = f"{failures:,} of {counted(trials, 'trial')}"
        covered = counted(len(rows), "cell").removeprefix("1 ")
        sentence = (
            f"In the {covered} that the theorem covers, the {event.subject} is above its bound in "
            f"{count}, and at most {rounded_up(largest)} times the bound."
        )
        caption = "The largest error of each cell. The next section names the cells."
        levels = {f"the bound: exceeded in {count}": 1.0}
        yield Headline(sentence, Plot(_NODES, "error / bound", curves, caption, levels))
