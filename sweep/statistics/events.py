"""The events that count as a failure, each with its verdict on a trial."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.statistics.trials import bracket


class Verdict(NamedTuple):
    """Boolean arrays. `possible` without `certain` means that a bracket holds the threshold."""

    certain: xr.DataArray
    possible: xr.DataArray
    measured: xr.DataArray
    has_threshold: xr.DataArray


@dataclass(frozen=True)
class Event:
    description: str
    needs: tuple[str, ...]
    judge: Callable[[xr.Dataset], Verdict]
    deltas: int  # the theorems allow this many times delta

    @property
    def reads(self) -> list[str]:
        return [*self.needs, f"{self.needs[0]}_upper"]


def distance_from_identity(ds: xr.Dataset) -> xr.DataArray:
    """‖H − I‖, from the extreme eigenvalues."""
    return xr.apply_ufunc(np.maximum, 1 - ds.eig_min, ds.eig_max - 1)


def _unstable(block: xr.Dataset) -> Verdict:
    distance = distance_from_identity(block)
    return Verdict(distance > 0.5, distance > 0.5, distance.notnull(), xr.DataArray(True))


def _above(block: xr.Dataset, name: str, bound: xr.DataArray) -> Verdict:
    lower, upper = bracket(block, name)
    return Verdict(lower > bound, upper > bound, lower.notnull(), bound.notnull())


def _above_bound(name: str, bound: str, block: xr.Dataset) -> Verdict:
    return _above(block, name, block[bound])


def _individual(block: xr.Dataset) -> Verdict:
    # A function outside the space cannot be scaled to its unit ball.
    norm = block.function_norm
    return _above(
        block, "l2_error", block.bound_individual * norm.where((norm > 0) & (norm < np.inf))
    )


def _bound_event(description: str, name: str, bound: str) -> Event:
    return Event(description, (name, bound), partial(_above_bound, name, bound), 3)


EVENTS = {
    "unstable": Event("‖H − I‖ > 1/2", ("eig_min", "eig_max"), _unstable, 1),
    "worst_case": _bound_event(
        "worst-case error above its bound", "worst_case_error", "bound_worst_case"
    ),
    "integration": _bound_event(
        "worst-case integration error above its bound",
        "worst_case_integration_error",
        "bound_integration",
    ),
    "individual": Event(
        "error of the scaled function above its bound",
        ("l2_error", "function_norm", "bound_individual"),
        _individual,
        3,
    ),
}


def named_event(name: object) -> Event:
    if not isinstance(name, str) or name not in EVENTS:
        raise InputError(f"event must be one of {', '.join(EVENTS)}; got {name!r}")
    return EVENTS[name]
