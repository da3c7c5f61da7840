"""An error against the number of nodes, and against the oversampling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.report.drawing import GREY, Style, finish, include, new_or, once, positive, series
from sweep.report.spread import HEIGHTS, Series, draw_curves, error_panel, spread
from sweep.schema.node_types import catalogued
from sweep.schema.spaces import Spaces, is_of_order_s, spaces_of
from sweep.statistics.comparison import ERROR_NAMES, FLOORS
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.findings import BEST_FIT
from sweep.statistics.trials import require
from sweep.text import label_text

_BOUNDS = {
    "worst_case_error": {"bound_worst_case": "bound", "bound_preasymptotic": "preasymptotic bound"},
    "worst_case_integration_error": {"bound_integration": "bound"},
    "l2_error": {"bound_individual": "bound"},
}
# The errors that fall like n^-s or a little faster, up to logarithms.
_OF_ORDER_S = (
    *("worst_case_error", "worst_case_integration_error"),
    *("optimal_error", "optimal_integration_error", BEST_FIT),
)
_SLOPE_SPAN = 2.0  # the factor in n over which a reference slope is drawn
_SLOPE_GAP = 0.1  # of the axis, by which it stays below the curves
_LEAST_EXCESS = 1.02  # an axis of error/σ reaches this far, so that rounding does not fill it


def error_curves(
    ds: xr.Dataset,
    variable: str = "worst_case_error",
    ax: Axes | None = None,
    hue: str = "nodes",
    *,
    bound: bool | None = None,
    slopes: Sequence[float] | None = None,
) -> Axes:
    """Draw the median of an error against the number of nodes.

    The band holds the middle 90 % of the seeds, up to the upper ends of their brackets. A dotted
    line is the least error that a curve's m allows. A cross marks a median that leaves out
    singular trials, and a black bar one that wide brackets leave open. A function's error has
    a bracket of 3 standard errors on each side, and a median that they swamp has only the bar.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `n`, `hue` and `seed`; select with `ds.sel`.
    variable : str
        An error with a value for each trial. For a bracket, name its lower end.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    hue : str
        The axis that gets one curve for each value.
    bound : bool, optional
        By default the theorems' bounds are drawn only where they are proven. True draws them for
        all independent nodes, with a dot where they are proven. False leaves them out.
    slopes : sequence of float, optional
        The rates r of the reference slopes n^-r. By default a worst-case error has that of s, in a
        space of mixed smoothness.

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
    >>> ax = error_curves(sample().sel(m_rule="n/5"), ax=Figure().subplots(), slopes=[])
    >>> ax.get_legend_handles_labels()[1]
    ['random (10 trials)', 'sobol (10 trials)', 'σ']
    """
    cells = spread(error_panel(ds, variable, ("n", hue)), variable)
    ax = new_or(ax)
    drawn = draw_curves(ax, series(cells.assign(x=cells.n_nodes), hue))
    draw_floors(ax, drawn, variable)
    for part, _, style in drawn:
        if bound is not False and _has_theorem(part):
            _draw_bounds(ax, part, variable, style["color"], everywhere=bool(bound))
    draw_slopes(ax, drawn, variable, slopes, spaces_of(ds.attrs))
    return finish(ax, "number of nodes", error_name(variable), bool(drawn), cells.n.values)


def error_over_sigma(
    ds: xr.Dataset, variable: str = "worst_case_error", ax: Axes | None = None, hue: str = "nodes"
) -> Axes:
    """Draw the median of an error divided by `sigma`, against the number of nodes.

    Each cell is divided by the `sigma` of its own m, so 1 is the best that any nodes allow. The
    `l2_error` of a function is divided by its truncation error. The marks are those of
    `error_curves`.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `n`, `hue` and `seed`; select with `ds.sel`.
    variable : str
        "worst_case_error" or "l2_error".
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
    >>> ax = error_over_sigma(sample().sel(m_rule="n/5"), ax=Figure().subplots())
    >>> ax.lines[0].get_ydata().round(2).tolist()
    [1.37, 1.37]
    """
    if variable not in FLOORS:
        raise InputError(f"variable must be one of {', '.join(FLOORS)}; got {variable!r}")
    floor, name = FLOORS[variable]
    require(ds, [floor], "This figure")
    cells = spread(error_panel(ds, variable, ("n", hue)), variable)
    cells = cells.assign({key: cells[key] / cells[floor] for key in HEIGHTS})
    ax = new_or(ax)
    if drawn := draw_curves(ax, series(cells.assign(x=cells.n_nodes), hue)):
        ax.axhline(1, color="black", linestyle=":", linewidth=1.2, label=f"error = {name}")
        include(ax, y=[1, _LEAST_EXCESS])
    ylabel = f"{error_name(variable)} / {name}"
    return finish(ax, "number of nodes", ylabel, bool(drawn), cells.n.values)


def error_against_oversampling(
    ds: xr.Dataset, variable: str = "worst_case_error", ax: Axes | None = None, hue: str = "nodes"
) -> Axes:
    """Draw the median of an error against the oversampling n/m, over the values of `m_rule`.

    The lowest point of a curve is at its best m. The marks are those of `error_curves`.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with one value on every axis but `m_rule`, `hue` and `seed`; select with `ds.sel`.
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
    >>> ax = error_against_oversampling(sample().sel(n=400), ax=Figure().subplots())
    >>> ax.lines[0].get_xdata().tolist()
    [5.0, 20.0]
    """
    cells = spread(error_panel(ds, variable, ("m_rule", hue)), variable)
    ax = new_or(ax)
    drawn = draw_curves(ax, series(cells.assign(x=cells.n_nodes / cells.m), hue))
    draw_floors(ax, drawn, variable)
    return finish(ax, "oversampling n/m", error_name(variable), bool(drawn))


def error_name(variable: str) -> str:
    return ERROR_NAMES.get(variable, variable)


def draw_floors(ax: Axes, curves: Sequence[Series], variable: str) -> None:
    """The least error at each curve's own m: black if curves share it, else in their colour."""
    name, label = FLOORS.get(variable, ("", ""))
    colours: dict[frozenset[tuple[float, float]], list[str]] = {}
    for part, _, style in sorted(curves, key=lambda curve: -curve[0].x.size):
        if name in part and (part[name] > 0).any():
            x, y = (values.values.tolist() for values in xr.broadcast(part.x, part[name]))
            points = frozenset(point for point in zip(x, y, strict=True) if point[1] > 0)
            longer = next((other for other in colours if points <= other), points)
            colours.setdefault(longer, []).append(style["color"])
    label += " of each curve" if len(colours) > 1 else ""
    for points, owners in sorted(colours.items(), key=lambda entry: -len(entry[1])):
        colour = "black" if len(owners) > 1 or len(colours) == 1 else owners[0]
        x, y = np.transpose(sorted(points))
        # Above the curves, since good nodes lie right on it.
        _draw_reference(ax, x, y, label, color=colour, linestyle=":", zorder=4)


def draw_slopes(
    ax: Axes, curves: Sequence[Series], variable: str, rates: Sequence[float] | None, spaces: Spaces
) -> None:
    """Short lines below the right end of the curves. By default one for each s among them."""
    groups: dict[tuple[float, str], list[xr.Dataset]] = {}
    for part, _, _ in curves:
        own = part.space.item() if "space" in part.coords else None
        of_order_s = all(map(is_of_order_s, [spaces[own]] if own in spaces else spaces.values()))
        if rates is None and variable in _OF_ORDER_S and "s" in part.coords and of_order_s:
            groups.setdefault((part.s.item(), "s"), []).append(part)
        for rate in () if rates is None else rates:
            groups.setdefault((rate, label_text(rate)), []).append(part)
    low, high = ax.get_ylim()
    gap = (high / low) ** _SLOPE_GAP
    for (rate, exponent), parts in groups.items():
        longest = max(parts, key=lambda part: part.x.size)
        if longest.x.size < 2:
            continue
        right = max(float(part.x.max()) for part in parts)
        x = np.geomspace(max(right / _SLOPE_SPAN, float(longest.x.min())), right, 8)
        heights = [_interpolated(part, x) * (x / right) ** rate for part in parts]
        if np.isfinite(heights).any():
            y = np.nanmin(heights) / gap * (x / right) ** -rate
            ax.plot(x, y, color=GREY, lw=0.8, label=once(ax, f"slope $n^{{-{exponent}}}$"))


def _interpolated(part: xr.Dataset, x: np.ndarray) -> np.ndarray:
    """A curve's median, or the lower end of its band, on logarithmic axes. NaN beyond its ends."""
    known = np.log(part.x.values), np.log(np.fmin(positive(part.bottom), positive(part.middle)))
    return np.exp(np.interp(np.log(x), *known, left=np.nan, right=np.nan))


def _has_theorem(part: xr.Dataset) -> bool:
    known = catalogued(part.attrs, part.nodes.item()) if "nodes" in part.coords else None
    return known.independent if known else not is_deterministic(part)


def _draw_bounds(ax: Axes, part: xr.Dataset, variable: str, colour: str, everywhere: bool) -> None:
    proven, x = part.get("theory_applies", xr.DataArray(False)), part.x.values
    for (name, label), dashes in zip(_BOUNDS.get(variable, {}).items(), ("--", "-."), strict=False):
        if name not in part:
            continue
        bound = part[name] * (part.function_norm if name == "bound_individual" else 1)
        line: Style = {"color": colour, "linestyle": dashes}
        if everywhere:
            label += "" if proven.any() else " (unproven here)"
            _draw_reference(ax, x, positive(bound), label, **line)
            line, label = {"color": colour, "linestyle": "", "marker": "."}, "bound is proven"
        _draw_reference(ax, x, positive(bound.where(proven)), label, **line)


def _draw_reference(ax: Axes, x: np.ndarray, y: np.ndarray, label: str, **style: Any) -> None:
    """Each kind enters the legend once. A line of one point is a dash."""
    if np.isfinite(y).any():
        dash: Style = {"marker": "_", "markersize": 12}
        alone = np.isfinite(y).sum() == 1 and style["linestyle"]
        ax.plot(x, y, linewidth=1.2, label=once(ax, label), **style | (dash if alone else {}))
