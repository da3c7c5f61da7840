"""The ways to bound what the functions beyond a near set add to F."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.numerics.arrays import Array, blocks
from solvers.spectral.abilities import Majorant
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.worst_case.optimal.rest import Bound, Kernel, block_nodes
from solvers.worst_case.remainder import Remainder

# A kernel's error counts this many times. It meets all of the large weights on nodes that are close
# together, of which the far functions meet only the sum.
_ERROR_FACTOR = 16


class Gap(NamedTuple):
    """About how far a bound lies from F, as a multiple of the identity, and the way to it.

    With neither `moments` nor `rougher`, the far functions are left out or bounded by their trace.
    """

    size: float
    moments: int = 0
    rougher: Majorant | None = None


class FarPart:
    """At the nodes of a remainder. `rest` is a mask on the symmetric set `near`."""

    def __init__(self, remainder: Remainder) -> None:
        self.remainder, self.space = remainder, remainder.space
        self.points = remainder.nodes.points

    def _ratio(self, near: Eigenfunctions, mu: float) -> float:
        """The largest lambda_k / mu of a far function."""
        return self.space.next_eigenvalue(near) / mu

    def gaps(self, near: Eigenfunctions, mu: float, most_moments: int) -> tuple[Gap, Gap]:
        """The least from below, and from above."""
        space, remainder, ratio, error = self.space, self.remainder, self._ratio(near, mu), 0.0
        below = [Gap(space.typical_diagonal(near, self.points))]
        above = [Gap(remainder.trace(near))]
        for power in range(1, most_moments + 1):
            if error >= below[0].size or (kernel := remainder.kernel(power)) is None:
                break
            error += _ERROR_FACTOR * kernel.error_bound / mu ** (power - 1)
            following = space.tail(near, power) / mu ** (power - 1) * ratio / 2
            below.append(Gap(following + error, power))
        above += below[1:]
        for rougher in space.rougher if remainder.kernel() else ():
            first = space.span(1)
            error = remainder.error_bound() * (rougher.tail(first) / space.tail(first))
            size = rougher.factor(near) * (rougher.tail(near) + _ERROR_FACTOR * error)
            above.append(Gap(size, 0, rougher))
        return min(below, key=lambda gap: gap.size), min(above, key=lambda gap: gap.size)

    def _near_part(self, near: Eigenfunctions, rest: Array, mu: float) -> Array:
        eigenvalues = self.space.eigenvalues(near) * rest
        return eigenvalues / (1 - eigenvalues / mu)

    def by_moments(
        self, near: Eigenfunctions, rest: Array, mu: float, count: int, upper: bool
    ) -> Bound:
        """By the first terms of lambda / (1 - lambda / mu) = lambda + lambda^2 / mu + ...

        For an upper bound, a geometric series stands for the last term and all later ones.
        """
        coefficients, kernels = self._near_part(near, rest, mu), []
        for power in range(1, count + 1):
            ratio = self._ratio(near, mu) if upper and power == count else 0
            factor, kernel = mu ** (1 - power) / (1 - ratio), self.remainder.kernel(power)
            assert kernel is not None
            coefficients = coefficients - factor * self.space.kernel_eigenvalues(near, power)
            kernels.append(
                Kernel(partial(kernel.add_to, factor=factor), factor * kernel.error_bound)
            )
        return Bound(near, coefficients, tuple(kernels))

    def with_integral(self, near: Eigenfunctions, rest: Array, accuracy: float) -> Bound:
        """F itself for an infinite mu, with the integral's series cut at an absolute `accuracy`.

        `near` must hold the first function alone, which the cut always keeps.
        """
        bound = self.by_moments(near, rest, math.inf, 1, upper=False)
        double, single, cut_off = self.space.embedding(self.points, accuracy)
        kernel = bound.kernels[0]._replace(single=single, double=double)
        return bound._replace(kernels=(kernel,), cut_off=cut_off)

    def above(self, near: Eigenfunctions, rest: Array, mu: float, way: Gap) -> Bound:
        if way.moments:
            return self.by_moments(near, rest, mu, way.moments, upper=True)
        # The far parts of the integral and of a rule are bounded apart, which doubles each.
        beyond = self.space.integral_beyond(near) if mu == math.inf else 0.0
        factor = (2 if beyond else 1) / (1 - self._ratio(near, mu))
        bound = Bound(near, self._near_part(near, rest, mu), corner=2 * beyond**2)
        if not way.rougher or (rough := way.rougher.kernel(self.points, None, 1)) is None:
            return bound._replace(diagonal=factor * self.remainder.trace(near))
        factor *= way.rougher.factor(near)
        subtracted = factor * way.rougher.eigenvalues(near)
        # That kernel has no row for the integral, so there the subtraction is undone.
        single = _near_integrals(near, subtracted, self.points)
        add_to, double = partial(rough.add_to, factor=factor), subtracted @ near.integrals**2
        kernel = Kernel(add_to, factor * rough.error_bound, single, double)
        return bound._replace(coefficients=bound.coefficients - subtracted, kernels=(kernel,))


def _near_integrals(near: Eigenfunctions, coefficients: Array, points: Array) -> Array | float:
    """sum_k coefficients[k] b_k eta_k at each point, for the integrals b."""
    if not (terms := coefficients * near.integrals).any():
        return 0.0
    parts = blocks(len(points), block_nodes(near.size))
    return np.concatenate([terms @ near.real_values(points[part]) for part in parts])
