"""The labels and attributes of a set of results, and the union of two such sets."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from solvers.theory.m_rules import parse_m_rule
from storage import Layout, Runs, Store, Variable, locate
from sweep.errors import InputError
from sweep.inputs.records import class_differences, difference
from sweep.plan import Plan
from sweep.results.measures import (
    QUANTITY_ATTRIBUTE,
    SOLVE,
    Measure,
    standard_variables,
    user_quantities,
)
from sweep.schema.axes import AXES, CELL_AXES, FLAG_COORDINATES, NUMERIC_AXES
from sweep.schema.variables import COORDINATES, MEASURE, QUANTITY_VARIABLES, VARIABLES
from sweep.spec.reading import check_size

# The boolean coordinates, with their axes.
_FLAGS = {flag.name: flag.dims[0] for flag in FLAG_COORDINATES}
# What all trials of a store share. A store that is older than a setting has None for it.
_SETTINGS = ("basis", "norm", "order", "anisotropy", "gamma", "delta")
# Those that may have a factor for each axis of the domain.
_FACTORS = ("anisotropy", "gamma")
_PACKAGES = ("lsq-sweep", "numpy", "scipy", "numba", "finufft", "distributed", "zarr", "xarray")


@dataclass(frozen=True)
class Contents:
    """What a spec asks for, or what a store holds."""

    name: str
    coordinates: dict[str, Any]  # arrays, but `Runs` for the seeds
    attrs: dict[str, Any]
    quantities: dict[str, list[Variable]] = field(default_factory=dict)  # those of users

    @classmethod
    def of_plan(cls, plan: Plan) -> "Contents":
        spec = plan.spec
        written = spec.as_written()
        space = {"basis": spec.space.basis, "norm": plan.space.norm, "order": plan.space.order}
        coordinates = {axis: np.array(getattr(spec.grid, axis)) for axis in CELL_AXES} | {
            "function": np.array(list(plan.functions), dtype=str),
            "seed": Runs.of(spec.seeds.values),
            "deterministic": np.array([t.deterministic for t in plan.node_types.values()]),
            "estimated": np.array([f.estimated for f in plan.functions.values()], dtype=bool),
        }
        attrs = space | {
            "kind": "sweep",
            **{key: written["space"].get(key) for key in _FACTORS},
            "delta": spec.measure.delta,
            "specs": [written],
            "sources": plan.sources,
            "classes": plan.classes,
            "versions": _versions(),
        }
        arrays = {q: [VARIABLES[v] for v in QUANTITY_VARIABLES[q]] for q in spec.measure.quantities}
        own = {q: group for q, group in arrays.items() if QUANTITY_ATTRIBUTE in group[0].attrs}
        return cls("the spec", coordinates, attrs, own)

    @classmethod
    def of_store(cls, store: Store) -> "Contents":
        coordinates = {
            name: store.runs(name) if name == "seed" else store.coordinate(name)
            for name in COORDINATES
        }
        return cls(store.location.name, coordinates, store.attrs, user_quantities(store))

    def layout(self) -> Layout:
        """The store that holds these contents and every variable of this release."""
        functions = self.coordinates["function"].tolist()
        variables = standard_variables(with_functions=bool(functions))
        standard = {variable.name for variable in variables}
        built_in = [name for name, own in QUANTITY_VARIABLES.items() if own[0] in standard]
        measures = [SOLVE.label, *built_in, *self.quantities]
        measures += [Measure.of_function(function).label for function in functions]
        variables += [variable for group in self.quantities.values() for variable in group]
        values = self.coordinates | {MEASURE.name: np.array(measures)}
        coordinates = {v.name: values[v.name] for v in variables if v.name in values}
        # xarray takes this attribute for the list of coordinates that are not axes.
        flags = " ".join(name for name in _FLAGS if name in coordinates)
        return Layout(variables, coordinates, self.attrs | {"coordinates": flags})


def union(old: Contents, new: Contents, replaceable: frozenset[str] = frozenset()) -> Contents:
    """All labels of both. Raises InputError if their results are not comparable.

    The user's code in `replaceable` has no results in `old`, so it may have changed.
    """
    if "specs" not in old.attrs:
        return new
    _check_comparable(old, new, replaceable)
    ours = old.coordinates
    theirs = new.coordinates | {"m_rule": respelled(new.coordinates["m_rule"], ours["m_rule"])}
    joined = {axis: _join_axis(axis, ours[axis], theirs[axis]) for axis in AXES}
    for flag, axis in _FLAGS.items():
        marked = dict(zip(theirs[axis].tolist(), theirs[flag], strict=True))
        for label, value in zip(ours[axis].tolist(), ours[flag], strict=True):
            if f"{axis} {label}" not in replaceable:
                marked[label] = value
        joined[flag] = np.array([marked[label] for label in joined[axis].tolist()], dtype=bool)
    cells = math.prod(len(joined[axis]) for axis in CELL_AXES)
    check_size(f"{old.name} together with {new.name}", cells, len(joined["seed"]))

    attrs = new.attrs | {
        **{key: _longer(old.attrs.get(key), new.attrs.get(key)) for key in _FACTORS},
        "specs": [spec for spec in old.attrs["specs"] if spec not in new.attrs["specs"]]
        + new.attrs["specs"],
        "sources": old.attrs["sources"] | new.attrs["sources"],
        "classes": old.attrs.get("classes", {}) | new.attrs.get("classes", {}),
    }
    return Contents(old.name, joined, attrs, new.quantities | old.quantities)


def respelled(rules: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Labels of m_rule, each spelt as the equal rule in `known` if there is one."""
    spelling = {parse_m_rule(label): label for label in known.tolist()}
    return np.array([spelling.get(parse_m_rule(label), label) for label in rules.tolist()])


def positions_in(store: Store, contents: Contents) -> dict[str, np.ndarray]:
    """For each axis of the cells, where the labels of `contents` lie in `store`."""
    rules = respelled(contents.coordinates["m_rule"], store.coordinate("m_rule"))
    labels = contents.coordinates | {"m_rule": rules}
    return {axis: locate(labels[axis], store.coordinate(axis)) for axis in CELL_AXES}


def seed_positions(store: Store, contents: Contents) -> Runs:
    """Where the seeds of `contents` lie in `store`."""
    return store.runs("seed").positions_of(contents.coordinates["seed"])


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):  # FINUFFT is optional.
            versions[package] = version(package)
    return versions


def _join_axis(axis: str, old: Any, new: Any) -> Any:
    if axis == "seed":
        return Runs.union([old, new])
    added = new[locate(new, old) < 0]
    if not len(added):
        return old
    if len(old) + len(added) == len(new):
        return new
    if axis in NUMERIC_AXES:
        return np.insert(old, old.searchsorted(added), added)
    return np.array(old.tolist() + added.tolist())


def _check_comparable(old: Contents, new: Contents, replaceable: frozenset[str]) -> None:
    differences = [
        f"{key} is {old.attrs.get(key)!r} in {old.name} and {new.attrs.get(key)!r} in {new.name}"
        for key in _SETTINGS
        if not _agree(old.attrs.get(key), new.attrs.get(key))
    ]
    for label, source in new.attrs["sources"].items():
        stored = old.attrs["sources"].get(label, source)
        if label not in replaceable and (why := difference(label, stored, source)):
            differences.append(why)
    changed = class_differences(old.attrs, new.attrs)
    differences += [why for key, why in changed.items() if key not in replaceable]
    for label, group in new.quantities.items():
        names = {variable.name for variable in group}
        for stored_label, stored_group in old.quantities.items():
            stored_names = {variable.name for variable in stored_group}
            if (names != stored_names) if label == stored_label else (names & stored_names):
                differences.append(
                    f"the quantity {stored_label!r} has the variables {sorted(stored_names)} in "
                    f"{old.name}, and {label!r} has {sorted(names)} in {new.name}"
                )
    if differences:
        raise InputError(
            f"the results would not be comparable with those in {old.name}: "
            f"{'; '.join(differences)}. The store is unchanged; use another one."
        )


def _agree(one: Any, other: Any) -> bool:
    """Equal, or lists of factors of which one continues the other, as a larger d needs."""
    if isinstance(one, list) and isinstance(other, list):
        return one[: len(other)] == other[: len(one)]
    return one == other


def _longer(one: Any, other: Any) -> Any:
    """Of two settings that agree, the one that serves the larger d."""
    return other if isinstance(other, list) and len(other) > len(one) else one
