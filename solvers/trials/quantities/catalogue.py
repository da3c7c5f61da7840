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
        BestFit(),
        Uniform(),
        Lebesgue(),
        AverageCase(),
    ],
)
DEFAULT_QUANTITIES = tuple(name for name, quantity in QUANTITIES.items() if quantity.default)


def add_quantity(quantity: Quantity) -> None:
    """Raises a ValueError if it is declared wrongly, or takes a variable of another quantity."""
    quantity.check_declaration()
    for other in QUANTITIES.values():
        if other.name != quantity.name and (taken := set(other.variables) & {*quantity.variables}):
            raise ValueError(
                f"the variable {min(taken)!r} of {quantity.name} belongs to the quantity "
                f"{other.name}; choose another name"
            )
    QUANTITIES.add(quantity)


def look_up_quantities(asked: Iterable[str | Quantity]) -> list[Quantity]:
    """Each quantity once. Raises a ValueError for a name that is unknown."""
    found = [q if isinstance(q, Quantity) else QUANTITIES.look_up(q) for q in asked]
    for quantity in found:
        quantity.check_declaration()
    return list({quantity.name: quantity for quantity in found}.values())
