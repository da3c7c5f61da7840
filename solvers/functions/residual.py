"""The residual r = f - g of a reference fit g, sampled on independent sets of Sobol points.

Each set, a *replicate*, gives unbiased estimates of the integrals of |r|^2, of r, and of r times
each basis function. Their spread over the replicates gives the standard errors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.functions import reference_points
from solvers.functions.reference_points import sobol_points
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array, blocks
from solvers.numerics.scaling import norms
from solvers.operators.choice import make_operator
from solvers.spaces.space import Space

REPLICATES = 16  # in one round


class Replicates(NamedTuple):
    """One row a replicate."""

    norms: Array  # ||r||
    overlaps: Array  # (replicates, m): the inner products of r with the basis functions
    integrals: Array  # of r
    moduli: Array  # the mean modulus of the terms of that integral
    largest_norm_term: Array  # the root of the largest term in the mean that gives ||r||^2
    largest_integral_term: Array

    def joined(self, more: "Replicates") -> "Replicates":
        return Replicates(*map(np.concatenate, zip(self, more, strict=True)))


class Residual:
    """Samples f minus the function with these coefficients, `size` points a round."""

    def __init__(
        self, f: Callable[[Array], Array], space: Space, coefficients: Array, size: int
    ) -> None:
        self._f, self._space, self._coefficients = f, space, coefficients
        self._span = space.span(len(coefficients))
        self.replicate_size = size // REPLICATES

    def on_domain(self, round_: int) -> Replicates:
        """Under the basis's measure."""
        nodes = reference_points.for_norms(
            self._space, self._span.size, self._uniform("norms", round_)
        )
        assert nodes.scales is not None
        return self._sample(nodes.points, nodes.scales, nodes.scales**2)

    def on_cube(self, round_: int) -> Replicates:
        """Under Lebesgue measure on the unit cube."""
        points = self._uniform("cube", round_)
        return self._sample(points, np.ones(len(points)), np.ones(len(points)))

    def for_integration(self, round_: int) -> Replicates:
        """Under the measure of integration. Only the integrals have a use."""
        uniform = self._uniform("integrals", round_)
        points, weights = reference_points.for_integrals(self._span.basis, uniform)
        return self._sample(points, np.ones(len(points)), weights)

    def _uniform(self, purpose: str, round_: int) -> Array:
        scramblings = range(round_ * REPLICATES, (round_ + 1) * REPLICATES)
        d = self._space.d
        return sobol_points(f"reference {purpose}", d, self.replicate_size, scramblings)

    def _sample(self, points: Array, scales: Array, weights: Array) -> Replicates:
        """Norms and inner products have the weights scales^2, and integrals have `weights`."""
        values, size, rows = self._f(points), self.replicate_size, []
        for part in blocks(len(points), size):
            operator = make_operator(self._span, Nodes(points[part]))
            residual = values[part] - operator.forward(self._coefficients[None])[0]
            scaled, terms = residual * scales[part], residual * (weights[part] / size)
            rows.append(
                (
                    norms(scaled) / math.sqrt(size),
                    operator.adjoint((scaled * (scales[part] / size))[None])[0],
                    terms.sum(),
                    np.abs(terms).sum(),
                    np.abs(scaled).max() / math.sqrt(size),
                    np.abs(terms).max(),
                )
            )
        return Replicates(*map(np.array, zip(*rows, strict=True)))


def standard_error(estimates: Array) -> Array:
    """Of the mean of independent estimates along the last axis."""
    count = estimates.shape[-1]
    spread = norms(estimates - estimates.mean(axis=-1, keepdims=True))
    return spread / math.sqrt(count * (count - 1))
