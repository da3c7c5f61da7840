"""Moving an array's values to where their labels lie on longer axes."""

from collections.abc import Mapping

import numpy as np
import zarr

from storage.chunks import Index
from storage.generation import Generation
from storage.layout import Labels
from storage.runs import Runs


def locate(labels: np.ndarray, axis: Labels) -> np.ndarray:
    """Find labels on an axis.

    Parameters
    ----------
    labels : ndarray, shape (k,)
    axis : ndarray or Runs
        Distinct labels.

    Returns
    -------
    ndarray of int, shape (k,)
        The position of each label, or -1 for one that the axis lacks.

    Examples
    --------
    >>> locate(np.array(["b", "z"]), np.array(["a", "b"])).tolist()
    [1, -1]
    """
    if isinstance(axis, Runs):
        return axis.locate(labels)
    known = {label: position for position, label in enumerate(axis.tolist())}
    return np.array([known.get(label, -1) for label in labels.tolist()], dtype=np.int64)


class Relabelling:
    """The change of one axis from `old` labels to `new` ones, which include them."""

    def __init__(self, dim: str, old: Labels, new: Labels) -> None:
        self._old, self._new = old, new
        if isinstance(new, Runs):
            self.changes = old != new
            complete = Runs.union([old, new]) == new
        else:
            self._origins = locate(new, old)
            self.changes = not np.array_equal(self._origins, np.arange(len(old)))
            complete = np.count_nonzero(self._origins >= 0) == len(old)
        if not complete:
            raise ValueError(f"the new labels of {dim} must include the old ones")

    def origins(self, part: slice) -> np.ndarray:
        """The old position of each new one in `part`, or -1."""
        if isinstance(self._new, Runs):
            return locate(self._new[part], self._old)
        return self._origins[part]


def relabelled_chunk(
    old: Generation,
    values: zarr.Array,
    new: Generation,
    chunk: Index,
    changes: Mapping[str, Relabelling],
) -> np.ndarray | None:
    """One chunk of `new`, from the `values` of `old`; None if no stored chunk reaches into it.

    On an axis that `old` lacks, `changes` has a single old label.
    """
    sources = [
        changes[dim].origins(part) if dim in changes else np.arange(part.start, part.stop)
        for dim, part in zip(new.dims, new.region(chunk), strict=True)
    ]
    targets = [np.flatnonzero(source >= 0) for source in sources]
    kept = [source[target] for source, target in zip(sources, targets, strict=True)]
    if not all(map(len, kept)):
        return None
    shape = list(map(len, kept))
    if new.dims != old.dims:
        kept = [kept[new.dims.index(dim)] for dim in old.dims]
    reached = tuple(
        slice(positions.min() // step, positions.max() // step + 1)
        for positions, step in zip(kept, old.chunks, strict=True)
    )
    if old.has_known_keys and not old.written[reached].any():
        return None
    block = np.full([len(source) for source in sources], values.fill_value, values.dtype)
    block[np.ix_(*targets)] = np.reshape(values.oindex[tuple(map(_as_slice, kept))], shape)
    return block


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Zarr reads a slice much faster than a list of the same positions."""
    if (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
