"""What each column of a node file is: row numbers, a coordinate, weights or responses."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

WEIGHT, REAL, IMAGINARY, FIT_WEIGHT = "weight", "weight_real", "weight_imag", "fit_weight"

INDEX_NAME = re.compile(r"|index|idx|id|i|nr?\.?|no\.?|row|node|%?eval_id|unnamed: ?\d+", re.I)
# The first pattern that matches a name decides.
_WEIGHT_NAMES = {
    FIT_WEIGHT: r"(fit|ls|lsq|least[ _-]?squares?)[ _.-]?(weights?|w)",
    REAL: r"(weights?|w)[ _.-]?re(al)?",
    IMAGINARY: r"(weights?|w)[ _.-]?im(ag)?",
    WEIGHT: r"(\w+[ _.-]?)?(weight|gewicht|poids).*|pesos?"
    r"|w(ts?|gts?|ght)|w_?[ijkq]|w[(\[][ijk][)\]]",
}
_WEIGHT_SYMBOL = re.compile(r"q(_?[ijk])?|omega|ω|lambda|mass")  # only beside named axes
_DAKOTA_RESPONSE = re.compile(r"(response_fn|obj_fn|least_sq_term|nln_(in)?eq_con)(_\d+)?")
_RESPONSE = re.compile(
    r"f|f_?[ijkx]|f\(.*\)|fval|y_?(true|obs|pred|hat)|out|val"
    r"|(response|output|result|target|objective|observation|qoi|(f\w*[ _.-]?)?value)s?[ _.-]?\d*"
    rf"|{_DAKOTA_RESPONSE.pattern}"
)
_RESPONSE_SYMBOL = re.compile(r"[a-su-z](_?\d+)?")  # only beside x1, x2, ...; t is a further axis
_NUMBERED_AXIS = re.compile(r"x\W?_?\d+\W?")
_FURTHER_AXIS = re.compile(r"t|[yz]_?\d+")
_NUMBERED_NAME = re.compile(r"(\D+)(\d+)\W?")
_SHORT_NAME = re.compile(r"[^\W\d]|\D{1,6}\d{1,3}\W?|index|idx|id|row|(node|point)s?")

_LEAST_ROWS = 8  # for which no coordinate has the sum of a column of weights by chance
_SMALL_MEAN = 0.1  # nor, if it is positive, a mean below this
_SIGNED_MEAN = 0.2  # nor, if it has signs, a mean modulus below this
_ROUNDED_SUM, _EXACT_SUM = 1e-3, 1e-9


class TableError(Exception):
    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place


class Table(NamedTuple):
    """All numbers of a file."""

    values: np.ndarray  # (rows, columns)
    names: list[str]  # one a column; or none; or one too few, as R writes above row names
    lines: np.ndarray | None  # the line of each row; None for a binary file

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


class Columns(NamedTuple):
    points: np.ndarray  # (rows, d), in the order of the axes
    weights: dict[str, np.ndarray]  # by WEIGHT, REAL, IMAGINARY and FIT_WEIGHT
    had_index: bool
    passed_over: list[str]  # the names of responses, and of other columns that are not read
    notes: list[str]  # of guesses


def is_column_name(name: str) -> bool:
    """Whether a word in a comment is surely the name of a column, and not part of a sentence."""
    name = name.lower()
    return bool(_SHORT_NAME.fullmatch(name) or _weight_role(name) or _WEIGHT_SYMBOL.fullmatch(name))


def is_header(words: list[str]) -> bool:
    """Whether the words of a comment, one for each column, are surely the names of the columns."""
    names = [word.lower() for word in words]
    return (
        all(is_column_name(name) or name == "f(x)" for name in names)
        or len(_named_axes([name for name in names if not _RESPONSE.fullmatch(name)][:2])) == 2
        or names[0] == "eval_id"
        or bool(_DAKOTA_RESPONSE.fullmatch(names[-1]))
    )


def is_telling_name(name: str) -> bool:
    """Whether a name changes how its column is read: that of an axis, or of weights."""
    name = name.lower()
    return bool(
        name in ("x", "y", "z", "w") or _NUMBERED_NAME.fullmatch(name) or _weight_role(name)
    )


def interpret(
    table: Table, dimensions: Collection[int] | None, domain: tuple[float, float]
) -> Columns:
    """Tell the columns apart. `dimensions` are the accepted values of d."""
    dimensions = dimensions or ()
    values, names = _without_index(table, largest=domain[1])
    indices = table.values.shape[1] - values.shape[1]
    is_dakota = bool(names) and table.names[0].lower().endswith("eval_id")
    responses = _responses(names, dimensions)
    kept = [column for column in range(values.shape[1]) if column not in responses]
    passed_over, notes = [names[column] for column in responses], []
    if responses:
        values, names = values[:, kept], [names[column] for column in kept]

    roles = _named_weights(table, names, symbols=not is_dakota or names[-1] == "w")
    if not roles and values.shape[1] > 1 and not is_dakota:
        column = _doubtful_weights(table, values, names, dimensions, domain)
        if column is not None:
            roles = {WEIGHT: column}
            notes.append(
                f"column {indices + kept[column] + 1} is read as cubature weights, which a header "
                "could confirm."
            )
    axes = [column for column in range(values.shape[1]) if column not in roles.values()]
    if not axes:
        raise TableError("holds weights, but no coordinates", table.place(0))
    if names:
        spare = _spare([names[column] for column in axes], dimensions, is_dakota, bool(responses))
        passed_over += spare
        axes = [column for column in axes if names[column] not in spare]
    if passed_over:
        notes.append(
            f"no coordinates are taken from {', '.join(map(repr, passed_over))}. To change that, "
            f"name the coordinates x1, x2, ..., or name a column of cubature weights {WEIGHT!r}."
        )
    axis_names = [names[column] for column in axes if names]
    if _leaves_doubt(axis_names, len(axes), dimensions, is_dakota and not passed_over):
        last = repr(axis_names[-1]) if names else f"column {indices + axes[-1] + 1}"
        notes.append(
            f"{len(axes)} columns are read as coordinates, {last} among them. If one holds weights "
            f"or responses, name it {WEIGHT} or response in a header; x1, x2, ... are coordinates."
        )
    if names and (order := _axis_order(axis_names)) is not None:
        axes = [axes[position] for position in order]
    weights = {role: np.array(values[:, column], np.float64) for role, column in roles.items()}
    return Columns(values[:, axes], weights, indices > 0, passed_over, notes)


def _named_axes(names: list[str]) -> list[str]:
    """Those of the names that are x1, x2, ..., or else x, y and z."""
    numbered = list(filter(_NUMBERED_AXIS.fullmatch, names))
    letters = [name for name in names if name in ("x", "y", "z")]
    return numbered or (letters if _is_of_axes(letters) else [])


def _responses(names: list[str], dimensions: Collection[int]) -> list[int]:
    """The columns that the header calls values of a function."""
    sure = list(filter(_RESPONSE.fullmatch, names))
    if not _named_axes(names):  # "Test results" is a title, and e, f or f, g are axes.
        sure = [
            name
            for name in sure
            if not name.endswith("s") and not (name == "f" and {"e", "g"} & set(names))
        ]
    weights = [name for name in names if _weight_role(name) or name in ("w", "q")]
    others = [name for name in names if name not in sure + weights]
    axes, likely = _named_axes(others), []
    in_a_row = len(axes) > 1 and others[others.index(axes[0]) + 1] in axes  # unlike x1, y1, x2, y2
    if in_a_row and _NUMBERED_AXIS.fullmatch(axes[0]):
        likely = [name for name in others if name not in axes and _RESPONSE_SYMBOL.fullmatch(name)]
    elif len(others) > 1 and not {"x", "z"} & set(others):
        leads = len(others) > 2 and others[0] == "y" and _is_of_axes(others[1:])
        likely = ["y"] if leads or others[-1] == "y" else []
    # The spec's d may ask for them as coordinates, unless the header leaves no doubt.
    if len(others) - len(likely) not in dimensions:
        if len(others) in dimensions:
            likely = []
        elif len(others) + len(sure) in dimensions and not (
            axes == others or any(map(_DAKOTA_RESPONSE.fullmatch, sure))
        ):
            return []
    return [column for column, name in enumerate(names) if others and name in sure + likely]


def _spare(
    names: list[str], dimensions: Collection[int], is_dakota: bool, had_responses: bool
) -> list[str]:
    """The columns of unknown names for which d leaves no room. Dakota puts its responses last."""
    axes = _named_axes(names)
    if len(axes) in dimensions and (is_dakota or len(names) not in dimensions):
        spare = [name for name in names if name not in axes]
        return spare if is_dakota or not any(map(_FURTHER_AXIS.fullmatch, spare)) else []
    fitting = [d for d in dimensions if d <= len(names)]
    if is_dakota and len(fitting) == 1 and not (axes or had_responses):
        return [] if _is_of_axes(names[: fitting[0] + 1]) else names[fitting[0] :]
    return []


def _leaves_doubt(names: list[str], width: int, dimensions: Collection[int], wary: bool) -> bool:
    """Whether one of the columns that are left as coordinates might be something else."""
    if names and _is_of_axes(names) and not names[0].startswith("v"):
        return False
    beside_axes = len(list(filter(_NUMBERED_AXIS.fullmatch, names))) > 1
    suspect = wary or beside_axes or any(map(_RESPONSE.fullmatch, names))
    return width in dimensions and (suspect or any(d < width for d in dimensions))


def _without_index(table: Table, largest: float) -> tuple[np.ndarray, list[str]]:
    """Drop leading columns that number the rows. The names come back in lower case."""
    values, names = table.values, [name.lower() for name in table.names]
    while values.shape[1] > 1:
        first, has_name = values[:, 0], len(names) == values.shape[1]
        whole = bool(np.all(first == np.floor(first)))
        counts_rows = len(first) > 2 and first[0] in (0, 1) and bool(np.all(np.diff(first) == 1))
        # What a filter or a shuffle leaves of the row numbers is no coordinate either.
        labels_rows = whole and first.max() > largest and len(set(first.tolist())) == len(first) > 2
        named = has_name and bool(INDEX_NAME.fullmatch(names[0]))
        if not (counts_rows or labels_rows or (named and whole)):
            break
        values, names = values[:, 1:], names[1:] if has_name else names
    if len(names) != values.shape[1]:
        return values, []
    if not names[0]:
        raise TableError(
            "the first column has no name, like an index, but does not hold row numbers; name it "
            "if it is a coordinate, or else remove it",
            table.place(0),
        )
    return values, names


def _weight_role(name: str) -> str | None:
    return next((role for role, names in _WEIGHT_NAMES.items() if re.fullmatch(names, name)), None)


def _named_weights(table: Table, names: list[str], symbols: bool) -> dict[str, int]:
    """The columns that the header calls weights, by their roles. `symbols` admits w and q."""
    roles: dict[str, int] = {}
    for column, name in enumerate(names):
        role, others = _weight_role(name), names[:column] + names[column + 1 :]
        if symbols and (
            (name == "w" and not _w_may_be_an_axis(names))
            or (_WEIGHT_SYMBOL.fullmatch(name) and _is_of_axes(others))
        ):
            role = WEIGHT
        if role in roles:
            raise TableError(
                f"the columns {names[roles[role]]!r} and {name!r} both hold weights. Name cubature "
                f"weights {WEIGHT!r}, and least-squares weights {FIT_WEIGHT!r}",
                table.place(0),
            )
        if role is not None:
            roles[role] = column
    if roles.keys() - {FIT_WEIGHT} not in (set(), {WEIGHT}, {REAL, IMAGINARY}):
        raise TableError(
            f"give cubature weights either as {WEIGHT!r}, or as {REAL!r} and {IMAGINARY!r}",
            table.place(0),
        )
    return roles


def _w_may_be_an_axis(names: list[str]) -> bool:
    if any(map(_weight_role, names)):
        return "v" in names or {"x", "y", "z"} <= set(names)
    return {"u", "v"} <= set(names) or sorted(names) == list("wxyz") or names == ["w"]


def _doubtful_weights(
    table: Table,
    values: np.ndarray,
    names: list[str],
    dimensions: Collection[int],
    domain: tuple[float, float],
) -> int | None:
    """A column that no name settles, but whose values show it to be cubature weights."""
    rows, width = values.shape
    if "w" in names:
        candidates = [names.index("w")]
    elif names and _is_of_axes(names) and not names[0].startswith("v"):
        return None  # V1, V2, ... are what R calls columns that have no names.
    else:
        candidates = [width - 1, 0]
    as_axis, as_weights = width in dimensions, width - 1 in dimensions
    for column in candidates:
        entries = values[:, column]
        positive = rows >= _LEAST_ROWS and bool(entries.min() > 0)
        volumes = np.array([1, float(domain[1] - domain[0]) ** (width - 1)])
        error = np.abs(entries.sum() / volumes - 1).min()
        sums_up = (positive and error < _ROUNDED_SUM) or (not as_axis and error < _EXACT_SUM)
        beside_xyz = sorted(names) == list("wxyz")
        # Signed coordinates add up to 1 now and then, as do all those of the grid -1 + 2 j / n.
        signed = (
            rows >= _LEAST_ROWS
            and error < (_ROUNDED_SUM if np.abs(entries).mean() < _SIGNED_MEAN else _EXACT_SUM)
            and np.sum(np.abs(values.sum(axis=0) - entries.sum()) < _ROUNDED_SUM) == 1
        )
        if as_weights and (sums_up or signed or (beside_xyz and not as_axis)):
            return column
        small = entries.min() == entries.max() or entries.mean() < _SMALL_MEAN
        doubtful = (positive and small) or beside_xyz or _stands_beside_axes(names, column)
        if as_axis and (sums_up or (as_weights and doubtful)):
            raise TableError(
                f"column {column + 1} of {width} may be a coordinate or weights. Say which in a "
                f"header: x1, x2, ... for the coordinates, {WEIGHT} for weights, and response for "
                "a column that is neither",
                table.place(0),
            )
    return None


def _stands_beside_axes(names: list[str], column: int) -> bool:
    """As in x,y,density. A single letter, as in x,y,t, is the name of a further axis."""
    others = names[:column] + names[column + 1 :]
    return bool(names) and len(names[column]) > 1 and "x" in others[0] and _is_of_axes(others)


def _is_of_axes(names: list[str]) -> bool:
    return _axis_order(names) is not None


def _axis_order(names: list[str]) -> np.ndarray | None:
    """Where each axis is, if the names are those of axes: x, y, z or x1, x2, ..."""
    if sorted(names) in (["x"], ["x", "y"], ["x", "y", "z"]):
        return np.argsort(names)
    numbered = [match for name in names if (match := _NUMBERED_NAME.fullmatch(name))]
    if len(numbered) == len(names) and len({match[1] for match in numbered}) == 1:
        return np.argsort([int(match[2]) for match in numbered], kind="stable")
    return None
