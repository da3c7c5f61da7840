"""The worst of the trials that `--select AXIS=VALUE` leaves."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.results.stored_trial import stored_label
from sweep.schema.axes import AXES
from sweep.schema.spaces import spaces_of
from sweep.schema.variables import Status
from sweep.spec.seeds import LARGEST_SEED
from sweep.spec.values import choice, whole
from sweep.statistics.trials import load
from sweep.text import label_text, labels_text

# What a trial can be worst at. The first that has a finite value decides.
_CRITERIA = (
    *("worst_case_error", "uniform_error", "average_case_error", "lebesgue_constant"),
    *("worst_case_integration_error", "l2_error", "eig_min"),
    *("optimal_error", "optimal_integration_error"),
)
_LESS_IS_WORSE = "eig_min"
# So that a trial can be given as it was printed. A label may have commas of its own.
_BETWEEN_LABELS = re.compile(rf",\s*(?=(?:{'|'.join(AXES)})=|$)")


def worst_trial(dataset: xr.Dataset, selection: Sequence[str]) -> tuple[dict[str, Any], str]:
    """The labels of that trial, and a clause on why it was chosen. Raises InputError."""
    given = _selected(dataset, selection)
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


def _selected(dataset: xr.Dataset, selection: Sequence[str]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for word in filter(None, (w for words in selection for w in _BETWEEN_LABELS.split(words))):
        key, _, text = (part.strip() for part in word.partition("="))
        if not key or not text:
            raise InputError(f"--select {word}: write an axis and its label, as in n=100")
        try:
            axis = choice(key, [a for a in AXES if a in dataset.dims or a == "space"], "axis")
            label = _label(dataset, axis, text)
        except ValueError as error:
            raise InputError(f"--select {word}: {error}") from None
        if given.setdefault(axis, label) != label:
            raise InputError(f"--select gives two labels of {axis}; one picture shows one trial")
    return {axis: label for axis, label in given.items() if axis in dataset.dims}


def _label(dataset: xr.Dataset, axis: str, text: str) -> Any:
    if axis not in dataset.dims:  # A store's only space has a label too.
        return choice(text, spaces_of(dataset.attrs), axis)
    if axis != "seed":
        return stored_label(dataset, axis, text)
    if (seed := whole(text, 0, LARGEST_SEED)) not in dataset.indexes["seed"]:
        raise ValueError("the store has no such seed")
    return seed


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
