"""The variables of the quantities, as the catalogue in `solvers` declares them.

The tables here follow the catalogue, to which users may add. They import it on first use, so that
opening a store does not wait for the numerical libraries.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from storage import Variable
from sweep.schema.attributes import decoded
from sweep.schema.axes import TRIAL_AXES

if TYPE_CHECKING:
    from solvers.registry import Registry
    from solvers.trials.quantities.base import Quantity

Value = TypeVar("Value")

# What a store's `classes` has for a built-in quantity whose name a user's may take. It has the form
# of a class's digest, so that a release without that quantity keeps a user's values apart too.
BUILT_IN = {"syntax": "built in", "bytecode": "built in"}


class DerivedTable(Mapping[str, Value]):
    """A mapping that is built anew at each use, except to look up one of its `fixed` entries."""

    def __init__(
        self, build: Callable[[], dict[str, Value]], fixed: Mapping[str, Value] | None = None
    ) -> None:
        self._build, self._fixed = build, fixed or {}

    def __getitem__(self, name: str) -> Value:
        return self._fixed[name] if name in self._fixed else self._build()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._build())

    def __len__(self) -> int:
        return len(self._build())


def _catalogue() -> "Registry[Quantity]":
    from solvers.trials.quantities.catalogue import QUANTITIES

    return QUANTITIES


def variables_by_quantity(
    chosen: Callable[["Quantity"], bool], most: int | None = None
) -> Mapping[str, tuple[str, ...]]:
    """The names of the variables of each chosen quantity, or the `most` first of them."""
    return DerivedTable(
        lambda: {name: tuple(q.variables)[:most] for name, q in _catalogue().items() if chosen(q)}
    )


def is_replaceable(variable: str) -> bool:
    """Whether it is of a built-in quantity that a user's may replace, and none has."""
    catalogue = _catalogue()
    return any(
        variable in q.variables and catalogue.is_replaceable(q.name) for q in catalogue.values()
    )


def unless_replaced(by_variable: Mapping[str, Value]) -> dict[str, Value]:
    """What holds for such variables does not hold for a user's of the same name."""
    return {name: value for name, value in by_variable.items() if is_replaceable(name)}


def asked_quantities(attrs: Mapping[str, Any]) -> set[str]:
    """Those that the specs of a store name."""
    specs = decoded(attrs).get("specs", ())
    return {name for spec in specs for name in spec["measure"]["quantities"]}


def is_namesake(attrs: Mapping[str, Any], name: str) -> bool:
    """Whether the quantity is built in here and a user's in a store, or the other way round."""
    is_stored_as_ours = decoded(attrs).get("classes", {}).get(f"quantity {name}") == BUILT_IN
    return is_stored_as_ours != _catalogue().is_replaceable(name)


def quantity_arrays() -> dict[str, Variable]:
    """The array of each variable.

    That of a user's or a replaceable quantity names it in the attribute `quantity`, since the store
    may be read where the quantity is not known.
    """
    arrays, catalogue = {}, _catalogue()
    for name, quantity in catalogue.items():
        attrs = {} if name in catalogue.built_in else {"quantity": name}
        for variable, long_name in quantity.variables.items():
            arrays[variable] = Variable(variable, TRIAL_AXES, "float64", long_name, attrs=attrs)
    return arrays
