"""The tail of an error: its failure probability as a function of the threshold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import Event, named_event
from sweep.statistics.events import event_value
from sweep.statistics.failures import clopper_pearson, count_block
from sweep.statistics.trials import BLOCK_VALUES, reduce_seeds, require, with_value

_THRESHOLDS = 48
# The chosen thresholds start and end this far outside the values, to show the curve's two ends.
_OVERHANG = 1.001


def tail_probability(
    ds: xr.Dataset,
    event: str = "worst_case",
    above: Sequence[float] | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """P(error > c·sigma) for many c at once, or P(‖H − I‖ > c).

    At each c this is `sweep.failure_probability(ds, event, above=c)`, and each interval holds by
    itself. Singular trials keep the tail of an error above 0 for every c.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep, or any selection from one.
    event : str
        "worst_case", "integration", "individual" or "unstable".
    above : sequence of float, optional
        The values of c. By default 48 of them, evenly spaced in the logarithm from the least value
        in `ds` to the largest upper end of a bracket; so select the cells first.
    confidence : float
        The confidence level of the intervals.

    Returns
    -------
    xarray.Dataset
        `probability`, `low`, `high`, `failures`, `undecided` and `trials`, with the dimension
        `above` in place of `seed`.

    Raises
    ------
    InputError
        If an argument is out of range, or `ds` lacks the event's quantity.

    Examples
    --------
    >>> import xarray as xr
    >>> ds = xr.Dataset({
    ...     "status": ("seed", [1, 1, 1, 1]),
    ...     "worst_case_error": ("seed", [0.11, 0.12, 0.13, 0.19]),
    ...     "sigma": 0.1,
    ... })
    >>> tail_probability(ds, "worst_case", [1, 1.25, 2]).probability.values.tolist()
    [1.0, 0.5, 0.0]
    """
    unit = named_event(event, 1.0)
    require(ds, unit.needs, f"The tail of {event!r}")
    alpha = miss_probability(ds.attrs, confidence)
    thresholds = _spanning(ds, unit) if above is None else np.ravel(above).tolist()
    if not thresholds:
        raise InputError("above is empty; give at least one threshold, such as [1.5]")
    for threshold in thresholds:
        named_event(event, threshold)

    def reduce(block: xr.Dataset) -> xr.Dataset:
        # As many thresholds at once as keep the arrays within the size of a block.
        step = max(1, BLOCK_VALUES // block[unit.variables[0]].size)
        groups: list[Any] = [
            xr.DataArray(thresholds[k : k + step], dims="above")
            for k in range(0, len(thresholds), step)
        ]
        counts = [count_block(block, replace(unit, above=group)) for group in groups]
        return xr.concat(counts, "above", data_vars="all", coords="minimal", compat="override")

    counts = reduce_seeds(ds, unit.needs, reduce).assign_coords(above=np.array(thresholds, float))
    result = clopper_pearson(counts, alpha)
    result.attrs = {"event": event, "confidence": confidence}
    return result


def _spanning(ds: xr.Dataset, unit: Event) -> list[float]:
    """Thresholds over the range of the values, for an event whose own threshold is c = 1."""

    def extremes(block: xr.Dataset) -> xr.Dataset:
        values, uppers = (end / unit.limit(block) for end in event_value(unit, block))
        shown = with_value(block, unit.variables[0]) & (values > 0) & (values < np.inf)
        least = values.where(shown, np.inf).min("seed")
        largest = uppers.where(uppers < np.inf, values).where(shown, 0).max("seed")
        return xr.Dataset({"least": least, "largest": largest})

    found = reduce_seeds(ds, unit.needs, extremes)
    least, largest = float(found.least.min()), float(found.largest.max())
    if not largest:
        return [1.0]
    return np.geomspace(least / _OVERHANG, largest * _OVERHANG, _THRESHOLDS).tolist()
