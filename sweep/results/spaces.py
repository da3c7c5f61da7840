"""Matching and joining the spaces of two sets of results."""

from collections.abc import Callable, Iterator
from typing import Any

from sweep.schema.spaces import REGISTERED, SPACE_KEYS, Definition, Spaces, default_label


def labels_among(known: Spaces, spaces: Spaces) -> dict[str, str]:
    """For each label of `spaces`, that of the same space in `known`, or else itself."""
    best_first: list[Callable[[str, str], bool]] = [
        lambda ours, theirs: ours == theirs,
        lambda ours, theirs: known[ours] == spaces[theirs],
        lambda ours, theirs: known[ours] == _longer(known[ours], spaces[theirs]),
        lambda ours, theirs: True,
    ]
    found: dict[str, str] = {}
    for fits in best_first:
        for theirs in (label for label in spaces if label not in found):
            free = (ours for ours in known if ours not in found.values())
            same = (ours for ours in free if not _unequal_keys(known[ours], spaces[theirs]))
            if (ours := next((ours for ours in same if fits(ours, theirs)), None)) is not None:
                found[theirs] = ours
    return {label: found.get(label, label) for label in spaces}


def relabelled(old: Spaces, new: Spaces) -> Spaces:
    """`old`, whose single space takes the label that `new` has for it. An axis keeps its labels."""
    if len(old) > 1:
        return old
    ((label, definition),) = old.items()
    theirs = labels_among(new, old)[label]
    if theirs not in new or _unequal_keys(definition, new[theirs]):
        return old
    if theirs != default_label(new[theirs]):
        return {theirs: definition}
    if label != default_label(definition):
        return old
    return {default_label(_longer(definition, new[theirs])): definition}


def joined_spaces(old: Spaces, new: Spaces) -> Spaces:
    """The spaces of both, under the labels of `old`. They must have no `conflicts`."""
    added = {ours: new[theirs] for theirs, ours in labels_among(old, new).items()}
    joined = added | old if old.keys() < added.keys() else old | added
    return {
        label: _longer(old.get(label, definition), added.get(label, definition))
        for label, definition in joined.items()
    }


def conflicts(old: Spaces, new: Spaces, names: tuple[str, str]) -> Iterator[str]:
    """Why one store cannot hold the spaces of both. `names` says where each is from."""
    for label in (label for label in new if label in old):
        if found := unequal_settings(old[label], new[label], names):
            yield f"the label {label!r} stands for two spaces, as {found} (give one another `name`)"
    kinds = {(space["basis"], REGISTERED in space) for space in (*old.values(), *new.values())}
    for basis, is_registered in sorted(kinds):
        if is_registered and (basis, False) in kinds:
            yield f"the basis {basis!r} is a registered class in one and built in in the other"


def unequal_settings(one: Definition, other: Definition, names: tuple[str, str]) -> str:
    """The keys of the table [space] in which two spaces differ; empty if there is none."""
    return "; ".join(
        f"{key} is {one.get(key)!r} in {names[0]} and {other.get(key)!r} in {names[1]}"
        for key in _unequal_keys(one, other)
    )


def _unequal_keys(one: Definition, other: Definition) -> list[str]:
    return [key for key in SPACE_KEYS if not _agree(one.get(key), other.get(key))]


def _agree(one: Any, other: Any) -> bool:
    """Equal, or lists of factors of which one continues the other, as a larger d needs."""
    if isinstance(one, list) and isinstance(other, list):
        return one[: len(other)] == other[: len(one)]
    return one == other


def _longer(one: Definition, other: Definition) -> Definition:
    """Of two definitions that agree, the lists of factors that serve the larger d."""
    lists = (key for key, value in other.items() if isinstance(value, list))
    return one | {key: max(one[key], other[key], key=len) for key in lists}
