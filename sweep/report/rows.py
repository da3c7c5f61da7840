"""A row of panels as one figure: shared axes, and one legend above them."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.report.drawing import TIGHT_LEGEND, legend_columns, literal, without_support
from sweep.report.phase_figure import phase_diagram

WIDTH = 7.2  # inches: the two columns of a journal's page
_HEIGHTS = {1: 3.1, 2: 2.7}  # by the number of panels
_LEAST_HEIGHT = 2.4
_TITLE_LETTERS = 96  # across the figure
_LEGEND_LINE, _LABELLED_ROW, _MARGINS = 0.16, 0.3, 0.8


def panel_row(
    draw: Callable[..., Axes],
    ds: xr.Dataset,
    panels: Sequence[Mapping[str, Any]],
    **options: Any,
) -> Figure:
    """Draw a figure for several selections side by side, with shared axes and one legend.

    Parameters
    ----------
    draw : callable
        A figure function of this package, such as `error_curves`.
    ds : xarray.Dataset
        A sweep.
    panels : sequence of dict
        For each panel, the labels that `ds.sel` takes. They become its title, and those that all
        panels share that of the legend.
    **options
        Further arguments of `draw`.

    Returns
    -------
    matplotlib.figure.Figure
        It is 7.2 inches wide, and not known to pyplot. Write it with `savefig`.

    Raises
    ------
    InputError
        If there is no panel, `ds` lacks a panel's label, or `draw` refuses a selection.

    Examples
    --------
    >>> from sweep.report import error_curves
    >>> from sweep.report.sample import sample
    >>> figure = panel_row(error_curves, sample(), [{"m_rule": "n/5"}, {"m_rule": "n/20"}])
    >>> [ax.get_title() for ax in figure.axes], len(figure.legends)
    (['m = n/5', 'm = n/20'], 1)
    """
    if not panels:
        raise InputError('panels is empty; give the labels of each, such as [{"d": 2}, {"d": 3}]')
    figure = Figure(figsize=(WIDTH, _LEAST_HEIGHT), layout="constrained")
    axes = figure.subplots(1, len(panels), sharex=True, squeeze=False)[0].tolist()
    shared = {k: v for k, v in panels[0].items() if all(p.get(k) == v for p in panels)}
    for ax, labels in zip(axes, panels, strict=True):
        try:
            part = ds.sel(labels)
        except KeyError:
            raise InputError(f"The dataset has no cells at {dict(labels)}") from None
        one_scale = {"colorbar": ax is axes[-1]} if draw is phase_diagram else {}
        draw(part, ax=ax, **one_scale | options)
        own = {dim: value for dim, value in labels.items() if dim not in shared}
        ax.set_title(_title(own, _TITLE_LETTERS // len(panels)), fontsize="medium")
        if legend := ax.get_legend():
            legend.remove()
    height = _HEIGHTS.get(len(panels), _LEAST_HEIGHT)
    if any(ax.get_ylabel() for ax in axes):
        _share_vertically(axes)
    else:  # Labelled rows, which differ from panel to panel.
        height = _MARGINS + _LABELLED_ROW * max(len(ax.get_yticks()) for ax in axes)
    figure.set_figheight(
        height + _LEGEND_LINE * _add_legend(figure, axes, _title(shared, _TITLE_LETTERS))
    )
    return figure


def _title(labels: Mapping[str, Any], letters: int) -> str:
    """In lines of about so many letters, which break only between labels."""
    names = {"m_rule": "m = ", "space": "", "nodes": "", "function": ""}
    parts = (names.get(dim, f"{dim} = ") + literal(value) for dim, value in labels.items())
    text = ", ".join(part.replace(" ", "\0") for part in parts)
    lines = textwrap.wrap(text, letters, break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")


def _share_vertically(axes: Sequence[Axes]) -> None:
    for ax in axes[1:]:
        ax.sharey(axes[0])
        ax.set_ylabel("")
        ax.tick_params(labelleft=False)
    if axes[0].get_yscale() == "log":
        axes[0].autoscale(axis="y")


def _add_legend(figure: Figure, axes: Sequence[Axes], title: str) -> int:
    """Each curve once, with its trials only if the panels agree on them. Returns the lines."""
    entries: dict[str, dict[str, Artist]] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(without_support(label), {}).setdefault(label, handle)
    if not entries:
        figure.suptitle(title, fontsize="medium")
        return 1
    labels = [next(iter(forms)) if len(forms) == 1 else bare for bare, forms in entries.items()]
    handles = [next(iter(forms.values())) for forms in entries.values()]
    columns = legend_columns(labels, WIDTH)
    figure.legend(
        handles, labels, loc="outside upper center", ncols=columns, title=title, **TIGHT_LEGEND
    )
    return math.ceil(len(labels) / columns) + 1
