"""The tables of a spec and their keys."""

import numbers
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, PrivateAttr, model_validator

from solvers.functions.catalogue import FUNCTIONS
from solvers.limits import MAX_D, MAX_N, MAX_S
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.quantities.catalogue import DEFAULT_QUANTITIES, QUANTITIES
from sweep.schema.axes import AXIS_ALIASES, GRID_AXES
from sweep.schema.events import EVENTS
from sweep.spec import values
from sweep.spec.seeds import Seeds, read_seeds
from sweep.spec.space_table import SpaceTable, one_table_a_space, read_name
from sweep.spec.tables import SpecTable, optional

FILE_PREFIXES = ("file", "lattice", "net")
_OWN_NODES = ", file:PATH, lattice:PATH, net:PATH, file.py:name, module:name"
_DATA_SUFFIXES = (".txt", ".csv", ".npy", ".dat")


def read_d(value: Any) -> tuple[int, ...]:
    return values.numeric_axis(value, lambda d: values.whole(d, 1, MAX_D), rounded=True)


def read_n(value: Any) -> tuple[int, ...]:
    return values.numeric_axis(value, lambda n: values.whole(n, 1, MAX_N), rounded=True)


def read_s(value: Any) -> tuple[float, ...]:
    def smoothness(s: Any) -> float:
        return values.real_between(s, 0, MAX_S, closed=True)

    return values.numeric_axis(value, smoothness, rounded=False)


def read_nodes(value: Any) -> tuple[str | Callable, ...]:
    def node_type(name: Any) -> str | Callable:
        if callable(name):
            return name
        if isinstance(name, Path):
            return f"file:{name}"
        home, colon, rest = (part.strip() for part in str(name).partition(":"))
        if isinstance(name, str) and colon:
            if home.lower() in FILE_PREFIXES:
                return f"{home.lower()}:{rest}"
            function = name.rpartition(":")[2].strip()
            if all(map(str.isidentifier, function.split("."))) and not rest.endswith(
                _DATA_SUFFIXES
            ):
                return name.strip()
        if NODE_TYPES.spelt(spelling := values.folded(str(name))) != spelling:
            return spelling  # It may yet be the label of a generator, or of a store.
        return values.choice(name, NODE_TYPES, "node type", _OWN_NODES)

    return values.axis(value, node_type)


def read_m_rule(value: Any) -> tuple[str, ...]:
    def rule(text: Any) -> Any:
        if isinstance(text, numbers.Number):
            return parse_m_rule(values.whole(text, 1, MAX_N))
        if not isinstance(text, str):
            raise ValueError(f'{values.shown(text)} is not a rule such as "n/2" or a number')
        return parse_m_rule(str(text))

    return tuple(rule.label for rule in values.axis(value, rule))


def read_function(value: Any) -> tuple[str | Callable, ...]:
    def function(name: Any) -> str | Callable:
        if callable(name):
            return name
        if isinstance(name, str) and ":" in name:
            return name.strip()
        return values.choice(name, FUNCTIONS, "function", ", module:name, file.py:name")

    return () if value is None else values.axis(value, function, may_be_empty=True)


def function_label(function: str | Callable) -> str:
    if isinstance(function, str):
        return function
    return getattr(function, "__name__", type(function).__name__)


def _read_exclude(value: Any) -> tuple[dict[str, tuple], ...]:
    def function_names(names: Any) -> tuple[str, ...]:
        return values.axis(names, lambda name: function_label(name).strip())

    def node_names(names: Any) -> tuple[str, ...]:
        return tuple(map(function_label, read_nodes(names)))

    def space_names(names: Any) -> tuple[str, ...]:
        return values.axis(names, read_name)

    readers = AXIS_READERS | {"space": space_names, "function": function_names, "nodes": node_names}
    rules = [values.table(rule, readers, AXIS_ALIASES) for rule in values.listed(value)]
    if not all(rules):
        raise ValueError("an empty table would exclude everything")
    return tuple({key: readers[key](entry) for key, entry in rule.items()} for rule in rules)


def _read_quantities(value: Any) -> tuple[str, ...]:
    asked = values.axis(value, lambda q: values.choice(q, QUANTITIES, "quantity"), True)
    return tuple(quantity for quantity in QUANTITIES if quantity in asked)


def _read_cluster(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{values.shown(value)} is not a table")
    return dict(value)


_Fraction = Annotated[float, PlainValidator(lambda value: values.real_between(value, 0, 1))]


class GridTable(SpecTable):
    title = "grid"
    aliases = AXIS_ALIASES

    d: Annotated[tuple[int, ...], PlainValidator(read_d)] = Field((), validate_default=False)
    s: Annotated[tuple[float, ...], PlainValidator(read_s)] = (1.0,)
    n: Annotated[tuple[int, ...], PlainValidator(read_n)]
    nodes: Annotated[tuple[str, ...], PlainValidator(read_nodes)] = ("random",)
    m_rule: Annotated[tuple[str, ...], PlainValidator(read_m_rule)] = ("n/(4 log n)",)
    function: Annotated[tuple[Any, ...], PlainValidator(read_function)] = ()
    seeds: Annotated[Any, PlainValidator(read_seeds)] = 1
    exclude: Annotated[tuple[dict[str, tuple], ...], PlainValidator(_read_exclude)] = ()
    _generators: dict[str, Callable] = PrivateAttr(default_factory=dict)
    _spellings: set[str] = PrivateAttr(default_factory=set)

    @model_validator(mode="after")
    def _label_nodes(self) -> Self:
        """Leave only labels in `nodes`, and keep the callables among them aside."""
        entries: tuple[Any, ...] = self.nodes
        labels = tuple(map(function_label, entries))
        for label, entry in zip(labels, entries, strict=True):
            if callable(entry):
                is_taken = label in NODE_TYPES and not NODE_TYPES.is_replaceable(label)
                if is_taken or labels.count(label) > 1:
                    raise ValueError(f"two node types are named {label!r}; rename your generator")
                self._generators[label] = entry
        self.__dict__["nodes"] = self._spelt(labels)
        self._spellings = set(labels) - set(self.nodes)
        for rule in self.exclude:
            if "nodes" in rule:
                rule["nodes"] = self._spelt(rule["nodes"])
        own = set(self.nodes) - set(self.catalogued_nodes)
        if shared := own & set(map(function_label, self.function)):
            raise ValueError(f"{min(shared)!r} names both a generator and a function; rename one")
        return self

    def _spelt(self, labels: tuple[str, ...]) -> tuple[str, ...]:
        def spelt(label: str) -> str:
            is_own = {label, NODE_TYPES.spelt(label)} & self._generators.keys()
            return label if is_own else NODE_TYPES.spelt(label)

        return tuple(dict.fromkeys(map(spelt, labels)))

    @property
    def catalogued_nodes(self) -> list[str]:
        """The labels that name an entry of the catalogue. A generator wins over a namesake."""
        return [name for name in self.nodes if name in NODE_TYPES.keys() - self._generators.keys()]

    @property
    def other_spellings(self) -> set[str]:
        """The names in `nodes` that gave way to the label of a built-in node type."""
        return self._spellings

    def nodes_entry(self, label: str) -> str | Callable:
        """What was given for a label of `nodes`."""
        return self._generators.get(label, label)

    @model_validator(mode="after")
    def _match_excluded_s(self) -> Self:
        for rule in self.exclude:
            if "s" in rule:
                rule["s"] = tuple(values.label_meant(s, self.s) for s in rule["s"])
        return self

    @model_validator(mode="after")
    def _check_functions(self) -> Self:
        labels = [function_label(function) for function in self.function]
        for label in labels:
            if labels.count(label) > 1:
                raise ValueError(f"two functions are named {label!r}; give each its own __name__")
        for rule in self.exclude:
            if "function" in rule:
                known = list(dict.fromkeys([*labels, *FUNCTIONS]))
                rule["function"] = tuple(
                    values.choice(name, known, "function in exclude") for name in rule["function"]
                )
        return self


# What turns a spec's entry for an axis of the cells into its labels.
AXIS_READERS: dict[str, Callable[[Any], tuple]] = {
    axis: GridTable.model_fields[axis].metadata[0].func for axis in GRID_AXES
}


class MeasureTable(SpecTable):
    title = "measure"
    aliases = {"quantity": "quantities"}

    quantities: Annotated[tuple[str, ...], PlainValidator(_read_quantities)] = DEFAULT_QUANTITIES
    delta: _Fraction = 0.01
    tolerance: _Fraction = 1e-3


class Spec(SpecTable):
    """A valid spec in normal form: axes hold distinct values, and the numeric ones ascend."""

    needs = "A spec needs at least d and n in [grid]."

    space: Annotated[tuple[SpaceTable, ...], BeforeValidator(one_table_a_space)] = {}  # type: ignore[assignment]
    grid: GridTable
    measure: MeasureTable = {}  # type: ignore[assignment]
    cluster: Annotated[dict[str, Any] | None, optional(_read_cluster)] = None
    _folder: Path

    @model_validator(mode="after")
    def _check_d(self) -> Self:
        if not self.grid.d and not all(table.fixes_d for table in self.space):
            raise ValueError(f"[grid] d is missing. {self.needs}")
        return self

    @model_validator(mode="after")
    def _check_event(self) -> Self:
        if (target := self.seeds.target) is None:
            return self
        quantity = EVENTS[target.event].quantity
        if quantity is None and not self.grid.function:
            raise ValueError(f"seeds for the event {target.event!r} need a function in [grid]")
        if quantity is not None and quantity not in self.measure.quantities:
            raise ValueError(f"seeds for the event {target.event!r} need the quantity {quantity!r}")
        return self

    @property
    def seeds(self) -> Seeds:
        return self.grid.seeds

    @property
    def folder(self) -> Path:
        """What relative paths are relative to."""
        return self._folder

    def settled(self, space: tuple[SpaceTable, ...], d: tuple[int, ...]) -> Self:
        """The spec with these distinct spaces, and with the dimensions that they may fix."""
        grid = self.grid.model_copy(update={"d": d})
        return self.model_copy(update={"space": space, "grid": grid})

    def as_written(self) -> dict[str, Any]:
        """Plain data that reads back as this spec, but for the cluster and any callables."""
        grid = dict(self.grid) | {
            "function": [function_label(function) for function in self.grid.function],
            "seeds": self.seeds.as_written(),
        }
        tables = [table.as_written() for table in self.space]
        space = tables if len(tables) > 1 else tables[0]
        return values.plain({"space": space, "grid": grid, "measure": dict(self.measure)})
