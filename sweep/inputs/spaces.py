"""The spaces that a spec names, at each d and s."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from solvers.bases.catalogue import BASES
from solvers.errors import NotApplicable
from solvers.spaces.space import Space
from sweep.errors import InputError
from sweep.schema.spaces import REGISTERED, Definition, default_label
from sweep.spec import Spec
from sweep.spec.model import SpaceTable


@dataclass(frozen=True)
class SpaceFamily:
    """One label of the axis `space`."""

    definition: Definition
    at: dict[tuple[int, float], Space | str]  # for each d and s, or why they do not suit it

    @property
    def members(self) -> list[Space]:
        return [space for space in self.at.values() if not isinstance(space, str)]


def load_spaces(spec: Spec) -> dict[str, SpaceFamily]:
    """The distinct spaces by label. Raises InputError."""
    named: list[tuple[str | None, SpaceFamily]] = [
        (table.name, _family(spec, table)) for table in spec.space
    ]
    families: dict[str, SpaceFamily] = {}
    for _, family in named:
        names = {name for name, other in named if name and other.definition == family.definition}
        if len(names) > 1:
            raise InputError(f"[space] {min(names)!r} and {max(names)!r} are equal; remove one")
        label = names.pop() if names else default_label(family.definition)
        if families.setdefault(label, family).definition != family.definition:
            raise InputError(f"[space] two spaces have the label {label!r}; give each its own name")
    _check_each_value_suits(spec, list(families.values()))
    return families


def make_space(d: int, s: float, arguments: dict[str, Any]) -> Space:
    """Raises NotApplicable if only d or s does not suit the space, and otherwise InputError."""
    try:
        return Space(d, s, **arguments)
    except NotApplicable:
        raise
    except ValueError as error:
        raise InputError(f"[space] {error}") from None


def _family(spec: Spec, table: SpaceTable) -> SpaceFamily:
    definition = table.as_written()
    definition.pop("name", None)
    at: dict[tuple[int, float], Space | str] = {}
    for d, s in product(spec.grid.d, spec.grid.s):
        try:
            at[d, s] = make_space(d, s, definition)
        except NotApplicable as reason:
            at[d, s] = str(reason)
    space = SpaceFamily(definition, at).members[0]
    filled = {key: getattr(space, key) for key in ("norm", "order")}
    definition |= {key: value for key, value in filled.items() if value is not None}
    if table.basis in BASES.registered:
        definition[REGISTERED] = True
    return SpaceFamily(definition, at)


def _check_each_value_suits(spec: Spec, families: list[SpaceFamily]) -> None:
    """A value of d or s that suits no space is more likely a mistake than a cell to skip."""
    suited = [space for family in families for space in family.members]
    dimensions, smoothness = {space.d for space in suited}, {space.s for space in suited}
    for (d, s), reason in families[0].at.items():
        if d not in dimensions or s not in smoothness:
            raise InputError(f"[grid] no space of the spec suits d = {d} and s = {s:g}: {reason}")
