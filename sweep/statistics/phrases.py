"""Estimates and cells as short text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sweep.schema.axes import names_indices
from sweep.schema.events import Event
from sweep.statistics.brackets import is_wide
from sweep.text import counted, label_text

Row = Mapping[Any, Any]


def place_text(labels: Row, axes: Sequence[str] | None = None) -> str:
    axes = list(labels) if axes is None else [axis for axis in axes if axis in labels]
    return ", ".join(f"{axis} = {label_text(labels[axis])}" for axis in axes)


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def count_text(value: float) -> str:
    """A statistic of whole numbers, with all their digits."""
    return f"{value:.1f}".removesuffix(".0")


def is_singular(row: Row) -> bool:
    """Whether singular trials make a row of `medians` infinite. A supremum may be so by itself."""
    return math.isinf(row["estimate"]) and 2 * row.get("singular", 0) >= row.get("trials", 1)


def median_text(row: Row, interval: bool = True, digits: int = 4) -> str:
    """A row of `medians`: both ends of a wide bracket, and the interval where it says more."""

    def number(value: float) -> str:
        return f"{value:#.{digits}g}".removesuffix(".") if value else "0"

    if math.isinf(row["estimate"]):
        return "singular" if is_singular(row) else "inf"
    ends = [row["estimate"], row["estimate_upper"]]
    shown = list(map(number, ends if is_wide(*ends) else ends[:1]))
    text = " to ".join(shown)
    if not interval:
        return text
    if row["low"] < 0 and math.isinf(row["high"]):
        return f"{text} (only {counted(row['trials'], 'trial')})"
    limits = [number(max(row["low"], 0)), number(row["high"])]
    return text if set(limits) == set(shown) else f"{text} [{', '.join(limits)}]"


def probability_text(row: Row) -> str:
    """A row of `clopper_pearson`, with the failures that are singular trials told apart."""
    singular = row.get("singular_failures", 0)
    if singular == row["trials"]:
        return "all singular"
    text = "undecided" if math.isnan(row["probability"]) else f"{row['probability']:.3g}"
    if row["low"] != row["high"]:
        text += f" [{row['low']:.3g}, {row['high']:.3g}]"
    return text + (f", {singular:,} singular" if singular else "")


def probability_name(event: Event) -> str:
    """A heading for the probability of an event."""
    if not event.is_about_error:
        return "P(unstable)" if event.above is None else f"P({event.description})"
    threshold = "bound" if event.above is None else f"{event.above:.12g} σ"
    return f"P({event.subject} > {threshold})"


def cell_text(row: Row) -> str:
    """A node type with its m, and whatever else makes it differ from the cell that was asked."""
    notes = [f"m = {row['m']:.0f}"]
    if names_indices(row.get("m_rule", "")):
        notes.append(label_text(row["m_rule"]))
    if row["n_nodes"] != row["n"]:
        notes.append(f"{row['n_nodes']:.0f} nodes")
    if row.get("singular"):
        notes.append(f"{row['singular']:,} of {counted(row['trials'], 'trial')} singular")
    return f"{label_text(row['nodes'])} ({', '.join(notes)})"
