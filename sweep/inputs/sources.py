"""The nodes and the functions that a spec names, each with a record of its content."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from solvers.functions.catalogue import FUNCTIONS
from solvers.functions.user import UserFunction
from solvers.nodes.base import NodeType
from solvers.nodes.choice import GENERATOR_FILES, generator_nodes
from solvers.nodes.given import GivenNodes
from solvers.nodes.given_net import GivenNet
from solvers.spaces.space import Space
from solvers.theory.m_rules import MRule, parse_m_rule
from sweep.errors import InputError
from sweep.inputs.node_files import UNBOUNDED, NodeFile, read_node_file
from sweep.inputs.records import Source, digest_of_table, file_again, file_digest, same_content
from sweep.inputs.spaces import SpaceFamily
from sweep.inputs.user_code import code_file, load_callable
from sweep.spec.model import FILE_PREFIXES, function_label

_LEAST_CHANCE = 1e-3  # below which it is no accident that all nodes lie in the unit cube
_MASS_TOLERANCE = 0.2  # The weights of a Monte Carlo rule add up to the mass only on average.


def load_function(entry: str | Callable, folder: Path) -> tuple[UserFunction, Source]:
    """A callable, "module:name" or "file.py:name". The function is not called here."""
    label = function_label(entry)
    if callable(entry) and label in FUNCTIONS:
        raise InputError(f"{label!r} is the name of a built-in function; rename yours")
    function, source = load_callable("function", label, entry, folder)
    return UserFunction(label, function), source


def load_m_rule(label: str, folder: Path) -> tuple[MRule, Source | None]:
    """The rule, and the record of its file of indices if it has one. Raises InputError."""
    try:
        rule = parse_m_rule(label, folder)
    except ValueError as error:
        raise InputError(f"[grid] m_rule: {error}") from None
    if rule.file is None:
        return rule, None
    path = folder / Path(rule.file).expanduser()
    return rule, {"path": str(path), "content": digest_of_table(np.array(rule.indices))}


def reload_m_rule(label: str, stored: Source | None, beside: Path) -> MRule:
    """The rule of a stored trial, if its file is as it was. Raises InputError."""
    if stored is None:
        return parse_m_rule(label)
    rule, source = load_m_rule(f"file:{file_again(stored, label.removeprefix('file:'))}", beside)
    if source is None or not same_content(stored, source):
        raise InputError(f"the indices of {label} have changed since the trial was run")
    return rule


def load_nodes(
    entry: str | Callable, folder: Path, space: Space, dimensions: Sequence[int], min_rows: int
) -> tuple[NodeType, Source]:
    """The user's own nodes: "file:", "lattice:" or "net:" with a path, or a generator.

    A file that serves some of the `dimensions` with `min_rows` nodes is accepted; the other cells
    are skipped with the reason. Of `space`, only the basis matters. Raises InputError.
    """
    label = function_label(entry)
    kind, _, file = label.partition(":")
    try:
        if callable(entry) or kind not in FILE_PREFIXES:
            draw, source = load_callable("generator", label, entry, folder)
            if isinstance(entry, str):
                source["path"] = str(code_file(entry, folder) or folder)
            return generator_nodes(label, draw), source
        path = folder / Path(file).expanduser()
        record = {"path": str(path)}
        if kind not in GENERATOR_FILES:
            nodes = read_node_file(path, dimensions, space.domain, min_rows, space.is_periodic)
            return GivenNodes(label, *nodes[:3]), record | _record_of(label, nodes, space, min_rows)
        node_type = GENERATOR_FILES[kind](label, path)
        node_type.count(Space(min(dimensions)), 1)
    except ValueError as error:
        raise InputError(str(error)) from None
    if isinstance(node_type, GivenNet) and node_type.note:
        record["note"] = f"in {label}, {node_type.note}"
    numbers = repr(tuple(node_type.generator)).encode()
    return node_type, record | {"content": hashlib.sha256(numbers).hexdigest()}


def load_nodes_for(
    families: Mapping[str, SpaceFamily], entry: str | Callable, folder: Path, min_rows: int
) -> tuple[dict[str, NodeType | str], Source]:
    """`load_nodes` for each space, or the reason why a node file does not suit it.

    How a file is read depends on the domain. Raises InputError if it suits no space.
    """
    suited = {label: family.members for label, family in families.items() if family.members}
    if not (isinstance(entry, str) and entry.startswith("file:")):
        spaces = [space for members in suited.values() for space in members]
        node_type, record = load_nodes(entry, folder, spaces[0], [s.d for s in spaces], min_rows)
        return dict.fromkeys(families, node_type), record
    node_types: dict[str, NodeType | str] = dict.fromkeys(families, "")
    records: list[Source] = []
    for label, spaces in suited.items():
        dimensions = sorted({space.d for space in spaces})
        try:
            node_types[label], record = load_nodes(entry, folder, spaces[0], dimensions, min_rows)
            records.append(record)
        except InputError as error:
            node_types[label] = str(error)
    if not records:
        raise InputError(next(filter(None, node_types.values())))
    record = max(records, key=lambda record: "unwrapped" in record)
    if len(digests := sorted(set(map(file_digest, records)))) > 1:
        record = {"path": record["path"], "content": digests[0]}
        record["content_also"] = " ".join(digests[1:])
    notes = " Also, ".join(dict.fromkeys(each["note"] for each in records if "note" in each))
    return node_types, record | ({"note": notes} if notes else {})


def reload_nodes(label: str, stored: Source, beside: Path, space: Space) -> NodeType:
    """The user's nodes that a store has recorded, if they are as they were. Raises InputError.

    A file that is not where it was is sought from the folder `beside`, as it may have moved with
    the store.
    """
    if "path" not in stored:
        raise InputError(
            f"the generator {label!r} was given as a callable, so it cannot be loaded again. Draw "
            f'its nodes from a store whose spec names it as "file.py:{label}"'
        )
    entry, folder, path = label, beside, Path(stored["path"])
    kind = label.partition(":")[0]
    if path.is_dir():
        folder = path
    elif path.exists():
        entry = f"{kind}:{path}" if kind in FILE_PREFIXES else f"{path}:{label.rpartition(':')[2]}"
    node_type, source = load_nodes(entry, folder, space, [space.d], min_rows=1)
    if not same_content(stored, source):
        raise InputError(f"{label} in {source['path']} has changed since the trial was run")
    return node_type


def _record_of(label: str, nodes: NodeFile, space: Space, min_rows: int) -> Source:
    notes = [nodes.note, _corner_note(nodes.points, space), _rule_note(nodes, space, min_rows)]
    record = {"content": digest_of_table(*nodes[:3])}
    if nodes.unwrapped is not None:
        record["unwrapped"] = digest_of_table(nodes.unwrapped, *nodes[1:3])
    if any(notes):
        record["note"] = f"in {label}, " + " Also, ".join(filter(None, notes))
    return record


def _corner_note(points: np.ndarray, space: Space) -> str:
    low, high = space.domain
    if not space.is_product or space.domain == UNBOUNDED:
        return ""
    share = 1 / (high - low)
    if (
        not low <= 0 <= points.min() <= points.max() <= 1 <= high
        or share**points.size > _LEAST_CHANCE
    ):
        return ""
    u = np.linspace(0, 1, 5)
    is_linear = np.allclose(space.system.quantile(u), low + (high - low) * u)
    linear = f"x = {low:g} + {high - low:g} u"
    formula = (
        linear if is_linear else f"the quantiles of its measure, x = -cos(pi u), or by {linear}"
    )
    return (
        f"all nodes lie in the unit cube, which is only a corner of the domain [{low:g}, {high:g}] "
        f"of the {space.basis} basis. A file's nodes are used as they are. To fill the domain, map "
        f"each coordinate u by {formula}; lattice:, net: and generators are mapped for you."
    )


def _rule_note(nodes: NodeFile, space: Space, min_rows: int) -> str:
    if nodes.cubature_weights is None:
        return ""
    rows, d = nodes.points.shape
    if min_rows < rows:
        return (
            f"the cubature weights are a rule of all {rows} nodes, so a smaller n has no rule of "
            "its own. They do not enter the fit."
        )
    mass = 1.0
    if space.is_product:
        midpoints = space.system.quantile((np.arange(10**4) + 0.5) / 10**4)
        mass = round(float(space.system.integration_density(midpoints).mean()), 2) ** d
    basis = "cloud" if space.cloud else f"{space.basis} basis"
    if abs((total := nodes.cubature_weights.sum().real) / mass - 1) <= _MASS_TOLERANCE:
        return ""
    return (
        f"the cubature weights add up to {total:.4g}, but the integral of 1 is {mass:g} for the "
        f"{basis}. They are used as they are; rescale those of another measure."
    )
