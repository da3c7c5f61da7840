"""Rules that choose the basis functions, or their number. They are parsed, never evaluated."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np

from solvers.bases.capabilities import Local, Multilevel
from solvers.errors import NotApplicable
from solvers.limits import MAX_M, MAX_M_TIMES_D
from solvers.nodes.base import NodeType
from solvers.numerics.chosen_sets import degree_count, degree_set, listed_set
from solvers.numerics.index_sets import ranks_of
from solvers.spaces.rows import read_rows
from solvers.spaces.space import Space, with_indices
from solvers.theory.bounds import capacity

DEFAULT_M_RULE = "n/(4 log n)"
_FEW = 64  # functions, on which a load is seen to be linear

_NUMBER = r"(?:\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})(?:e[+-]?\d{1,2})?"
_FACTOR = re.compile(
    rf"\s*\*?\s*(?:(?P<number>{_NUMBER})"
    r"|(?:(?P<log>(?:log|ln)\s*(?:n|\(\s*n\s*\)))|(?P<root>sqrt\s*(?:n|\(\s*n\s*\)))|n)"
    rf"(?:\s*(?:\^|\*\*)\s*(?:(?P<power>{_NUMBER})|\((?P<ratio>\d{{1,3}}/[1-9]\d?)\)))?)\s*"
)
_DEGREE = re.compile(r"(?:(max(?:imum|imal)?|total)[ _-]?)?degree ?[=:]? ?(\d{1,9})")
_MOST_COMPONENT = 10**7
_FORMS = (
    'a count such as "50", "theory", a formula such as "n/2", "n/(4 log n)" or "2 n^0.5", '
    '"degree 4", "max degree 4" or "file:PATH"'
)


@dataclass(frozen=True)
class MRule:
    """floor(factor * n^power * (log n)^log_power), the largest m that the theorems allow, the
    indices up to a degree, or those of a file.
    """

    label: str = field(compare=False)
    factor: Fraction = Fraction(1)
    power: Fraction = Fraction(0)
    log_power: Fraction = Fraction(0)
    theory: bool = False
    degree: int | None = None
    of_each_axis: bool = False  # the degree bounds each axis, and otherwise their sum
    file: str | None = None
    indices: tuple[tuple[int, ...], ...] = field(default=(), compare=False, repr=False)

    def size(self, space: Space, node_type: NodeType, n: int, delta: float) -> int:
        """m for n actual nodes."""
        if self.file or self.degree is not None:
            return self._listed_size(space)
        if self.theory:
            return _largest_allowed(space, node_type, capacity(n, delta))
        if self.log_power == 0 and self.power.denominator == 1:
            return math.floor(self.factor * Fraction(n) ** self.power)
        if n == 1:
            return 0
        value = self.factor * n ** float(self.power) * math.log(n) ** float(self.log_power)
        # 1000^(1/3) must not be rounded down to 9.
        return math.floor(value * (1 + 1e-15))

    def _listed_size(self, space: Space) -> int:
        basis = space.system
        if space.cloud or basis.offering(Local) or basis.offering(Multilevel):
            raise NotApplicable(
                f'm_rule "{self.label}" needs functions with degrees, and those of {basis.name} '
                "have none; give their number"
            )
        if self.degree is not None:
            if not space.is_product:
                return (self.degree + 1) ** 2
            return degree_count(space.d, self.degree, self.of_each_axis, basis.two_sided)
        if not space.is_product:
            raise NotApplicable(f'on the sphere, use "degree p" in place of "{self.label}"')
        if (columns := len(self.indices[0])) != space.d:
            raise NotApplicable(f"{self.label} has {columns} columns, and d = {space.d}")
        if not basis.two_sided and min(map(min, self.indices)) < 0:
            raise NotApplicable(f"{self.label} has a negative index, and {basis.name} has none")
        return len(self.indices)

    def applied(self, space: Space) -> Space:
        """The space whose first `size` functions are those that the rule keeps."""
        if not space.is_product or not (self.file or self.degree is not None):
            return space
        two_sided, listed = space.system.two_sided, np.array(self.indices, dtype=np.int64)
        if self.degree is not None:
            return with_indices(
                space, degree_set(space.d, self.degree, self.of_each_axis, two_sided)
            )
        return with_indices(space, listed_set(ranks_of(listed) if two_sided else listed))


def _largest_allowed(space: Space, node_type: NodeType, allowed: float) -> int:
    """Each load takes an index set, so it is asked for few m, and for none far above the answer."""

    @cache
    def excess(m: int) -> float:
        """Negative if m is allowed, and otherwise positive and finite."""
        load = node_type.guarantee(space, m).load
        return (min(load, 1e300) - allowed) or -0.5

    if allowed < 1 or not excess(1) < 0:
        return 0
    if allowed > _FEW and space.system.has_unit_modulus:
        step = excess(2) - excess(1)
        if step > 0 and excess(_FEW) - excess(1) == (_FEW - 1) * step:  # Each function adds it.
            return 1 + math.floor(-excess(1) / step)
    # N(m) >= m for every orthonormal system.
    limit = min(MAX_M, MAX_M_TIMES_D // space.d)
    low, most = 1, min(math.floor(allowed), limit + 1)
    while excess(high := min(8 * low, most)) < 0:
        if high > limit:
            raise NotApplicable(f'm_rule "theory" gives an m above {limit}, the limit for this d')
        if high == most:
            return most
        low = high
    from scipy.optimize import brentq  # slow to import

    m = int(brentq(lambda x: excess(round(x)), low, high, xtol=0.5))
    while excess(m) > 0:
        m -= 1
    while excess(m + 1) < 0:
        m += 1
    return m


def _read_indices(path: Path) -> tuple[tuple[int, ...], ...]:
    rows = read_rows(path)
    if (bad := rows[~((rows == np.rint(rows)) & (np.abs(rows) <= _MOST_COMPONENT))]).size:
        raise ValueError(f"{path}: {bad[0]:g} is no whole number up to {_MOST_COMPONENT:,}")
    indices = tuple(map(tuple, rows.astype(np.int64).tolist()))
    index, count = Counter(indices).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{path} has the index {list(index)} more than once")
    if rows.any(axis=1).all():
        raise ValueError(
            f"{path} lacks the index {[0] * rows.shape[1]} of the first function, without which a "
            "fit misses every constant; indices count from 0"
        )
    return indices


def parse_m_rule(rule: str | int, folder: Path | None = None) -> MRule:
    """A rule's file is read from `folder`. Without that, the rule serves only as a label."""
    prefix, colon, file = (part.strip() for part in str(rule).partition(":"))
    if colon and file and prefix.lower() == "file":
        indices = _read_indices(folder / Path(file).expanduser()) if folder else ()
        return MRule(f"file:{file}", file=file, indices=indices)
    label = " ".join(str(rule).lower().split())
    if match := _DEGREE.fullmatch(label):
        return MRule(label, degree=int(match[2]), of_each_axis=match[1] not in (None, "total"))
    if label == "theory":
        return MRule(label, theory=True)
    try:
        above, *below = re.split(r"/(?![^()]*\))", label)
        factor, power, log_power = _product(above)
        for divisor in below:
            # Without brackets, "n/4 log n" could mean either.
            divided = _product(divisor, single=not divisor.strip().startswith("("))
            factor, power, log_power = (
                factor / divided[0],
                power - divided[1],
                log_power - divided[2],
            )
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"m_rule = {rule!r} is not understood; use {_FORMS}") from None
    if factor <= 0 or not 0 <= power <= 1 or abs(log_power) > 20:
        raise ValueError(f"m_rule = {rule!r} must be positive, and at most linear; use {_FORMS}")
    return MRule(label, factor, power, log_power)


def _product(text: str, single: bool = False) -> tuple[Fraction, Fraction, Fraction]:
    """The constant, the power of n and the power of log n in a product of factors."""
    text = text.strip()
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    matches = list(_FACTOR.finditer(text))
    numbers = sum(match["number"] is not None for match in matches)
    covered = "".join(match[0] for match in matches) == text and not text.startswith("*")
    if not matches or not covered or numbers > 1 or (single and len(matches) > 1):
        raise ValueError(text)
    factor, power, log_power = Fraction(1), Fraction(0), Fraction(0)
    for match in matches:
        exponent = Fraction(match["power"] or match["ratio"] or 1)
        if match["number"]:
            factor = Fraction(match["number"])
        elif not match["log"]:
            power += exponent / (2 if match["root"] else 1)
        elif exponent == 1 or "(" in match["log"]:  # "log n^2" could mean either, too
            log_power += exponent
        else:
            raise ValueError(text)
    return factor, power, log_power
