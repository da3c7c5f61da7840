"""Finding the damaged files of a store.

A store's inventory lists the chunks that it must have. Without one, a missing chunk shows only in
that other arrays imply values where it reads as the fill value.
"""

from collections.abc import Iterator

import numpy as np

from storage import Fault, Store
from storage.generation import MISSING
from storage.location import note_key
from storage.store import UNREADABLE
from sweep.results.designs import design_fault, lost_designs
from sweep.results.implications import REPLICA_ARRAYS, Implication, of_replicas, of_trials
from sweep.results.labels import lost_labels, recovered_labels
from sweep.results.reasons import MESSAGES, message_texts
from sweep.schema.variables import REASON

INCOMPLETE = "without values that the rest of the store vouches for"


def holds_replicas(store: Store) -> bool:
    """Whether `sweep rare` made it."""
    return "replica" in store


def require_intact(store: Store) -> None:
    """Raise DamageError at the damage that can be found without reading all of a large store."""
    store.verify()
    require_consistent(store)


def require_consistent(store: Store) -> None:
    """The rest of `require_intact`, for a store that was verified, as that of a writer is."""
    if not store.has_inventory and _keeps_trials_or_replicas(store):
        store.raise_first(lost_labels(store))
        store.raise_first(fault for fault in _implied(store) if fault.problem != INCOMPLETE)


def find_faults(store: Store) -> list[Fault]:
    """Read the whole store. Afterwards its unreadable chunks read as the fill value."""
    faults = store.faults()
    store.pass_over(faults)
    if _keeps_trials_or_replicas(store):
        if not store.has_inventory:
            faults += lost_labels(store)
        lost = {name: recovered_labels(store, name) for name in damaged_coordinates(store, faults)}
        for name, labels in lost.items():
            if labels is not None:
                store.assume_labels(name, labels)
        if all(labels is not None for labels in lost.values()):
            faults += _implied(store)
    faults += map(design_fault, lost_designs(store))
    first_of_each = {fault.key: fault for fault in reversed(faults + store.document_faults())}
    return sorted(first_of_each.values())


def damaged_coordinates(store: Store, faults: list[Fault]) -> list[str]:
    return [name for name in store.coordinate_names() if any(f.array == name for f in faults)]


def _keeps_trials_or_replicas(store: Store) -> bool:
    """False for a copy that xarray wrote, of whose chunks nothing can be assumed."""
    return REASON.name in store or (holds_replicas(store) and _has_all_replica_arrays(store))


def _has_all_replica_arrays(store: Store) -> bool:
    return all(name in store and store.generations[name].is_native for name in REPLICA_ARRAYS)


def _implied(store: Store) -> Iterator[Fault]:
    for implication in of_replicas(store) if holds_replicas(store) else of_trials(store):
        yield from _contradicted(store, implication)
    if REASON.name in store:
        highest = max((block.max() for _, block in store.blocks(REASON.name)), default=0)
        if highest >= len(message_texts(store)):  # Read last, as a running sweep writes it first.
            yield Fault(note_key(MESSAGES), UNREADABLE)


def _contradicted(store: Store, implication: Implication) -> Iterator[Fault]:
    """The chunks that have the fill value where another is implied."""
    name, region, implied, certain = implication
    if name not in store or not implied.any() or (store.has_inventory and not certain):
        return
    array = store.generations[name]
    unfilled = np.argwhere(implied & store.is_fill(name, region))
    places = (unfilled + [part.start for part in region]) // array.chunks
    for chunk in map(tuple, np.unique(places, axis=0).tolist()):
        # A running sweep may have written it since the files were listed.
        if not array.written[chunk] and store.location.read(array.key(chunk)) is None:
            yield array.fault(chunk, MISSING)
        elif certain:
            yield array.fault(chunk, INCOMPLETE)
