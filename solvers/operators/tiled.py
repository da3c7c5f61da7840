"""The operator of last resort: it builds L tile by tile, and so works for any functions."""

import numpy as np

from solvers import costs
from solvers.numerics.arrays import Array, blocks
from solvers.operators.base import RealOperator
from solvers.spectral.eigenfunctions import Eigenfunctions


class TiledOperator(RealOperator[Eigenfunctions]):
    @staticmethod
    def seconds(span: Eigenfunctions, n: int, lattice: bool) -> float:
        return 8 * n * span.symmetric.size * costs.ELEMENT

    def _parts(self) -> list[slice]:
        return list(blocks(self.n, 2**20 // self.span.symmetric.size))

    def real_forward(self, coefficients: Array) -> Array:
        samples = np.empty((len(coefficients), self.n))
        for part in self._parts():
            samples[:, part] = coefficients @ self.span.real_values(self.nodes.points[part])
        return self.scaled(samples)

    def real_adjoint(self, samples: Array) -> Array:
        samples = self.scaled(samples)
        coefficients = np.zeros((len(samples), self.span.symmetric.size))
        for part in self._parts():
            coefficients += samples[:, part] @ self.span.real_values(self.nodes.points[part]).T
        return coefficients
