"""The node type that a name, a file of generators or a callable stands for."""

import inspect
from collections.abc import Callable
from os import PathLike

from solvers.nodes.base import NodeType
from solvers.nodes.catalogue import NODE_TYPES
from solvers.nodes.generator_files import read_generating_matrices, read_generating_vector
from solvers.nodes.given_generator import Draw, GivenGenerator
from solvers.nodes.given_lattice import GivenLattice
from solvers.nodes.given_net import GivenNet


def _net_of_file(label: str, path: str | PathLike[str]) -> GivenNet:
    notes: list[str] = []
    return GivenNet(label, read_generating_matrices(path, notes), " ".join(notes))


# By the prefix of a label: what makes the node type from the label and the file.
GENERATOR_FILES: dict[str, Callable[[str, str | PathLike[str]], GivenLattice | GivenNet]] = {
    "lattice": lambda label, path: GivenLattice(label, read_generating_vector(path)),
    "net": _net_of_file,
}


def node_type_of(nodes: str | NodeType | Draw) -> NodeType:
    """For a name in the catalogue, "lattice:FILE", "net:FILE" or draw(n, d, rng).

    Raises ValueError for an unknown name, a file that cannot be read, or an unfit callable.
    """
    if isinstance(nodes, NodeType):
        return nodes
    if not isinstance(nodes, str):
        return generator_nodes(getattr(nodes, "__name__", type(nodes).__name__), nodes)
    prefix, colon, path = (part.strip() for part in nodes.partition(":"))
    if not colon:
        return NODE_TYPES.look_up(nodes)
    if prefix.lower() not in GENERATOR_FILES:
        raise ValueError(
            f'nodes = {nodes!r}: of files, only "lattice:FILE" and "net:FILE" are read outside a '
            "spec. Pass the points as an array, or the function draw(n, d, rng) itself"
        )
    return GENERATOR_FILES[prefix.lower()](nodes, path)


def generator_nodes(label: str, draw: Draw) -> GivenGenerator:
    """Raises ValueError if `draw` cannot be called with three arguments."""
    try:
        signature = inspect.signature(draw, follow_wrapped=False)
    except ValueError:  # Compiled functions may have none.
        return GivenGenerator(label, draw)
    try:
        signature.bind("n", "d", "rng")
    except TypeError:
        raise ValueError(
            f"the generator {label!r} takes {signature}; it must take (n, d, rng), and return n "
            "points in the unit cube of dimension d"
        ) from None
    return GivenGenerator(label, draw)
