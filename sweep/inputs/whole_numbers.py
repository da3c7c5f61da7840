"""What a file of whole numbers may hold, once it is refused as a node file."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from sweep.inputs.columns import TableError
from sweep.inputs.text_cells import cell_value, is_row
from sweep.inputs.text_table import lines_of

_SAMPLE_LINES = 1000
_MOST_NUMBERS = 2 * 10**6
_LEAST_LEVELS = 3

GENERATOR_HINT = (
    'It holds only whole numbers: for a generating vector write "lattice:" in place of "file:", '
    'and for direction numbers or generating matrices "net:"'
)


def loose_rows(file: Path) -> list[list[float]]:
    """The first rows of numbers, whatever stands between the numbers or above the rows."""
    with suppress(TableError, OSError, ValueError, EOFError):
        with file.open("rb") as stream:
            is_array = stream.read(6) == np.lib.format.MAGIC_PREFIX
        if is_array:
            array = np.atleast_1d(np.load(file, mmap_mode="r"))
            array = array[: _MOST_NUMBERS * len(array) // max(array.size, 1)]
            return array.reshape(len(array), -1).tolist() if array.dtype.kind in "fiu" else []
        with lines_of(file, []) as lines:
            texts = [text for _, text in islice(lines, _SAMPLE_LINES)]
            if _has_decimal_commas(texts):
                return []
            rows = _numbers(texts)
            if rows and all(value.is_integer() for value in rows[-1][:2]):
                more = islice(lines, _MOST_NUMBERS // len(rows[-1]))
                rows += _numbers([text for _, text in more])
            return rows
    return []


def may_be_generators(rows: list[list[float]]) -> bool:
    values = [float(value) for row in rows[:_SAMPLE_LINES] for value in row]
    return all(value.is_integer() and value >= 0 for value in values) and max(values, default=0) > 1


def levels_advice(rows: list[list[float]], domain: tuple[float, float]) -> str:
    """How to scale a design whose columns take the levels 1 to q, or 0 to q - 1. Else empty."""
    if not rows:
        return ""
    columns = np.array([row for row in rows if len(row) == len(rows[-1])]).T
    levels = [column for column in columns if _are_levels(column)]
    shuffled = [column for column in levels if (np.diff(column) < 0).any()]
    # Beside other columns, one of levels may be a label, and a rising one numbers the rows.
    if not shuffled or len(levels) < min(len(columns), 2):
        return ""
    first, last = int(shuffled[-1].min()), int(shuffled[-1].max())
    low, high = domain
    scaling = f"u = (level {'-' if first else '+'} 0.5) / {last - first + 1}"
    if domain != (0, 1):
        scaling += f", and then to the domain by x = {low:g} + {high - low:g} u"
    return (
        f"its whole numbers look like the levels {first} to {last} of a Latin hypercube or another "
        f"design, and are no nodes yet. Scale them to the unit cube by {scaling}"
    )


def _are_levels(column: np.ndarray) -> bool:
    taken = np.unique(column)
    return len(taken) >= _LEAST_LEVELS and any(
        np.array_equal(taken, first + np.arange(len(taken))) for first in (0, 1)
    )


def _numbers(texts: list[str]) -> list[list[float]]:
    split = (re.findall(r'[^\s,;"]+', text) for text in texts)
    return [list(map(cell_value, cells)) for cells in split if cells and is_row(cells)]


def _has_decimal_commas(texts: list[str]) -> bool:
    """Whether 0,25 is one number: nearly every row starts so, or a comma is not the delimiter."""
    fractions = sum(bool(re.match(r"\s*-?0,\d+\s*$", text)) for text in texts)
    return fractions > len(texts) / 2 or any(
        re.search(r"\d,\d+[\s;]+-?\d", text) for text in texts[-1:]
    )
