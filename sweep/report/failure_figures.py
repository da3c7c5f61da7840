"""A failure probability against the number of nodes, and against the oversampling."""

import math
from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes

from sweep.report.drawing import (
    GREY,
    finish,
    include,
    mark_all_singular,
    mark_on_edge,
    new_or,
    once,
    one_panel,
    series,
)
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import Event, named_event
from sweep.statistics.conclusions import CONFIDENCE
from sweep.statistics.failures import clopper_pearson, count_by_cause
from sweep.statistics.oversampling import checked_targets, crossings
from sweep.statistics.phrases import probability_name
from sweep.statistics.trials import load

_SHIFT = 0.012  # of the axis, between curves whose marks would hide each other


def failure_curves(
    ds: xr.Dataset,
    event: str = "unstable",
    ax: Axes | None = None,
    hue: str = "m_rule",
    *,
    above: float | None = None,
    target: float | Sequence[float] = (),
) -> Axes:
    """Draw a failure probability against n, with its 95 % interval.

    Where no trial failed, an open triangle marks the upper end of the interval. A cell whose
    trials are all singular has no error to judge, and gets a cross on the upper edge. The curves
    are shifted slightly sideways, so that their marks do not hide each other.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `n`, `hue` and `seed`; select with `ds.sel`.
    event : str
        "unstable", "worst_case", "integration" or "individual".
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    hue : str
        The axis that gets one curve for each value.
    above : float, optional
        Moves the event's threshold, as in `sweep.failure_probability`.
    target : float or sequence of float
        Probabilities that get a horizontal line.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `ds` lacks the event's quantity, or has several values on another axis.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sweep.report.sample import sample
    >>> ax = failure_curves(sample().sel(nodes="random"), ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().tolist()
    [0.3, 0.3]
    """
    rule = named_event(event, above)
    cells = failure_cells(ds, rule, ("n", hue))
    ax = new_or(ax)
    drawn = _draw_probabilities(ax, cells.assign(x=cells.n), hue)
    if drawn and rule.above is None and "delta" in ds.attrs:
        allowed = min(rule.deltas * ds.attrs["delta"], 1)
        name = "δ" if rule.deltas == 1 else f"{rule.deltas}δ"
        ax.axhline(allowed, color=GREY, linestyle="--", lw=1, label=f"{name} = {allowed:g}")
        include(ax, y=[allowed])
    _draw_targets(ax, checked_targets(target) if drawn else [])
    return finish(ax, "n", probability_label(rule), drawn, cells.n.values)


def failure_against_oversampling(
    ds: xr.Dataset,
    event: str = "unstable",
    ax: Axes | None = None,
    hue: str = "nodes",
    *,
    above: float | None = None,
    target: float | Sequence[float] = 1e-3,
) -> Axes:
    """Draw a failure probability against the oversampling n/m, over the values of `m_rule`.

    Where a curve is shown to cross `target`, a diamond marks the estimate of
    `sweep.statistics.required_oversampling`, and a bar its interval. The other marks are those of
    `failure_curves`.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `m_rule`, `hue` and `seed`; select with `ds.sel`.
    event : str
        "unstable", "worst_case", "integration" or "individual".
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    hue : str
        The axis that gets one curve for each value.
    above : float, optional
        Moves the event's threshold, as in `sweep.failure_probability`.
    target : float or sequence of float
        The probabilities to reach, between 0 and 1.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If `ds` lacks the event's quantity or has several values on another axis, or if `target`
        is out of range.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from sweep.report.sample import sample
    >>> ax = failure_against_oversampling(sample().sel(n=400), ax=Figure().subplots())
    >>> ax.get_xlabel()
    'oversampling n/m'
    """
    rule = named_event(event, above)
    targets = checked_targets(target)
    cells = failure_cells(ds, rule, ("m_rule", hue))
    ax = new_or(ax)
    if drawn := _draw_probabilities(ax, cells.assign(x=cells.n_nodes / cells.m), hue, shift=0):
        _draw_targets(ax, targets)
        for level in targets:
            found = crossings(cells, cells, level, miss_probability(ds.attrs, CONFIDENCE))
            _draw_crossings(ax, found, hue, level)
    return finish(ax, "oversampling n/m", probability_label(rule), drawn)


def _draw_targets(ax: Axes, targets: Sequence[float]) -> None:
    for level in targets:
        ax.axhline(level, color="black", linestyle="-.", lw=0.8, label=f"target {level:g}")
        include(ax, y=[level])


def _draw_crossings(ax: Axes, found: xr.Dataset, hue: str, target: float) -> None:
    for part, _, style in series(found, hue):
        if math.isfinite(part.estimate) and math.isfinite(part.high):
            ends, colour = (part.low.item(), part.high.item()), style["color"]
            ax.hlines(target, *ends, color=colour, alpha=0.4, linewidth=6)
            label = once(ax, "n/m at the target, with its interval")
            ax.plot(part.estimate.item(), target, "D", color=colour, mec="k", label=label)


def failure_cells(ds: xr.Dataset, event: Event, free: tuple[str, ...]) -> xr.Dataset:
    """The probabilities along the `free` axes, with `singular_failures` and the cells' sizes."""
    panel = one_panel(ds, free, event.name == "individual")
    cells = clopper_pearson(count_by_cause(panel, event), miss_probability(ds.attrs, CONFIDENCE))
    return cells.assign(load(panel[[name for name in ("n_nodes", "m") if name in panel]]).data_vars)


def probability_label(event: Event) -> str:
    if not event.is_about_error:
        return f"P({event.description})"
    return probability_name(event).replace(event.subject, "error")


def _draw_probabilities(ax: Axes, cells: xr.Dataset, hue: str, shift: float = _SHIFT) -> bool:
    """Against the variable `x`. Returns whether there was any trial."""
    ax.set(xscale="log", yscale="log")
    parts = [entry for entry in series(cells, hue) if entry[0].trials.any()]
    if not parts:
        return False
    step = max(float(cells.x.max() / cells.x.min()), 2) ** shift
    for k, (part, label, style) in enumerate(parts):
        part = part.isel({part.trials.dims[0]: (part.trials > 0).values}).sortby("x")
        x, colour = part.x.values * step ** (k - (len(parts) - 1) / 2), style["color"]
        judged = part.singular_failures < part.trials
        seen = part.where((part.failures > 0) & judged)
        ax.plot(x, seen.probability.values, label=label, markersize=4, lw=1.2, **style)
        ax.vlines(x, seen.low.values, seen.high.values, color=colour, alpha=0.6)
        limits = part.high.where((part.failures == 0) & (part.high > 0))
        ax.plot(x, limits.values, "v", color=colour, fillstyle="none")
        if (mixed := judged & (part.singular_failures > 0)).any():
            label = once(ax, "includes singular trials") or ""
            ax.plot(x, part.probability.where(mixed).values, "kx", zorder=4, label=label)
        mark_all_singular(ax, x[~judged.values], colour)
        mark_on_edge(ax, x[part.high.values == 0], 0, "on the lower edge: exactly 0", style)
        include(ax, x=x.tolist(), y=[0.5, 1])
    if ((cells.failures == 0) & (cells.high > 0)).any():
        ax.plot([], [], "v", color=GREY, fillstyle="none", label="no failure: upper limit")
    if cells.undecided.any():
        ax.plot([], [], "|", color=GREY, label="upper limits include undecided brackets")
    return True
