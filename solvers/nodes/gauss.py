"""Tensor products of Gauss rules, with their weights: the paper's Example 5.7."""

import math
from functools import lru_cache

import numpy as np

from solvers import costs
from solvers.bases.base import Basis
from solvers.bases.capabilities import HasGaussRule
from solvers.bases.legendre import Legendre
from solvers.errors import NotApplicable
from solvers.nodes.base import Nodes, NodeType
from solvers.numerics.arrays import Array
from solvers.spaces.points import placed
from solvers.spaces.space import Space
from solvers.spaces.sphere import unit_vectors

_MOST_ORDER = 10_000  # the time to compute a rule grows like the square of its order


class GaussNodes(NodeType):
    """The largest grid with the same *order* q, the number of nodes, on each axis.

    On the sphere it has q heights and 2q longitudes.
    """

    name = "gauss"
    deterministic = True
    depends_on_m = False

    def count(self, space: Space, n: int) -> int:
        if space.cloud or (space.is_product and not space.system.offering(HasGaussRule)):
            raise NotApplicable(f"no Gauss rule is known for {space.system.name}")
        order, least = _order(space, n), _size(space, 2)
        if order < 2 and space.d > 1:
            raise NotApplicable(f"a Gauss grid for d = {space.d} has at least {least} nodes")
        if order > _MOST_ORDER:
            raise NotApplicable(f"a Gauss rule has at most {_MOST_ORDER} nodes on an axis")
        if space.is_product:
            try:
                placed(space.system, np.full((1, space.d), _rule(space.system, order)[0].max()))
            except ValueError:
                raise NotApplicable(
                    f"the Gauss rule with {order} nodes on an axis reaches so far that the "
                    f"{space.basis} basis overflows; lower n"
                ) from None
        return _size(space, order)

    def sample(self, space: Space, m: int, n: int, rng: np.random.Generator) -> Nodes:
        order = _order(space, n)
        x, weights = _rule(space.system if space.is_product else Legendre(), order)
        scales = np.sqrt(order * weights)
        if not space.is_product:
            height, turn = np.indices((order, 2 * order)).reshape(2, -1)
            return Nodes(unit_vectors((1 - x[height]) / 2, turn / (2 * order)), scales[height])
        places = np.column_stack(np.unravel_index(np.arange(order**space.d), [order] * space.d))
        return Nodes(x[places], scales[places].prod(axis=1) if np.ptp(weights) else None)

    def seconds(self, space: Space, m: int, n: int) -> float:
        return super().seconds(space, m, n) + 30 * _order(space, n) ** 2 * costs.ELEMENT

    def bytes(self, space: Space, m: int, n: int) -> int:
        return 2**16 + 64 * n * (space.d + 2) + 8192 * _order(space, n)


def _size(space: Space, order: int) -> int:
    return order**space.d if space.is_product else 2 * order**2


def _order(space: Space, n: int) -> int:
    nearest = round(n ** (1 / space.d) if space.is_product else math.sqrt(n / 2))
    return nearest - (_size(space, nearest) > n)


@lru_cache(maxsize=32)
def _rule(basis: Basis, order: int) -> tuple[Array, Array]:
    own = basis.offering(HasGaussRule)
    assert own is not None
    x, weights = own.gauss_rule(order)
    return x, weights / weights.sum()
