"""Checking a store, and repairing it so that the next run computes what was lost."""

from collections import defaultdict
from collections.abc import Iterable
from os import PathLike

import numpy as np

from storage import DamageError, Fault, Labels, Store, Writer, open_damaged, until_unchanged
from storage.chunks import Region
from storage.location import note_key
from sweep.results.damage import damaged_coordinates, find_faults, holds_replicas
from sweep.results.designs import design_region, lost_designs
from sweep.results.implications import is_finished, with_row
from sweep.results.labels import named_by_specs, recovered_labels
from sweep.results.measures import stored_measures
from sweep.results.reading import require_trials
from sweep.results.reasons import MESSAGES, message_texts, save_texts
from sweep.schema.axes import CELL_AXES, CELL_FUNCTION_AXES
from sweep.schema.variables import DESIGN, MEASURED, REASON, SINGULAR, VARIABLES, Status


def check(path: str | PathLike[str]) -> list[Fault]:
    """The damaged files of a store, which is read whole and not changed."""
    return until_unchanged(lambda: _faults(Store(path, or_backup=True)))


def _faults(store: Store) -> list[Fault]:
    if not holds_replicas(store):
        require_trials(store)
    return find_faults(store)


def repair(path: str | PathLike[str]) -> tuple[list[Fault], int]:
    """Returns the faults that were found, and the number of trials that were made pending.

    The repaired arrays are written beside the damaged ones, and one write turns them all over.
    """
    with open_damaged(path) as store:
        faults = _faults(store)
        labels = {name: _recovered(store, name) for name in damaged_coordinates(store, faults)}
        pending, losses = 0, _Losses(store, faults)
        if losses.messages or losses.designs or any(fault.array for fault in faults):
            with store.rewritten(labels):
                pending = (_reset_replicas if holds_replicas(store) else _reset_trials)(losses)
        if faults:
            store.restore_documents()
        return faults, pending


def _recovered(store: Store, name: str) -> Labels:
    if (labels := recovered_labels(store, name)) is None:
        raise DamageError(
            f"{store.location.name} cannot be repaired: its coordinate {name} is damaged, and its "
            "specs do not tell the order of those labels. It was left as it is. Restore the "
            f"folder {name} from a backup, or run the spec into a new store."
        )
    return labels


class _Losses:
    """The values that went with the damaged chunks."""

    def __init__(self, store: Writer, faults: Iterable[Fault]) -> None:
        self.store = store
        self._regions: dict[str, list[Region]] = defaultdict(list)
        for fault in faults:
            if fault.array:
                self._regions[fault.array].append(
                    store.generations[fault.array].region(fault.chunk)
                )
        self.messages = any(fault.key == note_key(MESSAGES) for fault in faults)
        self.designs = lost_designs(store)

    def of(self, names: Iterable[str], region: Region) -> np.ndarray:
        """Where in `region` any of these arrays, which have the same axes, has lost its value."""
        lost = np.zeros([part.stop - part.start for part in region], dtype=bool)
        for name in names:
            damaged = np.zeros_like(lost)
            for chunk in self._regions.get(name, ()):
                overlap = tuple(
                    slice(max(inner.start - outer.start, 0), max(inner.stop - outer.start, 0))
                    for inner, outer in zip(chunk, region, strict=True)
                )
                damaged[overlap] = True
            if damaged.any():
                lost |= damaged & self.store.is_fill(name, region)
        return lost


def _reset_trials(losses: _Losses) -> int:
    """Take what was lost off the ledger. Returns how many trials became pending."""
    store, count = losses.store, 0
    texts = message_texts(store)
    if losses.messages:
        save_texts(store, texts)
    for region, status in store.blocks("status"):
        cells, finished = region[:-1], is_finished(status)
        rows = (*cells, slice(0, store.generations[MEASURED.name].shape[-2]), region[-1])
        measured, reasons = store.region(MEASURED.name, rows), store.region(REASON.name, region)

        # A finished trial's status tells whether it was singular. Of the others nothing does.
        unsure = losses.of([SINGULAR.name], region) & ~finished
        dropped = measured & (_lost_measures(losses, region) | unsure[..., None, :])
        incomplete = (dropped | losses.of([MEASURED.name], rows)).any(axis=-2)
        unexplained = losses.of([REASON.name], region) | (reasons >= len(texts))
        undescribed = losses.of(_variables_on(store, CELL_AXES), cells)
        pending = (
            (finished & incomplete)
            | ((status == Status.FAILED) & unexplained)
            | ((status != Status.SKIPPED) & undescribed[..., None])
        )
        if (unknown := losses.of(["status"], region)).any():
            asked = measured.any(axis=-2) | (reasons > 0) | named_by_specs(store, region)
            pending |= unknown & asked

        _clear(store, "n_nodes", cells, undescribed)  # The next run describes such a cell again.
        _clear(store, MEASURED.name, rows, dropped)
        _clear(store, REASON.name, region, reasons >= len(texts))
        if (singular := status == Status.SINGULAR).any():
            store.array(SINGULAR.name)[region] = store.region(SINGULAR.name, region) | singular
        if DESIGN.name in store:
            pending |= _clear_without_design(losses, region) & (finished | measured.any(axis=-2))
        count += _make_pending(store, region, status, pending)
    for region, numbers in store.blocks(DESIGN.name) if losses.designs else ():
        _clear(store, DESIGN.name, region, np.isin(numbers, losses.designs))
    return count


def _clear_without_design(losses: _Losses, region: Region) -> np.ndarray:
    """Erase the trials whose nodes are lost, and return where. A new search finds other nodes."""
    store = losses.store
    place, designed = design_region(store, region)
    lost = (designed & np.isin(store.region(DESIGN.name, place), [0, *losses.designs]))[
        ..., None, :
    ]
    dims = store.generations["status"].dims
    for name, array in store.generations.items():
        if name in ("status", REASON.name) or not (array.is_native and {*dims} <= {*array.dims}):
            continue
        if array.dims == dims:
            _clear(store, name, region, lost)
        else:  # It has an axis of functions or of measures.
            rows = (*region[:-1], slice(None), region[-1])
            _clear(store, name, rows, lost[..., None, :])
    return lost


def _lost_measures(losses: _Losses, region: Region) -> np.ndarray:
    """Which measures lost values in a region of trials, in the shape (*cells, measures, seeds)."""
    store, lost = losses.store, []
    functions = store.coordinate("function").tolist()
    for measure in stored_measures(store):
        if measure.function is None:
            lost.append(losses.of(measure.variables, region))
        else:
            place = with_row(region, functions.index(measure.function))
            undescribed = losses.of(_variables_on(store, CELL_FUNCTION_AXES), place[:-1])
            lost.append(losses.of(measure.variables, place)[..., 0, :] | undescribed)
    return np.stack(lost, axis=-2)


def _variables_on(store: Store, dims: tuple[str, ...]) -> list[str]:
    return [name for name in VARIABLES if name in store and VARIABLES[name].dims == dims]


def _reset_replicas(losses: _Losses) -> int:
    store, count = losses.store, 0
    dims = store.generations["status"].dims
    of_replicas, results = (
        [name for name, array in store.generations.items() if array.is_native and array.dims == d]
        for d in (dims, dims[:-1])
    )
    for region, status in store.blocks("status"):
        begun = (status == Status.OK) | ~store.is_fill("stages", region)
        count += _make_pending(store, region, status, begun & losses.of(of_replicas, region))
        # Every run works these out from the replicas. Until then, a cell has all or none of them.
        lost = losses.of(results, region[:-1])
        for name in results:
            _clear(store, name, region[:-1], lost)
    return count


def _clear(store: Writer, name: str, region: Region, where: np.ndarray) -> None:
    if where.any():
        array = store.array(name)
        array[region] = np.where(where, array.fill_value, store.region(name, region))


def _make_pending(store: Writer, region: Region, status: np.ndarray, where: np.ndarray) -> int:
    count = int(np.count_nonzero(where & (status != Status.PENDING)))
    if count:
        store.array("status")[region] = np.where(where, Status.PENDING.value, status)
    return count
