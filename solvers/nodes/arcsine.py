"""Weighted least squares at nodes that follow the Chebyshev measure."""

import numpy as np

from solvers import costs
from solvers.errors import NotApplicable
from solvers.nodes.base import Guarantee, Nodes, NodeType
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.spaces.weights import AxisWeight


class ArcsineNodes(NodeType):
    """The weighted Legendre polynomials are uniformly bounded, by Bernstein's inequality."""

    name = "arcsine"
    depends_on_m = False
    independent = True

    def count(self, space: Space, n: int) -> int:
        if not space.system.has_arcsine_law:
            raise NotApplicable(
                "arcsine nodes are for the legendre and chebyshev bases, "
                f"not for {space.system.name}"
            )
        return n

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        return self.from_uniform(space, m, rng.random((n, space.d)))

    def from_uniform(self, space: Space, m: int, uniform: Array) -> Nodes:
        points, densities = space.system.stable_law(uniform)
        return Nodes(points, np.prod(densities**-0.5, axis=1))

    def guarantee(self, space: Space, m: int) -> Guarantee:
        basis, indices = space.system, space.span(m).indices
        peaks, factors, tails = [], [], []
        for weight, count in zip(space.weights, indices.counts, strict=True):

            def term(degrees: Array, weight: AxisWeight = weight) -> Array:
                return weight.eigenvalues(basis, degrees) * basis.stable_peak(degrees)

            peaks.append(basis.stable_peak(basis.degrees(count)))
            factors.append(term(basis.degrees(count)))
            tails.append(basis.tails(term, 2 * weight.s, count))
        spectral = float(indices.products(peaks).sum())
        return Guarantee(spectral, float(indices.left_out_sum(factors, tails)), load=spectral)

    def seconds(self, space: Space, m: int, n: int) -> float:
        return 25 * costs.CALL + 50 * n * space.d * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**14 + 48 * n * space.d
