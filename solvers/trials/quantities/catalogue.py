"""The quantities that can be named."""

from collections.abc import Iterable

from solvers.registry import Registry
from solvers.trials.quantities.base import Quantity
from solvers.trials.quantities.baselines import OptimalError, OptimalIntegration, OwnWeights
from solvers.trials.quantities.best_fit import BestFit
from solvers.trials.quantities.noise import Noise
from solvers.trials.quantities.pointwise import AverageCase, Lebesgue, Uniform
from solvers.trials.quantities.stability import Stability
from solvers.trials.quantities.worst_case import WorstCase, WorstCaseIntegration

QUANTITIES: Registry[Quantity] = Registry(
    "quantities",
    [
        Stability(),
        WorstCase(),
        WorstCaseIntegration(),
        OptimalError(),
        OptimalIntegration(),
        OwnWeights(),
        Noise(),
    ],
    replaceable=[BestFit(), Uniform(), Lebesgue(), AverageCase()],
)
DEFAULT_QUANTITIES = tuple(name for name, quantity in QUANTITIES.items() if quantity.default)


def add_quantity(quantity: Quantity) -> None:
    """Raises a ValueError if it is declared wrongly, or takes a variable of another quantity.

    A replaceable quantity gives way to one that takes its name or one of its variables.
    """
    quantity.check_declaration()
    replaced = []
    for other in QUANTITIES.values():
        if other.name != quantity.name and (taken := set(other.variables) & {*quantity.variables}):
            if not QUANTITIES.is_replaceable(other.name):
                raise ValueError(
                    f"the variable {min(taken)!r} of {quantity.name} belongs to the quantity "
                    f"{other.name}; choose another name"
                )
            replaced.append(other.name)
    QUANTITIES.add(quantity)
    for name in replaced:
        del QUANTITIES[name]


def look_up_quantities(asked: Iterable[str | Quantity]) -> list[Quantity]:
    """Each quantity once. Raises a ValueError for a name that is unknown."""
    found = [q if isinstance(q, Quantity) else QUANTITIES.look_up(q) for q in asked]
    for quantity in found:
        quantity.check_declaration()
    return list({quantity.name: quantity for quantity in found}.values())
