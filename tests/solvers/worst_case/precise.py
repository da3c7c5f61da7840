"""The worst-case errors of the korobov norm in high precision, for nodes taken as exact."""

import itertools
from functools import cache

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 120
MOMENTS = 7


@cache
def cosine_sum(power, turn):
    """2 sum_k cos(2 pi k turn) / k^power, by Bernoulli's polynomials or Hurwitz's formula."""
    turn = abs(turn - mp.nint(turn))
    if power % 2 == 0:
        factor = (-1) ** (int(power) // 2 + 1) * (2 * mp.pi) ** power / mp.factorial(power)
        return factor * mp.bernpoly(int(power), turn)
    with mp.workdps(30):
        if not turn:
            return 2 * mp.zeta(power)
        factor = 2 * mp.gamma(1 - power) * (2 * mp.pi) ** (power - 1) * mp.sinpi(power / 2)
        return factor * (
            turn ** (power - 1) + sum(mp.zeta(1 - power, 1 + t) for t in (turn, -turn))
        )


class Precise:
    """Functions with degrees up to `reach` enter one by one, and the others by their moments.

    A Fourier index k stands for a cosine if k > 0, and for a sine if k < 0.
    """

    def __init__(self, space, points, reach=30):
        self.space, self.points, self.s = space, points, mp.mpf(space.s)
        self.periodic = space.basis == "fourier"
        turn = mp.mpf if self.periodic else lambda x: mp.acos(x) / (2 * mp.pi)
        self.turns = [list(map(turn, point)) for point in points.tolist()]
        degrees = range(-reach * self.periodic, reach + 1)
        self.indices = list(itertools.product(degrees, repeat=space.d))
        self.eigenvalues = np.array(
            [mp.fprod(max(abs(k), 1) for k in index) ** (-2 * self.s) for index in self.indices]
        )
        self.values = np.array(
            [[mp.fprod(map(self._value, k, node)) for k in self.indices] for node in self.turns]
        )

    @staticmethod
    def _value(k, turn):
        return mp.sqrt(2) * (mp.cospi if k > 0 else mp.sinpi)(2 * k * turn) if k else 1

    def kernel(self, power=1):
        def axis(a, b):
            turns = [a - b] if self.periodic else [a - b, a + b]
            return 1 + sum(cosine_sum(2 * self.s * power, t) for t in turns) / len(turns)

        return np.array([[mp.fprod(map(axis, a, b)) for a in self.turns] for b in self.turns])

    def _resolvent(self, mu, used):
        """The sum of lambda / (mu - lambda) eta eta^T, without the near functions not `used`."""
        powers, ratios = range(1, MOMENTS + 1), self.eigenvalues / mu
        near = used * ratios / (1 - ratios) - sum(ratios**p for p in powers)
        return (self.values * near) @ self.values.T + sum(self.kernel(p) / mu**p for p in powers)

    def _fit(self, m, weights):
        """Which near functions are kept, and the map from the samples to their coefficients."""
        indices = set(map(tuple, self.space.indices(m).tolist()))
        kept = np.array([index in indices for index in self.indices])
        weighted = self.values[:, kept].T * np.array(list(map(mp.mpf, weights)))
        inverse = mp.matrix((weighted @ self.values[:, kept]).tolist()) ** -1
        return kept, np.array(inverse.tolist()) @ weighted

    def fit_exceeds(self, error, m, weights):
        """Whether the worst-case L2 error of weighted least squares is above `error`."""
        (kept, solve), mu = self._fit(m, weights), mp.mpf(error) ** 2
        if mu <= self.eigenvalues[~kept].max():
            return True
        return max(_eigenvalues(solve @ self._resolvent(mu, ~kept) @ solve.T)) > 1

    def optimal_exceeds(self, error):
        """The same for the best method, by Sylvester's law of inertia."""
        mu = mp.mpf(error) ** 2 * (1 + mp.mpf(10) ** -25)  # off the poles
        negative = sum(value < 0 for value in _eigenvalues(self._resolvent(mu, 1)))
        return negative < np.sum(self.eigenvalues > mu)

    def _embedding(self):
        """The kernel's integral in both variables, and in one at each node."""
        if self.periodic:
            return 1, np.ones(len(self.turns))
        k = np.arange(2.0, 400_000, 2)  # double precision will do for a small s
        integrals, eigenvalues = 8**0.5 / (1 - k * k), k ** (-2 * self.space.s)
        terms = 2**0.5 * integrals * eigenvalues
        single = [np.prod(2 + np.cos(np.outer(np.arccos(x), k)) @ terms) for x in self.points]
        return (4 + eigenvalues @ integrals**2) ** self.space.d, np.array(single)

    def rule_error(self, weights):
        (double, single), weights = self._embedding(), np.array(list(map(mp.mpf, weights)))
        return mp.sqrt(double - 2 * weights @ single + weights @ self.kernel() @ weights)

    def fit_rule(self, m, weights):
        kept, solve = self._fit(m, weights)
        integrals = [
            not any(k) if self.periodic else mp.fprod(map(_chebyshev_integral, k))
            for k in itertools.compress(self.indices, kept)
        ]
        return np.array(integrals, dtype=object) @ solve

    def optimal_rule(self):
        return mp.lu_solve(mp.matrix(self.kernel().tolist()), self._embedding()[1].tolist())


def _chebyshev_integral(k):
    return 0 if k % 2 else mp.sqrt(8 if k else 4) / (1 - k * k)


def _eigenvalues(matrix):
    return mp.eigsy(mp.matrix(matrix.tolist()), eigvals_only=True)
