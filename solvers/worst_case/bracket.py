"""An interval that holds a worst-case error."""

import math
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Array


class Bracket(NamedTuple):
    """An interval that holds a worst-case error, as `integration_error` returns it.

    Parameters
    ----------
    lower, upper : float
        lower <= the true error <= upper. `upper` may be infinite.

    Examples
    --------
    >>> Bracket(2.0, 2.5).width
    0.25
    """

    lower: float
    upper: float

    @property
    def width(self) -> float:
        """upper / lower - 1, which `tolerance` limits. It is infinite if `lower` is 0."""
        return self.upper / self.lower - 1 if self.lower > 0 else math.inf

    def widened(self, relative: float = 0.0, absolute: float = 0.0) -> "Bracket":
        """Move both ends outward.

        Parameters
        ----------
        relative, absolute : float
            Each end moves by this share of itself, and then by this amount.

        Returns
        -------
        Bracket
            Its lower end is at least 0.

        Examples
        --------
        >>> Bracket(2.0, 4.0).widened(relative=0.25, absolute=0.5)
        Bracket(lower=1.0, upper=5.5)
        """
        return Bracket(*widened(np.array(self), relative, absolute).tolist())

    def within(self, other: "Bracket") -> "Bracket":
        """Intersect two brackets of the same error.

        Parameters
        ----------
        other : Bracket

        Returns
        -------
        Bracket

        Raises
        ------
        ArithmeticError
            If they are disjoint.

        Examples
        --------
        >>> Bracket(1.0, 3.0).within(Bracket(2.0, 4.0))
        Bracket(lower=2.0, upper=3.0)
        """
        both = Bracket(max(self.lower, other.lower), min(self.upper, other.upper))
        if not both.lower <= both.upper:
            raise ArithmeticError(f"the brackets {self} and {other} contradict each other")
        return both


UNKNOWN = Bracket(0.0, math.inf)


def widened(ends: Array, relative: Array | float, absolute: Array | float = 0.0) -> Array:
    """Brackets of shape (2, ...), moved outward."""
    lower = np.maximum(ends[0] * (1 - relative) - absolute, 0.0)
    return np.array([lower, ends[1] * (1 + relative) + absolute])
