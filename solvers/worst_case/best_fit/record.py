"""What has been shown of each size so far."""

import math

import numpy as np

from solvers.numerics.arrays import Array
from solvers.worst_case.best_fit.fits import Best, Fits, usable_sizes

_MOST_SLACK = 0.1  # of a squared error, where the engine's bracket is wide anyway


class Record:
    """Bounds on the squared errors, with the index m - 1. At first they are sigma^2.

    `lower` is infinite where there is no fit, and `upper` is NaN until a fit is known to exist.
    Like the routes, both leave out the error of numerical eigenvalues.
    """

    def __init__(self, fits: Fits, left_out: Array) -> None:
        self.fits, self._error = fits, fits.space.eigenvalue_error
        usable = np.fromiter(usable_sizes(fits.space, len(left_out)), int) - 1
        self.lower, self.upper = np.full(len(left_out), np.inf), np.full(len(left_out), np.nan)
        self.lower[usable] = left_out[usable]
        self.is_final = np.zeros(len(left_out), dtype=bool)  # the engine has had its turn

    def _least_upper(self) -> int | None:
        """Its place. `nanargmin` would take a NaN for as small as an infinite bound."""
        known = np.flatnonzero(~np.isnan(self.upper))
        return int(known[self.upper[known].argmin()]) if len(known) else None

    def goal(self) -> float:
        """The lower bound that rules a size out."""
        if (best := self._least_upper()) is None:
            return math.inf
        lower, upper = float(self.lower[best]), float(self.upper[best])
        goal = (upper + self._error) / (1 + self.fits.tolerance) ** 2 * (1 + 1e-14) + self._error
        if self.is_final[best] and lower < goal:
            return lower * max(lower / upper, 1 - _MOST_SLACK)
        return goal

    def open_sizes(self) -> Array:
        """Those that are neither ruled out nor final, by their lower bounds."""
        left = np.flatnonzero((self.lower < self.goal()) & ~self.is_final)
        return left[np.argsort(self.lower[left], kind="stable")] + 1

    def add(self, m: int, lower: float, upper: float) -> None:
        self.lower[m - 1] = max(self.lower[m - 1], lower)
        self.upper[m - 1] = np.fmin(self.upper[m - 1], upper)

    def ask_engine(self, m: int) -> None:
        if (found := self.fits.bracket(m)) is None:
            self.lower[m - 1 :], self.upper[m - 1 :] = np.inf, np.nan
        else:
            lower, upper = (end * end for end in found)
            self.add(m, lower and lower + self._error, upper - self._error)
            self.is_final[m - 1] = True

    def best(self) -> Best:
        if (best := self._least_upper()) is None:
            return Best()
        lower, upper = max(self.lower.min() - self._error, 0), self.upper[best] + self._error
        return Best(math.sqrt(lower), math.sqrt(upper), best + 1)
