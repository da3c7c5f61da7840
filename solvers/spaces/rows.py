"""Plain tables of numbers in a user's file: index sets, and clouds outside a spec."""

import re
from pathlib import Path

import numpy as np

from solvers.encoding import sniff_encoding
from solvers.numerics.arrays import Array

_SEPARATORS = re.compile(r"[\s,;()\[\]\"]+")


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
    table: list[list[float]] = []
    has_names = False
    for number, line in enumerate(text.splitlines(), start=1):
        line = line.partition("#")[0].strip("\ufeff\x1a \t")
        if not (cells := [cell for cell in _SEPARATORS.split(line) if cell]):
            continue
        if ";" in line and "," in line:
            raise ValueError(f"{path}, line {number}: write decimal points, and no decimal commas")
        if line.startswith((",", ";", '""')):
            raise ValueError(f"{path}, line {number}: the first column is empty; leave it out")
        row = list(map(_number, cells))
        if not (table or has_names) and all(entry is None for entry in row):
            has_names = True
        elif None in row:
            raise ValueError(f"{path}, line {number}: {cells[row.index(None)]!r} is not a number")
        elif table and len(row) != len(table[0]):
            raise ValueError(
                f"{path}, line {number}: {len(row)} numbers, where earlier lines have "
                f"{len(table[0])}"
            )
        else:
            table.append([entry for entry in row if entry is not None])
    if not table:
        raise ValueError(f"{path} holds no numbers")
    return np.array(table)


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None
