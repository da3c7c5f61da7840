"""The worst of the trials that `--select AXIS=VALUE` leaves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.results.selection import selected_labels
from sweep.schema.variables import Status
from sweep.statistics.trials import load
from sweep.text import label_text, labels_text

# What a trial can be worst at. The first that has a finite value decides.
_CRITERIA = (
    *("worst_case_error", "uniform_error", "average_case_error", "lebesgue_constant"),
    *("worst_case_integration_error", "l2_error", "eig_min"),
    *("optimal_error", "optimal_integration_error"),
)
_LESS_IS_WORSE = "eig_min"


def worst_trial(dataset: xr.Dataset, selection: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The labels of that trial, and a clause on why it was chosen. Raises InputError."""
    given = selected_labels(dataset, selection)
    trials = dataset.sel({axis: [label] for axis, label in given.items()})
    ok = trials.status == Status.OK
    if not (count := int(_computed(ok.sum()))):
        states = [s.name.lower() for s in Status if _computed((trials.status == s).any())]
        raise InputError(
            f"no trial{f' with {labels_text(given)}' * bool(given)} is ok, so there is no fit to "
            f"show (status: {', '.join(states)})"
        )
    for name in (name for name in _CRITERIA if name in trials and count > 1):
        values = trials[name].where(ok & np.isfinite(trials[name]))
        sign = -1 if name == _LESS_IS_WORSE else 1
        labels, value = _largest(sign * values)
        if value > -np.inf:
            name += f" of {label_text(labels.pop('function'))}" if "function" in labels else ""
            return labels, f", the worst of {count:,} by {name} = {sign * value:.6g}"
    return _largest(ok)[0], f", the first of {count:,}; none has an error to go by" * (count > 1)


def _largest(values: xr.DataArray) -> tuple[dict[str, Any], float]:
    """Its labels and itself. One axis at a time, since the store may not fit into memory."""
    values, labels = values.fillna(-np.inf), {}
    for axis in map(str, values.dims):
        peaks = values.max([other for other in values.dims if other != axis])
        values = values.isel({axis: int(_computed(peaks.argmax(axis)))})
        labels[axis] = values[axis].item()
    return labels, float(_computed(values))


def _computed(value: Any) -> Any:
    return load(value.to_dataset(name="value")).value.item()
