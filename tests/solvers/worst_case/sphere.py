"""No tensor product: the Sobolev space of Cui and Freeden on the sphere."""

from functools import cache
from math import isqrt

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from solvers.spectral.eigenfunctions import FirstFunctions
from solvers.spectral.kernel import FormulaKernel
from solvers.spectral.space import Spectral

DEGREES = np.arange(10**6)
EIGENVALUES = 1 / np.maximum((2.0 * DEGREES + 1) * DEGREES * (DEGREES + 1), 1)  # of each degree


def harmonics(points, count):
    degree = np.sqrt(np.arange(count)).astype(int)
    order = np.arange(count) - degree * (degree + 1)
    legendre = special.sph_legendre_p_all(degree[-1], degree[-1], np.arccos(points[:, 2]))[0]
    turned = (
        np.outer(order, np.arctan2(points[:, 1], points[:, 0])) + (order[:, None] < 0) * np.pi / 2
    )
    return (
        legendre[degree, abs(order)]
        * np.cos(turned)
        * np.sqrt(np.pi * (4 + 4 * (order[:, None] != 0)))
    )


def without_constant(x, y):
    return 1 - 2 * np.log1p(cdist(x, y) / 2)


class Sphere(Spectral):
    centre, has_constant, value_cost = np.array([0.6, 0, 0.8]), True, 50
    span = staticmethod(cache(lambda size: FirstFunctions(3, harmonics, np.arange(size) == 0)))

    def eigenvalues(self, span):
        return EIGENVALUES[np.sqrt(np.arange(span.size)).astype(int)]

    def next_eigenvalue(self, span):
        return EIGENVALUES[isqrt(span.size)]

    def tail(self, span, power=1):
        after = isqrt(span.size) + 1
        later = 1 / after if power == 1 else (2 * DEGREES[after:] + 1) @ EIGENVALUES[after:] ** 2
        return (after**2 - span.size) * self.next_eigenvalue(span) ** power + later

    def diagonal(self, span, points):
        return np.full(len(points), 1 / isqrt(span.size))  # by the addition theorem

    def integral_beyond(self, span):
        return 0.0

    def kernel(self, points, scales, power=1, threads=1):
        return FormulaKernel(without_constant, 2e-15, points, scales) if power == 1 else None
