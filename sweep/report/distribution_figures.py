"""How an error is distributed over the seeds of one cell."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.report.drawing import (
    finish,
    include,
    new_or,
    once,
    one_panel,
    series,
    with_support,
)
from sweep.report.error_figures import error_name
from sweep.report.spread import OPEN_FACTOR, OPEN_LABEL, WIDE_LABEL, error_panel, room_below
from sweep.schema.events import named_event
from sweep.statistics.brackets import bracket, is_swamped, is_wide, with_ends
from sweep.statistics.deterministic import with_deterministic
from sweep.statistics.failures import count_by_cause
from sweep.statistics.reliability import is_unreliable
from sweep.statistics.tails import tail_probability
from sweep.statistics.trials import load, lost_to_singularity, with_value

_CURVE_POINTS = 500
_LEAST_COUNT = 0.5  # of failures, that the axis of a tail reaches


def error_distribution(
    ds: xr.Dataset, variable: str = "worst_case_error", ax: Axes | None = None, hue: str = "nodes"
) -> Axes:
    """Draw the distribution function of an error over the seeds, at one n.

    Singular trials keep it below 1. Where brackets are wide, a band reaches from the curve of
    their lower ends to that of the upper. The curve starts above the trials that their bracket
    does not tell from 0.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `hue` and `seed`; select with `ds.sel`.
    variable : str
        An error with a value for each trial. For a bracket, name its lower end.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    hue : str
        The axis that gets one curve for each value.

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
    >>> ax = error_distribution(sample().sel(n=400, m_rule="n/5"), ax=Figure().subplots())
    >>> ax.lines[0].get_ydata()[:3].tolist()
    [0.0, 0.1, 0.2]
    """
    ds = error_panel(ds, variable, (hue,))
    ax = new_or(ax)
    ax.set(xscale="log", ylim=(-0.03, 1.03))
    cells = ds[with_ends(ds, ["status", "n_nodes", variable])]
    cells["unreliable"] = is_unreliable(ds, variable)
    drawn = False
    for part, label, style in series(cells, hue):
        part = load(part)
        usable = with_value(part, variable).values
        lower, upper = bracket(part, variable)
        known = part[variable].where(~is_swamped(lower, upper), 0)
        values, lowers, uppers = (np.sort(each.values[usable]) for each in (known, lower, upper))
        singular = int(lost_to_singularity(part, variable).sum())
        differs = "n" in part.coords and part.n_nodes != part.n
        size = [f"{part.n_nodes.item():.0f} nodes"] if differs else []
        notes = size + ["not reliable"] * bool(part.unreliable)
        if np.any((uppers > 0) & (values < np.inf)):
            drawn = True
            ranks = np.unique(np.linspace(0, len(values) - 1, _CURVE_POINTS).astype(int))
            shares = np.append(0, ranks + 1) / (len(values) + singular)
            steps = values[np.append(0, ranks)]
            label = with_support(label, len(values), singular, *notes)
            include(ax, x=room_below(lowers[:1], uppers[:1]))
            ax.step(steps, shares, where="post", color=style["color"], label=label)
            if is_wide(lowers, uppers).any():
                ends = lowers[np.append(0, ranks)], uppers[np.append(0, ranks)]
                if (is_open := np.isinf(ends[1])).any():
                    edge = OPEN_FACTOR * np.max(ends, where=np.isfinite(ends), initial=0)
                    ends[1][is_open] = edge
                    ax.plot(edge, shares[-1], "k>", fillstyle="none", label=once(ax, OPEN_LABEL))
                band = {"color": style["color"], "alpha": 0.2, "label": once(ax, WIDE_LABEL)}
                ax.fill_betweenx(shares, *ends, step="pre", linewidth=0, **band)
        elif np.isinf(values).any():
            ax.plot([], [], "^", color=style["color"], label=f"{label}: infinite")
        elif singular:
            ax.plot([], [], "x", color=style["color"], label=f"{label}: all singular")
    return finish(ax, error_name(variable), "share of the trials", drawn)


def tail_curves(
    ds: xr.Dataset, event: str = "worst_case", ax: Axes | None = None, hue: str = "nodes"
) -> Axes:
    """Draw P(error > c·sigma) against c at one n, or P(‖H − I‖ > c).

    The band is the 95 % interval at each c, and includes the trials whose bracket holds c·sigma. A
    curve drops at its largest error. Singular trials count at every c, and so keep it flat.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `hue` and `seed`; select with `ds.sel`.
    event : str
        "unstable", "worst_case", "integration" or "individual".
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    hue : str
        The axis that gets one curve for each value.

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
    >>> ax = tail_curves(sample().sel(n=400, m_rule="n/5"), ax=Figure().subplots())
    >>> ax.get_ylabel()
    'P(worst-case error > c σ)'
    """
    unit = named_event(event, 1.0)
    ds = one_panel(with_deterministic(ds), (hue,), event == "individual")
    ds = load(ds[with_ends(ds, ["status", *unit.needs])])
    totals = count_by_cause(ds, unit)
    ax = new_or(ax)
    ax.set(xscale="log", yscale="log")
    drawn = False
    for k, (part, label, style) in enumerate(series(ds, hue)):
        trials, singular = (int(totals[name][k]) for name in ("trials", "singular_failures"))
        if trials > singular:
            drawn, tail = True, tail_probability(part, event)
            c, seen = tail.above.values, (tail.failures + tail.undecided > 0).values
            label = with_support(label, trials, singular)
            if trials > 1:
                ax.plot(c, tail.failures.values / trials, color=style["color"], label=label)
                # Lower ends far below one trial would stretch the axis; they run off it.
                low = tail.low.where(tail.low > _LEAST_COUNT / trials, 0).values
                band = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
                ax.fill_between(c, low, tail.high.values, where=seen, **band)
            else:
                ends = c[tail.failures.values > 0].max(initial=c[0]), c[seen].max(initial=c[0])
                ax.plot(ends, [1, 1], label=label, markevery=[0], **style)
            include(ax, y=[_LEAST_COUNT / trials, 1])
        elif singular:
            ax.plot([], [], "x", color=style["color"], label=f"{label}: all singular")
    subject = f"{unit.subject} > c{' σ' if unit.is_about_error else ''}"
    return finish(ax, "c", f"P({subject})", drawn)
