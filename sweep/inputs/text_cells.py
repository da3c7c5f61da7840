"""Lines of text as cells and numbers, as NumPy, pandas, R, MATLAB, Fortran and Excel write them."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from solvers.encoding import EXCEL_ERROR
from sweep.inputs.columns import TableError

Line = tuple[int, str]  # number in the file, text
Delimiter = str | None  # None is any run of spaces and tabs

_NUMBER = re.compile(
    r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\d{1,300}/0*[1-9]\d{0,300}|nan|inf|infinity)", re.I | re.A
)
# Excel's #N/A is no comment, nor is the sign in "5 %".
_COMMENT = re.compile(rf"^\s*(%|//|!).*|(^|(?<=[\s\d]))#(?!{EXCEL_ERROR}).*|\s(%|//|!)\s*[^\W\d].*")
_QUOTED = re.compile(r'"([^"\n]*)"')
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}(?![\d.]))")  # 0.25-100 is 0.25e-100
_MOST_COMMENTS = 1000


def content_lines(stream: Iterable[str], comments: list[Line]) -> Iterator[Line]:
    """The lines that are not empty, without comments. Early comment lines go into `comments`."""
    for number, written in enumerate(stream, start=1):
        if not written.isascii():
            written = re.sub(r"[^\S\t]|[\ufeff\u200b]", " ", written).replace("\u2212", "-")
        text = written
        if "#" in text or "%" in text or "!" in text or "/" in text:
            text = _COMMENT.sub("", text)
        if text.strip(' \t\n,;"\x1a'):
            yield number, text.rstrip(" \t\n\x1a")
        elif text != written and len(comments) < _MOST_COMMENTS:
            comments.append((number, written.strip().lstrip("#%!/ ")))


def split_cells(text: str, delimiter: Delimiter) -> list[str]:
    [line] = _plain([text], delimiter)
    return [cell.strip() for cell in _FORTRAN_EXPONENT.sub("e", line).split(delimiter)]


def is_row(cells: list[str]) -> bool:
    return all(_NUMBER.fullmatch(cell) for cell in cells)


def cell_value(cell: str) -> float:
    numerator, bar, denominator = cell.partition("/")
    return int(numerator) / int(denominator) if bar else float(cell)


def parse_rows(block: list[Line], delimiter: Delimiter, width: int) -> np.ndarray:
    """Shape (lines, width). Raises TableError at the first line that is no such row."""
    texts = _plain([text for _, text in block], delimiter)
    try:
        values = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape == (len(block), width):
            return values
    except ValueError:
        pass
    return np.array([_parse_row(line, delimiter, width) for line in block])


def quote(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _plain(texts: list[str], delimiter: Delimiter) -> list[str]:
    """The lines with numbers spelled as NumPy reads them, and no empty cells at either end."""
    text = "\n".join(texts)
    if '"' in text:
        text = _QUOTED.sub(lambda quoted: quoted[1].replace(",", "."), text)
    if "/" in text:
        text = re.sub(r"(?<=\d) */ *(?=\d)", "/", text)
    if delimiter != ",":
        text = text.replace(",", ".")
    edges = " \t" + (delimiter or "")
    return [line.strip(edges) for line in text.replace("D", "e").replace("d", "e").split("\n")]


def _parse_row(line: Line, delimiter: Delimiter, width: int) -> list[float]:
    number, text = line
    cells = split_cells(text, delimiter)
    for column, cell in enumerate(cells, start=1):
        if not _NUMBER.fullmatch(cell):
            cause = "is not a number" if cell else "is empty"
            raise TableError(f"column {column} of {quote(text)} {cause}", f"line {number}")
    if len(cells) != width:
        raise TableError(
            f"{quote(text)} has {len(cells)} column(s), but the other rows have {width}",
            f"line {number}",
        )
    return list(map(cell_value, cells))
