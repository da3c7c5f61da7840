"""Numbers, labels and tables as plain text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_TYPED_DIGITS = 12
# The time left is one figure if its ends are this close, and a range if they are that close.
_ABOUT, _WIDEST_RANGE, _SHORT_SECONDS = 1.5, 10.0, 5.0
# All but tab and newline; those that reorder text; and bytes of a name that were no Unicode.
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""Text from elsewhere, with its control characters spelt out so that no terminal obeys them.

    >>> print(printable("\x1b[2Jgone"))
    \x1b[2Jgone
    """
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def label_text(label: Any) -> str:
    """A label on one line. A number keeps the digits that were typed, and 2/3 is cut to six."""
    if isinstance(label, float):
        typed = f"{label:.{_TYPED_DIGITS}g}"
        return typed if float(typed) == label else f"{label:g}"
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in str(label))


def labels_text(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{axis}={label_text(label)}" for axis, label in labels.items())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{0 if seconds >= 10 * length else 1}f} {unit}"
    return f"{max(1, round(seconds))} s"


def table_lines(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.rjust, line, widths)) for line in lines]


def pace_text(note: Mapping[str, Any]) -> str:
    """How a run is going, from the note that it keeps in its store."""
    if not note["workers"]:
        return "waiting for workers"
    left = _time_left_text(note.get("least_seconds_left", 0.0), note["seconds_left"])
    return f"{counted(note['workers'], 'worker')}, {left}"


def _time_left_text(least: float, most: float | None) -> str:
    if most is not None and most <= _ABOUT * least + _SHORT_SECONDS:
        return f"about {duration_text(most)} left"
    if most is not None and most <= _WIDEST_RANGE * max(least, _SHORT_SECONDS):
        return f"{duration_text(least)} to {duration_text(most)} left"
    if least >= _SHORT_SECONDS:
        return f"at least {duration_text(least)} left"
    return "time left not yet known"
