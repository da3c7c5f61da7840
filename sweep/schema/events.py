"""The one declaration of the events that count as a failure.

An event is a measured value above a threshold. Plain sampling, seeds on demand and subset
simulation all take the threshold, with its margin for rounding, from `Event.limit`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from sweep.errors import InputError

# A value must exceed its threshold by this much, relative to its scale. Some laws put mass on the
# threshold itself (for Haar wavelets, H has rational eigenvalues), and rounding must not split it.
ROUNDING_MARGIN = 1e-10
STABILITY_THRESHOLD = 0.5


@dataclass(frozen=True)
class Event:
    """`subject` is above its threshold: that of the theorems, or the one that `above` sets."""

    name: str
    subject: str
    quantity: str | None  # what a spec must measure; None for the error of a function
    variables: tuple[str, ...]  # from which the value is read
    bound: str | None  # the variable with the theorem's threshold; None if that is a constant
    deltas: int  # the theorems allow a probability of this many times delta
    above: float | None = None

    @property
    def is_about_error(self) -> bool:
        """Whether the value is an error, whose threshold differs from cell to cell."""
        return self.bound is not None

    @property
    def description(self) -> str:
        if not self.is_about_error:
            return f"{self.subject} > {'1/2' if self.above is None else f'{self.above:.12g}'}"
        threshold = "its bound" if self.above is None else f"{self.above:.12g} σ"
        return f"{self.subject} above {threshold}"

    @property
    def needs(self) -> tuple[str, ...]:
        """The variables without which there is no verdict."""
        if self.bound is None:
            return self.variables
        return (*self.variables, self.bound if self.above is None else "sigma")

    def limit(self, cells: Mapping[Any, Any]) -> Any:
        """What a failing value exceeds, from the variables of a cell or of a dataset.

        It is NaN where the theorem gives no bound.
        """
        if self.bound is None:
            threshold = STABILITY_THRESHOLD if self.above is None else self.above
            # The eigenvalues of H are rounded relative to 1, however small the threshold is.
            return threshold + ROUNDING_MARGIN * np.maximum(threshold, 1)
        threshold = cells[self.bound] if self.above is None else self.above * cells["sigma"]
        return threshold * (1 + ROUNDING_MARGIN)


EVENTS = {
    event.name: event
    for event in (
        Event("unstable", "‖H − I‖", "stability", ("eig_min", "eig_max"), None, 1),
        Event(
            "worst_case",
            "worst-case error",
            "worst_case",
            ("worst_case_error",),
            "bound_worst_case",
            3,
        ),
        Event(
            "integration",
            "worst-case integration error",
            "worst_case_integration",
            ("worst_case_integration_error",),
            "bound_integration",
            3,
        ),
        Event(
            "individual",
            "error of the scaled function",
            None,
            ("l2_error", "function_norm"),
            "bound_individual",
            3,
        ),
    )
}


def named_event(name: object, above: float | None = None) -> Event:
    """The event of this name, with its threshold moved by `above`. Raises InputError."""
    if not isinstance(name, str) or name not in EVENTS:
        raise InputError(f"event must be one of {', '.join(EVENTS)}; got {name!r}")
    event = EVENTS[name]
    if above is None:
        return event
    if isinstance(above, bool) or not isinstance(above, Real) or not 0 < above < math.inf:
        raise InputError(f"above must be a positive number, such as 1.5; got {above!r}")
    if not event.is_about_error and above == STABILITY_THRESHOLD:
        return event
    return replace(event, above=float(above))
