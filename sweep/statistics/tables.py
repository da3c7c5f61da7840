"""Findings as tables to read, and as one CSV file."""

import csv
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.files import replacing
from sweep.schema.quantities import is_replaceable
from sweep.statistics.brackets import STANDARD_ERRORS, WIDE, is_wide
from sweep.statistics.findings import BEST_M, LABELS, Finding
from sweep.statistics.phrases import count_text
from sweep.text import label_text

_COUNTS = (
    *("failures", "singular_failures", "undecided", "singular", "wide", "swamped"),
    *("unresolved", "points", "trials"),
)
_THEORY = ("theory", "concentration", "theory_applies")
_FLAGS = ("doubtful", "unreliable")
# A table has such a column only if some row needs it, and then explains it.
_CAVEATS = {
    "singular": "trials whose nodes do not determine the fit; they are left out",
    "singular_failures": "failures that have no error, as their nodes do not determine the fit",
    "undecided": "trials whose bracket holds the threshold; they raise only the upper end",
    "wide": f"trials whose bracket is wider than {WIDE:.0%}; 'a to b' is the result for the "
    "lower and for the upper ends",
    "swamped": f"trials whose error is within {STANDARD_ERRORS} standard errors of 0, so that only "
    "an upper end is known",
    "unresolved": "values of n whose brackets are too wide to give a rate",
    "doubtful": "the replicas are too few or too uneven to trust the interval",
    "unreliable": "the function's errors are estimates whose standard errors are missing or not "
    "reliable, so do not trust them",
}
_CSV_COLUMNS = (
    *(*LABELS, "quantity", "statistic", "estimate", "low", "high"),
    *("failures", "undecided", "singular", "points", "trials", *_THEORY),
    *("above", "target", "m", "estimate_lower", "estimate_upper", "wide", "unresolved"),
    *("unreliable", "singular_failures", "swamped"),
)
# A lower end with this value says nothing.
_LEAST_VALUES = {"probability": 0, "oversampling": 1}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

Interval = Callable[[Mapping[Any, Any], bool, Callable[[float], str]], str]  # as `interval_text`


def readable(finding: Finding, interval: Interval | None = None) -> tuple[str, pd.DataFrame]:
    """The labels that all rows share, and a table of text with one row a cell."""
    rows = finding.rows
    labels = [label for label in LABELS if label in rows]
    groups = dict(list(rows.groupby("statistic", sort=False)))
    cells = next(iter(groups.values()))
    shared = [label for label in labels if cells[label].nunique() == 1]
    table = {label: list(map(label_text, cells[label])) for label in labels if label not in shared}
    number = count_text if finding.quantity == BEST_M and is_replaceable(BEST_M) else _number
    for statistic, group in groups.items():
        bare = statistic == "max"
        texts = ((interval or interval_text)(row, bare, number) for row in group.to_dict("records"))
        table[str(statistic)] = list(texts)
    if "m" in cells:
        table["m"] = ["-" if math.isnan(m) else f"{m:.0f}" for m in cells["m"]]
    for name in (*_COUNTS, *_FLAGS):
        if name in cells and (name not in _CAVEATS or cells[name].any()):
            table[name] = list(map(_yes_or_no if name in _FLAGS else str, cells[name]))
    for name in _THEORY:
        if name in cells:
            show = _yes_or_no if name == "theory_applies" else _number
            table[name] = list(map(show, cells[name]))
    caption = ", ".join(f"{label} = {label_text(cells[label].iloc[0])}" for label in shared)
    return caption, pd.DataFrame(table)


def explanations(table: pd.DataFrame) -> list[str]:
    """A sentence for each column of a `readable` table that holds a caveat."""
    return [f"{name}: {text}." for name, text in _CAVEATS.items() if name in table]


def as_text(finding: Finding, max_rows: int | None = None) -> str:
    caption, table = readable(finding)
    lines = [finding.title, caption, table.iloc[:max_rows].to_string(index=False)]
    if max_rows is not None and len(table) > max_rows:
        lines.append(f"... and {len(table) - max_rows} more rows; --csv FILE writes them all")
    return "\n".join(filter(None, lines + explanations(table)))


def write_csv(found: Sequence[Finding], path: Path) -> None:
    """One row an estimate. Labels are quoted, and none can be taken for a spreadsheet formula."""
    several = any("space" in finding.rows for finding in found)
    columns = [name for name in _CSV_COLUMNS if several or name != "space"]
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        for finding in found:
            rows = finding.rows.assign(quantity=finding.quantity).reindex(columns=columns)
            writer.writerows(map(csv_cell, row) for row in rows.itertuples(index=False))


def csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return "" if pd.isna(value) else value


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3g}"


def _yes_or_no(value: object) -> str:
    return "yes" if value == 1 else "no"


def interval_text(row: Mapping[Any, Any], bare: bool, number: Callable[[float], str]) -> str:
    """An estimate, with its interval unless it is `bare`."""
    estimate, low, high = row["estimate"], row["low"], row["high"]
    unbounded = not (math.isfinite(low) or math.isfinite(high))
    ends = f"[{number(low)}, {number(high)}]"
    if math.isnan(estimate):
        has_low = math.isfinite(low) and low != _LEAST_VALUES.get(row["statistic"])
        if has_low:
            return ends if math.isfinite(high) else f"> {number(low)}"
        return f"≤ {number(high)}" if math.isfinite(high) else "-"
    text = number(estimate)
    readings = row.get("estimate_lower", estimate), row.get("estimate_upper", estimate)
    if is_wide(*readings):
        text = " to ".join(map(number, readings))
        bare = bare or readings == (low, high)
    return text if bare or low == high or unbounded else f"{text} {ends}"
