"""Eigenfunctions, eigenvalues and errors from SciPy and mpmath, with no code of the product."""

import itertools
import math
from functools import cache

import mpmath as mp
import numpy as np
from scipy import special
from scipy.spatial.distance import cdist


@cache
def beam_frequency(j):
    with mp.workdps(40):
        return mp.findroot(lambda t: mp.cos(t) - 1 / mp.cosh(t), (j + 0.5) * mp.pi)


def beam_mode(j, x):
    """The textbook form, with digits enough for its cancellation."""
    with mp.workdps(30 + int(1.4 * (j + 1))):
        t = mp.findroot(lambda t: mp.cos(t) - 1 / mp.cosh(t), beam_frequency(j))
        ratio, z = (mp.cosh(t) - mp.cos(t)) / (mp.sinh(t) - mp.sin(t)), t * mp.mpf(x)
        return float(mp.cosh(z) + mp.cos(z) - ratio * (mp.sinh(z) + mp.sin(z)))


def hermite(k, x):
    return special.eval_hermitenorm(k, x) * np.exp(-special.gammaln(k + 1) / 2)


def hermite_functions(x, count):
    """eta_k(x) exp(-x^2 / 4), shape (len(x), count), by the logarithms of successive ratios."""
    ratios = np.empty((count, len(x)))
    ratios[0], ratios[1] = 1, x
    for k in range(2, count):
        ratios[k] = (x - math.sqrt(k - 1) / ratios[k - 1]) / math.sqrt(k)
    logarithms = np.cumsum(np.log(np.abs(ratios)), axis=0) - x * x / 4
    return (np.cumprod(np.sign(ratios), axis=0) * np.exp(logarithms)).T


def axis_values(basis, k, x):
    """Shape (len(x), len(k))."""
    x = x[:, None]
    if basis == "fourier":
        return np.exp(2j * np.pi * k * x)
    if basis == "legendre":
        return np.sqrt(2 * k + 1) * special.eval_legendre(k, x)
    if basis == "hermite":
        return hermite(k, x)
    angle = np.arccos(x) if basis == "chebyshev" else np.pi * x
    return np.where(k > 0, np.sqrt(2), 1) * np.cos(k * angle)


def values(basis, indices, points):
    return math.prod(axis_values(basis, k, x) for k, x in zip(indices.T, points.T, strict=True))


def eigenvalues(space, indices):
    k, s = np.abs(indices).astype(float), space.s
    if space.norm == "isotropic":
        return (1 + (k**2).sum(axis=1)) ** -s
    if space.norm == "exponential":
        weights = np.exp(np.minimum(2 * s * k, 700))
    else:
        weights = {
            "hermite": (1 + k) ** (2 * s),
            "legendre": 1 + (k * (k + 1)) ** s,
            "sobolev": 1 + (np.pi * k) ** 2,
        }.get(space.basis, (1 + k * k) ** s)
    return np.prod(np.where(k > 0, space.gamma or 1, 1) / weights, axis=1)


def box(space, top):
    axis = range(-top * (space.basis == "fourier"), top + 1)
    return np.array(list(itertools.product(axis, repeat=space.d)))


def harmonics(labels, points):
    """Shape (len(points), len(labels)), without the phase of Condon and Shortley."""
    degree, order = labels.T
    polar, longitude = np.arccos(points[:, 2:]), np.arctan2(points[:, 1:2], points[:, :1])
    wave = special.sph_harm_y(degree, abs(order), polar, longitude) * (-1.0) ** order
    return np.where(order < 0, wave.imag, wave.real) * np.sqrt(4 * np.pi * (1 + (order != 0)))


def matern(nu, length):
    def kernel(x, y):
        z = np.maximum(math.sqrt(2 * nu) * cdist(x, y) / length, 1e-300)
        with np.errstate(all="ignore"):
            found = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
        return np.where(z > 1e-200, found, 1.0)

    return kernel


def errors(at_nodes, eigenvalues, kept, integrals, scales=None):
    """The worst-case L2 and integration errors in a space of finitely many functions."""
    rows = at_nodes if scales is None else at_nodes * scales[:, None]
    aliases = np.linalg.lstsq(rows[:, kept], rows[:, ~kept], rcond=None)[0]
    sigmas = np.sqrt(eigenvalues[~kept])
    gram = np.diag(sigmas**2) + (aliases * sigmas).conj().T @ (aliases * sigmas)
    missed = (integrals[~kept] - integrals[kept] @ aliases) * sigmas
    return math.sqrt(np.linalg.eigvalsh(gram)[-1]), np.linalg.norm(missed)


def optimal_errors(at_nodes, eigenvalues, integrals):
    """The same for the optimal method: those of the functions that vanish at the nodes."""
    sigmas = np.sqrt(eigenvalues)
    features = (at_nodes * sigmas).conj().T
    seen = np.linalg.qr(features / np.linalg.norm(features, axis=0)).Q
    unseen = np.eye(len(sigmas)) - seen @ seen.conj().T
    return np.linalg.norm(sigmas[:, None] * unseen, 2), np.linalg.norm(
        unseen @ (integrals * sigmas)
    )


def assert_holds(found, name, value, tolerance=1e-3, slack=1e-7):
    lower, upper = found[name], found[f"{name}_upper"]
    assert lower * (1 - slack) <= value <= upper * (1 + slack), (name, lower, value, upper)
    assert upper <= lower * (1 + tolerance), (name, lower, upper)
