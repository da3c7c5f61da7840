"""Moving an array's values to where their labels lie on longer axes."""

from collections.abc import Sequence

import numpy as np
import zarr

from storage.chunks import regions
from storage.layout import CHUNK_VALUES


def locate(labels: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The position of each label on `axis`, or -1. A numeric axis ascends."""
    if axis.dtype.kind not in "iuf" or not len(axis):
        known = {label: position for position, label in enumerate(axis.tolist())}
        if not known:
            return np.full(len(labels), -1)
        return np.array([known.get(label, -1) for label in labels.tolist()], dtype=np.int64)
    positions = axis.searchsorted(labels)
    for start in range(0, len(labels), CHUNK_VALUES):  # An axis may take a good part of the memory.
        part = slice(start, start + CHUNK_VALUES)
        positions[part][axis.take(positions[part], mode="clip") != labels[part]] = -1
    return positions


def copy_relabelled(old: zarr.Array, new: zarr.Array, origins: Sequence[np.ndarray]) -> None:
    """Fill `new` from `old`. `origins` gives, per axis, each new position's old one, or -1."""
    for region in regions(new):
        sources = [origin[part] for origin, part in zip(origins, region, strict=True)]
        targets = [np.flatnonzero(source >= 0) for source in sources]
        if not all(len(target) for target in targets):
            continue
        chunk = np.full([len(source) for source in sources], new.fill_value, new.dtype)
        selection = tuple(_as_slice(source[source >= 0]) for source in sources)
        chunk[np.ix_(*targets)] = old.oindex[selection]
        new[region] = chunk


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Zarr reads a slice much faster than a list of the same positions."""
    if (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
