"""The verdict of an event on each trial."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.schema.events import Event
from sweep.statistics.brackets import bracket


class Verdict(NamedTuple):
    """Boolean arrays. `possible` without `certain` means that a bracket holds the threshold."""

    certain: xr.DataArray
    possible: xr.DataArray
    measured: xr.DataArray
    has_threshold: xr.DataArray


def judge(event: Event, block: xr.Dataset) -> Verdict:
    """Compare the event's value with its threshold, in a block that holds `event.needs`."""
    limit = xr.DataArray(event.limit(block))
    lower, upper = event_value(event, block)
    if "function_norm" in event.variables:
        limit = limit.where(_scalable(block))
    measured = block[event.variables[0]].notnull()
    return Verdict(lower > limit, upper > limit, measured, limit.notnull())


def event_value(event: Event, block: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The ends of the bracket on what the event is about: ‖H − I‖, or an error."""
    if not event.is_about_error:
        distance = xr.apply_ufunc(np.maximum, 1 - block.eig_min, block.eig_max - 1)
        return distance, distance
    lower, upper = bracket(block, event.variables[0])
    if "function_norm" in event.variables:
        norm = block.function_norm.where(_scalable(block))
        return lower / norm, upper / norm
    return lower, upper


def _scalable(block: xr.Dataset) -> xr.DataArray:
    """A function outside the space cannot be scaled to its unit ball."""
    return (block.function_norm > 0) & (block.function_norm < np.inf)
