"""Bounds on a matrix that hold unless a Gaussian vector is nearly orthogonal to an eigenvector.

The idea is Dixon's (SIAM J. Numer. Anal. 20, 1983). Kuczyński and Woźniakowski (SIAM J. Matrix
Anal. Appl. 13, 1992) carry it to Lanczos's method, whose steps are here judged after the fact.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from solvers.limits import RISK
from solvers.numerics.arrays import Array
from solvers.numerics.lanczos import Krylov, Product, lanczos
from solvers.operators.base import Operator

_KEY = 0x6C73712D7377656570  # any fixed number: the vectors are the same on every run
_ROUNDING_ROOM = 5  # by which the component to be ruled out must exceed a product's rounding
_RUNS = {1: 0.7, 2: 0.1, 4: 0.1, 8: 0.1}  # start vectors that must agree, and their share of a risk
_SHARES = {False: 0.9, True: 0.1}  # of RISK: for the draws whose risk costs many steps, and few
_NORM_STEPS = 100


class Draws:
    """The random vectors of one bracket. The risks of all draws add up to less than RISK."""

    def __init__(self, key: int = 0) -> None:
        self._key = _KEY ^ key
        self._counts = dict.fromkeys(_SHARES, 0)
        self.risk = 0.0  # the sum of those that have been handed out

    def gaussian(self, *shape: int, cheap: bool = False) -> tuple[Array, float]:
        """Real standard normal numbers, and the risk that may be taken with them."""
        self._counts[cheap] += 1
        count, counter = self._counts[cheap], sum(self._counts.values()) << 128
        stream = np.random.Generator(np.random.Philox(key=self._key, counter=counter))
        risk = _SHARES[cheap] * RISK / (count * (count + 1))
        self.risk += risk
        return special.ndtri(np.maximum(stream.random(shape), 2.0**-54)), risk


def norm_bound(images: Array, degrees: int, risk: float) -> float:
    """A bound on ||X|| from the rows X g, for vectors g of standard normal parts.

    ||X G|| >= ||X|| ||v* G|| for the top singular vector v, and ||v* G||^2 is chi-squared with one
    degree of freedom for each real vector, or two for each complex one.
    """
    return float(np.linalg.norm(images, 2) / math.sqrt(2 * special.gammaincinv(degrees / 2, risk)))


def hermitian_norm(
    times: Callable[[Array], Array], size: int, draws: Draws, factor: float = 2
) -> float:
    """A bound on the norm of a Hermitian matrix A, from its products with complex vectors.

    It is `factor` times the largest Ritz value, and a larger factor is proven in fewer steps.
    If A e = theta e, the start vector's component along e is at most prod(beside) / det|theta - T|.
    That falls with |theta| beyond the eigenvalues of T, and is ruled out as in `is_negative`. At
    this distance from them, rounding adds far less than the half that is left for it.
    """
    (real, imaginary), risk = draws.gaussian(2, size, cheap=True)
    for krylov in lanczos(lambda vector: (times(vector), 0.0), real + 1j * imaginary, _NORM_STEPS):
        moduli = np.abs(linalg.eigvalsh_tridiagonal(krylov.diagonal, krylov.beside[:-1]))
        bound = factor * float(moduli.max())
        if np.prod(krylov.beside / (bound - moduli)) <= math.sqrt(risk / size) / 2:
            return bound
    return math.inf


def gram_norm(operator: Operator, draws: Draws, factor: float = 2) -> float:
    """A bound on the norm of H, and on that of the H of the matrix that the operator stands for."""
    size = operator.span.size
    own = hermitian_norm(lambda vector: operator.gram(vector[None])[0], size, draws, factor)
    return own / (1 - operator.accuracy) ** 2


class Verdict(NamedTuple):
    negative: bool
    witness: Array | None = None  # a vector on which the matrix is not negative, if one was met


def is_negative(product: Product, size: int, rounding: float, draws: Draws, limit: int) -> Verdict:
    """Try to show that a Hermitian matrix A is negative definite, in `limit` steps a start vector.

    Let A e = theta e for a unit vector e and some theta >= 0, while T is negative definite. The
    recurrence gives (theta - T) V* e = beside[-1] (v* e) e_k + errors. The inverse of theta - T has
    positive entries that fall with theta, so with g = -T^-1 e_1 the start vector has a component of
    at most beside[-1] g_k + sum_j g_j rounding_j along e. For a complex Gaussian start vector, a
    component below t has a probability below size t^2.

    `rounding` is that of a typical product. If rounding is too large for one start vector to carry
    the whole risk, several must agree.
    """
    parts, risk = draws.gaussian(max(_RUNS), 2, size)
    for runs, share in _RUNS.items():
        component = math.sqrt((share * risk) ** (1 / runs) / size)
        if not component >= _ROUNDING_ROOM * rounding:
            continue
        for real, imaginary in parts[:runs]:
            verdict = _rule_out(lanczos(product, real + 1j * imaginary, limit), component)
            if not (verdict and verdict.negative):
                break
        if verdict:
            return verdict
    return Verdict(False)


def _rule_out(steps: Iterator[Krylov], component: float) -> Verdict | None:
    """None if rounding hides a component of this size."""
    for krylov in steps:
        count = len(krylov.diagonal)
        largest, mixture = krylov.ritz_pair(count - 1)
        if not largest < 0:
            return Verdict(False, mixture @ np.array(krylov.basis))
        bands = np.array([np.roll(-krylov.beside, 1), -krylov.diagonal, -krylov.beside])
        g = np.abs(linalg.solve_banded((1, 1), bands, np.eye(1, count)[0]))
        if (from_rounding := g @ krylov.rounding) > component:
            return None
        if krylov.beside[-1] * g[-1] + from_rounding <= component:
            return Verdict(True)
    return Verdict(False)
