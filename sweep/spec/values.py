"""Values as people write them. Each reader raises ValueError with the value and what is allowed."""

import difflib
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

MAX_AXIS = 10_000
_SPACINGS = ("step", "per_decade", "factor")
_PRINTED_DIGITS = 6
_POWER = re.compile(r"(\d{1,6})\s*(?:\^|\*\*)\s*(-?\d{1,2})")


def shown(value: Any) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def folded(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def choice(value: Any, allowed: Collection[str], what: str = "value", also: str = "") -> str:
    """The allowed name that `value` spells, in any letter case."""
    names = {folded(name): name for name in allowed}
    if isinstance(value, str) and value in allowed:
        return str(value)
    if isinstance(value, str) and folded(value) in names:
        return names[folded(value)]
    near = difflib.get_close_matches(folded(str(value)), names, n=1)
    hint = f"; did you mean {names[near[0]]!r}?" if near else "."
    raise ValueError(f"unknown {what} {shown(value)}{hint} Allowed: {', '.join(allowed)}{also}")


def table(value: Any, keys: Collection[str], aliases: Mapping[str, str] = {}) -> dict[str, Any]:
    """A table with its keys spelt as in `keys`."""
    if not isinstance(value, Mapping):
        raise ValueError(f"{shown(value)} is not a table with keys among {', '.join(keys)}")
    result = {}
    for written, entry in value.items():
        key = choice(aliases.get(folded(str(written)), written), keys, "key")
        if key in result:
            raise ValueError(f"{key} is given twice")
        result[key] = entry
    return result


def _exact(value: Any) -> int | float:
    """A finite number; integers stay exact."""
    number = value
    try:
        if isinstance(value, str):
            text = value.strip().replace("\N{MINUS SIGN}", "-")
            if power := _POWER.fullmatch(text):
                number = int(power[1]) ** int(power[2])
            elif "/" in text:
                numerator, denominator = text.split("/")
                number = float(numerator) / float(denominator)
            else:
                number = int(text) if text.isdecimal() else float(text)
        elif isinstance(value, np.floating):
            number = float(str(value))  # float32(0.6) means 0.6.
        is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
        if is_number and math.isfinite(number):
            return int(number) if isinstance(number, numbers.Integral) else float(number)
    except (ValueError, ArithmeticError):
        pass
    comma = " (write numbers without commas, and lists as [1, 2])" if "," in str(value) else ""
    raise ValueError(f"{shown(value)} is not a finite number{comma}")


def real(value: Any) -> float:
    """A real that is fit to be a label: 0.1 + 0.2 becomes 0.3, and 2/3 stays 2/3."""
    number = float(_exact(value))
    simple = float(Fraction(number).limit_denominator(10**6))
    return simple if math.isclose(simple, number, rel_tol=1e-14) else number


def real_between(value: Any, low: float, high: float, closed: bool = False) -> float:
    number = real(value)
    if not (low < number < high or (closed and number == high)):
        upper = "at most" if closed else "below"
        raise ValueError(f"{shown(value)} is out of range: above {low:g} and {upper} {high:g}")
    return number


def whole(value: Any, low: int, high: int) -> int:
    number = _exact(value)
    if isinstance(value, str) and re.fullmatch(r"\s*[1-9]\d{0,2}\.\d{3}\s*", value):
        raise ValueError(f"{shown(value)} is ambiguous; write it without the point")
    # np.logspace misses whole numbers by rounding.
    if not (math.isclose(number, round(number), rel_tol=1e-14) and low <= round(number) <= high):
        raise ValueError(f"{shown(value)} is not a whole number from {low} to {high:,}")
    return round(number)


def listed(value: Any, limit: int = MAX_AXIS) -> list[Any]:
    """A single value or any sequence, as a list."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return [value[()]]
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        return [value]
    entries = [entry for entry, _ in zip(value, range(limit + 1), strict=False)]
    if len(entries) > limit:
        raise ValueError(f"more values than the limit of {limit:,}")
    return entries


def plain(value: Any) -> Any:
    """As JSON has it: with lists for tuples, and without the keys that are None."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items() if entry is not None}
    return [plain(entry) for entry in value] if isinstance(value, tuple | list) else value


def axis(value: Any, read: Callable[[Any], T], may_be_empty: bool = False) -> tuple[T, ...]:
    """The distinct values of an axis, in the order given."""
    values = tuple(dict.fromkeys(read(entry) for entry in listed(value)))
    if not values and not may_be_empty:
        raise ValueError("the list is empty; give at least one value")
    return values


def numeric_axis(value: Any, read: Callable[[Any], Any], rounded: bool) -> tuple[Any, ...]:
    """The distinct values, ascending. A table stands for a progression that includes `stop`."""
    entries: list[Any] = []
    for entry in listed(value):
        entries += _progression(entry, read, rounded) if isinstance(entry, Mapping) else [entry]
        if len(entries) > MAX_AXIS:
            break
    return tuple(sorted(axis(entries, read)))


def _progression(value: Any, read: Callable[[Any], Any], rounded: bool) -> list[float]:
    given = table(value, ("start", "stop", *_SPACINGS))
    if not {"start", "stop"} <= given.keys() or len(given.keys() & _SPACINGS) > 1:
        raise ValueError(
            f"{shown(value)} needs start, stop and either step or per_decade or factor"
        )
    start, stop = read(given["start"]), read(given["stop"])
    if stop < start:
        raise ValueError(f"stop = {stop} is below start = {start}")
    kind = next((key for key in _SPACINGS if key in given), "step")
    spacing = real(given.get(kind, 1))
    whole_steps = rounded and kind == "step"
    if kind == "factor" and spacing <= 1:
        raise ValueError(f"the factor {spacing:g} is not above 1")
    if spacing <= 0 or (whole_steps and not spacing.is_integer()):
        number = "whole number" if whole_steps else "number"
        raise ValueError(f"the spacing {spacing:g} is not a positive {number}")

    def point(i: int) -> float:
        if kind == "step":
            return start + i * spacing
        return start * (spacing**i if kind == "factor" else 10 ** (i / spacing))

    # 3162 stands for 3162.28, so a rounded axis reaches half a unit further.
    end = stop + 0.499 if rounded else stop * (1 + 1e-12)
    if kind == "step":
        steps = (end - start) / spacing
    else:
        steps = math.log10(end / start) * (1 / math.log10(spacing) if kind == "factor" else spacing)
    if steps >= MAX_AXIS:
        raise ValueError(f"{shown(value)} has more values than the limit of {MAX_AXIS:,}")
    points = list(map(point, range(int(steps) + 1)))
    return [round(point) for point in points] if rounded else points


def label_meant(number: float, labels: Collection[float]) -> float:
    """The one label that `number` is a rounding of, to six digits or more; else the number.

    So the 0.666667 of a printed table stands for the label 2/3.
    """
    if number in labels:
        return number
    digits = range(_PRINTED_DIGITS, 17)
    near = [x for x in labels if any(float(f"{x:.{count}g}") == number for count in digits)]
    return near[0] if len(near) == 1 else number
