"""A comparison as plain text, as Markdown and as CSV."""

import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sweep.errors import InputError
from sweep.files import replacing
from sweep.studies.comparison import OK, Comparison, Result
from sweep.studies.printed import Point
from sweep.text import counted, table_lines

BEGIN, END = "<!-- sweep paper: begin -->", "<!-- sweep paper: end -->"
_LEGEND = "Each entry reads: ours / printed = ratio."


class _Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def as_text(comparison: Comparison) -> str:
    """The tables for a terminal, and a count of the points by their state."""
    tables = ["\n".join([t.title, *table_lines(t.header, t.rows)]) for t in _tables(comparison)]
    return "\n\n".join([*tables, f"{_LEGEND} {_tally(comparison)}"])


def write_markdown(comparison: Comparison, path: Path) -> None:
    """Make a new file, or replace the marked block of an existing one."""
    blocks = [BEGIN, f"{_LEGEND} {_tally(comparison)}"]
    for title, header, rows in _tables(comparison):
        lines = [header, ["--:"] * len(header), *rows]
        blocks += [f"### {title}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
    before, after = around_block(path)
    with replacing(path) as draft:
        draft.write_bytes((before + "\n\n".join([*blocks, END]) + after).encode())


def around_block(path: Path) -> tuple[str, str]:
    """The text to keep before and after the tables."""
    try:
        if path.is_fifo() or path.is_char_device():  # Reading it would wait for input.
            return "", "\n"
        text = path.read_bytes().decode()
    except FileNotFoundError:
        return "", "\n"
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    before, _, rest = text.partition(BEGIN)
    if text.count(BEGIN) != 1 or END not in rest:
        raise InputError(
            f"{path} exists and does not mark one place for the tables. Put the lines "
            f"{BEGIN} and {END} into it, or name a new file."
        )
    return before, rest.partition(END)[2]


def write_csv(comparison: Comparison, path: Path) -> None:
    """Write one row a printed point."""
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*Point._fields, "ours", "ratio", "trials", "state"])
        for point, ours in comparison.items():
            values = [ours.value, ours.value / point.printed, ours.trials]
            writer.writerow([*point, *(values if ours.state == OK else [""] * 3), ours.state])


def _tables(comparison: Comparison) -> Iterator[_Table]:
    """One table a figure's family of curves, with the dimensions side by side."""
    families: dict[tuple[str, str], dict[tuple[int, int], str]] = defaultdict(dict)
    for point, ours in comparison.items():
        title = f"{point.function}: {point.quantity}"
        title += f", {point.nodes} nodes" if point.nodes else f" over {'n' if point.n else 'm'}"
        axis = "n" if point.n else "m"
        families[title, axis][point.n or point.m, point.d] = _entry(point, ours)
    for (title, axis), entries in families.items():
        sizes, dimensions = (sorted(set(labels)) for labels in zip(*entries, strict=True))
        rows = [[str(size), *(entries.get((size, d), "") for d in dimensions)] for size in sizes]
        yield _Table(title, [axis, *(f"d = {d}" for d in dimensions)], rows)


def _entry(point: Point, ours: Result) -> str:
    if ours.state != OK:
        return f"{ours.state} / {point.printed:.3e}"
    return f"{ours.value:.3e} / {point.printed:.3e} = {ours.value / point.printed:.3f}"


def _tally(comparison: Comparison) -> str:
    states = Counter(ours.state for ours in comparison.values())
    others = "".join(f", {count} {state}" for state, count in states.items() if state != OK)
    return f"Of {counted(len(comparison), 'printed point')}: {states[OK]} compared{others}."
