"""Failure probabilities: against n, and over n and oversampling."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from sweep.report.drawing import GREY, finish, new_or, one_panel, series, tick_each
from sweep.statistics.events import named_event
from sweep.statistics.theory import failures_against_theory
from sweep.statistics.trials import load

_NO_FAILURE = "#dde6ee"
_MOST_ANNOTATED = 10
_SHIFT = 0.012  # of the axis, between curves whose marks would hide each other


def failure_curves(
    ds: xr.Dataset, event: str = "unstable", ax: Axes | None = None, hue: str = "m_rule"
) -> Axes:
    """The probability against n with its 95 % interval, one curve for each value of `hue`.

    Where no trial failed, an open triangle marks the upper end of the interval. The curves are
    shifted slightly sideways, so that their marks do not hide each other.
    """
    cells = _failures(ds, event, ("n", hue))
    ax = new_or(ax)
    ax.set(xscale="log", yscale="log")
    parts = [entry for entry in series(cells, hue) if entry[0].trials.any()]
    step = max(float(cells.n.max() / cells.n.min()), 2) ** _SHIFT
    for k, (part, label, style) in enumerate(parts):
        n = part.n.values * step ** (k - (len(parts) - 1) / 2)
        colour, seen = style["color"], part.where(part.failures > 0)
        ax.plot(n, seen.probability.values, label=label, markersize=4, **style)
        ax.vlines(n, seen.low.values, seen.high.values, color=colour, alpha=0.6)
        ax.plot(n, part.high.where(part.failures == 0).values, "v", color=colour, fillstyle="none")
    drawn = bool(cells.trials.any())
    if drawn:
        if ((cells.failures == 0) & (cells.trials > 0)).any():
            ax.plot([], [], "v", color=GREY, fillstyle="none", label="no failure: upper limit")
        allowed = "δ" if named_event(event).deltas == 1 else "3δ"
        theory = float(cells.theory.max())
        ax.axhline(theory, color=GREY, linestyle="--", lw=1, label=allowed)
        ax.set_ylim(min(ax.get_ylim()[0], theory / 1.5), 1.5)
        ax.set_xlim(float(cells.n.min()) / step**10, float(cells.n.max()) * step**10)
    finish(ax, "n", _probability_of(event), drawn)
    if drawn:
        tick_each(ax.xaxis, cells.n.values)
    return ax


def phase_diagram(ds: xr.Dataset, event: str = "unstable", ax: Axes | None = None) -> Axes:
    """The probability over n and the oversampling n/m: one tile for each n and m_rule."""
    cells = _failures(ds, event, ("n", "m_rule"))
    sizes = load(one_panel(ds, ("n", "m_rule"), event == "individual")[["n_nodes", "m"]])
    table = cells.assign(oversampling=sizes.n_nodes / sizes.m).to_dataframe().reset_index()
    # Rules that give the same m have the same trials.
    table = table[table.trials > 0].sort_values("trials", ascending=False)
    table = table.drop_duplicates(["n", "oversampling"]).sort_values(["n", "oversampling"])
    ax = new_or(ax)
    labels = "n", "oversampling n/m"
    if table.empty:
        return finish(ax, *labels, drawn=False)

    ax.set(xscale="log", yscale="log")
    least = min(0.1, 1 / ds.sizes.get("seed", 1))  # the same in all panels of a store
    colours = ScalarMappable(LogNorm(least, 1), "YlOrRd")
    columns = [column for _, column in table.groupby("n")]
    few = max(len(columns), *map(len, columns)) <= _MOST_ANNOTATED
    for column, (left, right) in zip(columns, _tiles(table.n.unique()), strict=True):
        for cell, (low, high) in zip(column.itertuples(), _tiles(column.oversampling), strict=True):
            fill = colours.to_rgba(cell.probability) if cell.failures else _NO_FAILURE
            tile = Rectangle((left, low), right - left, high - low, fc=fill, ec="white", lw=0.5)
            ax.add_patch(tile)
            if few and high / low > (table.oversampling.max() / table.oversampling.min()) ** 0.05:
                ink = "white" if cell.probability > least**0.3 else "black"
                centre = np.sqrt(left * right), np.sqrt(low * high)
                text = f"{cell.probability:.2g}" if cell.failures else f"0/{cell.trials}"
                ax.text(*centre, text, ha="center", va="center", color=ink, fontsize="x-small")
    ax.margins(0)
    ax.autoscale_view()
    ax.figure.colorbar(colours, ax=ax, label=f"{_probability_of(event)}; grey: no failure")
    finish(ax, *labels).grid(False)
    tick_each(ax.xaxis, table.n)
    if len(table) == 1:
        tick_each(ax.yaxis, table.oversampling.round(1))
    return ax


def _failures(ds: xr.Dataset, event: str, free: tuple[str, ...]) -> xr.Dataset:
    return failures_against_theory(one_panel(ds, free, event == "individual"), event)


def _probability_of(event: str) -> str:
    return f"P({named_event(event).description if event == 'unstable' else 'error > bound'})"


def _tiles(centres: ArrayLike) -> list[tuple[float, float]]:
    """Intervals around ascending centres that meet halfway on a logarithmic axis."""
    logs = np.log(np.asarray(centres, dtype=float))
    halves = np.diff(logs) / 2
    first, last = np.minimum(halves[[0, -1]], 0.6) if len(halves) else (0.25, 0.25)
    edges = np.exp([logs[0] - first, *(logs[:-1] + halves), logs[-1] + last])
    return list(zip(edges[:-1], edges[1:], strict=True))
