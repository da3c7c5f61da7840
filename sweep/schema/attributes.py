"""Attributes in a netCDF file, which holds only text and numbers. All others are there as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

_ENCODED = "json_attributes"  # the names of those, with spaces between them


def encoded(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes of a dataset, for such a file."""
    nested = [name for name, value in attrs.items() if type(value) not in (str, int, float)]
    texts = {name: json.dumps(attrs[name]) for name in nested}
    return {**attrs, **texts, _ENCODED: " ".join(nested)}


def decoded(attrs: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The inverse of `encoded`. The attributes of a store stay as they are."""
    if _ENCODED not in attrs:
        return attrs
    nested = attrs[_ENCODED].split()
    return {
        name: json.loads(value)
        if name in nested and isinstance(value, str)
        else np.asarray(value).tolist()
        for name, value in attrs.items()
        if name != _ENCODED
    }
