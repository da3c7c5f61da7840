"""Rules that choose the number of basis functions. They are parsed, never evaluated."""

import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

from solvers.errors import NotApplicable
from solvers.limits import MAX_M, MAX_M_TIMES_D
from solvers.nodes.base import NodeType
from solvers.spaces.space import Space
from solvers.theory.bounds import capacity

DEFAULT_M_RULE = "n/(4 log n)"
_FEW = 64  # functions, on which a load is seen to be linear

_NUMBER = r"(?:\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})(?:e[+-]?\d{1,2})?"
_FACTOR = re.compile(
    rf"\s*\*?\s*(?:(?P<number>{_NUMBER})"
    r"|(?:(?P<log>(?:log|ln)\s*(?:n|\(\s*n\s*\)))|(?P<root>sqrt\s*(?:n|\(\s*n\s*\)))|n)"
    rf"(?:\s*(?:\^|\*\*)\s*(?:(?P<power>{_NUMBER})|\((?P<ratio>\d{{1,3}}/[1-9]\d?)\)))?)\s*"
)
_FORMS = 'a count such as "50", "theory", or a formula such as "n/2", "n/(4 log n)" or "2 n^0.5"'


@dataclass(frozen=True)
class MRule:
    """floor(factor * n^power * (log n)^log_power), or the largest m that the theorems allow."""

    label: str = field(compare=False)
    factor: Fraction = Fraction(1)
    power: Fraction = Fraction(0)
    log_power: Fraction = Fraction(0)
    theory: bool = False

    def size(self, space: Space, node_type: NodeType, n: int, delta: float) -> int:
        """m for n actual nodes."""
        if self.theory:
            return _largest_allowed(space, node_type, capacity(n, delta))
        if self.log_power == 0 and self.power.denominator == 1:
            return math.floor(self.factor * Fraction(n) ** self.power)
        if n == 1:
            return 0
        value = self.factor * n ** float(self.power) * math.log(n) ** float(self.log_power)
        # 1000^(1/3) must not be rounded down to 9.
        return math.floor(value * (1 + 1e-15))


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


def parse_m_rule(rule: str | int) -> MRule:
    label = " ".join(str(rule).lower().split())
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
