"""The table in a text file: its delimiter, where its rows start, and its header.

The first lines decide the delimiter and the width. Every later line must then be a row of exactly
that form: only comments, empty rows, the table's size and the words above it are passed over.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from solvers.encoding import EXCEL_ERROR, sniff_encoding
from sweep.inputs.columns import (
    INDEX_NAME,
    Table,
    TableError,
    is_column_name,
    is_header,
    is_telling_name,
)
from sweep.inputs.text_cells import (
    Delimiter,
    Line,
    cell_value,
    content_lines,
    is_row,
    parse_rows,
    quote,
    split_cells,
)

_SAMPLE_BYTES = 2**16
_SAMPLE_LINES = 1000
_BLOCK_LINES = 50_000
_DELIMITERS = (",", ";", None)

_LIKE_A_COORDINATE = re.compile(
    r"\W*\w?[.,]\d.*|\W*\d[de]-\d.*|[-+]?[01]|\W*\d+/\d+\W*|\d+%|-?0x[\da-f.]+p.*"
    r"|\d\d?-[a-z]{3}"  # what Excel makes of 1/2
    r"|[-+(\d*/^]*(pi|π|sqrt|√|[¼-¾⅐-⅞])[-+()\d*/^]*",
    re.I,
)
_MISSING = re.compile(rf"[-+]?(nan|inf)|na|n/a|<na>|null|none|missing|\*+|#{EXCEL_ERROR}", re.I)
_WHOLE_NUMBERS = re.compile(r"[\s,;]*\d+([\s,;]+\d+)*[\s,;]*", re.A)
# Times of day, the names of axes as in x=0.5, and brackets.
_AROUND_NUMBERS = re.compile(r"""\d+(:\d\d)+|\b([xyz]|x_?\d+) *=|[=:;\[\](){}<>|\\&"']|\.\.\.""")
_ROW_NAME = re.compile(r'^\s*"(?!(nan?|inf)")[^\W\d][^"]*"[ \t]*[,;]?(?=[^"]+$)', re.I)
# Dakota names the interface of each evaluation in the first column, or after the evaluation's id.
_INTERFACE_HEADER = re.compile(r'\W*(eval_id\W+)?interface(_id)?[\s,;"]+\w', re.I)
_INTERFACE_ROW = re.compile(r"\s*(\d+\s+)?(NO_ID|APPROX_INTERFACE\w*)\s")


def read_text_table(
    file: Path, dimensions: Collection[int] | None, domain: tuple[float, float]
) -> Table:
    """All columns of the table, with their names. Coordinates lie in the interval `domain`."""
    comments: list[Line] = []
    with lines_of(file, comments) as lines:
        sample = list(islice(lines, _SAMPLE_LINES))
        sizes = _size_lines(sample, domain[1])
        sample, lines = _without_row_names([line for line in sample if line not in sizes], lines)
        sample, lines = _without_interface(sample, lines, comments)
        delimiter, width = _layout(sample, dimensions)
        start = _first_row(sample, delimiter, width, domain)
        rows = chain(sample[start:], lines)
        values, numbers = [], []
        while block := list(islice(rows, _BLOCK_LINES)):
            values.append(parse_rows(block, delimiter, width))
            numbers.append(np.array([number for number, _ in block]))
    if start:
        _check_no_empty_column(sample[start - 1][1], sample[start], delimiter, width)
    early = [line for line in comments if line[0] < sample[start][0]]
    names = _header(sample[:start], early, delimiter, width)
    table = Table(np.concatenate(values), names, np.concatenate(numbers))
    _check_size(sizes, table)
    return table


@contextmanager
def lines_of(file: Path, comments: list[Line]) -> Iterator[Iterator[Line]]:
    """The lines with content, in whatever encoding. Early comment lines go into `comments`."""
    with file.open("rb") as binary:
        encoding = sniff_encoding(binary.read(_SAMPLE_BYTES))
    if encoding is None:
        raise TableError("is neither text nor a .npy array")
    with file.open(encoding=encoding, errors="replace") as stream:
        yield content_lines(stream, comments)


def _size_lines(sample: list[Line], largest: float) -> list[Line]:
    """One or two lines above the table that give its number of rows, and perhaps of columns."""
    if all(re.fullmatch(r"\s*-?\d+(,\d+)?", text) for _, text in sample[-2:]) and any(
        "," in text for _, text in sample[:1]
    ):
        return []  # In one column with decimal commas, 1,25 is a node.
    sizes: list[Line] = []
    stated: list[str] = []
    for line in sample[:-1]:
        if _WHOLE_NUMBERS.fullmatch(line[1]):
            numbers = re.findall(r"\d+", line[1])
            if len(stated + numbers) > 2 or numbers[0].startswith("0") or _counts_columns(numbers):
                break
            sizes, stated = [*sizes, line], stated + numbers
        elif sizes or any(is_row(split_cells(line[1], each)) for each in _DELIMITERS):
            break
    return sizes if any(float(number) > max(largest, 2) for number in stated) else []


def _check_size(sizes: list[Line], table: Table) -> None:
    stated = [float(number) for _, text in sizes for number in re.findall(r"\d+", text)]
    rows, width = table.values.shape
    if not stated or (rows in stated and min(stated) <= (width if len(stated) == 2 else rows)):
        return
    raise TableError(
        f"{quote(' '.join(text for _, text in sizes))} is neither a node in the domain nor the "
        f"size of the table, which has {rows} rows and {width} column(s)",
        f"line {sizes[0][0]}",
    )


def _without_row_names(
    sample: list[Line], rest: Iterator[Line]
) -> tuple[list[Line], Iterator[Line]]:
    """Drop the quoted names with which R starts every row, below a header of quoted names."""
    if len(sample) < 3 or '"' not in sample[0][1]:
        return sample, rest
    if not all(_ROW_NAME.match(text) for _, text in sample[1:]):
        return sample, rest

    def unnamed(line: Line) -> Line:
        return line[0], _ROW_NAME.sub("", line[1])

    return list(map(unnamed, sample)), map(unnamed, rest)


def _without_interface(
    sample: list[Line], rest: Iterator[Line], comments: list[Line]
) -> tuple[list[Line], Iterator[Line]]:
    """Drop the column `interface` of a Dakota table, also from a header among the `comments`."""
    row = sample[-1][1] if sample else ""
    headers = [
        (line, found)
        for line in comments + sample[:5]
        if (found := _INTERFACE_HEADER.match(line[1]))
        and len(_words(line[1])) == len(_words(row))
        and (found[1] or not is_row(_words(row)[:1]))  # or else a title: "Interface nodes"
    ]
    found = headers[0][1] if headers else _INTERFACE_ROW.match(row)
    if not found:
        return sample, rest
    cell = r"[^\s,;]+[\s,;]+"
    column = re.compile(rf"^(\s*{cell if found[1] else ''}){cell}")

    def shortened(line: Line) -> Line:
        return line[0], column.sub(r"\1", line[1])

    comments[:] = [shortened(line) if line in dict(headers) else line for line in comments]
    return list(map(shortened, sample)), map(shortened, rest)


def _layout(sample: list[Line], dimensions: Collection[int] | None) -> tuple[Delimiter, int]:
    """The delimiter and the width that make the most lines into rows of numbers."""
    if not sample:
        raise TableError("holds no nodes")
    votes: Counter[tuple[Delimiter, int]] = Counter()
    for delimiter in _DELIMITERS:
        split = (split_cells(text, delimiter) for _, text in sample)
        votes.update((delimiter, len(cells)) for cells in split if is_row(cells))
    if not votes:
        number, text = next(
            (line for line in sample if re.search(r"\d[.,]\d", line[1])), sample[-1]
        )
        raise TableError(
            f"{quote(text)} is not a row of numbers, nor is any other line; a row holds only "
            "numbers, between commas, semicolons, tabs or spaces, and no labels or notes",
            f"line {number}",
        )
    # On a tie the wider wins: the narrower is a header of column numbers or lacks a value.
    best = max(votes, key=lambda layout: (votes[layout], layout[1]))
    if best == (",", 2) and votes[";", 1] >= votes[best] and _decimal_commas(sample, dimensions):
        return ";", 1
    return best


def _decimal_commas(sample: list[Line], dimensions: Collection[int] | None) -> bool:
    """Whether lines such as 0,25 are one number each, rather than two whole ones."""
    if any(re.search(r"\d,(\d\d|[2-9])", text) for _, text in sample):
        return True
    if dimensions is not None and (1 in dimensions) != (2 in dimensions):
        return 1 in dimensions
    raise TableError(
        f"{quote(sample[-1][1])} may be one number or two; write decimal points",
        f"line {sample[-1][0]}",
    )


def _first_row(
    sample: list[Line], delimiter: Delimiter, width: int, domain: tuple[float, float]
) -> int:
    """The position of the first line that is a node, or is meant to be one."""
    split = [split_cells(text, delimiter) for _, text in sample]
    start = next(
        i
        for i, cells in enumerate(split)
        if is_row(cells)
        or _is_damaged(cells, width)
        or _holds_a_node(sample[i][1], delimiter, width, domain)
    )
    cells, below = split[start], split[start + 1 :]
    if not below:
        return start
    names = _column_names(sample[start][1], delimiter, width)
    if len(names) == width and INDEX_NAME.fullmatch(names[0]):
        cells = names[1:]
    if not _counts_columns(cells):
        return start
    if len(cells) == width - 1 or (len(cells) == width and int(cells[-1]) > domain[1]):
        return start + 1
    if len(cells) == width and not _starts_with_a_corner(cells, below):
        raise TableError(
            f"{quote(sample[start][1])} may be a node or the column numbers that pandas writes. "
            "Delete the line if it is a header; write 0.0 for 0 and 1.0 for 1 if it is a node",
            f"line {sample[start][0]}",
        )
    return start


def _is_damaged(cells: list[str], width: int) -> bool:
    """Whether a line with words in it is a broken row rather than a title or a header."""
    if {"x.1", "x.2"} <= {cell.lower() for cell in cells}:  # R's names for a matrix's columns
        return False
    telling = cells if len(cells) == width else cells[:1]
    return any(_LIKE_A_COORDINATE.fullmatch(cell) or _MISSING.fullmatch(cell) for cell in telling)


def _holds_a_node(text: str, delimiter: Delimiter, width: int, domain: tuple[float, float]) -> bool:
    """Whether a line such as "X = [0.5 0.5" is a node among other signs, rather than a title."""
    bare = _AROUND_NUMBERS.sub(" ", text.replace("//", "/"))
    if delimiter == "," or re.search(r"\d\.\d", bare):
        bare = bare.replace(",", " ")
    tokens = split_cells(re.sub(r",(?!\d)", " ", bare), None)
    values = [cell_value(token) if is_row([token]) else np.nan for token in tokens]
    if (
        width == 1
        and re.fullmatch(r"\s*\w+ *(= *[-+\d.,]+|[:=]? \d+)\W*", text)
        and len(tokens) > 1
    ):
        return False  # such as "s = 0.75" or "Run 1"
    for first in range(len(tokens) - width + 1):
        run = values[first : first + width]
        if all(domain[0] <= value <= domain[1] for value in run):
            # In a sentence, one number is a parameter, and the ends of an interval are the domain.
            in_sentence = len(tokens) - width > 1 or "^" in text
            if not (in_sentence and (width == 1 or run in ([0, 1], list(domain)))):
                return True
    return False


def _counts_columns(cells: list[str]) -> bool:
    firsts = (0, 1) if len(cells) > 1 else (0,)
    return any(cells == [str(first + k) for k in range(len(cells))] for first in firsts)


def _starts_with_a_corner(first: list[str], below: list[list[str]]) -> bool:
    """Whether a first line "0" or "0,1" is surely a node."""
    if any(cell in ("0", "1", "-1") or "/" in cell for cells in below for cell in cells):
        return True  # pandas would have written 0.0
    if len(first) > 1 or len(below) < 2 or not all(map(is_row, below)):
        return False
    steps = np.diff([0.0, *(cell_value(cells[0]) for cells in below)])
    return below[-1] != ["1.0"] and bool(np.allclose(steps, steps[0], rtol=0.01, atol=0))


def _check_no_empty_column(header: str, row: Line, delimiter: Delimiter, width: int) -> None:
    number, text = row
    names, cells = header.split(delimiter), text.split(delimiter)
    if delimiter and len(names) == len(cells) and sum(bool(n.strip()) for n in names) > width:
        raise TableError(
            f"{quote(text)} has an empty column under the header {quote(header)}",
            f"line {number}",
        )


def _header(
    titles: list[Line], comments: list[Line], delimiter: Delimiter, width: int
) -> list[str]:
    """The names of the columns, from the lines and the comments above the first row.

    `np.savetxt` writes a header as a comment, with whatever delimiter the user typed, and a row
    of units may stand below it. So the nearest line that consists of familiar names comes first.
    """
    titles, comments = (
        [(number, re.sub(r"\b[fguy]\(x[^()]*\)", "f(x)", text)) for number, text in lines]
        for lines in (titles, comments)
    )  # The commas of f(x,y) are no delimiters.
    above = [re.sub(r"^[\w ]+[:=]", "", text) for _, text in sorted(titles + comments)[::-1]]
    for words in map(_words, above):
        if len(set(words)) == len(words) == width and is_header(words):
            return words
    candidates = [_column_names(text, delimiter, width) for _, text in titles[::-1]]
    for text in above:
        if re.search("[,;\t]", text):
            candidates.append(_column_names(re.sub("[;\t]", ",", text), ",", width))
        elif all(map(is_column_name, _words(text))):
            candidates.append(_column_names(text, None, width))
    telling = (names for names in candidates if any(map(is_telling_name, names)))
    return next(telling, candidates[0] if titles else [])


def _column_names(text: str, delimiter: Delimiter, width: int) -> list[str]:
    """The names in a line: one a column, or all but the first. None if the line is a title."""
    names = [name.strip(' "') for name in text.split(delimiter or ("\t" if "\t" in text else None))]
    while names and not names[-1]:
        names.pop()
    while len(names) > width and not names[0]:
        names.pop(0)
    if len(names) == width - 1 and _counts_columns(names):
        names.insert(0, "")
    return names if len(names) in (width, width - 1) else []


def _words(text: str) -> list[str]:
    """The words of a header, whatever is between them, and without units in brackets."""
    bare = re.sub(r"^\s*[(\[](.*)[)\]]\s*$", r"\1", text)
    return re.findall(r"""[^\s,;|"']+""", re.sub(r"\s[(\[][^)\]]*[)\]]", "", bare))
