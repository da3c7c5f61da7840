"""The labels and attributes of a set of results, and the union of two such sets."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from sweep.results.spaces import (
    conflicts,
    joined_spaces,
    labels_among,
    relabelled,
    unequal_settings,
)
from sweep.schema.axes import (
    AXES,
    FLAG_COORDINATES,
    GRID_AXES,
    NUMERIC_AXES,
    TRIAL_AXES,
    cell_axes,
    for_spaces,
    names_indices,
)
from sweep.schema.node_types import DESIGNED
from sweep.schema.spaces import (
    SPACE_ATTRIBUTES,
    Spaces,
    is_of_version_2,
    space_attributes,
    spaces_of,
)
from sweep.schema.variables import COORDINATES, DESIGN, MEASURE, QUANTITY_VARIABLES, VARIABLES
from sweep.spec.reading import check_size

# The boolean coordinates, with their axes.
_FLAGS = {flag.name: flag.dims[0] for flag in FLAG_COORDINATES}
_PACKAGES = ("lsq-sweep", "numpy", "scipy", "numba", "finufft", "distributed", "zarr", "xarray")


@dataclass(frozen=True)
class Contents:
    """What a spec asks for, or what a store holds."""

    name: str
    coordinates: dict[str, Any]  # arrays, but `Runs` for the seeds
    attrs: dict[str, Any]  # without those of the spaces
    spaces: Spaces
    quantities: dict[str, list[Variable]] = field(default_factory=dict)  # those not in every store
    first_space: str = ""  # in a union, the label that the old results have if they had one space

    @classmethod
    def of_plan(cls, plan: Plan) -> "Contents":
        spec = plan.spec
        coordinates = {axis: np.array(plan.axes[axis]) for axis in GRID_AXES} | {
            "function": np.array(list(plan.functions), dtype=str),
            "seed": Runs.of(spec.seeds.values),
            "deterministic": np.array(plan.deterministic),
            "estimated": np.array([f.estimated for f in plan.functions.values()], dtype=bool),
        }
        attrs = {
            "kind": "sweep",
            "delta": spec.measure.delta,
            "specs": [spec.as_written()],
            "sources": plan.sources,
            "classes": plan.classes,
            "versions": _versions(),
        }
        if plan.designed:
            attrs[DESIGNED] = plan.designed
        arrays = {q: [VARIABLES[v] for v in QUANTITY_VARIABLES[q]] for q in spec.measure.quantities}
        own = {q: group for q, group in arrays.items() if QUANTITY_ATTRIBUTE in group[0].attrs}
        return cls("the spec", coordinates, attrs, plan.spaces, own)

    @classmethod
    def of_store(cls, store: Store) -> "Contents":
        coordinates = {
            name: store.runs(name) if name == "seed" else store.coordinate(name)
            for name in COORDINATES.keys() - {"space"}
        }
        attrs = {key: value for key, value in store.attrs.items() if key not in SPACE_ATTRIBUTES}
        spaces = spaces_of(store.attrs)
        if "space" in cell_axes(store):  # A JSON object need not keep its order.
            spaces = {label: spaces[label] for label in store.coordinate("space").tolist()}
        return cls(store.location.name, coordinates, attrs, spaces, user_quantities(store))

    def layout(self) -> Layout:
        """The store that holds these contents and every variable of this release."""
        functions = self.coordinates["function"].tolist()
        variables = standard_variables(with_functions=bool(functions))
        standard = {variable.name for variable in variables} - COORDINATES.keys()
        built_in = [name for name, own in QUANTITY_VARIABLES.items() if own[0] in standard]
        measures = [SOLVE.label, *built_in, *self.quantities]
        measures += [Measure.of_function(function).label for function in functions]
        variables += [replace(v, dims=TRIAL_AXES) for own in self.quantities.values() for v in own]
        variables += [DESIGN] * (DESIGNED in self.attrs)
        return self.layout_of(variables, {MEASURE.name: np.array(measures)})

    def layout_of(self, declared: Sequence[Variable], labels: dict[str, np.ndarray]) -> Layout:
        """The store with these arrays. `labels` has those of its further axes."""
        several = len(self.spaces) > 1
        variables = for_spaces(declared, several)
        values = self.coordinates | labels
        if several:
            values["space"] = np.array(list(self.spaces))
        coordinates = {v.name: values[v.name] for v in variables if v.name in values}
        # xarray takes this attribute for the list of coordinates that are not axes.
        flags = " ".join(name for name in _FLAGS if name in coordinates)
        attrs = space_attributes(self.spaces) | self.attrs
        attrs |= {"coordinates": flags, "format_version": self._format_version()}
        implied = {"space": self.first_space or next(iter(self.spaces))} if several else {}
        return Layout(variables, coordinates, attrs, implied, obsolete=SPACE_ATTRIBUTES)

    def _format_version(self) -> int:
        """The earliest under which no release can misread the store."""
        if DESIGNED in self.attrs:
            return 4
        is_known = len(self.spaces) == 1 and all(map(is_of_version_2, self.spaces.values()))
        return 2 if is_known and not any(map(names_indices, self.coordinates["m_rule"])) else 3


def union(old: Contents, new: Contents, replaceable: frozenset[str] = frozenset()) -> Contents:
    """All labels of both. Raises InputError if their results are not comparable.

    The user's code in `replaceable` has no results in `old`, so it may have changed.
    """
    if "specs" not in old.attrs:
        return new
    old = replace(old, spaces=relabelled(old.spaces, new.spaces))
    _check_comparable(old, new, replaceable)
    spaces = joined_spaces(old.spaces, new.spaces)
    ours = old.coordinates
    theirs = new.coordinates | {"m_rule": respelled(new.coordinates["m_rule"], ours["m_rule"])}
    joined = {axis: _join_axis(axis, ours[axis], theirs[axis]) for axis in AXES[1:]}
    for flag, axis in _FLAGS.items():
        marked = dict(zip(theirs[axis].tolist(), theirs[flag], strict=True))
        for label, value in zip(ours[axis].tolist(), ours[flag], strict=True):
            if f"{axis} {label}" not in replaceable:
                marked[label] = value
        joined[flag] = np.array([marked[label] for label in joined[axis].tolist()], dtype=bool)
    cells = len(spaces) * math.prod(len(joined[axis]) for axis in GRID_AXES)
    check_size(f"{old.name} together with {new.name}", cells, len(joined["seed"]))

    classes = {k: v for k, v in old.attrs.get("classes", {}).items() if k not in replaceable}
    attrs = new.attrs | {
        "specs": [spec for spec in old.attrs["specs"] if spec not in new.attrs["specs"]]
        + new.attrs["specs"],
        "sources": old.attrs["sources"] | new.attrs["sources"],
        "classes": classes | new.attrs.get("classes", {}),
    }
    if DESIGNED in old.attrs:
        kept = (label for label in old.attrs[DESIGNED] if f"nodes {label}" not in replaceable)
        attrs[DESIGNED] = sorted({*kept, *new.attrs.get(DESIGNED, ())})
    quantities = new.quantities | old.quantities
    if len(spaces) > 1 and any(v.name == "space" for own in quantities.values() for v in own):
        raise InputError(
            f"{old.name} and {new.name} differ in their space, but a quantity of yours has a "
            "variable 'space', the name that the axis needs. The store is unchanged."
        )
    return Contents(old.name, joined, attrs, spaces, quantities, next(iter(old.spaces)))


def extension(
    stored: Contents, asked: Contents, replaceable: frozenset[str] = frozenset()
) -> Contents:
    """`union` for a run. One space in the place of another is more likely a slip than an axis."""
    if len(stored.spaces) == len(asked.spaces) == 1:
        (ours,), (theirs,) = stored.spaces.values(), asked.spaces.values()
        if found := unequal_settings(ours, theirs, (stored.name, asked.name)):
            raise InputError(
                f"the results would not be comparable with those in {stored.name}: {found}. The "
                "store is unchanged; use another one, or give the spec a table [[space]] for each."
            )
    return union(stored, asked, replaceable)


def respelled(rules: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Labels of m_rule, each spelt as the equal rule in `known` if there is one."""
    spelling = {parse_m_rule(label): label for label in known.tolist()}
    return np.array([spelling.get(parse_m_rule(label), label) for label in rules.tolist()])


def positions_in(store: Store, contents: Contents) -> dict[str, np.ndarray]:
    """For each of the store's axes of cells, where the labels of `contents` lie on it."""
    rules = respelled(contents.coordinates["m_rule"], store.coordinate("m_rule"))
    spaces = labels_among(spaces_of(store.attrs), contents.spaces)
    labels = contents.coordinates | {"m_rule": rules, "space": np.array(list(spaces.values()))}
    return {axis: locate(labels[axis], store.coordinate(axis)) for axis in cell_axes(store)}


def cell_positions(store: Store, plan: Plan, asked: Contents) -> dict[str, dict[Any, int]]:
    """`positions_in` for the contents of a plan, by the labels of its cells."""
    return {
        axis: dict(zip(plan.axes[axis], places.tolist(), strict=True))
        for axis, places in positions_in(store, asked).items()
    }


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
    differences = list(conflicts(old.spaces, new.spaces, (old.name, new.name)))
    if (ours := old.attrs["delta"]) != (theirs := new.attrs["delta"]):
        differences.append(f"delta is {ours!r} in {old.name} and {theirs!r} in {new.name}")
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
