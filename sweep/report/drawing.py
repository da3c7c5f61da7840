"""What the figures share: choosing the cells, colours, labels and legends."""

import math
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.report.ticks import label_log_axis
from sweep.statistics.findings import LABELS
from sweep.text import counted, label_text

Style = dict[str, Any]

GREY = "0.35"
_MARKERS = "osD^P*Xh"
_NODE_STYLES = {
    "random": ("#1f77b4", "o"),
    "lattice": ("#ff7f0e", "s"),
    "sobol": ("#2ca02c", "D"),
    "frolov": ("#d62728", "^"),
    "halton": ("#9467bd", "P"),
    "fibonacci": ("#8c564b", "*"),
    "importance": ("#e377c2", "h"),
    "christoffel": ("#17becf", "p"),
    "arcsine": ("#bcbd22", "<"),
    "subsampled": ("#393b79", ">"),
    "sparse_grid": ("#7f7f7f", "d"),
    "gauss": ("#637939", "X"),
    "volume": ("#7b4173", "H"),
    "greedy": ("#31a08a", "v"),
    "optimised": ("#c2185b", "8"),
    "optimised_integration": ("#8c6d31", "p"),
}
_OTHER_COLOURS = ("#006d5b", "#a0148c", "#b8860b", "#5b9bff", "#7b1e1e", "#66a61e", "#ff8f80")
_LETTER_WIDTH = 0.58  # of the font size
_SAMPLE_LETTERS = 6  # the room that a legend's sample of a line takes
_MOST_LETTERS = 40
_SUPPORT = re.compile(r" \([\d,–]+ trials?(, [^()]*)?\)$")
TIGHT_LEGEND: Style = {
    "frameon": False,
    "borderpad": 0,
    "columnspacing": 1.2,
    "labelspacing": 0.25,
    "handletextpad": 0.4,
}


def one_panel(ds: xr.Dataset, free: tuple[str, ...], by_function: bool) -> xr.Dataset:
    """`ds` with exactly the `free` dimensions and seed; every other must have one value."""
    if not by_function:
        ds = ds.drop_dims("function", errors="ignore")
    for dim in free:
        if dim not in LABELS or dim not in ds.coords or free.count(dim) > 1:
            raise InputError(f"{dim!r} is no axis of this figure's data, or is shown twice")
    fixed = [dim for dim in LABELS if dim in ds.dims and dim not in free]
    several = [dim for dim in fixed if ds.sizes[dim] != 1]
    if several:
        example = ", ".join(f"{dim}={ds[dim].values.tolist()[0]!r}" for dim in several)
        raise InputError(f"This figure shows one {', '.join(several)}; pass ds.sel({example})")
    ds = ds.squeeze(fixed)
    return ds.expand_dims([dim for dim in free if dim not in ds.dims])


def series(ds: xr.Dataset, hue: str) -> Iterator[tuple[xr.Dataset, str, Style]]:
    """For each value of `hue`: its part of `ds`, its label, and its colour and marker."""
    values, name = ds[hue].values.tolist(), "m" if hue == "m_rule" else hue
    styles = node_styles(values) if hue == "nodes" else list(map(cycle_style, range(len(values))))
    for k, (value, style) in enumerate(zip(values, styles, strict=True)):
        is_name = hue in ("space", "nodes", "function")
        label = literal(value if is_name else f"{name} = {label_text(value)}")
        yield ds.isel({hue: k}), label, style


def cycle_style(k: int) -> Style:
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
    return {"color": colours[k % len(colours)], "marker": _MARKERS[k % len(_MARKERS)]}


def node_styles(names: Sequence[str]) -> list[Style]:
    """The same in every figure. A user's node type gets a colour by its name, unless another in
    the same figure has it."""
    pairs, taken, count = [], set[int](), len(_OTHER_COLOURS)
    for name in names:
        if name in _NODE_STYLES:
            pairs.append(_NODE_STYLES[name])
            continue
        start = zlib.crc32(name.encode(errors="replace"))
        k = next((k % count for k in range(start, start + count) if k % count not in taken), 0)
        taken.add(k)
        pairs.append((_OTHER_COLOURS[k], _MARKERS[k]))
    return [{"color": colour, "marker": marker} for colour, marker in pairs]


def literal(label: object) -> str:
    """A user's label, which matplotlib must neither typeset as mathematics nor hide."""
    text = label_text(label)
    if len(text) > _MOST_LETTERS:
        text = f"{text[: _MOST_LETTERS // 2 - 2]}…{text[2 - _MOST_LETTERS // 2 :]}"
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def with_support(label: str, trials: ArrayLike, singular: int = 0, *more: str) -> str:
    """A curve's label with the trials behind its points, and the singular ones it leaves out."""
    least, most = int(np.min(trials)), int(np.max(trials))
    text = (f"{least:,}–" if least < most else "") + counted(most, "trial")
    return f"{label} ({', '.join([text, *[f'{singular:,} singular'] * bool(singular), *more])})"


def without_support(label: str) -> str:
    return _SUPPORT.sub("", label)


def once(ax: Axes, label: str) -> str | None:
    """The label for a kind of mark, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def new_or(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only here, so that a report needs no backend

    return plt.subplots(layout="constrained")[1]


def positive(values: xr.DataArray) -> np.ndarray:
    """The values that a logarithmic axis can show, and NaN for the others."""
    return values.where((values > 0) & (values < np.inf)).values


def mark_on_edge(ax: Axes, places: ArrayLike, edge: int, label: str, style: Style) -> None:
    """Marks on the lower (0) or upper (1) edge, for cells whose value the axis cannot show."""
    if x := np.ravel(places).tolist():
        on_edge: Style = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 5}
        marks = Line2D(x, [edge] * len(x), linestyle="", markersize=5, **on_edge, **style)
        marks.set_label(once(ax, label))
        ax.add_artist(marks)
        include(ax, x=x)


def mark_all_singular(ax: Axes, places: ArrayLike, colour: str) -> None:
    cross = {"color": colour, "marker": "x", "markeredgewidth": 1.5}
    mark_on_edge(ax, places, 1, "on the upper edge: all trials singular", cross)


def include(ax: Axes, x: Sequence[float] = (), y: Sequence[float] = ()) -> None:
    """Let the axes reach these values, and go on following the data."""
    ax.update_datalim([(value, 1) for value in x], updatey=False)
    ax.update_datalim([(1, value) for value in y], updatex=False)
    # Matplotlib takes a band's limits through the logarithm and back. It then makes no room around
    # a single value whose limits differ by rounding, or miss a power of ten by rounding.
    limits = ax.dataLim
    if math.isclose(limits.x0, limits.x1):
        limits.intervalx = (float(f"{limits.x0:.12g}"),) * 2
    if math.isclose(limits.y0, limits.y1):
        limits.intervaly = (float(f"{limits.y0:.12g}"),) * 2
    ax.autoscale_view()


def finish(ax: Axes, xlabel: str, ylabel: str, drawn: bool = True, ticks: ArrayLike = ()) -> Axes:
    """Labels, ticks and a legend above the axes. `ticks` are preferred on the horizontal axis."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if not drawn:
        if len(ax.get_shared_x_axes().get_siblings(ax)) == 1:
            ax.set(xscale="linear", yscale="linear", xticks=[], yticks=[])
        ax.text(0.5, 0.5, "no values to show", ha="center", color=GREY, transform=ax.transAxes)
    else:
        include(ax)
        ax.grid(alpha=0.25)
        ax.set_axisbelow(True)
        if ax.get_xscale() == "log":
            label_log_axis(ax.xaxis, ticks)
        if ax.get_yscale() == "log":
            label_log_axis(ax.yaxis)
    if labels := ax.get_legend_handles_labels()[1]:
        columns = legend_columns(labels, ax.bbox.width / ax.figure.dpi)
        above: Style = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.5}
        ax.legend(fontsize="small", ncols=columns, **above, **TIGHT_LEGEND)
    return ax


def legend_columns(labels: Sequence[str], inches: float) -> int:
    """As many as fit."""
    room = 72 * inches / (_LETTER_WIDTH * matplotlib.rcParams["font.size"])

    def letters(columns: int) -> int:
        parts = np.array_split([len(label) for label in labels], columns)
        return sum(int(part.max()) + _SAMPLE_LETTERS for part in parts)

    return max(k for k in range(1, len(labels) + 1) if k == 1 or letters(k) <= room)
