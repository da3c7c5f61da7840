"""The optimal error of each node type over σ(n+1)."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from solvers.spaces.space import Space
from sweep.errors import InputError
from sweep.inputs.records import class_differences, class_records
from sweep.inputs.spaces import reload_space
from sweep.report.drawing import finish, include, series, with_support
from sweep.schema.spaces import spaces_of
from sweep.statistics.sampling_numbers import over_sigma_n


def stored_space(ds: xr.Dataset, beside: Path, label: str, d: int, s: float) -> Space | None:
    """None if its file or class is gone or has changed. A report runs no kernel of the user's."""
    spaces, sources = spaces_of(ds.attrs), ds.attrs["sources"]
    definition = spaces[label or next(iter(spaces))]
    current = {"classes": class_records(basis=[definition["basis"]]), "sources": {}}
    if f"kernel {definition['basis']}" in sources or class_differences(ds.attrs, current):
        return None
    try:
        return reload_space(definition, d, s, sources, beside)
    except InputError:
        return None


def sampling_numbers(ds: xr.Dataset, ax: Axes) -> Axes:
    """The best seed, with a band to the worst. `ds` is one space, d and s, `with_sigma_n`."""
    ax.set(xscale="log", yscale="log")
    for whole, label, style in series(over_sigma_n(ds), "nodes"):
        if (part := whole.isel(n=np.flatnonzero(whole.trials))).sizes["n"]:
            x, label = part.n_nodes.values, with_support(label, part.trials)
            ax.plot(x, part.best.values, label=label, markersize=4, lw=1.2, zorder=3, **style)
            band = part.best_lower.values, part.worst.values
            ax.fill_between(x, *band, color=style["color"], alpha=0.15, linewidth=0)
    ax.axhline(1, color="black", linestyle=":", linewidth=1.2, label="error = σ(n+1)")
    include(ax, y=[1])
    return finish(ax, "number of nodes n", "optimal L2 error / σ(n+1)", ticks=ds.n.values)
