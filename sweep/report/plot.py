"""The small figure beside a finding. It draws the rows from which the sentence was written."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.report.drawing import GREY, TIGHT_LEGEND, Style, finish, include, mark_on_edge, once

_WIDTH, _HEIGHT, _LEGEND_LINE = 3.4, 1.85, 0.135  # inches
_DASHES = ("--", ":", "-.")
QUOTED = "quoted"  # the id of the rings


@dataclass(frozen=True)
class Point:
    """A value `y`, up to `upper` if a bracket leaves it open, in an interval `low` to `high`.

    `text` is the value as the sentence quotes it, and empty if it does not.
    """

    x: float
    y: float
    upper: float = math.nan
    low: float = math.nan
    high: float = math.nan
    text: str = ""


@dataclass(frozen=True)
class Curve:
    name: str
    style: Style
    points: Sequence[Point]

    @property
    def label(self) -> str:
        quoted = [point.text for point in self.points if point.text]
        return f"{self.name}: {' and '.join(quoted)}" if quoted else self.name


@dataclass(frozen=True)
class Plot:
    """`levels` are horizontal lines by their labels. `crossing` has its interval along x."""

    xlabel: str
    ylabel: str
    curves: Sequence[Curve]
    caption: str
    levels: Mapping[str, float] = field(default_factory=dict)
    crossing: Point | None = None


def figure_of(plot: Plot) -> Figure:
    figure = Figure(figsize=(_WIDTH, _HEIGHT), layout="constrained")
    ax = figure.subplots()
    ax.set(xscale="log", yscale="log")
    # Curves of one point each would hide each other, so they stand side by side.
    apart = all(len(curve.points) == 1 for curve in plot.curves) and plot.crossing is None
    for k, curve in enumerate(plot.curves):
        _draw_curve(ax, curve, [2.0**k] if apart else [point.x for point in curve.points])
    for (label, level), dashes in zip(plot.levels.items(), _DASHES, strict=False):
        ax.axhline(level, color=GREY, linestyle=dashes, linewidth=1, label=label)
        include(ax, y=[level])
    if crossing := plot.crossing:
        right = min(crossing.high, max(p.x for curve in plot.curves for p in curve.points))
        ax.hlines(crossing.y, crossing.low, right, color="black", alpha=0.3, linewidth=5)
        ax.plot(crossing.x, crossing.y, "kD", markersize=4, label=crossing.text, gid=QUOTED)
    places = [point.x for curve in plot.curves for point in curve.points]
    finish(ax, "" if apart else plot.xlabel, plot.ylabel, ticks=sorted(set(places)))
    if apart:
        ax.set_xlim(0.5, 2.0 ** len(plot.curves))
        ax.xaxis.set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if legend := ax.get_legend():
        legend.remove()
    figure.legend(handles, labels, loc="outside upper left", fontsize="small", **TIGHT_LEGEND)
    figure.set_figheight(_HEIGHT + _LEGEND_LINE * len(labels))
    return figure


def _draw_curve(ax: Axes, curve: Curve, places: Sequence[float]) -> None:
    x, colour = np.array(places, float), curve.style["color"]
    y, upper, low, high = np.array([(p.y, p.upper, p.low, p.high) for p in curve.points], float).T
    quoted = np.array([bool(point.text) for point in curve.points])
    shown = np.where((y > 0) & (y < np.inf), y, np.nan)
    ax.plot(x, shown, label=curve.label, markersize=3.5, linewidth=1.1, **curve.style)
    include(ax, x=x.tolist())
    for ends, width in (((np.maximum(low, 0), high), 1), ((y, upper), 4)):
        bar = (ends[1] > ends[0]) & (ends[1] < np.inf) & (y > 0)
        ax.vlines(x[bar], ends[0][bar], ends[1][bar], color=colour, alpha=0.5, linewidth=width)
    limits = np.asarray(np.where(np.isfinite(high), high, upper))
    if (unseen := ~(y > 0) & (limits > 0) & (limits < np.inf)).any():
        label = once(ax, "only an upper limit") or ""
        ax.plot(x[unseen], limits[unseen], "v", color=colour, fillstyle="none", label=label)
        shown = np.where(unseen, limits, shown)
    cross = {"color": colour, "marker": "x"}
    mark_on_edge(ax, x[np.isinf(y)], 1, "on the upper edge: singular or infinite", cross)
    mark_on_edge(ax, x[(y == 0) & ~unseen], 0, "on the lower edge: 0", curve.style)
    ring: Style = {"color": "black", "fillstyle": "none", "markersize": 8, "markeredgewidth": 0.7}
    ax.plot(x[quoted], shown[quoted], "o", gid=QUOTED, **ring)
