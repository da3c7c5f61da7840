"""The spaces that a spec names, with the kernels and the points of the user's that define them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from solvers.bases.catalogue import BASES
from solvers.errors import NotApplicable
from solvers.spaces.space import Space
from sweep.errors import InputError
from sweep.inputs.node_files import UNBOUNDED, read_node_file
from sweep.inputs.records import Source, digest_of_table, file_again, same_content
from sweep.inputs.user_code import code_file, load_callable
from sweep.schema.spaces import REGISTERED, Definition, default_label, is_of_version_2
from sweep.spec import Spec
from sweep.spec.space_table import SpaceTable
from sweep.spec.values import plain

_SPHERE_D = 3


@dataclass(frozen=True)
class SpaceFamily:
    """One label of the axis `space`."""

    table: SpaceTable
    definition: Definition
    at: dict[tuple[int, float], Space | str]  # for each d and s, or why they do not suit it

    @property
    def members(self) -> list[Space]:
        return [space for space in self.at.values() if not isinstance(space, str)]


def load_spaces(spec: Spec, sources: dict[str, Source]) -> dict[str, SpaceFamily]:
    """The distinct spaces by label. Their records are added to `sources`. Raises InputError."""
    loaded: dict[str, Any] = {}
    arguments = [_arguments(spec, table, loaded, sources) for table in spec.space]
    dimensions = spec.grid.d or sorted({_own_d(each) for each in arguments})
    places = list(product(dimensions, spec.grid.s))
    found = [
        _family(table, each, places) for table, each in zip(spec.space, arguments, strict=True)
    ]
    families: dict[str, SpaceFamily] = {}
    for family in found:
        named = {
            f.table.name: f for f in found if f.table.name and f.definition == family.definition
        }
        if len(named) > 1:
            raise InputError(f"[space] {min(named)!r} and {max(named)!r} are equal; remove one")
        label = next(iter(named), default_label(family.definition))
        if families.setdefault(label, named.get(label, family)).definition != family.definition:
            raise InputError(f"[space] two spaces have the label {label!r}; give each its own name")
    _check_each_value_suits(list(families.values()))
    return families


def reload_space(
    definition: Definition, d: int, s: float, sources: Mapping[str, Source], beside: Path
) -> Space:
    """A space that a store has recorded, if its files are as they were. Raises InputError.

    A file that is not where it was is sought from the folder `beside`.
    """
    arguments = {key: value for key, value in definition.items() if key != REGISTERED}
    basis = definition["basis"]
    if (REGISTERED in definition) != (basis in BASES.registered):
        state = (
            "not registered in this process"
            if REGISTERED in definition
            else "built in, but another is registered here"
        )
        raise InputError(f"the store's basis {basis!r} is {state}")
    for key, kind in (("basis", "kernel"), ("points", "points")):
        if (stored := sources.get(f"{kind} {definition.get(key)}")) is None:
            continue
        label = definition[key]
        if "path" not in stored:
            raise InputError(
                f"the {kind} {label!r} came from a dict, and cannot be loaded again. Draw the "
                "nodes from a store whose spec names a file"
            )
        if kind == "points":
            arguments[key], source = load_points(file_again(stored, label), beside, [d])
        elif Path(stored["path"]).is_dir():
            arguments[key], source = _load_kernel(label, label, Path(stored["path"]))
        else:
            file, _, name = label.rpartition(":")
            arguments[key], source = _load_kernel(
                label, f"{file_again(stored, file)}:{name}", beside
            )
        if not same_content(stored, source):
            raise InputError(f"{label} in {source['path']} has changed since the trial was run")
    if isinstance(space := _space_or_reason(d, s, arguments), str):
        raise InputError(space)
    return space


def _arguments(
    spec: Spec, table: SpaceTable, loaded: dict[str, Any], sources: dict[str, Source]
) -> dict[str, Any]:
    """Those of `Space`. Tables that name the same kernel or file share what is `loaded`."""
    written = table.as_written()
    arguments = {key: value for key, value in written.items() if key != "name"}
    if table.is_own_kernel:
        key = f"kernel {written['basis']}"
        if key not in loaded:
            loaded[key], sources[key] = _load_kernel(written["basis"], table.basis, spec.folder)
        if callable(table.basis) and table.basis != loaded[key]:
            raise InputError(
                f"[space] two kernels are named {written['basis']!r}; give each its own __name__"
            )
        arguments["basis"] = loaded[key]
    if table.points is not None:
        key = f"points {written['points']}"
        if key not in loaded:
            loaded[key], sources[key] = load_points(table.points, spec.folder, spec.grid.d)
        arguments["points"] = loaded[key]
    return arguments


def _load_kernel(label: str, entry: str | Callable, folder: Path) -> tuple[Callable, Source]:
    kernel, source = load_callable("kernel", label, entry, folder)
    if isinstance(entry, str):
        source["path"] = str(code_file(entry, folder) or folder)
    return kernel, source


def load_points(
    entry: str | np.ndarray, folder: Path, dimensions: Sequence[int]
) -> tuple[np.ndarray, Source]:
    """`dimensions` help to tell coordinates from other columns. The cloud may have another d."""
    if isinstance(entry, np.ndarray):
        return entry, {"content": digest_of_table(entry)}
    path = folder / Path(entry).expanduser()
    try:
        try:
            table = read_node_file(path, dimensions or None, UNBOUNDED)
        except ValueError:
            table = read_node_file(path, None, UNBOUNDED)
    except ValueError as error:
        raise InputError(f"[space] points: {str(error).removeprefix('node ')}") from None
    if table.cubature_weights is not None or table.fit_weights is not None:
        raise InputError(
            f"[space] points: {path} has a column of weights, but the points of a cloud weigh the "
            "same. Remove the column, or name the coordinates x1, x2, ... in a header"
        )
    record = {"path": str(path), "content": digest_of_table(table.points)}
    return table.points, record | ({"note": f"in {entry}, {table.note}"} if table.note else {})


def _own_d(arguments: Mapping[str, Any]) -> int:
    """The dimension of a cloud, or else that of the sphere."""
    return arguments["points"].shape[1] if "points" in arguments else _SPHERE_D


def _family(
    table: SpaceTable, arguments: dict[str, Any], places: list[tuple[int, float]]
) -> SpaceFamily:
    at = {(d, s): _space_or_reason(d, s, arguments) for d, s in places}
    space = next((space for space in at.values() if not isinstance(space, str)), "")
    if not space:  # The defaults belong to its definition even if it has no cell.
        d = _own_d(arguments) if table.fixes_d else 1
        space = _space_or_reason(d, d + 1, arguments)
    if isinstance(space, str):
        raise InputError(f"[space] {space}")
    filled = table.as_written() | {key: getattr(space, key) for key in ("norm", "order", "length")}
    filled |= {"name": None, REGISTERED: table.is_registered or None}
    return SpaceFamily(table, plain(filled), at)


def _space_or_reason(d: int, s: float, arguments: dict[str, Any]) -> Space | str:
    try:
        return Space(d, s, **arguments)
    except NotApplicable as reason:
        return str(reason)
    except ValueError as error:
        raise InputError(f"[space] {error}") from None


def _check_each_value_suits(families: list[SpaceFamily]) -> None:
    """Refuse a d or an s that suits no space, where that must be a mistake.

    It is one if the spaces take every d and every s above 1/2, if no cell is left, or if s is at
    most 1/2. Otherwise its cells are skipped.
    """
    suited = [space for family in families for space in family.members]
    dimensions, smoothness = {space.d for space in suited}, {space.s for space in suited}
    is_strict = not suited or all(is_of_version_2(family.definition) for family in families)
    for (d, s), reason in families[0].at.items():
        is_bad_s = s not in smoothness and (is_strict or s <= 0.5)
        if is_bad_s or (is_strict and d not in dimensions):
            raise InputError(f"[grid] no space of the spec suits d = {d} and s = {s:g}: {reason}")
