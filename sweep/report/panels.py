"""Which figures a report shows: one panel for each choice of the axes that a figure fixes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sweep.report.best_rules import BestRules
from sweep.report.comparison_figures import method_comparison, node_comparison
from sweep.report.distribution_figures import error_distribution, tail_curves
from sweep.report.error_figures import error_against_oversampling, error_curves, error_over_sigma
from sweep.report.failure_figures import failure_against_oversampling, failure_curves
from sweep.report.phase_figure import phase_diagram
from sweep.report.sampling_figure import sampling_numbers
from sweep.schema.events import EVENTS, Event
from sweep.statistics.comparison import (
    BASELINES,
    ERROR_NAMES,
    FLOORS,
    cut_along_axes,
    has_best_m,
)
from sweep.statistics.conclusions import Conclusions
from sweep.statistics.coverage import is_against_bound, is_covered
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.findings import BEST_FIT, BEST_M, LABELS
from sweep.statistics.sampling_numbers import SIGMA_N, over_sigma_n
from sweep.statistics.trials import lost_to_singularity, reduce_seeds, with_value

_MOST_CURVES = 8
_HUES = ("nodes", "m_rule", "s", "d")
_CUT_ORDER = ("n", "m_rule", "function", "s", "d", "nodes", "space")
_CURVES_ONLY = ("noise_gain", "integration_noise_gain")
_TAILS = {EVENTS[name].variables[0]: name for name in ("worst_case", "integration")}

Labels = dict[str, Any]


@dataclass(frozen=True)
class Gallery:
    """One kind of figure: a figure function with its `options`, and the labels of each panel."""

    section: str
    title: str
    draw: Callable[..., Axes]
    panels: pd.DataFrame
    options: dict[str, Any] = field(default_factory=dict)
    for_every_s: bool = False  # the panels show one s, since all give the same picture
    across: int = 3  # the most panels in a row
    rules: BestRules | None = None  # if the panels fix no m rule, and the figure shows one

    @property
    def along(self) -> str | None:
        """The axis that has a curve or a row for each label."""
        return "nodes" if self.draw is node_comparison else self.options.get("hue")

    def rows(self, most: int) -> list[list[Labels]]:
        """At most `most` panels. A row keeps to one s and function, which set the scale."""
        shown = cut_along_axes(self.panels, most, _CUT_ORDER)
        scales = [axis for axis in ("function", "s") if axis in shown]
        groups = [group for _, group in shown.groupby(scales, sort=False)] if scales else []
        if min(map(len, groups), default=0) < 2:
            groups = [shown] if len(shown) else []
        # Four spaces just fit into one row, in which they share their scale.
        has_four = "space" in shown and shown["space"].nunique() == 4
        across = 4 if has_four and self.across == 3 else self.across
        return [
            group.iloc[positions].to_dict("records")
            for group in groups
            for positions in np.array_split(range(len(group)), math.ceil(len(group) / across))
        ]


def error_galleries(
    ds: xr.Dataset, conclusions: Conclusions, bound: bool | None
) -> Iterator[Gallery]:
    """Another method has figures of its own only where least squares was not measured."""
    beside = {name for main, others in BASELINES.items() if main in ds for name in others}
    for variable in (name for name in ERROR_NAMES if name in ds and name not in beside):
        found = conclusions.ranked(variable) if ds.sizes["m_rule"] > 1 else []
        yield from _of_one_error(ds, variable, bound, BestRules(found) if found else None)
    if SIGMA_N in ds:
        panels = _panels((over_sigma_n(ds).trials > 0).any("nodes").sum("n") > 1)
        yield Gallery("Sampling numbers", "optimal L2 error over σ(n+1)", sampling_numbers, panels)
    if has_best_m(ds):
        found = _count_values(ds, BEST_M).trials > 0
        options = {"variable": BEST_M, "hue": (hue := _hue(found, _HUES))}
        panels = _panels((found.sum("n") > 1).any(hue))
        yield Gallery("Oversampling", "The best m", error_curves, panels, options)


def _of_one_error(
    ds: xr.Dataset, variable: str, bound: bool | None, rules: BestRules | None
) -> Iterator[Gallery]:
    name, every = ERROR_NAMES[variable], _count_values(ds, variable)
    best = rules.only(every) if rules else every
    # A function's errors are often the same for every s. The bounds beside them never are.
    same = not (bound or is_covered(ds).any()) and _without_repeats(every)[1]
    every, best = (counts.head(s=1) if same else counts for counts in (every, best))
    gallery = partial(Gallery, title=name, for_every_s=same, rules=rules)

    # One node type has a curve for each rule, and several have one each, at their best rule.
    hue = _hue(_finished(every), _HUES)
    values, own = (every, None) if hue == "m_rule" else (best, rules)
    options = {"variable": variable, "hue": hue}
    curves = _panels(
        (_finished(values).sum("n") > 1).any(hue) & (values.trials > 0).any(["n", hue])
    )
    more = options | {"bound": bound}
    yield gallery("Error curves", draw=error_curves, panels=curves, options=more, rules=own)
    if "space" in ds.dims:
        panels = _panels((best.trials > 0).any("n").sum("space") > 1)
        by_space = {"variable": variable, "hue": "space", "bound": False}
        yield gallery("Spaces", draw=error_curves, panels=panels, options=by_space)
    if variable in FLOORS:
        title = f"{name} over {FLOORS[variable][1]}"
        yield Gallery("Distance from σ", title, error_over_sigma, curves, options, same, rules=own)

    # The figures below show a cell's m, which is not the best m.
    if variable == BEST_FIT or (variable in _CURVES_ONLY and len(curves)):
        return

    panels = _panels(_largest_n((values.trials > 1).any(hue)))
    draw: Callable[..., Axes] = error_distribution
    if variable in _TAILS:
        draw, options = tail_curves, {"event": _TAILS[variable], "hue": hue}
    yield gallery("Error distributions", draw=draw, panels=panels, options=options, rules=own)

    only, finished = {"variable": variable}, _finished(best)
    others = [other for other in BASELINES.get(variable, ()) if other in ds]
    if others:
        counts = [_count_values(ds, other) for other in others]
        known = sum((rules.only(each) if rules else each).trials for each in counts)
        panels, across = _panels((finished & (known > 0)).any("n")), 3 if ds.sizes["n"] > 1 else 2
        draw = method_comparison
        yield Gallery("Other methods", name, draw, panels, only, across=across, rules=rules)

    # Singular trials are a result too, so they do not send the comparison to a smaller n.
    types = finished.sum("nodes")
    enough = np.minimum(types.max("n"), 2)
    # With one node type this figure is only for a cell that has no other.
    alone = _finished(every).any("nodes").sum(["n", "m_rule"]) == 1
    wanted = (enough == 2) | (alone & (not others))
    panels = _panels(_largest_n((types > 0) & (types >= enough) & wanted))
    yield gallery("Node types", draw=node_comparison, panels=panels, options=only, across=2)

    finished = _finished(every)
    hue = _hue(finished, ("nodes", "n", "s", "d"))
    shown = (finished.sum("m_rule") > 1).any(hue) & (every.trials > 0).any(["m_rule", hue])
    panels = _panels(shown if hue == "n" else _largest_n(shown))
    draw, options = error_against_oversampling, {"variable": variable, "hue": hue}
    yield gallery("Oversampling", draw=draw, panels=panels, options=options, rules=None)


def _finished(counts: xr.Dataset) -> xr.DataArray:
    return counts.trials + counts.singular > 0


def failure_galleries(
    cells: xr.Dataset, event: Event, targets: Sequence[float], asked: bool
) -> Iterator[Gallery]:
    """From the probabilities of the `cells`, with their m.

    An error above its theorem's bound has figures only where a trial may have had one.
    """
    same = False
    if not event.is_about_error:
        cells, same = _without_repeats(cells[["trials", "failures", "m"]])
    always = not is_against_bound(event)
    seen = cells.trials if always else cells.failures - cells.singular_failures + cells.undecided
    shown = (seen > 0) & ~is_deterministic(cells)
    gallery = partial(Gallery, "Failure probabilities", for_every_s=same)
    options: dict[str, Any] = {"event": event.name, "above": event.above}
    title, over_n, over_m = (
        f"Probability of {event.description}",
        shown.sum("n"),
        shown.sum("m_rule"),
    )

    hue = _hue(shown, ("m_rule", "nodes", "d"))
    panels = _panels((over_n > (1 if always else 0)).any(hue))
    yield gallery(
        title, failure_curves, panels, options | {"hue": hue, "target": targets if asked else ()}
    )
    if always:
        hue = _hue(shown, ("n", "nodes", "d"))
        more = {"hue": hue, "target": targets if asked else min(targets)}
        panels = _panels((over_m > 1).any(hue))
        title += " against n/m"
        yield gallery(title, failure_against_oversampling, panels, options | more)
        panels = _panels((over_n > 1).any("m_rule") & (over_m > 1).any("n"))
        yield gallery(f"Phase diagram of {event.description}", phase_diagram, panels, options)


def _count_values(ds: xr.Dataset, variable: str) -> xr.Dataset:
    def count(block: xr.Dataset) -> xr.Dataset:
        usable, lost = with_value(block, variable), lost_to_singularity(block, variable)
        usable = usable & (block[variable] < math.inf)  # A caveat names the others.
        counts = {"trials": usable, "singular": lost, "total": block[variable].where(usable)}
        return xr.Dataset(counts).sum("seed")

    return reduce_seeds(ds, [variable], count)


def _without_repeats(cells: xr.Dataset) -> tuple[xr.Dataset, bool]:
    """Only the first s, if all have the same values, as when they share their index sets."""
    first = cells.isel(s=0, drop=True)
    others = (cells.isel(s=k, drop=True) for k in range(1, cells.sizes["s"]))
    same = cells.sizes["s"] > 1 and all(map(first.equals, others))
    return (cells.head(s=1) if same else cells), same


def _hue(shown: xr.DataArray, choices: tuple[str, ...]) -> str:
    """The first axis with several values, but few enough to tell their colours apart."""
    used = {dim: int(shown.any(set(shown.dims) - {dim}).sum()) for dim in choices}
    several = (d for d in choices if used[d] > 1 and (d == "nodes" or used[d] <= _MOST_CURVES))
    return next(several, "nodes")


def _largest_n(shown: xr.DataArray) -> xr.DataArray:
    return shown & (shown.n == shown.n.where(shown).max("n"))


def _panels(shown: xr.DataArray) -> pd.DataFrame:
    """The space varies fastest, so that spaces stand side by side."""
    order = sorted((dim for dim in LABELS if dim in shown.dims), key=lambda dim: dim == "space")
    chosen = shown.transpose(*order).to_series()
    return chosen[chosen].index.to_frame(index=False)
