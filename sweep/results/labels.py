"""What the specs of a store say of its labels, for when a coordinate is lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from storage import Fault, Labels, Runs, Store
from storage.generation import MISSING
from sweep.legacy.upgrade import FIRST_MEASURES
from sweep.schema.axes import NUMERIC_AXES, cell_axes
from sweep.schema.node_types import catalogued
from sweep.schema.spaces import default_label
from sweep.schema.variables import MEASURE

_FLAGS = ("deterministic", "estimated")


def spec_seeds(grid: Mapping[str, Any]) -> Runs:
    """The seeds that the grid of a stored spec puts on the axis."""
    seeds = grid["seeds"]
    if isinstance(seeds, int):
        return Runs.of(range(seeds))
    if not isinstance(seeds, Mapping):
        return Runs.of(seeds)
    if "max" in seeds:
        return Runs.of(range(seeds["max"]))
    return Runs.of(range(seeds["start"], seeds["stop"] + 1))


def lost_labels(store: Store) -> list[Fault]:
    """The absent chunks of coordinates, but for those that hold nothing except the fill value."""
    faults = []
    for name in store.coordinate_names():
        array = store.generations[name]
        absent = np.flatnonzero(~array.written).tolist()
        labels = recovered_labels(store, name) if absent else None
        for chunk in absent:
            (part,) = array.region((chunk,))
            if labels is None or np.any(labels[part] != store.array(name).fill_value):
                faults.append(array.fault((chunk,), MISSING))
    return faults


def recovered_labels(store: Store, name: str) -> Labels | None:
    """The values of a coordinate, without reading it; None if they are not certain."""
    labels = store.backed_up_labels().get(name)
    if labels is None:
        labels = _from_specs(store, name)
    fits = labels is not None and len(labels) == store.generations[name].shape[0]
    return labels if fits else None


def _from_specs(store: Store, name: str) -> Labels | None:
    grids = [spec["grid"] for spec in store.attrs.get("specs", ())]
    if name == "replica":
        return Runs.of(range(store.generations[name].shape[0]))
    if name == "seed":
        return Runs.union(map(spec_seeds, grids))
    if name in NUMERIC_AXES:
        return np.array(sorted({label for grid in grids for label in grid[name]}))
    if name in _FLAGS:
        return _flags(store, name)
    if name == MEASURE.name:
        functions = _labels(store, "function")
        if functions is None or store.attrs["format_version"] > 1:
            return None
        return np.array([*FIRST_MEASURES, *(f"function {label}" for label in functions)])
    if name == "function" and (measures := _read(store, MEASURE.name)) is not None:
        return np.array([label.partition(" ")[2] for label in measures if " " in label])
    # Strings keep the order in which they came, and the specs do not tell which ran first.
    orders = {tuple(grid[name]) for grid in grids if grid.get(name)}
    return np.array(orders.pop()) if len(orders) == 1 else None


def _flags(store: Store, name: str) -> np.ndarray | None:
    if (labels := _labels(store, store.generations[name].dims[0])) is None:
        return None
    if name == "estimated":
        return np.array([label in store.attrs["sources"] for label in labels])
    known = ((label, catalogued(store.attrs, label)) for label in labels)
    return np.array([t.deterministic if t else label.startswith("file:") for label, t in known])


def _read(store: Store, name: str) -> list[str] | None:
    """A coordinate of strings, if it is intact."""
    labels = store.coordinate(name).tolist()
    return labels if all(labels) else None


def _labels(store: Store, name: str) -> list[str] | None:
    if (labels := _read(store, name)) is not None:
        return labels
    recovered = recovered_labels(store, name)
    return None if recovered is None else np.asarray(recovered).tolist()


def named_by_specs(store: Store, region: tuple[slice, ...]) -> np.ndarray:
    """Whether some spec with a fixed set of seeds names each trial of a region."""
    named = np.zeros([part.stop - part.start for part in region], dtype=bool)
    seeds = store.runs("seed")[region[-1]]
    for spec in store.attrs["specs"]:
        grid = spec["grid"] | {"space": _spaces_named(store, spec["space"])}
        if not (isinstance(grid["seeds"], Mapping) and "max" in grid["seeds"]):
            on_axes = [
                np.isin(store.coordinate(axis)[part], grid[axis])
                for axis, part in zip(cell_axes(store), region, strict=False)
            ]
            named[np.ix_(*on_axes, spec_seeds(grid).locate(seeds) >= 0)] = True
    return named


def _spaces_named(store: Store, written: Any) -> list[str]:
    """The labels on a store's axis of the spaces of a stored spec, whose defaults are left out."""
    tables = written if isinstance(written, list) else [written]
    return [
        label
        for label, space in store.attrs.get("spaces", {}).items()
        for table in tables
        if label == table.get("name")
        or default_label({key: space.get(key) for key in ("order", "length")} | table)
        == default_label(space)
    ]
