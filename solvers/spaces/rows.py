"""Plain tables of numbers in a user's file: index sets, and clouds outside a spec."""

import re
from pathlib import Path

import numpy as np

from solvers.encoding import EXCEL_ERROR, sniff_encoding
from solvers.numerics.arrays import Array

_SEPARATORS = re.compile(r"[\s,;()\[\]\"]+")
_COMMENT = re.compile(rf"#(?!{EXCEL_ERROR}).*")


def read_rows(path: Path) -> Array:
    """Shape (rows, columns), from a .npy file or from text. Raises ValueError.

    Text has one row a line, and may have comments after # and one line of column names.
    """
    try:
        if path.suffix.lower() == ".npy":
            rows = np.load(path)
            if rows.dtype.kind not in "iuf" or rows.ndim not in (1, 2) or not rows.size:
                raise ValueError(f"{path} holds {rows.dtype} of shape {rows.shape}, and no table")
            return rows.reshape(len(rows), -1).astype(float)
        data = path.read_bytes()
    except (OSError, EOFError) as error:
        raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if (encoding := sniff_encoding(data[:4096])) is None:
        raise ValueError(f"{path} is not a text file")
    text = data.decode(encoding, errors="replace").replace("\N{MINUS SIGN}", "-")
    table: list[list[str]] = []
    names: list[str] = []
    for number, line in enumerate(text.splitlines(), start=1):
        line = _COMMENT.sub("", line).strip("\ufeff\x1a \t")
        if not (cells := [cell for cell in _SEPARATORS.split(line) if cell]):
            continue
        if ";" in line and "," in line:
            raise ValueError(f"{path}, line {number}: write decimal points, and no decimal commas")
        if line.startswith((",", ";", '""')):
            raise ValueError(f"{path}, line {number}: the first column is empty; leave it out")
        row = list(map(_number, cells))
        if not (table or names) and "#" not in line and all(entry is None for entry in row):
            names = cells
        elif None in row:
            raise ValueError(f"{path}, line {number}: {cells[row.index(None)]!r} is not a number")
        elif table and len(row) != len(table[0]):
            raise ValueError(
                f"{path}, line {number}: {len(row)} numbers, where earlier lines have "
                f"{len(table[0])}"
            )
        else:
            table.append(cells)
    if not table:
        raise ValueError(f"{path} holds no numbers")
    _check_header(path, names, table)
    return np.array([list(map(float, cells)) for cells in table])


def _check_header(path: Path, names: list[str], table: list[list[str]]) -> None:
    """Refuse a first line under which the table could mean something else."""
    axes = [name.lower() for name in names]
    numbered = [re.fullmatch(r"(\D+)(\d+)", name) for name in axes]
    numbers = [int(found[2]) for found in numbered if found]
    is_series = all(numbered) and len({found[1] for found in numbered if found}) == 1
    if (is_series and numbers != sorted(numbers)) or (
        set(axes) <= set("xyz") and axes != sorted(axes)
    ):
        raise ValueError(f"{path} has the columns {', '.join(names)}; put the axes in their order")
    width = len(table[0])
    counts = not names and width > 1 and table[0] == list(map(str, range(width)))
    if counts and len(table) > 1 and all("." in cell for cell in table[1]):
        raise ValueError(
            f"{path} starts with {', '.join(table[0])}, as pandas numbers its columns. Remove that "
            "line, or write it with decimal points if it is a row"
        )


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None
