"""The median and the spread of an error over seeds, and how figures draw them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.report.drawing import (
    Style,
    include,
    mark_all_singular,
    mark_on_edge,
    once,
    one_panel,
    positive,
    with_support,
)
from sweep.statistics.brackets import is_swamped, is_wide
from sweep.statistics.conclusions import CONFIDENCE
from sweep.statistics.deterministic import with_deterministic
from sweep.statistics.estimates import summary
from sweep.statistics.reliability import is_unreliable
from sweep.statistics.trials import load, require_per_trial

HEIGHTS = ("middle", "middle_lower", "middle_upper", "bottom", "top")
WIDE_LABEL = "wide brackets: the truth lies in here"
OPEN_LABEL = "no finite upper end"
OPEN_FACTOR = 3.0  # by which a band without an upper end is drawn beyond what is finite
_BAND = (0.05, 0.95)

Series = tuple[xr.Dataset, str, Style]


def error_panel(ds: xr.Dataset, variable: str, free: tuple[str, ...]) -> xr.Dataset:
    require_per_trial(ds, variable)
    return one_panel(with_deterministic(ds), free, by_function="function" in ds[variable].dims)


def spread(ds: xr.Dataset, variable: str) -> xr.Dataset:
    """The variables of the cells, with the `HEIGHTS` of the trials that are not singular.

    A `middle` that its bracket swamps is 0, which a logarithmic axis leaves out.
    """
    found = summary(ds, variable, _BAND, CONFIDENCE)
    lower, upper = (found.get(f"estimate_{end}", found.estimate) for end in ("lower", "upper"))
    bottom, top = (f"q{share}" for share in _BAND)
    cells = load(ds[[name for name in ds if "seed" not in ds[name].dims]])
    return cells.assign(
        trials=found.trials,
        singular=found.singular,
        unreliable=is_unreliable(ds, variable),
        middle=found.estimate.where(~is_swamped(lower, upper), 0).sel(
            statistic="median", drop=True
        ),
        middle_lower=lower.sel(statistic="median", drop=True),
        middle_upper=upper.sel(statistic="median", drop=True),
        bottom=lower.sel(statistic=bottom, drop=True),
        top=upper.sel(statistic=top, drop=True),
    )


def draw_curves(ax: Axes, curves: Iterable[Series]) -> list[Series]:
    """Draw each `spread` against its variable `x`. Returns the points that have a median."""
    ax.set(xscale="log", yscale="log")
    drawn = []
    for whole, label, style in curves:
        [dim] = whole.middle.dims
        whole = whole.isel({dim: np.flatnonzero(whole.trials + whole.singular)}).sortby("x")
        part = whole.isel({dim: (whole.middle_upper > 0).values & np.isfinite(whole.middle.values)})
        infinite = whole.x.values[np.isinf(whole.middle.values)]
        if part.sizes[dim] or whole.singular.any() or len(infinite):
            _draw_median(
                ax, part, with_support(label, whole.trials, int(whole.singular.sum())), style
            )
        if part.sizes[dim]:
            drawn.append((part, label, style))
        mark_all_singular(ax, whole.x.values[whole.trials.values == 0], style["color"])
        arrow = {"color": style["color"], "marker": "^"}
        mark_on_edge(ax, infinite, 1, "on the upper edge: infinite", arrow)
    for part, _, _ in drawn:
        _mark(ax, part, part.singular > 0, "some are singular", marker="x")
        _mark(ax, part, part.unreliable, "estimate not reliable", marker="o", markersize=9)
        ends = part.assign(middle=band_top(part))
        _mark(ax, ends, part.top == np.inf, OPEN_LABEL, marker="^")
        draw_open_medians(ax, ax.vlines, part.x.values, part)
        include(ax, y=room_below(part.middle_lower.values, part.middle_upper.values))
    return drawn


def band_top(part: xr.Dataset) -> xr.DataArray:
    """`top`, or a stand-in where it is infinite: matplotlib would draw no band at all."""
    finite = part.middle_upper.where(part.middle_upper < np.inf, part.middle)
    return part.top.where(part.top < np.inf, OPEN_FACTOR * finite)


def room_below(lower: np.ndarray, upper: np.ndarray) -> list[float]:
    """What a logarithmic axis must reach for the brackets that start at 0 to look wide."""
    return (upper[is_swamped(lower, upper) & np.isfinite(upper)] / 10).tolist()


def draw_open_medians(ax: Axes, bars: Callable, places: np.ndarray, part: xr.Dataset) -> None:
    """A bar from the median of the lower ends to that of the upper, where these are far apart."""
    if (wide := is_wide(part.middle_lower, part.middle_upper).values).any():
        ends = (
            part.middle_lower.values[wide],
            np.fmin(part.middle_upper, band_top(part)).values[wide],
        )
        bars(places[wide], *ends, color="black", linewidth=2, zorder=2, label=once(ax, WIDE_LABEL))


def _draw_median(ax: Axes, part: xr.Dataset, label: str, style: Style) -> None:
    x, band = part.x.values, (part.bottom.values, band_top(part).values)
    ax.plot(x, positive(part.middle), label=label, markersize=4, lw=1.2, zorder=3, **style)
    if len(x) > 1:
        ax.fill_between(x, *band, color=style["color"], alpha=0.2, linewidth=0)
    elif len(x):
        ax.vlines(x, *band, color=style["color"], alpha=0.3, linewidth=6)


def _mark(ax: Axes, part: xr.Dataset, where: xr.DataArray, label: str, **marker: Any) -> None:
    if where.any():
        style: Style = {"color": "black", "linestyle": "", "fillstyle": "none", "zorder": 4}
        y = positive(part.middle.where(where))
        ax.plot(part.x.values, y, label=once(ax, label), **style | marker)
