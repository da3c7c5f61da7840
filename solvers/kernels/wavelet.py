"""The kernel of the wavelet sequence norm, as a sum over all levels.

Two nodes share no function once they are a support's width apart on a level, so the sum is short.
For equal nodes it never ends, but past their last binary digit it is a geometric series.

For s near 1/2 that series is a large part of the diagonal, and its terms depend on digits that a
double does not have. The kernel is that of the doubles, whose further digits are 0, and `spread`
covers all other digits. A node with only a few digits, as on a dyadic grid, is taken to be exact.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import EPSILON, Array, blocks
from solvers.numerics.compiled import compiled
from solvers.numerics.daubechies import Daubechies

_MOST_EXACT_DIGITS = 20  # a node with more counts as rounded; single precision has 24
_NODES_AT_ONCE = 1024
_COARSE_LEVELS = 6
_KEPT_LEVELS = 20  # few pairs of nodes share a function on a finer one
_MOST_KEPT_BYTES = 2**28  # for one axis
_ROUNDING = 64 * EPSILON  # of an entry, relative to the diagonal


class _Levels(NamedTuple):
    """Of some nodes, from `Daubechies.local_values`."""

    steps: Array  # (nodes, levels)
    values: Array  # (nodes, levels, width)


class WaveletKernel(AxisKernel):
    """Level j has the eigenvalue 4^(-sj). `mass` is the length of the domain."""

    def __init__(self, family: Daubechies, x: Array, s: float, mass: float) -> None:
        self._family, self._x, self._s, self._mass = family, x, s, mass
        self.diagonal = np.empty(len(x))
        for part in blocks(len(x), _NODES_AT_ONCE):
            factors = self._factors(x[part])
            _, values = family.local_values(x[part], len(factors))
            self.diagonal[part] = np.square(values).sum(axis=2) @ factors
        # The point values are rounded relative to the functions' size, however small they are.
        self.error = _ROUNDING * (self.diagonal + mass)
        self.spread = self._spread()
        self._kept: dict[tuple[int, int], _Levels] = {}
        self._room = _MOST_KEPT_BYTES // kept_bytes(family)  # in nodes

    def _spread(self) -> Array:
        """How far the digits beyond the last could move each node's diagonal entry."""
        digits = _digits(self._x)
        rounded = (digits > _MOST_EXACT_DIGITS) & (self._x > 0) & (self._x < 1)
        if not rounded.any():
            return np.zeros(len(digits))
        # A node that ends in zeros by chance is known to as many digits as the others.
        decay = (1 - 2 * self._s) * np.log(2)
        later_levels = np.exp(decay * np.median(digits[rounded])) / -np.expm1(decay)
        _, places, copies = np.unique(self._x, return_inverse=True, return_counts=True)
        each = self._mass / 2 * later_levels * self._family.digit_sensitivity
        return each * rounded * copies[places]

    def _factors(self, x: Array) -> Array:
        """One for each level, until distinct nodes have parted. The last stands for all later."""
        digits = int(_digits(np.append(x, np.nextafter(1, 0))).max())
        levels = np.arange(digits + self._family.width.bit_length() + 3)
        factors = self._mass / 2 * 2.0 ** ((1 - 2 * self._s) * levels)
        factors[0] = self._mass
        factors[-1] /= -np.expm1((1 - 2 * self._s) * np.log(2))
        return factors

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        kappa = _sums(self._first_levels(rows), self._first_levels(columns), self._first_factors)
        if (close := np.isnan(kappa)).any():
            down, across = np.flatnonzero(close.any(axis=1)), np.flatnonzero(close.any(axis=0))
            x, y = self._x[rows][down], self._x[columns][across]
            factors = self._factors(np.append(x, y))
            first, second = (self._levels(each, len(factors)) for each in (x, y))
            kappa[np.ix_(down, across)] = _sums(first, second, factors, is_whole=True)
        tile *= kappa

    def sparse_factor(self) -> sparse.csr_array:
        """B with B B^T = the matrix. It has a column for each function that distinct nodes share,
        and one for each distinct node, which stands for all that this has to itself.
        """
        x, places = np.unique(self._x, return_inverse=True)
        factors, width = self._factors(x), self._family.width
        own, entries, count = np.zeros(len(x)), [], len(x)
        parts = [self._levels(x[part], len(factors)) for part in blocks(len(x), _NODES_AT_ONCE)]
        # In cells, from each node to the next; nodes that are `width` apart stay so.
        gaps, shifts = np.zeros(len(x), np.int64), np.arange(width)
        for level, factor in enumerate(factors):
            steps = np.concatenate([part.steps[:, level] for part in parts]).astype(np.int64)
            values = np.concatenate([part.values[:, level] for part in parts]) * np.sqrt(factor)
            gaps = np.minimum(2 * gaps + np.diff(steps, prepend=steps[0]), 4 * width)
            rows, which = np.nonzero(values)
            functions = (np.cumsum(gaps)[:, None] + shifts[::-1])[rows, which]
            values, is_shared = values[rows, which], np.bincount(functions) > 1
            shared, columns = is_shared[functions], count + np.cumsum(is_shared) - 1
            entries.append((values[shared], rows[shared], columns[functions[shared]]))
            own += np.bincount(rows[~shared], values[~shared] ** 2, len(x))
            count += int(is_shared.sum())
        entries.append((np.sqrt(own), np.arange(len(x)), np.arange(len(x))))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(x), count))[places]

    @cached_property
    def _first_factors(self) -> Array:
        return self._factors(np.empty(0))[:_KEPT_LEVELS]

    def _first_levels(self, nodes: slice) -> _Levels:
        """They take longer than a tile's entries, and a pass needs them for many tiles."""
        if (found := self._kept.get(key := (nodes.start, nodes.stop))) is None:
            found = self._levels(self._x[nodes], _KEPT_LEVELS)
            if self._room > 0:
                self._kept[key], self._room = found, self._room - len(found.steps)
        return found

    def _levels(self, x: Array, count: int) -> _Levels:
        steps, values = self._family.local_values(x, count)
        return _Levels(steps.astype(np.int8), values)


def kept_bytes(family: Daubechies) -> int:
    """For one node of one axis."""
    return _KEPT_LEVELS * (8 * family.width + 1)


def _sums(rows: _Levels, columns: _Levels, factors: Array, is_whole: bool = False) -> Array:
    """The entries. Unless `is_whole`, they are NaN for nodes that have not parted on any level."""
    # Most pairs share coarse functions only, and a matrix product sums those fastest.
    (cells, table), (others, other_table) = (
        _coarse_table(*own, factors) for own in (rows, columns)
    )
    kappa = table @ other_table.T
    _add_fine_levels(kappa, (cells, *rows), (others, *columns), factors, is_whole)
    return kappa


def _digits(x: Array) -> Array:
    """The place of each number's last binary digit 1 after the point."""
    mantissas, exponents = np.frexp(np.where(x == 0, 1.0, x))
    whole = np.ldexp(mantissas, 53).astype(np.int64)
    return 53 - exponents - np.log2(whole & -whole)


@compiled
def _coarse_table(steps: Array, values: Array, factors: Array) -> tuple[Array, Array]:
    """Each node's cell on the last coarse level, and its values of all coarse functions times the
    roots of their factors, shape (nodes, functions).
    """
    nodes, _, width = values.shape
    cells = np.zeros(nodes, np.int64)
    table = np.zeros((nodes, 2 ** (_COARSE_LEVELS - 1) + _COARSE_LEVELS * (width - 1)))
    zero_shift = width - 1
    for level in range(_COARSE_LEVELS):
        root = np.sqrt(factors[level])
        for node in range(nodes):
            cells[node] = 2 * cells[node] + steps[node, level]
            for k in range(width):
                if values[node, level, k] != 0:  # which a function that misses (0, 1) is not
                    table[node, zero_shift + cells[node] - k] = root * values[node, level, k]
        zero_shift += 2 ** max(level - 1, 0) + width - 1
    return cells, table


@compiled(fastmath={"contract"})
def _add_fine_levels(
    kappa: Array,
    rows: tuple[Array, Array, Array],
    columns: tuple[Array, Array, Array],
    factors: Array,
    is_whole: bool,
) -> None:
    """Add the products of the functions that two nodes share beyond the coarse levels.

    `rows` and `columns` each hold the nodes' cells from `_coarse_table`, and their `_Levels`.
    """
    (cells, steps, values), (other_cells, other_steps, other_values) = rows, columns
    width = values.shape[2]
    for i in range(len(cells)):
        for j in range(len(other_cells)):
            apart = other_cells[j] - cells[i]
            if abs(apart) >= width:
                continue
            for level in range(_COARSE_LEVELS, len(factors)):
                apart = 2 * apart + other_steps[j, level] - steps[i, level]
                if abs(apart) >= width:
                    break
                shared = 0.0
                for k in range(max(0, -apart), min(width, width - apart)):
                    shared += values[i, level, k] * other_values[j, level, k + apart]
                kappa[i, j] += factors[level] * shared
            if abs(apart) < width and not is_whole:
                kappa[i, j] = np.nan
