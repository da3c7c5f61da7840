"""The fastest operator for a problem."""

import math
from typing import cast

from solvers.nodes.base import Nodes
from solvers.operators.base import Operator
from solvers.operators.lattice import LatticeOperator
from solvers.operators.nufft import NufftOperator
from solvers.operators.sparse import SparseOperator
from solvers.operators.strips import StripOperator, strip_seconds
from solvers.operators.tiled import TiledOperator
from solvers.operators.tree import TreeOperator
from solvers.spaces.span import Span
from solvers.spectral.eigenfunctions import Eigenfunctions

OPERATORS: tuple[type[Operator], ...] = (
    LatticeOperator,
    NufftOperator,
    TreeOperator,
    SparseOperator,
    TiledOperator,
)


def _candidates(span: Eigenfunctions) -> tuple[type[Operator], ...]:
    """All but the last need a tensor product, and each asks what its basis can do."""
    return OPERATORS if isinstance(span, Span) else OPERATORS[-1:]


def _strip_seconds(span: Eigenfunctions, n: int, accuracy: float) -> float:
    return strip_seconds(span, n, accuracy) if isinstance(span, Span) else math.inf


def fastest(span: Eigenfunctions, n: int, lattice: bool = False) -> type[Operator]:
    return min(_candidates(span), key=lambda operator: operator.seconds(span, n, lattice))


def make_operator(span: Eigenfunctions, nodes: Nodes, threads: int = 1) -> Operator:
    return fastest(span, len(nodes.points), nodes.lattice is not None)(span, nodes, threads)


def accurate_seconds(span: Eigenfunctions, n: int, accuracy: float = 0.0) -> float:
    """Roughly how long `accurate_operator` takes for a complex product with L* L, off a lattice."""
    others = min(operator.accurate_seconds(span, n, False) for operator in _candidates(span))
    return min(others, _strip_seconds(span, n, accuracy))


def accurate_operator(
    span: Eigenfunctions, nodes: Nodes, accuracy: float, threads: int = 1
) -> Operator:
    """The fastest in double precision. It may use up this relative `accuracy`; see its own."""
    n, lattice = len(nodes.points), nodes.lattice is not None
    best = min(_candidates(span), key=lambda operator: operator.accurate_seconds(span, n, lattice))
    if _strip_seconds(span, n, accuracy) < best.accurate_seconds(span, n, lattice):
        return StripOperator(cast(Span, span), nodes, threads, accuracy)
    return best(span, nodes, threads)
