"""What a store's attributes say of its node types."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sweep.schema.attributes import decoded

if TYPE_CHECKING:
    from solvers.nodes.base import NodeType

# The attribute with the labels whose nodes the store keeps. Only such stores have it.
DESIGNED = "designed_nodes"
# What `classes` has for a built-in node type whose name a user's may take. Earlier releases take it
# for a class's digest, and so keep a user's nodes apart too. They would ignore a quantity's mark.
BUILT_IN_NODES = {"syntax": "built-in nodes", "bytecode": "built-in nodes"}


def asked_nodes(attrs: Mapping[str, Any]) -> set[str]:
    """Those that the specs of a store name."""
    return {label for spec in decoded(attrs).get("specs", ()) for label in spec["grid"]["nodes"]}


def is_marked_built_in(attrs: Mapping[str, Any], label: str) -> bool:
    return decoded(attrs).get("classes", {}).get(f"nodes {label}") == BUILT_IN_NODES


def catalogued(attrs: Mapping[str, Any], label: str) -> "NodeType | None":
    """The node type of a store's label, unless the catalogue has none or only a namesake."""
    from solvers.nodes.catalogue import NODE_TYPES  # Opening a store does not wait for it.

    is_same = is_marked_built_in(attrs, label) == NODE_TYPES.is_replaceable(label)
    return NODE_TYPES.get(label) if is_same else None
