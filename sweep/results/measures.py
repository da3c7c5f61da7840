"""The pieces of a trial's work, and which of them a store knows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from storage import Store, Variable
from sweep.schema.quantities import is_namesake
from sweep.schema.variables import (
    FUNCTION_VARIABLES,
    MEASURE,
    QUANTITY_VARIABLES,
    SOLVE_VARIABLES,
    declared_variables,
)

# The attribute by which the array of a user's or a replaceable quantity names that quantity.
QUANTITY_ATTRIBUTE = "quantity"
_FUNCTION_PREFIX = "function "
_WINDOW = 2**18


@dataclass(frozen=True)
class Measure:
    """A piece of a trial's work: the solve, a quantity, or the errors of one function."""

    label: str
    variables: tuple[str, ...]
    function: str | None = None
    is_namesake: bool = False  # of a quantity in the catalogue, whose declaration does not apply

    @classmethod
    def of_function(cls, name: str) -> "Measure":
        return cls(_FUNCTION_PREFIX + name, FUNCTION_VARIABLES, name)


SOLVE = Measure("solve", SOLVE_VARIABLES)


def measures_of(quantities: Sequence[str], functions: Sequence[str]) -> tuple[Measure, ...]:
    of_quantities = (Measure(name, QUANTITY_VARIABLES[name]) for name in quantities)
    return (SOLVE, *of_quantities, *map(Measure.of_function, functions))


def standard_variables(with_functions: bool) -> list[Variable]:
    """The arrays of every store. Those that name their quantity come when a spec asks for it."""
    return [v for v in declared_variables(with_functions) if QUANTITY_ATTRIBUTE not in v.attrs]


def stored_measures(store: Store) -> list[Measure]:
    """The measures along the ledger's axis. An older store may lack some of their variables."""
    own = user_quantities(store)

    def measure(label: str) -> Measure:
        if label == SOLVE.label:
            return SOLVE
        if label.startswith(_FUNCTION_PREFIX):
            return Measure.of_function(label.removeprefix(_FUNCTION_PREFIX))
        if label in own:
            names = tuple(variable.name for variable in own[label])
            return Measure(label, names, is_namesake=is_namesake(store.attrs, label))
        return Measure(label, QUANTITY_VARIABLES.get(label, ()))

    return [measure(label) for label in store.coordinate(MEASURE.name).tolist()]


def user_quantities(store: Store) -> dict[str, list[Variable]]:
    """The arrays that name their quantity, which this process need not know."""
    found: dict[str, list[Variable]] = {}
    labels = store.coordinate(MEASURE.name).tolist()
    for name, array in store.generations.items():
        attrs = dict(array.metadata.get("attributes", {}))
        if attrs.get(QUANTITY_ATTRIBUTE) in labels:
            long_name, dtype = attrs.pop("long_name", name), array.metadata["data_type"]
            variable = Variable(name, array.dims, dtype, long_name, attrs=attrs)
            found.setdefault(attrs[QUANTITY_ATTRIBUTE], []).append(variable)
    return found


def windows(length: int) -> Iterator[slice]:
    """Parts of an axis, so that memory does not grow with the number of seeds."""
    return (slice(start, start + _WINDOW) for start in range(0, length, _WINDOW))
