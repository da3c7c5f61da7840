"""What a store records of the user's files, functions and classes, and how two records compare."""

import hashlib
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from solvers.bases.catalogue import BASES
from solvers.functions.catalogue import FUNCTIONS
from solvers.nodes.catalogue import NODE_TYPES
from solvers.registry import Registry
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.inputs.fingerprint import fingerprint
from sweep.legacy.fingerprint_v1 import fingerprint_v1
from sweep.schema.node_types import BUILT_IN_NODES, asked_nodes
from sweep.schema.quantities import BUILT_IN, asked_quantities

# The keys are part of the store's format, and docs/reference/store.md explains them.
Source = dict[str, str]

_NEW_NAME = "under a new name, both can be kept"
_CATALOGUES: dict[str, Registry] = {
    "basis": BASES,
    "nodes": NODE_TYPES,
    "function": FUNCTIONS,
    "quantity": QUANTITIES,
}
# A basis needs no mark: the definition of its space says whether it is registered.
_MARKS = {"quantity": BUILT_IN, "nodes": BUILT_IN_NODES}


def record_of_code(value: object) -> Source:
    new = fingerprint(value)
    record = {
        "python": "{}.{}".format(*sys.version_info),
        "syntax": new.syntax,
        "bytecode": new.bytecode,
        "without_source": ", ".join(new.without_source),
    }
    return {key: value for key, value in record.items() if value}


def record_of_callable(function: Callable, text: str | None) -> Source:
    """`text` is a digest of the files that were run to define the function, if that is known."""
    old = fingerprint_v1(function)
    record = record_of_code(function) | {
        "text": text,
        "content": old.digests[0],
        "content_also": " ".join(old.digests[1:]),
        "content_omits": old.unseen,
    }
    return {key: value for key, value in record.items() if value}


def digest_of_table(values: np.ndarray, *columns: np.ndarray | None) -> str:
    """Of a table of real numbers, and of the real or complex columns that may go with it."""
    digest = hashlib.sha256(f"{values.shape}".encode() + values.astype("<f8").tobytes())
    for number, column in enumerate(columns):
        if column is not None:
            digest.update(f"column {number}".encode() + column.astype("<c16").tobytes())
    return digest.hexdigest()


def file_again(stored: Source, written: str) -> str:
    """The file of a record where it was, or else as the spec named it: it may have moved."""
    return stored["path"] if Path(stored["path"]).exists() else written


def file_digest(source: Source) -> str:
    """Of a file's numbers as they stand, whether or not a periodic basis has wrapped them."""
    return source.get("unwrapped", source["content"])


def _is_only_wrapped(source: Source) -> bool:
    """Whether the record is of a release that kept no digest of the numbers before wrapping."""
    return "unwrapped" not in source and "taken modulo" in source.get("note", "")


def is_of_callable(source: Source) -> bool:
    return "python" in source


def same_content(one: Source, other: Source) -> bool:
    """Whether results of the one may stand beside results of the other."""
    return difference("", one, other) is None


def difference(label: str, stored: Source, current: Source) -> str | None:
    """Why the two records may not be of the same file or function, with the remedy; else None."""

    def agree(key: str) -> bool:
        return key in stored and stored[key] == current.get(key)

    changed = f"the content of {label!r} has changed ({_NEW_NAME})"
    if not is_of_callable(current):
        changed = f"the content of {label!r} has changed, or is now read differently ({_NEW_NAME})"
    one_python = stored.get("python") == current.get("python")  # Files record none.
    if "unwrapped" in stored | current and not any(map(_is_only_wrapped, (stored, current))):
        return None if file_digest(stored) == file_digest(current) else changed
    if "bytecode" in stored and "bytecode" in current:
        lost = stored.get("without_source") or current.get("without_source")
        if agree("bytecode") or (agree("syntax") and not lost):
            return None
        if one_python or not lost:
            return changed
        if agree("syntax") and agree("text"):
            return None
        cause = f"the source of {lost} is not at hand"
    elif _version_1(stored) & _version_1(current):
        omitted = stored.get("content_omits") or current.get("content_omits")
        if not omitted or agree("text") or not ("text" in stored and "text" in current):
            return None
        return (
            f"the file of {label!r} was edited, and the store's digest of it leaves out {omitted}, "
            f"so the function may have changed (run once with the file as it was, which renews "
            f"the digest; or, {_NEW_NAME})"
        )
    elif one_python:
        return changed
    elif agree("text"):
        return None
    else:
        cause = "the store's digest rests on bytecode"
    return (
        f"{label!r} was recorded under Python {stored.get('python')}, and cannot be compared under "
        f"{current.get('python')}, since {cause} (run once under Python {stored.get('python')} "
        f"with the function in a file, which renews the digest; or, {_NEW_NAME})"
    )


def source_notes(current: Mapping[str, Source], stored: Mapping[str, Source] = {}) -> list[str]:
    """What to tell the user of the files and functions that were accepted."""
    notes = [f"Note: {source['note']}" for source in current.values() if "note" in source]
    for label, source in current.items():
        old = stored.get(label, source)
        if "bytecode" in old or "bytecode" not in source:
            continue
        omitted = source.get("content_omits")
        if not _version_1(old) & _version_1(source):
            omitted = "under this Python all but the text of its files"
        if omitted and same_content(old, source):
            notes.append(
                f"Note: the store's digest of {label!r} left out {omitted}. If that has changed "
                "since the earlier runs, their results are of another function. The renewed "
                "digest covers it."
            )
    return notes


def _version_1(source: Source) -> set[str]:
    return {source["content"], *source.get("content_also", "").split()}


def class_records(**names: Iterable[str]) -> dict[str, Source]:
    """For those of the `names` of each kind that a user has registered, or may register.

    The attribute `classes` of a store holds them under keys such as "nodes latin".
    """
    records = {}
    for kind, catalogue in _CATALOGUES.items():
        for name in catalogue.registered.intersection(names.get(kind, ())) & catalogue.keys():
            entry = catalogue[name]
            # A new instance has the data that `__init__` loads, and nothing that was cached since.
            value = entry if isinstance(entry, type) else type(entry)()
            records[f"{kind} {name}"] = record_of_code(value)
    for kind, mark in _MARKS.items():
        for name in filter(_CATALOGUES[kind].is_replaceable, names.get(kind, ())):
            records[f"{kind} {name}"] = mark
    return dict(sorted(records.items()))


def is_users_class(record: Source) -> bool:
    """For one of `class_records`."""
    return record not in _MARKS.values()


def class_differences(stored: Mapping[str, Any], current: Mapping[str, Any]) -> dict[str, str]:
    """Why classes may have changed from the `stored` attributes to the `current`, by their keys."""
    old, new = stored.get("classes", {}), current.get("classes", {})
    reasons, in_both = {}, asked_quantities(stored) & asked_quantities(current)
    for key in sorted(old.keys() | new.keys()):
        kind, _, name = key.partition(" ")
        if (old.get(key) == BUILT_IN) != (new.get(key) == BUILT_IN):
            if name in in_both:
                reasons[key] = (
                    f"the quantity {name!r} is a registered class in one and built in in the other"
                )
        elif (old.get(key) == BUILT_IN_NODES) != (new.get(key) == BUILT_IN_NODES):
            if name in asked_nodes(stored) & asked_nodes(current):
                reasons[key] = f"the node type {name!r} is yours in one and built in in the other"
        elif key in old and key in new:
            if why := difference(name, old[key], new[key]):
                reasons[key] = f"of the registered classes, {why}"
        elif (
            kind in ("nodes", "function") and name in (current if key in old else stored)["sources"]
        ):
            reasons[key] = f"{name!r} is a registered class in one and a callable in the other"
    return reasons
