"""Daubechies wavelets at dyadic points, by the textbook cascade. It shares no code with ours."""

from functools import cache, reduce

import numpy as np
import pywt
from scipy import sparse

DEPTH = 16


@cache
def tables(order):
    """phi and psi at the multiples of 2^-DEPTH in their support."""
    width, wavelet = 2 * order - 1, pywt.Wavelet(f"db{order}")
    low, high = np.sqrt(2) * np.array([wavelet.rec_lo, wavelet.rec_hi])

    def refine(mask, values, spacing):
        finer = np.zeros(2 * len(values) - 1)
        for k, tap in enumerate(mask):
            finer[k * spacing : k * spacing + len(values)] += tap * values
        return finer

    phi = np.eye(width + 1)[min(order - 1, 1)]
    for _ in range(200):
        phi = refine(low, phi, 1)[::2]
        phi /= phi.sum()
    for depth in range(DEPTH - 1):
        phi = refine(low, phi, 2**depth)
    return refine(low, phi, 2 ** (DEPTH - 1)), refine(high, phi, 2 ** (DEPTH - 1))


def cells(level):
    return 2 ** max(level - 1, 0)


def shifts(order, level):
    return np.arange(2 - 2 * order, cells(level))


def level_values(order, level, own_shifts, x):
    """Orthonormal under dx, shape (len(x), len(own_shifts))."""
    table = tables(order)[min(level, 1)]
    places = (cells(level) * x[:, None] - own_shifts) * 2.0**DEPTH
    assert np.array_equal(places, np.rint(places))
    return np.sqrt(cells(level)) * table[np.clip(places, -1, len(table) - 1).astype(np.int64)]


def level_integrals(order, level, own_shifts):
    """Over [0, 1], by the trapezoidal rule."""
    table = tables(order)[min(level, 1)]
    running = (np.cumsum(table) - table / 2) / 2**DEPTH
    ends = np.clip([-own_shifts, cells(level) - own_shifts], 0, 2 * order - 1) * 2**DEPTH
    return (running[ends[1]] - running[ends[0]]) / np.sqrt(cells(level))


def random_points(space, n, seed):
    low, high = np.array(space.domain) * 2**DEPTH
    return np.random.default_rng(seed).integers(low, high, (n, space.d)) / 2**DEPTH


def sampled_system(order, points, top):
    """The levels, the values and the integrals of the tensor products with |j|_1 <= top.

    Functions that vanish at every node and have the integral 0 are left out, except on low levels.
    """
    axes = []
    for x in points.T:
        axis = []
        for level in range(top + 1):
            near = np.floor(cells(level) * np.append(x, [0, 1]))[:, None] - np.arange(2 * order)
            own = np.unique(np.append(near, np.arange(32))).astype(np.int64)
            own = own[(own > 1 - 2 * order) & (own < cells(level))]
            axis.append((level_values(order, level, own, x), level_integrals(order, level, own)))
        axes.append(axis)

    def row_products(left, right):
        left, right = sparse.csc_array(left), sparse.csc_array(right)
        first, second = np.divmod(np.arange(left.shape[1] * right.shape[1]), right.shape[1])
        return left[:, first] * right[:, second]

    levels, columns, integrals = [], [], []
    for index in np.ndindex(*[top + 1] * len(axes)):
        if sum(index) <= top:
            values, own = zip(*(axis[j] for axis, j in zip(axes, index, strict=True)), strict=True)
            block, own = sparse.csc_array(reduce(row_products, values)), reduce(np.kron, own)
            kept = (np.diff(block.indptr) > 0) | (np.abs(own) > 1e-12) | (sum(index) <= 6)
            levels.append(np.full(kept.sum(), sum(index)))
            columns.append(block[:, kept])
            integrals.append(own[kept])
    return np.concatenate(levels), sparse.hstack(columns, "csc"), np.concatenate(integrals)
