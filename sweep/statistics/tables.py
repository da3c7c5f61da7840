"""Findings as tables to read, and as one CSV file."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sweep.errors import InputError
from sweep.statistics.findings import LABELS, Finding

_COUNTS = ("failures", "undecided", "singular", "points", "trials")
_THEORY = ("theory", "concentration", "theory_applies")
_CSV_COLUMNS = (*LABELS, "quantity", "statistic", "estimate", "low", "high", *_COUNTS, *_THEORY)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def readable(finding: Finding) -> tuple[str, pd.DataFrame]:
    """The labels that all rows share, and a table of text with one row a cell."""
    rows = finding.rows
    labels = [label for label in LABELS if label in rows]
    groups = dict(list(rows.groupby("statistic", sort=False)))
    cells = next(iter(groups.values()))
    shared = [label for label in labels if cells[label].nunique() == 1]
    table = {label: list(map(label_text, cells[label])) for label in labels if label not in shared}
    for statistic, group in groups.items():
        ends = zip(group["estimate"], group["low"], group["high"], strict=True)
        table[str(statistic)] = [_interval(*triple, bare=statistic == "max") for triple in ends]
    for name in _COUNTS:
        if name in cells and (name not in ("undecided", "singular") or cells[name].any()):
            table[name] = list(map(str, cells[name]))
    if "doubtful" in cells and cells["doubtful"].any():
        table["doubtful"] = list(map(_yes_or_no, cells["doubtful"]))
    for name in _THEORY:
        if name in cells:
            show = _yes_or_no if name == "theory_applies" else _number
            table[name] = list(map(show, cells[name]))
    caption = ", ".join(f"{label} = {label_text(cells[label].iloc[0])}" for label in shared)
    return caption, pd.DataFrame(table)


def as_text(finding: Finding, max_rows: int | None = None) -> str:
    caption, table = readable(finding)
    lines = [finding.title, caption, table.iloc[:max_rows].to_string(index=False)]
    if max_rows is not None and len(table) > max_rows:
        lines.append(f"... and {len(table) - max_rows} more rows; --csv FILE writes them all")
    return "\n".join(filter(None, lines))


def write_csv(found: Sequence[Finding], path: Path) -> None:
    """One row an estimate. Labels are quoted, and none can be taken for a spreadsheet formula."""
    try:
        with path.expanduser().open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(_CSV_COLUMNS)
            for finding in found:
                rows = finding.rows.assign(quantity=finding.quantity).reindex(columns=_CSV_COLUMNS)
                writer.writerows(map(_csv_cell, row) for row in rows.itertuples(index=False))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}") from None


def label_text(label: object) -> str:
    text = f"{label:.12g}" if isinstance(label, float) else str(label)
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)


def _csv_cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return "" if pd.isna(value) else value


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3g}"


def _yes_or_no(value: object) -> str:
    return "yes" if value == 1 else "no"


def _interval(estimate: float, low: float, high: float, bare: bool) -> str:
    if math.isnan(estimate):
        return "-" if math.isnan(high) else f"< {_number(high)}"
    if bare or low == high or (math.isinf(low) and math.isinf(high)):
        return _number(estimate)
    return f"{_number(estimate)} [{_number(low)}, {_number(high)}]"
