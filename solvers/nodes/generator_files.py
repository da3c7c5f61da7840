"""Files with the generating vector of a lattice, or the generating matrices of a net.

The formats are `lattice`, `dnet` and `soboljk` of QMCSoftware/LDData, those that LatNet Builder
writes, and bare numbers, as text or as a NumPy array. Text may have comments after #.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from solvers.encoding import EXCEL_ERROR, sniff_encoding
from solvers.limits import MAX_D
from solvers.nodes.generator_arrays import ARRAY_MAGIC, text_of_array
from solvers.nodes.generator_digits import (
    SOBOL_DIGITS,
    Matrix,
    interlaced,
    reversed_digits,
    shows_high_bit_first,
    shows_low_digit_first,
    sobol_matrix,
)

MAX_FILE_BYTES = 2**26
_MAX_BITS = 1024
_MAX_BASE = 2**16

_WHOLE = re.compile(r"[-+]?\d{1,320}(\.\d*)?(e\+?\d{1,2})?", re.I | re.A)
_COMMENT = re.compile(rf"#(?!{EXCEL_ERROR})|%|//")
# By what LDData and LatNet Builder write above them.
_UNREAD_FORMATS = {
    "a polynomial lattice": r"\A\s*#\s*plattice\s*$|for a polynomial lattice",
    "a randomisation": r"\A\s*#\s*(shiftmod1|dshift|nuscramble|lmscramble)\s*$",
    "LatNet Builder's summary of a net": r"^[\w-]+ Digital Net - (Direction|Matrix size|Modulus)",
}
_STATED_ORDER = re.compile(r"^\s*#\s*(low|high) (?:bit|digit) first\s*$", re.I | re.M)
_INTERLACING_OPTION = re.compile(r"Command Line:.* (-i|--interlacing-factor)[ =]+(?!1\b)\d")
_LATNET_SUMMARY = re.compile(
    r"Ordinary Lattice\W+Modulus = (\d+)\W+Generating vector = \[([\d, ]+)\]", re.I
)


class GeneratingVector(NamedTuple):
    components: tuple[int, ...]
    size: int | None  # the number of points that it was built for, if the file says so


class GeneratingMatrices(NamedTuple):
    base: int
    digits: int  # the rows of each matrix; row 0 is the highest digit of a column
    columns: tuple[Matrix, ...]  # for each axis, the columns of its matrix

    @property
    def size(self) -> int:
        return self.base ** len(self.columns[0])


class _Row(NamedTuple):
    line: int
    numbers: list[int]
    comment: str


class _FormatError(Exception):
    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f"{f', line {line}' if line else ''}: {cause}")


def read_generating_vector(path: str | os.PathLike[str]) -> GeneratingVector:
    """Raises ValueError with the file, the line and the cause."""
    with _text_of("lattice", path) as text:
        if summaries := _LATNET_SUMMARY.findall(text):
            size, components = summaries[-1]
            return GeneratingVector(tuple(map(int, re.findall(r"\d+", components))), int(size))
        if _keyword(text) == "dnet" or re.search("Parameters for a digital net", text):
            raise _FormatError("holds a digital net; write net: before its name")
        rows = _rows(text)
        if _are_direction_numbers(rows):
            raise _FormatError("holds Sobol' direction numbers; write net: before its name")
        if _has_lattice_header(rows):
            return _declared_vector(rows)
        return GeneratingVector(_bare_vector(rows), None)


def read_generating_matrices(
    path: str | os.PathLike[str], notes: list[str] | None = None
) -> GeneratingMatrices:
    """Raises ValueError with the file, the line and the cause. A guess goes into `notes`."""
    with _text_of("net", path) as text:
        rows = _rows(text)
        if _are_direction_numbers(rows):
            return _sobol_net(rows, text)
        if all(len(row.numbers) <= 2 for row in rows) and _keyword(text) != "dnet":
            raise _FormatError("holds no matrices; for a generating vector, write lattice: instead")
        header = list(takewhile(lambda row: len(row.numbers) == 1, rows[:5]))
        rows = rows[len(header) :]
        base, digits, factor = 2, max(max(row.numbers) for row in header + rows).bit_length(), 1
        if header:
            # LatNet Builder may write the original and the scrambling matrices before the result.
            if "Columns of scrambled gen. matrices" in text:
                rows = rows[2 * len(rows) // 3 :]
            base, digits, factor = _net_header(header, rows)
        if not 1 <= digits * factor <= _MAX_BITS:
            line = (header or rows)[-1].line
            raise _FormatError(f"{digits * factor} is no number of digits", line)
        for row in rows:
            _check_matrix(row, len(rows[0].numbers), base, digits)
        matrices = [tuple(row.numbers) for row in rows]
        order = _stated_order(text, Path(path))
        if order is None:
            order = _guessed_order(matrices, base, digits, bool(header), Path(path))
            if notes is not None and (order == "low" or Path(path).suffix == ".col"):
                notes.append(
                    f"the {order}est digit of each number is read as the first row of its matrix. "
                    'A line "# low bit first" or "# high bit first" settles the order.'
                )
        if order == "low":
            matrices = [reversed_digits(matrix, base, digits) for matrix in matrices]
        if factor > 1:
            starts = range(0, len(matrices), factor)
            matrices = [interlaced(matrices[start : start + factor], digits) for start in starts]
        return GeneratingMatrices(base, digits * factor, tuple(matrices))


def _net_header(header: list[_Row], matrices: list[_Row]) -> tuple[int, int, int]:
    """The base, the number of digits and the interlacing factor, if the header fits the rest."""
    numbers, factor = [row.numbers[0] for row in header], 1
    if len(numbers) == 5 and numbers[0] * numbers[1] == numbers[2]:
        factor, numbers = numbers[1], numbers[2:]
    if len(numbers) not in (3, 4) or not matrices:
        raise _FormatError(
            "must start with the base (2 if left out), the dimension, the number of columns "
            "and the number of digits, each on its own line, and then give one matrix a line",
            header[0].line,
        )
    base, d, columns, digits = [2, *numbers][-4:]
    if not 2 <= base <= _MAX_BASE or any(base % p == 0 for p in range(2, math.isqrt(base) + 1)):
        raise _FormatError(f"the base is {base}, and must be a small prime", header[0].line)
    if len(matrices) != d:
        what = "dimensions" if factor == 1 else "components"
        raise _FormatError(f"declares {d} {what}, but holds {len(matrices)} matrices")
    width = len(matrices[0].numbers)
    if columns not in (width, base**width):  # LDData's own files give the number of points.
        raise _FormatError(
            f"the matrix has {width} columns, but the file declares {columns}", matrices[0].line
        )
    return base, digits, factor


def _stated_order(text: str, file: Path) -> str | None:
    """Which digit is the first row, "low" or "high": by a comment, or by a name as QMCPy's."""
    if stated := _STATED_ORDER.search(text):
        return stated[1].lower()
    return {".lsb": "low", ".msb": "high"}.get(Path(file.stem).suffix)


def _guessed_order(
    matrices: list[Matrix], base: int, digits: int, has_header: bool, file: Path
) -> str:
    if shows_low_digit_first(matrices, base, digits):
        return "low"
    if has_header or shows_high_bit_first(matrices, digits):
        return "high"
    if file.suffix == ".col":  # as the Magic Point Shop names its files
        return "low"
    if len(matrices) == 1:
        raise _FormatError("holds one row; for a generating vector, write lattice: instead")
    raise _FormatError(
        "nothing shows which bit of a number is the first row of its matrix. If these are "
        'matrices in base 2, add the line "# low bit first" or "# high bit first", or rename the '
        f"file to {file.stem}.lsb{file.suffix or '.txt'} or {file.stem}.msb{file.suffix or '.txt'}"
    )


def _are_direction_numbers(rows: list[_Row]) -> bool:
    """Whether the rows start as Joe and Kuo's do, or as they do without the polynomials."""
    starts = [row.numbers for row in rows[:2]]
    if starts[0] == [2, 1, 0, 1]:
        return True
    degrees = [len(row.numbers) for row in rows[:5]]
    return starts in ([[1], [1, 1]], [[1], [1, 3]]) and degrees == [1, 2, 3, 3, 4][: len(rows)]


def _sobol_net(rows: list[_Row], text: str) -> GeneratingMatrices:
    """Each row has the axis, the degree s, the polynomial's inner bits, and m_1, ..., m_s."""
    if len(rows[0].numbers) == 1 or _INTERLACING_OPTION.search(text):
        raise _FormatError(
            "holds Sobol' direction numbers without their polynomials, or for an interlaced net. "
            "Give the generating matrices, which LatNet Builder writes with -O net"
        )
    matrices = [tuple(2**place for place in reversed(range(SOBOL_DIGITS)))]
    for axis, row in enumerate(rows[: MAX_D - 1], start=2):
        initial = row.numbers[3:]
        if not (
            initial
            and row.numbers[:2] == [axis, len(initial)]
            and 0 <= row.numbers[2] < 2 ** (len(initial) - 1)
            and all(m % 2 and 0 < m < 2**k for k, m in enumerate(initial, start=1))
        ):
            raise _FormatError(
                f"in Joe and Kuo's direction numbers, this line must hold the axis {axis}, a "
                "degree s, a number below 2^(s-1), and s odd numbers, the k-th below 2^k",
                row.line,
            )
        matrices.append(sobol_matrix(row.numbers[2], initial))
    return GeneratingMatrices(2, SOBOL_DIGITS, tuple(matrices))


def _check_matrix(row: _Row, width: int, base: int, digits: int) -> None:
    if len(row.numbers) != width:
        raise _FormatError(
            f"{len(row.numbers)} columns, but the first matrix has {width}", row.line
        )
    if outside := [column for column in row.numbers if not 0 <= column < base**digits]:
        raise _FormatError(f"{outside[0]} is no number of {digits} digits in base {base}", row.line)


@contextmanager
def _text_of(kind: str, path: str | os.PathLike[str]) -> Iterator[str]:
    """The file's text, for a block in which a _FormatError becomes a ValueError about the file."""
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > MAX_FILE_BYTES or not file.is_file():
            raise _FormatError(f"is not a regular file of at most {MAX_FILE_BYTES >> 20} MiB")
        text = _decoded(file.read_bytes())
        for name, sign in _UNREAD_FORMATS.items():
            if re.search(sign, text, re.M):
                raise _FormatError(
                    f"holds {name}, in a format that is not read. Give a rank-1 lattice or the "
                    "generating matrices of a net, which LatNet Builder writes with -O net"
                )
        yield text
    except OSError as error:
        raise ValueError(f"{kind} file {file}: cannot be read ({error.strerror})") from None
    except _FormatError as error:
        raise ValueError(f"{kind} file {file}{error}") from None


def _decoded(data: bytes) -> str:
    if data.startswith(ARRAY_MAGIC):
        try:
            return text_of_array(data, MAX_FILE_BYTES)
        except ValueError as error:
            raise _FormatError(str(error)) from None
    if (encoding := sniff_encoding(data)) is None:
        raise _FormatError("is neither text nor a .npy or .npz file")
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r*\n|\r", "\n", text)


def _keyword(text: str) -> str:
    """LDData's files name their format in their first comment."""
    found = re.match(r"\s*#\s*(\w+)[ \t]*[\r\n]", text)
    return found[1].lower() if found else ""


def _rows(text: str) -> list[_Row]:
    rows: list[_Row] = []
    for line, written in enumerate(text.split("\n"), start=1):
        content, *comment = _COMMENT.split(written, maxsplit=1)
        cells = re.findall(r'[^\s,;"\[\](){}]+', re.sub(r"^\s*\w+\s*=", "", content))
        if not cells or (not rows and not any(map(_WHOLE.fullmatch, cells))):
            continue  # A header such as j,z names the columns.
        for cell in cells:
            if not _WHOLE.fullmatch(cell) or Decimal(cell) != int(Decimal(cell)):
                raise _FormatError(
                    f"{cell[:40]!r} is not a whole number; for a table of nodes, write file: "
                    "before its name, and put # before a title",
                    line,
                )
        rows.append(_Row(line, [int(Decimal(cell)) for cell in cells], "".join(comment)))
    if not rows:
        raise _FormatError("holds no numbers")
    return rows


def _has_lattice_header(rows: list[_Row]) -> bool:
    """Whether d and n come first. A bare vector nearly always starts with 1, and so does z."""
    if len(rows) < 3 or len(rows[0].numbers) != 1 or len(rows[1].numbers) != 1:
        return False
    if "dim" in rows[0].comment.lower():
        return True
    (d,), (size,), vector = rows[0].numbers, rows[1].numbers, [r.numbers[-1] for r in rows[2:]]
    return d > 1 and size > max(vector) and (d == len(vector) or vector[0] == 1)


def _declared_vector(rows: list[_Row]) -> GeneratingVector:
    (d,), (size,), components = rows[0].numbers, rows[1].numbers, _bare_vector(rows[2:])
    if len(components) != d:
        raise _FormatError(
            f"declares {d} dimensions, but {len(components)} components follow", rows[0].line
        )
    if size < 1:
        raise _FormatError(f"{size} is no number of points", rows[1].line)
    return GeneratingVector(components, size)


def _bare_vector(rows: list[_Row]) -> tuple[int, ...]:
    """One row, one column, or two columns of which the first counts the axes."""
    if len(rows) == 1:
        return tuple(rows[0].numbers)
    *first, _ = rows[0].numbers
    for axis, row in enumerate(rows):
        if first not in ([], [0], [1]) or row.numbers[:-1] != [start + axis for start in first]:
            raise _FormatError(
                "each line must hold one component of the vector, alone or after the number of its "
                "axis. For generating matrices, write net: before the name of the file",
                row.line,
            )
    return tuple(row.numbers[-1] for row in rows)
