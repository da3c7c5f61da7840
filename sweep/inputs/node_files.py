"""Node files: a .npy array or a text table, with one node a row and perhaps its weights."""

import io
import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.numerics.domain import into_domain, is_centred
from sweep.inputs.columns import (
    FIT_WEIGHT,
    IMAGINARY,
    REAL,
    WEIGHT,
    Columns,
    Table,
    TableError,
    interpret,
)
from sweep.inputs.text_table import read_text_table
from sweep.inputs.whole_numbers import GENERATOR_HINT, levels_advice, loose_rows, may_be_generators

MAX_FILE_BYTES = 2**30
UNBOUNDED = (-np.inf, np.inf)

_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook, a .npz or another zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB 5.0 MAT": "a MATLAB .mat file",
    b"MATLAB 7.3 MAT": "a MATLAB .mat file",
    b"\x89HDF": "an HDF5 file",
    b"\x1f\x8b": "a gzip archive",
}


class NodeFile(NamedTuple):
    points: np.ndarray  # (rows, d)
    cubature_weights: np.ndarray | None = None  # (rows,), real or complex: a rule of all rows
    fit_weights: np.ndarray | None = None  # (rows,): the weights of the squared residuals
    note: str = ""  # of a guess that was made in reading
    unwrapped: np.ndarray | None = None  # the file's points, if they were moved by a period


def read_node_file(
    path: str | os.PathLike[str],
    dimensions: Collection[int] | None = None,
    domain: tuple[float, float] | None = None,
    min_rows: int | None = None,
    periodic: bool = False,
) -> NodeFile:
    """The nodes in a file, with the weights that it gives.

    `dimensions` are the accepted values of d, and `domain` is the closed interval of every
    coordinate; if it is `periodic`, its ends are one point. A wrong or ambiguous file raises
    ValueError with the file, the line and the cause.
    """
    file = Path(path).expanduser()
    if domain != UNBOUNDED:
        return _read_nodes(file, dimensions, domain, min_rows, periodic, domain or (-1.0, 1.0))
    # No number lies outside this domain, yet a line with the table's size must not pass for a node.
    try:
        return _read_nodes(file, dimensions, domain, min_rows, periodic, (-1.0, 1.0))
    except ValueError:
        nodes = _read_nodes(file, dimensions, domain, min_rows, periodic, domain)
        first, rest = nodes.points[0], nodes.points[1:]
        if not len(rest) or np.any(np.abs(first - rest.mean(axis=0)) > 2 * np.ptp(rest, axis=0)):
            raise
        return nodes


def _read_nodes(
    file: Path,
    dimensions: Collection[int] | None,
    domain: tuple[float, float] | None,
    min_rows: int | None,
    periodic: bool,
    bounds: tuple[float, float],
) -> NodeFile:
    """A whole number beyond `bounds` is taken for a count or a label, rather than a coordinate."""
    try:
        table = _read(file, dimensions, bounds)
        columns = interpret(table, dimensions, bounds)
        points = np.array(columns.points, dtype=np.float64, order="C")
        if periodic and is_centred(points, bounds):
            return _wrapped(file, dimensions, bounds, min_rows)
        _check_shape(table, columns, dimensions, min_rows)
        points = into_domain(points, domain) if domain else points
        _check_points(table, points, domain, periodic)
        _check_weights(table, columns.weights)
    except TableError as error:
        raise ValueError(f"node file {file}{_explained(error, file, bounds)}") from None
    except OSError as error:
        raise ValueError(f"node file {file}: cannot be read ({error.strerror})") from None
    if domain == UNBOUNDED and columns.had_index:
        columns.notes.append("the first column is read as the numbers of the rows.")
    given = columns.weights
    rule = given[REAL] + 1j * given[IMAGINARY] if REAL in given else given.get(WEIGHT)
    return NodeFile(points, rule, given.get(FIT_WEIGHT), " Also, ".join(columns.notes))


def write_node_file(path: Path, nodes: NodeFile) -> list[str]:
    """Write one real table, as .npy or else as CSV. Returns the names of its columns."""
    columns = {f"x{axis + 1}": column for axis, column in enumerate(nodes.points.T)}
    if (rule := nodes.cubature_weights) is not None:
        is_complex = np.iscomplexobj(rule)
        columns |= {REAL: rule.real, IMAGINARY: rule.imag} if is_complex else {WEIGHT: rule}
    if nodes.fit_weights is not None:
        columns[FIT_WEIGHT] = nodes.fit_weights
    table = np.column_stack(list(columns.values()))
    with path.open("wb") as file:
        if path.suffix.lower() == ".npy":
            # `np.load(path)` reads only the first array.
            for array in (table, np.array(list(columns))):
                buffer = io.BytesIO()  # Straight into a file, NumPy can overlook a full disk.
                np.save(buffer, array)
                file.write(buffer.getbuffer())
        else:
            np.savetxt(file, table, "%.17g", ",", header=",".join(columns), comments="")
    return list(columns)


def _read(file: Path, dimensions: Collection[int] | None, domain: tuple[float, float]) -> Table:
    size = file.stat().st_size
    if not file.is_file():
        raise TableError("is not a regular file")
    if size > MAX_FILE_BYTES:
        raise TableError(f"has {size:,} bytes; the limit is {MAX_FILE_BYTES:,} (1 GiB)")
    with file.open("rb") as stream:
        start = stream.read(16)
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return _read_array(file)
    for magic, name in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise TableError(f"is {name}; save the nodes as CSV or .npy")
    return read_text_table(file, dimensions, domain)


def _read_array(file: Path) -> Table:
    try:
        array = np.load(file, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise TableError(f"is not a complete .npy array of numbers ({error})") from None
    if array.dtype.kind not in "fiu":
        raise TableError(f"holds values of type {array.dtype}, not real numbers")
    if array.ndim not in (1, 2) or not array.size:
        raise TableError(f"holds an array of shape {array.shape}; it must be (nodes, d)")
    values, names = array.reshape(len(array), -1), []
    with file.open("rb") as stream, suppress(ValueError, EOFError):
        stream.seek(array.offset + array.nbytes)
        second = np.load(stream, allow_pickle=False)
        if second.dtype.kind == "U" and second.shape == values.shape[1:]:
            names = second.tolist()
    return Table(values, names, lines=None)


def _wrapped(
    file: Path,
    dimensions: Collection[int] | None,
    domain: tuple[float, float],
    min_rows: int | None,
) -> NodeFile:
    """Nodes in the period around 0, read again since their range tells a row from a title."""
    period = domain[1] - domain[0]
    nodes = read_node_file(file, dimensions, (-period / 2, period / 2), min_rows)
    note = (
        f"the nodes lie in [{-period / 2:g}, {period / 2:g}]. The basis is periodic, so they are "
        f"taken modulo {period:g}, and a function is sampled in [{domain[0]:g}, {domain[1]:g}]."
    )
    return nodes._replace(
        points=into_domain(nodes.points, domain, periodic=True),
        note=" Also, ".join(filter(None, [nodes.note, note])),
        unwrapped=nodes.points,
    )


def _explained(error: TableError, file: Path, domain: tuple[float, float]) -> str:
    rows = loose_rows(file) if file.is_file() and file.stat().st_size <= MAX_FILE_BYTES else []
    if domain != UNBOUNDED and (advice := levels_advice(rows, domain)):
        return f": {advice}"
    place = f", {error.place}" if error.place else ""
    return f"{place}: {error}" + f". {GENERATOR_HINT}" * may_be_generators(rows)


def _check_shape(
    table: Table, columns: Columns, dimensions: Collection[int] | None, min_rows: int | None
) -> None:
    rows, width = columns.points.shape
    if dimensions is not None and width not in dimensions:
        wanted = " or ".join(str(d) for d in sorted(dimensions))
        others = ["the row numbers"] * columns.had_index + ["the weights"] * bool(columns.weights)
        others += map(repr, columns.passed_over)
        beside = f" beside {' and '.join(others)}" if others else ""
        hint = ""
        if rows in dimensions:
            hint = "; write one node a row, not one a column"
        elif columns.passed_over and width < max(dimensions):
            hint = "; name the coordinates x1, x2, ..."
        elif width > min(dimensions):
            hint = (
                f"; a column of weights needs the name {WEIGHT} in a header, and one of function "
                "values the name response"
            )
        raise TableError(f"{width} column(s){beside}, but d = {wanted}{hint}", table.place(0))
    if min_rows is not None and rows < min_rows:
        raise TableError(
            f"too few rows: the file ends after {rows} nodes, but n = {min_rows}",
            table.place(rows - 1),
        )


def _check_points(
    table: Table, values: np.ndarray, domain: tuple[float, float] | None, periodic: bool
) -> None:
    low, high = domain or (-np.inf, np.inf)
    good = np.isfinite(values) & (values >= low) & (values <= high)
    if good.all():
        return
    row, column = divmod(int(good.argmin()), values.shape[1])
    value = float(values[row, column])
    cause = f"outside the domain [{low:g}, {high:g}]" if np.isfinite(value) else "not finite"
    if periodic and np.isfinite(value):
        half = (high - low) / 2
        cause += f". Nodes are wrapped only if all lie in [{-half:g}, {half:g}]; rescale any others"
    shown = "NaN" if np.isnan(value) else repr(value)
    raise TableError(f"coordinate {column + 1} is {shown}, which is {cause}", table.place(row))


def _check_weights(table: Table, weights: dict[str, np.ndarray]) -> None:
    for role, column in weights.items():
        good = np.isfinite(column) & ((column >= 0) | (role != FIT_WEIGHT))
        if not good.all():
            row = int(good.argmin())
            cause = "negative" if np.isfinite(column[row]) else "not finite"
            raise TableError(f"the {role} is {column[row]:g}, which is {cause}", table.place(row))
        if not column.any() and role in (WEIGHT, FIT_WEIGHT):
            raise TableError(f"every {role} is 0", table.place(0))
