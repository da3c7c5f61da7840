"""The one declaration of the axes of a store."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, get_type_hints

from storage import Store, Variable
from sweep.text import labels_text


@dataclass(frozen=True)
class Axis:
    long_name: str
    dtype: str
    alias: str = ""  # a spelling that a spec accepts beside its key in [grid]
    key: str = ""  # that key, if it is not the axis's name

    @property
    def numeric(self) -> bool:
        """Numeric labels ascend. The others keep the order in which they were first asked for."""
        return self.dtype != "string"


class Labels(NamedTuple):
    """The place of a cell: its label on each axis. That of a spec's only space is empty."""

    space: Annotated[str, Axis("function space", "string", "spaces")]
    d: Annotated[int, Axis("dimension", "int64")]
    s: Annotated[float, Axis("smoothness", "float64")]
    n: Annotated[int, Axis("number of nodes asked for", "int64")]
    nodes: Annotated[str, Axis("node type", "string", "node")]
    m_rule: Annotated[str, Axis("rule for the number of basis functions", "string", "m_rules")]

    def __str__(self) -> str:
        return labels_text({axis: label for axis, label in self._asdict().items() if label != ""})


_DECLARED: dict[str, Axis] = {
    **{
        name: hint.__metadata__[0]
        for name, hint in get_type_hints(Labels, include_extras=True).items()
    },
    "function": Axis("test function", "string", "functions"),
    "seed": Axis("seed of the random nodes", "int64", "seed", key="seeds"),
}
_FILL: dict[str, float | str] = {"int64": 0, "float64": math.nan, "string": ""}

AXES = tuple(_DECLARED)
CELL_AXES: tuple[str, ...] = Labels._fields
GRID_AXES = CELL_AXES[1:]  # those that are keys of [grid], and that every store has
TRIAL_AXES = (*CELL_AXES, "seed")
CELL_FUNCTION_AXES = (*CELL_AXES, "function")
NUMERIC_AXES = tuple(name for name, axis in _DECLARED.items() if axis.numeric)
AXIS_ALIASES = {axis.alias: axis.key or name for name, axis in _DECLARED.items() if axis.alias}

AXIS_COORDINATES = tuple(
    Variable(name, (name,), axis.dtype, axis.long_name, _FILL[axis.dtype])
    for name, axis in _DECLARED.items()
)
# Coordinates that say something of each label of an axis.
FLAG_COORDINATES = (
    Variable("deterministic", ("nodes",), "bool", "whether all seeds give the same nodes", False),
    Variable("estimated", ("function",), "bool", "whether the errors are estimates", False),
)


def cell_axes(store: Store) -> tuple[str, ...]:
    """Those that a store has. Only one with several spaces has the axis `space`."""
    return store.generations["status"].dims[:-1]


def for_spaces(variables: Iterable[Variable], several: bool) -> list[Variable]:
    """The declared arrays as a store of several spaces, or of one, has them."""
    if several:
        return list(variables)
    return [
        replace(v, dims=tuple(dim for dim in v.dims if dim != "space"))
        for v in variables
        if v.dims != ("space",)
    ]


def names_indices(m_rule: str) -> bool:
    """Whether a label of `m_rule` names an index set, which its size m does not determine."""
    return "degree" in m_rule or m_rule.startswith("file:")
