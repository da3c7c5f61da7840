"""The labels that `--select AXIS=VALUE` names."""

import re
from collections.abc import Sequence
from typing import Any

import xarray as xr

from sweep.errors import InputError
from sweep.results.stored_trial import stored_label
from sweep.schema.axes import AXES
from sweep.schema.spaces import spaces_of
from sweep.spec.seeds import LARGEST_SEED
from sweep.spec.values import choice, whole

# So that a trial can be given as it was printed. A label may have commas of its own.
_BETWEEN_LABELS = re.compile(rf",\s*(?=(?:{'|'.join(AXES)})=|$)")


def selected_labels(dataset: xr.Dataset, selection: Sequence[str]) -> dict[str, Any]:
    """One for each axis that is named. Raises InputError."""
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
            raise InputError(f"--select gives two labels of {axis}; choose one")
    return {axis: label for axis, label in given.items() if axis in dataset.dims}


def _label(dataset: xr.Dataset, axis: str, text: str) -> Any:
    if axis not in dataset.dims:  # A store's only space has a label too.
        return choice(text, spaces_of(dataset.attrs), axis)
    if axis != "seed":
        return stored_label(dataset, axis, text)
    if (seed := whole(text, 0, LARGEST_SEED)) not in dataset.indexes["seed"]:
        raise ValueError("the store has no such seed")
    return seed
