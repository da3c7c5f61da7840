"""Forms of a tabulated periodic kernel, for many small sets of nodes in one compiled loop."""

import numpy as np

from solvers.kernels.periodic import look_up, wrapped
from solvers.numerics.arrays import Array
from solvers.numerics.compiled import compiled
from solvers.numerics.piecewise import TERMS

_OFFSETS = 4  # that are taken at once


def periodic_forms(
    tables: Array, choices: Array, factors: Array, turns: Array, even: bool, rows: Array
) -> Array:
    """R K R^T, shape (sets, k, k), for real rows R of shape (sets, k, n) and turns (sets, n, d).

    Axis j has the kernel 1 + factors[j] kappa, with the table tables[choices[j]] and `even` as
    for `PeriodicKernel`. K is their product minus 1.
    """
    turns = np.ascontiguousarray(wrapped(turns).mT, dtype=np.float64)
    rows = np.ascontiguousarray(rows)  # another layout would compile the kernel again
    half = rows @ _half_products(tables, choices, factors, turns, even, rows).mT
    return half + half.mT


@compiled(fastmath={"contract"})
def _half_products(
    tables: Array, choices: Array, factors: Array, turns: Array, even: bool, rows: Array
) -> Array:
    """R times half of K: the pairs (i, i + offset mod n), for offsets up to n / 2.

    Unlike those of a triangle, all these loops have the full length n.
    """
    sets, d, n = turns.shape
    images, size = np.zeros(rows.shape), _OFFSETS * n
    own_turns, own_rows = (
        np.empty((d, 2 * n + _OFFSETS)),
        np.empty((rows.shape[1], 2 * n + _OFFSETS)),
    )
    angles, entries, pieces = np.empty(size), np.empty(size), np.zeros(size + TERMS, np.int64)
    kappa, mirrored = np.zeros(size + TERMS), np.zeros(size + TERMS)
    for which in range(sets):
        _wrap(turns[which], own_turns)
        _wrap(rows[which], own_rows)
        for first in range(0, n // 2 + 1, _OFFSETS):
            entries.fill(0)
            for axis in range(d):
                table, factor = tables[choices[axis]], factors[axis]
                _angles(own_turns[axis], first, -1.0, angles)
                look_up(table, 0.0, angles, kappa, pieces)
                if even:
                    _angles(own_turns[axis], first, 1.0, angles)
                    look_up(table, 0.0, angles, mirrored, pieces)
                    for i in range(size):
                        kappa[i] = (kappa[i] + mirrored[i]) / 2
                for i in range(size):
                    entries[i] += factor * kappa[i] * (1 + entries[i])
            for step in range(_OFFSETS):
                # The diagonal is its own mirror image, and so is the offset n / 2.
                if not 0 < 2 * (first + step) < n:
                    share = 0.5 if 2 * (first + step) <= n else 0.0
                    for i in range(n):
                        entries[step * n + i] *= share
            e0, e1, e2, e3 = entries[:n], entries[n:], entries[2 * n :], entries[3 * n :]
            for row in range(len(own_rows)):
                image, r = images[which, row], own_rows[row, first:]
                for i in range(n):
                    image[i] += (
                        e0[i] * r[i] + e1[i] * r[i + 1] + e2[i] * r[i + 2] + e3[i] * r[i + 3]
                    )
    return images


@compiled
def _wrap(values: Array, longer: Array) -> None:
    """Continue each row periodically."""
    n = values.shape[1]
    for row in range(len(values)):
        for start in range(0, longer.shape[1], n):
            target = longer[row, start : start + n]
            for i in range(len(target)):
                target[i] = values[row, i]


@compiled(inline="always")
def _angles(turns: Array, first: int, sign: float, angles: Array) -> None:
    n = len(angles) // _OFFSETS
    for step in range(_OFFSETS):
        target, partners = angles[step * n :], turns[first + step :]
        for i in range(n):
            target[i] = turns[i] + sign * partners[i]
