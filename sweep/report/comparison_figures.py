"""Node types beside each other, and least squares beside other methods on the same nodes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.report.drawing import Style, finish, include, new_or, once, positive, series
from sweep.report.error_figures import draw_floors, draw_slopes, error_name
from sweep.report.spread import (
    OPEN_LABEL,
    Series,
    band_top,
    draw_curves,
    draw_open_medians,
    error_panel,
    room_below,
    spread,
)
from sweep.schema.spaces import spaces_of
from sweep.statistics.brackets import is_wide
from sweep.statistics.comparison import BASELINES, FLOORS
from sweep.statistics.findings import BEST_FIT
from sweep.statistics.phrases import median_text
from sweep.statistics.trials import require
from sweep.text import counted

# Colours that no node type has.
_LEAST_SQUARES: Style = {"color": "#003f7f", "marker": "o"}
_OPTIMAL: Style = {"color": "#009e73", "marker": "v"}
_OTHER_METHODS: dict[str, Style] = {
    "own_weights_error": {"color": "#d99a00", "marker": "s"},
    BEST_FIT: {"color": "#b2456e", "marker": "D"},
}


def node_comparison(
    ds: xr.Dataset, variable: str = "worst_case_error", ax: Axes | None = None
) -> Axes:
    """Draw the node types side by side at one n: the median, and the middle 90 % of the seeds.

    Every node type has a row, also one whose trials are all singular. Its label gives the trials,
    and the number of nodes and m where they differ. A stroke marks the least error at its m.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `nodes` and `seed`; select with `ds.sel`.
    variable : str
        An error with a value for each trial. For a bracket, name its lower end.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `ds` lacks the variable, or has several values on another axis.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sweep.report.sample import sample
    >>> ax = node_comparison(sample().sel(n=400, m_rule="n/5"), ax=Figure().subplots())
    >>> [text.get_text() for text in ax.texts]
    ['0.01708', '0.01296']
    """
    cells = spread(error_panel(ds, variable, ("nodes",)), variable)
    with_m = "m" in cells and bool(cells.m.min() < cells.m.max())
    rows = [
        (part, f"{label}\n{_support(part, with_m)}", style)
        for part, label, style in series(cells, "nodes")
    ]
    return _draw_rows(new_or(ax), rows, variable)


def method_comparison(
    ds: xr.Dataset, variable: str = "worst_case_error", ax: Axes | None = None
) -> Axes:
    """Draw least squares beside the optimal method and the nodes' own rule, on the same nodes.

    Several n give curves with the marks of `error_curves`, and one n gives a row for each method.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `n` and `seed`; select with `ds.sel`.
    variable : str
        "worst_case_error", for the quantities `optimal` and `best_fit`; or
        "worst_case_integration_error", for `optimal_integration` and `own_weights`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `ds` lacks the variable or all other methods, or has several values on another axis.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sweep.report.sample import sample
    >>> ax = method_comparison(sample().sel(nodes="sobol", m_rule="n/5"), ax=Figure().subplots())
    >>> ax.get_legend_handles_labels()[1][:2]
    ['least squares (10 trials)', 'the optimal method (10 trials)']
    """
    if variable not in BASELINES:
        raise InputError(f"variable must be one of {', '.join(BASELINES)}; got {variable!r}")
    others = {name: label for name, label in BASELINES[variable].items() if name in ds}
    require(ds, others or BASELINES[variable], "This figure")
    ds = error_panel(ds, variable, ("n",))
    methods = [(spread(ds, variable), "least squares", _LEAST_SQUARES)]
    for name, label in others.items():
        cells = spread(ds, name).drop_vars("sigma", errors="ignore")  # It bounds only the fit.
        methods.append((cells, label, _OTHER_METHODS.get(name, _OPTIMAL)))
    ax = new_or(ax)
    if ds.sizes["n"] == 1:
        rows = [(part.squeeze("n"), label, style) for part, label, style in methods]
        rows = [(part, f"{label}\n{_support(part)}", style) for part, label, style in rows]
        return _draw_rows(ax, rows, variable)
    curves = ((part.assign(x=part.n_nodes), label, style) for part, label, style in methods)
    drawn = draw_curves(ax, curves)
    draw_floors(ax, drawn, variable)
    draw_slopes(ax, drawn, variable, None, spaces_of(ds.attrs))
    return finish(ax, "number of nodes", error_name(variable), bool(drawn), ds.n.values)


def _support(cell: xr.Dataset, with_m: bool = False) -> str:
    """What a cell's values rest on. A lattice may have far fewer nodes than were asked for."""
    trials, singular = cell.trials.item(), cell.singular.item()
    if not trials + singular:
        return "no result"
    notes = [counted(trials, "trial")] * bool(trials) + [f"{singular:,} singular"] * bool(singular)
    if "n" in cell.coords and cell.n_nodes != cell.n:
        notes.append(f"{cell.n_nodes.item():.0f} nodes")
    return ", ".join(notes + ([f"m = {cell.m.item():.0f}"] if with_m else []))


def _draw_rows(ax: Axes, rows: Sequence[Series], variable: str) -> Axes:
    """A row for each `spread` of one cell, with its median written beside the axes."""
    ax.set_xscale("log")
    if not any(part.trials + part.singular for part, _, _ in rows):
        return finish(ax, error_name(variable), "", drawn=False)
    floor, floor_name = FLOORS.get(variable, ("", ""))
    for row, (part, _, style) in enumerate(rows):
        if part.middle_upper > 0 and np.isfinite(part.middle):
            ax.hlines(row, part.bottom, band_top(part), color=style["color"], alpha=0.4, lw=6)
            ax.plot(positive(part.middle), row, **style)
            draw_open_medians(ax, ax.hlines, np.array(row), part)
            if np.isinf(part.top):
                ax.plot(band_top(part), row, "k>", fillstyle="none", label=once(ax, OPEN_LABEL))
            include(ax, x=room_below(part.middle_lower.values, part.middle_upper.values))
            if floor in part and part[floor] > 0:
                ax.plot(part[floor].item(), row, "k|", markersize=12, label=once(ax, floor_name))
        beside: Style = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
        ax.annotate(_value(part), (1, row), (4, 0), va="center", fontsize="small", **beside)
    ax.set_yticks(range(len(rows)), [label for _, label, _ in rows], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return finish(ax, error_name(variable), "")


def _value(cell: xr.Dataset) -> str:
    if not cell.trials:
        return "singular" if cell.singular else ""
    middle, lower, upper = (cell[f"middle{end}"].item() for end in ("", "_lower", "_upper"))
    ends = {"estimate": lower if is_wide(lower, upper) else middle, "estimate_upper": upper}
    text = median_text(ends, interval=False).replace(" to ", " to\n")
    return f"{text}\nnot reliable" if cell.unreliable else text
