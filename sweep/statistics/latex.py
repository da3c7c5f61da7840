"""Findings as LaTeX tables. They need the package booktabs, and nothing else."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from sweep.statistics.brackets import is_wide
from sweep.statistics.findings import Finding
from sweep.statistics.phrases import Row
from sweep.statistics.tables import explanations, interval_text, readable

_MOST_DIGITS, _UNSURE_DIGITS = 6, 2  # of an exact value, and of one that has no interval
_FLOATS_AT_ONCE = 12  # LaTeX holds back only so many tables
_NUMBER = re.compile(r"(-?)(inf|\d+(?:\.\d+)?)(?:e(-?\d+))?")
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")  # that every font has
_SPECIAL = {
    **{letter: "\\" + letter for letter in "_%&#${}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # These would join their neighbours in a ligature, or be read as an argument of the last row.
    **{letter: "{" + letter + "}" for letter in "-`'[*"},
    "ß": r"\ss{}",
    "‖": r"$\|$",
    "−": "$-$",
    "≤": r"$\le$",
    "σ": r"$\sigma$",
    "δ": r"$\delta$",
}


def as_latex(found: Sequence[Finding], confidence: float) -> str:
    """A table for each finding, to be included in a document."""
    parts = [r"% The preamble needs \usepackage{booktabs}."]
    for number, finding in enumerate(found, start=1):
        parts += [_table(finding, confidence), *[r"\clearpage"] * (number % _FLOATS_AT_ONCE == 0)]
    return "\n\n".join(parts) + "\n"


def escaped(text: str) -> str:
    r"""LaTeX that prints this text. A letter that the standard fonts lack shows its code point.

    >>> print(escaped("50%_ä\\中"))
    50\%\_ä\textbackslash{}(U+4E2D)
    """
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    base, *accents = list(unicodedata.normalize("NFD", letter))
    is_known = base.isascii() and base.isprintable() and ord(letter) < 0x180
    return letter if is_known and set(accents) <= _ACCENTS else f"(U+{ord(letter):04X})"


def _table(finding: Finding, confidence: float) -> str:
    shared, cells = readable(finding, estimate_text)
    statistics = set(map(str, finding.rows["statistic"]))
    columns = [cells[name].map(_as_math if name in statistics else escaped) for name in cells]
    notes = [f"Square brackets hold {100 * confidence:g}% confidence intervals."]
    notes += ["† has no interval."] * any(
        cells[name].str.contains("†").any() for name in statistics
    )
    title = finding.title + f"; {shared}" * bool(shared)
    caption = escaped(" ".join([f"{title}.", *notes, *explanations(cells)]))
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small",
            r"\caption{" + caption.replace("(U+2020)", r"$\dagger$") + "}",
            r"\begin{tabular}{" + "l" * len(columns) + "}",
            r"\toprule",
            " & ".join(map(escaped, cells.columns)) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in zip(*columns, strict=True)),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def estimate_text(row: Row, bare: bool, _: Callable[[float], str] | None = None) -> str:
    """To the second digit of the uncertainty. Ends are rounded outwards, so they still hold.

    >>> estimate_text({"estimate": 0.531949, "low": 0.52871, "high": 0.53622}, False)
    '0.5319 [0.5287, 0.5363]'
    """
    estimate, low, high = row["estimate"], row["low"], row["high"]
    lower, upper = row.get("estimate_lower", estimate), row.get("estimate_upper", estimate)
    finite = [value for value in (estimate, low, high) if math.isfinite(value)]
    size = abs(estimate) if math.isfinite(estimate) and estimate else max(map(abs, [0, *finite]))
    is_open = not (math.isfinite(low) and math.isfinite(high))
    is_seen = bare and not is_open or row.get("statistic") == "max"  # a value, and no estimate
    uncertainty = upper - lower if is_seen else math.inf if is_open else (high - low) / 2
    power = math.floor(math.log10(size)) if size else 0
    place = power + 1 - (_MOST_DIGITS if uncertainty == 0 else _UNSURE_DIGITS)
    if 0 < uncertainty < math.inf:
        place = min(max(math.floor(math.log10(uncertainty)) - 1, power + 1 - _MOST_DIGITS), power)

    def rounded(value: float, direction: str) -> float:
        if not math.isfinite(value):
            return value
        units = Decimal(repr(float(value))).scaleb(-place).to_integral_value(direction)
        return float(units.scaleb(place))

    def number(value: float) -> str:
        if not math.isfinite(value) or not value:
            return "-" if math.isnan(value) else f"{value:g}"
        shift = 0 if -4 < power < 5 else power
        text = f"{Decimal(repr(value)).scaleb(-shift):.{max(shift - place, 0)}f}"
        text = text.rstrip("0").rstrip(".") if uncertainty == 0 and "." in text else text
        return text + f"e{shift}" * bool(shift)

    is_exact = low == high
    directions = {"estimate_lower": ROUND_FLOOR, "low": ROUND_FLOOR}
    directions |= {"estimate_upper": ROUND_CEILING, "high": ROUND_CEILING}
    shown = {"estimate": rounded(estimate, ROUND_HALF_EVEN)}
    for name, direction in directions.items():
        # The two readings decide whether a bracket is called wide, so they stay unless it is.
        if name in ("low", "high") or (name in row and is_wide(lower, upper)):
            shown[name] = rounded(row[name], ROUND_HALF_EVEN if is_exact else direction)
    unsure = math.isfinite(estimate) and not is_seen and not any(map(math.isfinite, (low, high)))
    return interval_text({**row, **shown}, bare, number) + "†" * unsure


def _as_math(text: str) -> str:
    """For the result of `estimate_text`."""

    def typeset(found: re.Match[str]) -> str:
        sign, digits, power = found.groups()
        digits = r"\infty" if digits == "inf" else digits
        return f"${sign}{digits}" + (rf"\cdot 10^{{{power}}}$" if power else "$")

    text = _NUMBER.sub(typeset, text).replace("†", r"$^\dagger$")
    return "{" + text.replace("≤", r"$\le$").replace(">", "$>$") + "}"
