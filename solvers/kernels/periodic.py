"""2 sum_{k >= 1} lambda(k) cos(2 pi k t), for any smooth lambda, to rounding.

The function has a cusp at t = 0, so its table is geometric: each octave of t has 32 pieces of
degree 7, and the bits of t are the address of its piece.
"""

from functools import cache

import numpy as np

from solvers.kernels.base import AxisKernel
from solvers.numerics.arrays import EPSILON, Array, aligned_empty
from solvers.numerics.compiled import compiled
from solvers.numerics.piecewise import TERMS, evaluate_eight
from solvers.numerics.series import SMOOTH_FROM, OscillatingTail, Term, smooth_tail

_OCTAVES = 64  # nodes closer than 2^-64 count as equal
_ANGLE_ROUNDING = 2 * EPSILON  # of the sum or difference of two turns that are rounded
_LEAST_SLOPED = 1e-10
_PIECE_BITS = 5
_SHIFT = 52 - _PIECE_BITS
_FIRST_PIECE = (1023 - _OCTAVES) << _PIECE_BITS
_IN_FIRST_ROW = 0.999 * 2.0**-_OCTAVES  # of a table, which is constant
_WITHIN_PIECE, _TWO = np.uint64((1 << _SHIFT) - 1), np.uint64(1024 << 52)
_SUMMED_DIRECTLY = 16
_LOCAL = np.polynomial.chebyshev.chebpts1(TERMS)  # where each piece is interpolated


def table_points() -> Array:
    """The t at which a table interpolates, shape (pieces, TERMS). The last piece starts at 1/2."""
    pieces = np.arange(((_OCTAVES - 1) << _PIECE_BITS) + 2)
    edges = ((pieces + _FIRST_PIECE) << _SHIFT).view(np.float64)
    return edges[:-1, None] + np.diff(edges)[:, None] * (_LOCAL + 1) / 2


@cache
def _interpolation_angles() -> tuple[Array, OscillatingTail]:
    """They are kept, as an anisotropic space needs a table for each axis."""
    angles = 2 * np.pi * table_points()
    return angles, OscillatingTail(_SUMMED_DIRECTLY, angles)


def tabulate(eigenvalue: Term, decay: float) -> Array:
    """The table for eigenvalues that fall like k^-decay."""
    angles, tail = _interpolation_angles()
    values = tail(eigenvalue)
    degrees = np.arange(_SUMMED_DIRECTLY - 1.0, 0, -1)
    for degree, factor in zip(degrees, eigenvalue(degrees), strict=True):
        values += factor * np.cos(degree * angles)
    head = eigenvalue(np.arange(1.0, SMOOTH_FROM)).sum()
    return table_of(2 * values, 2 * (head + smooth_tail(eigenvalue, SMOOTH_FROM, decay)))


def table_of(values: Array, at_zero: float) -> Array:
    """From a function's values at the `table_points`: polynomial coefficients for each piece of
    (0, 1/2], after one row for t = 0. The shape is (pieces + 1, TERMS), lowest power first.
    """
    # Only the small variation within a piece goes through the ill-conditioned monomial basis.
    means = values.mean(axis=1)
    table = aligned_empty((len(values) + 1, TERMS), np.float64)
    table[0] = 0
    table[1:] = np.linalg.solve(np.vander(_LOCAL, increasing=True), values.T - means).T
    table[1:, 0] += means
    table[0, 0] = at_zero
    return table


def values_at(table: Array, turns: Array) -> Array:
    """The tabulated function at an array of any real t."""
    work, pieces = np.zeros(turns.size + TERMS), np.zeros(turns.size + TERMS, dtype=np.int64)
    look_up(table, 0.0, turns.ravel(), work, pieces)
    return work[: turns.size].reshape(turns.shape)


def slope_table(table: Array) -> Array:
    """That of the derivative on (0, 1/2]. It is 0 near the cusp, where rounding would hide it."""
    points, slopes = table_points(), aligned_empty(table.shape, np.float64)
    rates = (points[:, 0] > _LEAST_SLOPED) * (_LOCAL[-1] - _LOCAL[0]) / np.ptp(points, axis=1)
    slopes[:] = 0
    slopes[1:, :-1] = table[1:, 1:] * np.arange(1, TERMS) * rates[:, None]
    return slopes


def slopes_at(slopes: Array, turns: Array) -> Array:
    """The derivative at an array of any real t, from the `slope_table`."""
    return values_at(slopes, turns) * np.sign(turns - np.rint(turns))


def wrapped(turns: Array) -> Array:
    """With 0 for 1, whose difference from a tiny turn would be rounded."""
    return np.where(turns == 1, 0.0, turns)


def cusp_errors(table: Array, x: Array, turns: Array, even: bool) -> Array:
    """For nodes x and their turns, all of shape (..., n): the rounding of the angles changes the
    entry (i, j) of `PeriodicKernel` by no more than either of the results i and j.

    For s < 1 the slope is unbounded at the cusp, so the nearest other node decides.
    """
    turns = wrapped(turns)
    if even:  # The turn 1/2 is exact, and the others are also near their mirror images in it.
        mirrored = np.where(x == -1, 1, 0.5 - turns)
        return _variation(table, np.minimum(_gaps(-x, turns), mirrored), _ANGLE_ROUNDING)
    # Small differences are exact, except around the torus.
    first, last = turns.min(axis=-1, keepdims=True), turns.max(axis=-1, keepdims=True)
    around = np.minimum(turns + (1 - last), (1 - turns) + first)
    errors = _variation(table, around, _ANGLE_ROUNDING)
    least = 2.0**-_OCTAVES  # the gap that the table resolves; only tiny turns have smaller ones
    if (sets := np.sum(turns * EPSILON < 4 * least, axis=-1) > 1).any():
        unresolved = _gaps(turns[sets], turns[sets]) < least
        errors[sets] += unresolved * _variation(table, np.zeros(1), least)
    return errors


def _gaps(keys: Array, turns: Array) -> Array:
    """From each turn to the nearest one with another key. The turns grow with the keys."""
    order = np.argsort(keys, axis=-1)
    keys, turns = (np.take_along_axis(each, order, -1) for each in (keys, turns))
    distinct, far = np.diff(keys) != 0, np.ones_like(turns[..., :1])
    before = np.concatenate([-far, np.where(distinct, turns[..., :-1], -1)], axis=-1)
    after = np.concatenate([np.where(distinct, turns[..., 1:], 2), 2 * far], axis=-1)
    before = np.maximum.accumulate(before, axis=-1)
    after = np.minimum.accumulate(after[..., ::-1], axis=-1)[..., ::-1]
    gaps = np.empty_like(turns)
    np.put_along_axis(gaps, order, np.minimum(turns - before, after - turns), -1)
    return gaps


def _variation(table: Array, gaps: Array, rounding: float) -> Array:
    """By how much the tabulated function falls within `rounding` of each gap."""
    ends = np.clip([gaps - rounding, gaps + rounding], 0, 0.5)
    return np.abs(np.subtract(*values_at(table, ends)))


class PeriodicKernel(AxisKernel):
    """The tabulated function at t - t'; if `even`, the mean of that and its value at t + t'."""

    def __init__(self, table: Array, turns: Array, even: bool) -> None:
        self._table = table
        self._turns = np.ascontiguousarray(wrapped(turns), dtype=np.float64)
        self._even = even
        self.diagonal = np.full(len(turns), table[0, 0])
        self.error = np.zeros(len(turns))

    def multiply_into(self, tile: Array, rows: slice, columns: slice) -> None:
        _multiply_into(tile, self._table, self._turns[rows], self._turns[columns], self._even)


@compiled(fastmath={"contract"}, inline="always")
def look_up(table: Array, shift: float, turns: Array, work: Array, pieces: Array) -> None:
    """work = the function at shift + turns. `work` and `pieces` are padded to whole eights."""
    bits, shift_bits = work.view(np.uint64), np.uint64(_SHIFT)  # AVX2 cannot shift signed ones
    for j in range(len(turns)):
        t = shift + turns[j]
        work[j] = max(abs(t - np.rint(t)), _IN_FIRST_ROW)
    for j in range(len(turns)):
        pieces[j] = np.int64(bits[j] >> shift_bits) - (_FIRST_PIECE - 1)
        bits[j] = ((bits[j] & _WITHIN_PIECE) << np.uint64(_PIECE_BITS)) | _TWO  # in [2, 4)
    for j in range(len(turns)):
        work[j] -= 3
    for j in range(0, len(turns), TERMS):
        evaluate_eight(table, pieces, work, j)


@compiled(fastmath={"contract"})
def _multiply_into(tile: Array, table: Array, rows: Array, columns: Array, even: bool) -> None:
    padded = len(columns) + TERMS
    kappa, mirrored, pieces = np.zeros(padded), np.zeros(padded), np.zeros(padded, dtype=np.int64)
    for i in range(len(rows)):
        look_up(table, -rows[i], columns, kappa, pieces)
        if even:
            look_up(table, rows[i], columns, mirrored, pieces)
            for j in range(len(columns)):
                kappa[j] = (kappa[j] + mirrored[j]) / 2
        for j in range(len(columns)):
            tile[i, j] += kappa[j] + tile[i, j] * kappa[j]
