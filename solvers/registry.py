"""The bases, node types and test functions that can be named, and how to add one."""

from difflib import get_close_matches
from typing import TypeVar

from solvers.bases.base import Basis
from solvers.bases.chebyshev import Chebyshev
from solvers.bases.fourier import Fourier
from solvers.bases.legendre import Legendre
from solvers.bases.wavelet import Wavelet
from solvers.functions.base import Function
from solvers.functions.hinge import Hinge
from solvers.functions.periodic import BSpline6, Cusp, Kink
from solvers.functions.polynomial import Tent, Vee
from solvers.nodes.arcsine import ArcsineNodes
from solvers.nodes.base import NodeType
from solvers.nodes.christoffel import ChristoffelNodes
from solvers.nodes.fibonacci import FibonacciNodes
from solvers.nodes.frolov import FrolovNodes
from solvers.nodes.halton import HaltonNodes
from solvers.nodes.importance import ImportanceNodes
from solvers.nodes.lattice import LatticeNodes
from solvers.nodes.random import RandomNodes
from solvers.nodes.sobol import SobolNodes
from solvers.nodes.sparse_grid import SparseGridNodes
from solvers.nodes.subsampled import SubsampledNodes

Entry = TypeVar("Entry")

BASES: dict[str, type[Basis]] = {}
NODE_TYPES: dict[str, NodeType] = {}
FUNCTIONS: dict[str, Function] = {}


def register(entry: type[Basis] | type[NodeType] | type[Function]) -> None:
    """Make a subclass of Basis, NodeType or Function available under its `name`."""
    if not (isinstance(entry, type) and issubclass(entry, Basis | NodeType | Function)):
        raise TypeError(
            f"cannot register {entry!r}: pass a subclass of Basis, NodeType or Function"
        )
    name = getattr(entry, "name", "")
    if not name or name != name.lower().strip() or ":" in name:
        raise ValueError(f"{entry.__name__}.name = {name!r}: use lower case, without a colon")
    if issubclass(entry, Basis):
        _add(BASES, name, entry)
    elif issubclass(entry, NodeType):
        _add(NODE_TYPES, name, entry())
    else:
        _add(FUNCTIONS, name, entry())


def _add(table: dict[str, Entry], name: str, entry: Entry) -> None:
    # Users may redefine their own entries, as a notebook does. Ours keep their meaning.
    if name in table and table[name].__module__.startswith("solvers."):
        raise ValueError(f"the name {name!r} is built in; choose another")
    table[name] = entry


def look_up(table: dict[str, Entry], what: str, name: str) -> Entry:
    if name not in table:
        near = get_close_matches(str(name), table, n=1)
        hint = f" (did you mean {near[0]!r}?)" if near else ""
        raise ValueError(f"{what} = {name!r} is unknown{hint}; use one of {', '.join(table)}")
    return table[name]


register(Fourier)
register(Chebyshev)
register(Legendre)
register(Wavelet)

register(RandomNodes)
register(ImportanceNodes)
register(ChristoffelNodes)
register(ArcsineNodes)
register(SubsampledNodes)
register(FrolovNodes)
register(FibonacciNodes)
register(LatticeNodes)
register(SobolNodes)
register(HaltonNodes)
register(SparseGridNodes)

register(Cusp)
register(Kink)
register(BSpline6)
register(Tent)
register(Vee)
register(Hinge)
