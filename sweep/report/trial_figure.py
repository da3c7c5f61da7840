"""The picture of one trial: its nodes, its worst function, and the error at each point."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from solvers.numerics.arrays import Array
from sweep.report.drawing import GREY, TIGHT_LEGEND, Style, literal
from sweep.report.rows import WIDTH
from sweep.report.ticks import label_log_axis
from sweep.report.views import View, on_sphere

_BLUE, _ORANGE, _PURPLE = "#003f7f", "#d95f02", "#6a2c91"
_MOST_OVERLAID = 400  # nodes; more would hide a map
_LOG_RANGE = 10  # a peak so many times above nine tenths of the errors gets a logarithmic scale
_MOST_NAMED = 6  # fixed coordinates of a slice, in the picture
_NOTE_LETTERS = 135


@dataclass(frozen=True)
class Scene:
    """`worst`, its `fit` and the pointwise error `bound` are values at the points of the `view`."""

    view: View
    nodes: Array
    weights: Array | None
    m: int
    l2_error: float
    worst: Array
    fit: Array
    bound: Array
    is_damped: bool
    has_poles: bool  # on the boundary, which the points keep off

    @property
    def shown_nodes(self) -> Array:
        """In the coordinates of the picture."""
        return on_sphere(self.nodes) if self.view.is_sphere else self.nodes[:, self.view.axes]

    @property
    def notes(self) -> list[str]:
        """What a reader must know to read the picture."""
        view, notes = self.view, [self.view.note]
        if view.through is not None:
            fixed = [
                f"x{j + 1} = {x:.3g}" for j, x in enumerate(view.through) if j not in view.axes
            ]
            at = ", ".join(fixed[:_MOST_NAMED]) + ", …" * (len(fixed) > _MOST_NAMED)
            notes.append(
                f"Slice at {at}, through the largest pointwise error found (star). "
                "The nodes are projected."
            )
        if self.has_poles:
            notes.append("The pointwise error is infinite on the boundary.")
        if self.is_damped:
            notes.append("Functions and errors are multiplied by exp(−|x|²/4).")
            if outside := int((abs(self.shown_nodes) > view.edges[0][-1]).any(axis=1).sum()):
                notes.append(f"Nodes outside the window: {outside:,}.")
        return list(filter(None, notes))


def trial_figure(scene: Scene, labels: Mapping[str, Any]) -> Figure:
    figure = Figure(layout=ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06))
    (_curves if len(scene.view.axes) == 1 else _maps)(figure, scene)
    title = (
        f"{literal(labels['space'])}, d = {labels['d']}, s = {literal(labels['s'])}; "
        f"{literal(labels['nodes'])}, {len(scene.nodes):,} nodes, seed {labels['seed']}; "
        f"m = {scene.m:,}; worst-case $L_2$ error {scene.l2_error:.4g}"
    )
    figure.suptitle(title, fontsize="medium", wrap=True)
    if notes := " ".join(scene.notes):
        figure.supxlabel(textwrap.fill(notes, _NOTE_LETTERS), fontsize="small", color=GREY)
    return figure


def _curves(figure: Figure, scene: Scene) -> None:
    figure.set_size_inches(WIDTH, 4.4)
    heights = [3, 3, 0.3 if scene.weights is None else 1]
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=heights)
    x, nodes, edges = scene.view.points[:, 0], scene.nodes[:, 0], scene.view.edges
    line: Style = {"linewidth": 1.1} if edges else {"linewidth": 0.5, "marker": ".", "ms": 2}
    part = "Re " * np.iscomplexobj(scene.worst)
    top.plot(x, scene.worst.real, color=_BLUE, label=f"worst function, {part}$f$", **line)
    top.plot(x, scene.fit.real, color=_ORANGE, label=f"its fit, {part}$Sf$", **line)
    if len(nodes) <= _MOST_OVERLAID:
        samples = np.interp(nodes, x, scene.worst.real)
        top.plot(nodes, samples, "ko", markersize=2.5 if len(nodes) < 100 else 1.5, label="samples")
    top.set_ylabel("value")

    middle.plot(x, scene.bound, color=_PURPLE, label="worst case at each point", **line)
    error = abs(scene.worst - scene.fit)
    middle.plot(x, error, color=GREY, linewidth=0.7, label="$|f - Sf|$ of the worst function")
    middle.set_ylabel("pointwise error")
    if isinstance(norm := _error_norm(scene), LogNorm) and norm.vmin:
        middle.set_yscale("log")
        middle.set_ylim(bottom=norm.vmin / 3)
        label_log_axis(middle.yaxis)
    else:
        middle.set_ylim(bottom=0)

    if scene.weights is None:
        bottom.vlines(nodes, 0, 1, color="black", linewidth=min(0.7, 70 / len(nodes)))
        bottom.set(yticks=[0.5], yticklabels=["nodes"], ylim=(0, 1))
        bottom.tick_params(left=False)
    else:
        bottom.vlines(nodes, 0, scene.weights, color="black", linewidth=min(0.7, 70 / len(nodes)))
        bottom.set(ylabel="weight", ylim=(0, None))
    bottom.set(xlabel="$x$", xlim=edges[0][[0, -1]] if edges else None)
    for ax in (top, middle):
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.2, **TIGHT_LEGEND
        )
    for ax in (top, middle, bottom):
        ax.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()


def _maps(figure: Figure, scene: Scene) -> None:
    view = scene.view
    if view.is_sphere:
        axes = figure.subplots(1, 3, subplot_kw={"projection": "mollweide"})
    else:
        axes = figure.subplots(1, 3, sharex=True, sharey=True)
    left, middle, right = axes
    part = ", real part" * np.iscomplexobj(scene.worst)
    _paint(middle, view, scene.worst.real, f"worst function{part}", "RdBu_r", CenteredNorm())
    _paint(right, view, scene.bound, "pointwise worst-case error", "viridis", _error_norm(scene))
    if not view.edges:
        _paint_cloud(left, view)
    area = float(np.clip(900 / len(scene.nodes), 0.15, 8))
    dots: Style = {"linewidths": 0, "rasterized": len(scene.nodes) > _MOST_OVERLAID}
    sizes = area if scene.weights is None else area * scene.weights / scene.weights.mean()
    left.scatter(*scene.shown_nodes.T, s=np.clip(sizes, area / 8, 8 * area), c="black", **dots)
    left.set_title("nodes" + ", area by weight" * (scene.weights is not None), fontsize="medium")
    if view.through is not None:
        star: Style = {"mfc": "white", "mew": 0.6, "markersize": 9, "clip_on": False, "zorder": 5}
        for ax in (middle, right):
            ax.plot(*view.through[list(view.axes)], "k*", **star)
    elif view.edges and len(scene.nodes) <= _MOST_OVERLAID:
        for ax, colour in ((middle, "black"), (right, "white")):
            ax.scatter(*scene.shown_nodes.T, s=area / 3, c=colour, **dots)

    for ax in axes:
        if view.is_sphere:
            ax.set(xticklabels=[], yticklabels=[])
        else:
            ax.set(xlabel=f"$x_{{{view.axes[0] + 1}}}$", aspect="equal")
            ax.locator_params(nbins=4, steps=[1, 2, 5, 10])
    if view.is_sphere:
        left.grid(linewidth=0.3)
        figure.set_size_inches(WIDTH, 2.1)
        return
    left.set_ylabel(f"$x_{{{view.axes[1] + 1}}}$")
    if view.edges:
        left.set(xlim=view.edges[0][[0, -1]], ylim=view.edges[1][[0, -1]])
    shape = np.ptp(left.get_ylim()) / np.ptp(left.get_xlim())
    if not 1 / 3 < shape < 1.5:  # A long cloud would leave a sliver.
        shape = 1
        for ax in axes:
            ax.set_aspect("auto")
    figure.set_size_inches(WIDTH, 1.2 + 2.05 * shape + 0.15 * len(scene.notes))


def _paint(ax: Axes, view: View, values: Array, title: str, cmap: str, norm: Normalize) -> None:
    style: Style = {"cmap": cmap, "norm": norm, "rasterized": True}
    values = np.minimum(values, values[np.isfinite(values)].max(initial=0))
    painted: Any
    if view.edges:
        across, upwards = view.edges
        painted = ax.pcolormesh(across, upwards, values.reshape(len(upwards) - 1, -1), **style)
    else:
        order = np.argsort(abs(values))  # The largest lie on top.
        painted = _paint_cloud(ax, view, order, c=values[order], **style)
    ax.set_title(title, fontsize="medium")
    below: Style = {"location": "bottom", "shrink": 0.9, "pad": 0.03, "aspect": 25}
    bar = ax.figure.colorbar(painted, ax=ax, **below)
    ax.set_anchor("C")  # The bar has moved it out of line with the nodes' panel.
    if isinstance(norm, LogNorm):
        label_log_axis(bar.ax.xaxis)
    else:
        bar.locator = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3)
        bar.ax.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)


def _paint_cloud(ax: Axes, view: View, order: Any = slice(None), **style: Any) -> Any:
    area = float(np.clip(12_000 / len(view.points), 1.5, 30))
    x, y = view.points[order][:, view.axes].T
    return ax.scatter(x, y, s=area, linewidths=0, **style or {"color": "0.85"})


def _error_norm(scene: Scene) -> Normalize:
    """Logarithmic where a few peaks, as at the corners, would leave all else in one colour."""
    finite = scene.bound[np.isfinite(scene.bound) & (scene.bound > 0)]
    if scene.is_damped or not len(finite) or finite.max() < _LOG_RANGE * np.quantile(finite, 0.9):
        return Normalize()
    return LogNorm(np.quantile(finite, 0.05), finite.max())
