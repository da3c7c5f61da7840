"""Seeds on demand: the rule that a store records, and the confidence of its intervals.

A cell can stop only at a checkpoint. If each of the K checkpoints has an interval that misses with
probability at most alpha/K, the one at which the cell stops misses with probability at most alpha,
whatever the rule and whichever statistic it watched.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from sweep.errors import InputError
from sweep.schema.attributes import decoded
from sweep.schema.events import Event, named_event

FIRST_CHECKPOINT = 32

Attributes = Mapping[Any, Any]


@dataclass(frozen=True)
class SeedTarget:
    """Run seeds until both ends of the interval are near the estimate, or `max` are done.

    Near is within `absolute`, or within `relative` times the estimate; either is enough.
    """

    event: str
    max: int
    relative: float | None = None
    absolute: float | None = None
    confidence: float = 0.95
    above: float | None = None

    def __post_init__(self) -> None:
        named_event(self.event, self.above)
        check_confidence(self.confidence)
        if isinstance(self.max, bool) or not isinstance(self.max, Integral) or self.max < 1:
            raise InputError(f"max must be a whole number of seeds, at least 1; got {self.max!r}")
        if self.relative is None and self.absolute is None:
            raise InputError("give a precision: relative (such as 0.2), absolute (0.001) or both")
        for name, value in (("relative", self.relative), ("absolute", self.absolute)):
            if value is not None and not (isinstance(value, Real) and 0 < value < 1):
                raise InputError(f"{name} must lie between 0 and 1; got {value!r}")

    def checkpoints(self) -> list[int]:
        """The seed counts at which a cell may stop, ending at `max`."""
        return checkpoints_to(int(self.max))


def checkpoints_to(cap: int) -> list[int]:
    """32, 48, 64, 96, ..., cap: one sequence for all caps, so that raising one adds few to it."""
    counts = (
        (FIRST_CHECKPOINT << doubling) * halves // 2
        for doubling in range(cap.bit_length())
        for halves in (2, 3)
    )
    return [count for count in counts if count < cap] + [cap]


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")


def miss_probability(attrs: Attributes, confidence: float, also: Iterable[int] = ()) -> float:
    """The alpha of one interval, given a store's stopping rules and the checkpoints `also`."""
    check_confidence(confidence)
    checkpoints, fixed = set(also), set()
    for seeds in _seeds_of_specs(attrs):
        if _is_on_demand(seeds):
            checkpoints.update(checkpoints_to(int(seeds["max"])))
        else:
            fixed.add(str(seeds))
    # Beside a stopping rule, a spec with fixed seeds is one more place where a cell may end.
    return (1 - confidence) / (len(checkpoints) + len(fixed) if checkpoints else 1)


def demanded_events(attrs: Attributes) -> list[Event]:
    """The events, with their thresholds, for which a store's specs ran seeds on demand."""
    rules = filter(_is_on_demand, _seeds_of_specs(attrs))
    return list(dict.fromkeys(named_event(rule["event"], rule.get("above")) for rule in rules))


def _seeds_of_specs(attrs: Attributes) -> list[Any]:
    return [spec.get("grid", {}).get("seeds") for spec in decoded(attrs).get("specs", ())]


def _is_on_demand(seeds: object) -> bool:
    return isinstance(seeds, Mapping) and "event" in seeds
