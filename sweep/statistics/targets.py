"""How a failure probability falls with n/m or with n, and whether it meets a target."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import xarray as xr

from sweep.schema.events import Event
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.findings import LABELS, cell_rows
from sweep.statistics.oversampling import crossings
from sweep.statistics.phrases import Row, place_text, probability_name, probability_text
from sweep.text import counted


@dataclass(frozen=True)
class Decline:
    """The cells of one `place` along `axis`, m_rule or n, by ascending `x`, which is n/m or n."""

    event: Event
    place: dict[str, Any]
    axis: str
    rows: list[Row]
    crossings_at: Callable[[float], xr.Dataset]

    @property
    def is_exact(self) -> bool:
        """Deterministic nodes fail or do not."""
        return bool(self.rows[0]["exact"])

    def where(self, row: Row) -> str:
        return f"n = {row['n']}" if self.axis == "n" else f"n/m = {row['x']:.3g}"

    def crossing(self, target: float) -> Row | None:
        """The values of `required_oversampling`, if it has an estimate."""
        if self.axis == "n":
            return None
        found = {name: v.item() for name, v in self.crossings_at(target).sel(self.place).items()}
        return None if math.isnan(found["estimate"]) else found

    def meeting(self, target: float) -> list[Row]:
        return [row for row in self.rows if row["high"] <= target]


def declines(cells: xr.Dataset, event: Event, alpha: float) -> list[Decline]:
    """From the probabilities of the `cells`, with their sizes. Random nodes and large n first."""
    axis = "m_rule" if cells.sizes["m_rule"] > 1 else "n"
    rows = cell_rows(cells.assign(exact=is_deterministic(cells)))
    rows = rows.assign(x=rows["n"] if axis == "n" else rows["n_nodes"] / rows["m"])
    rows = rows.sort_values(["exact", "n"], ascending=[True, False], kind="stable")
    crossings_at = cache(lambda target: crossings(cells, cells, target, alpha))
    axes = [name for name in LABELS if name in rows and name != axis]
    found: dict[object, Decline] = {}
    for labels, part in rows.groupby(axes, sort=False):
        place = dict(zip(axes, labels, strict=True))
        part = part.sort_values("x", kind="stable")
        # Cells that differ only in s often have the same matrices.
        others = tuple(label for name, label in place.items() if name != "s")
        key = others, part[["x", "failures", "undecided", "trials"]].to_numpy().tobytes()
        found.setdefault(key, Decline(event, place, axis, part.to_dict("records"), crossings_at))
    return list(found.values())


def target_sentence(decline: Decline, target: float) -> tuple[str, list[Row]]:
    """Whether and where the target is met, and the rows whose probability that quotes."""
    at, name = f"At {place_text(decline.place)}", probability_name(decline.event)
    if found := decline.crossing(target):
        ratio = "the oversampling n/m = {estimate:.3g} [{low:.3g}, {high:.3g}]".format(**found)
        if math.isnan(found["m"]):
            return (
                f"{at}, {name} may fall to {target:g} near {ratio}, but no cell is shown to meet "
                "that; add seeds or a smaller m."
            ), []
        return (
            f"{at}, {name} falls to {target:g} at {ratio}; m = {found['m']:.0f} is the largest "
            "that is shown to meet it."
        ), []
    if meeting := decline.meeting(target):
        row = meeting[0]
        return (
            f"{at}, {name} first meets the target {target:g} at {decline.where(row)}, where it is "
            f"{probability_text(row)}."
        ), [row]
    row = min(decline.rows, key=lambda r: (r["high"], r["x"] if r["low"] <= target else -r["x"]))
    verdict, advice = "is not reached", "more nodes or a smaller m"
    if row["low"] <= target:
        verdict, advice = "is not shown to be reached", "more seeds"
    return (
        f"{at}, the target {target:g} {verdict}: the least {name} is {probability_text(row)}, at "
        f"{decline.where(row)}, so it takes {advice}."
    ), [row]


def missed_sentences(found: Sequence[Decline], targets: Sequence[float]) -> Iterator[str]:
    """For each target, on how many of the curves of random nodes no cell is shown to meet it."""
    found = [decline for decline in found if not decline.is_exact]
    for target in targets:
        if missed := [decline for decline in found if not decline.meeting(target)]:
            yield (
                f"No cell is shown to have {probability_name(missed[0].event)} ≤ {target:g} on "
                f"{len(missed):,} of {counted(len(found), 'curve')}, such as that at "
                f"{place_text(missed[0].place)}."
            )
