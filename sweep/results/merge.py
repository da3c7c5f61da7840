"""Joining stores that were run apart."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from storage import Store
from sweep.errors import InputError, store_errors_as_input
from sweep.legacy.upgrade import extended
from sweep.results.contents import Contents, positions_in, seed_positions, union
from sweep.results.designs import design_numbers, keep_designs, read_design
from sweep.results.ledger import CellIndex, Ledger, LedgerReader, open_results
from sweep.results.measures import Measure, stored_measures, windows
from sweep.results.reading import open_store
from sweep.results.reasons import message_texts
from sweep.schema.axes import cell_axes
from sweep.schema.variables import REASON, Status
from sweep.text import counted

# Where two stores disagree on a trial's status, the later of these wins.
_PRECEDENCE = (Status.SKIPPED, Status.PENDING, Status.FAILED, Status.OK, Status.SINGULAR)
_RANK = np.argsort(_PRECEDENCE)


def merge(sources: Sequence[str], target: str) -> list[str]:
    """Add to `target`, which may be new, what it lacks of `sources`. These are only read.

    Returns notes on what was left out.
    """
    stores = [store for store in map(open_store, sources) if "specs" in store.attrs]
    if not stores:
        raise InputError("the stores to merge are all empty")
    for store in stores:
        # Its arrays would be read at different times, and a status might come without its values.
        if store.live_note("progress"):
            raise InputError(f"a run is writing to {store.location.name}; merge when it has ended")
    with store_errors_as_input():
        joined = reduce(union, map(Contents.of_store, stores))
    with store_errors_as_input(), open_results(target) as writer:
        with extended(writer, union(Contents.of_store(writer), joined).layout()):
            ledger = Ledger(writer)
        others = (store for store in stores if store.location.path != writer.location.path)
        left_out = {store.location.name: _adopt_store(ledger, store) for store in others}
        writer.flush()
    return [
        f"Note: the values of {counted(count, 'trial')} of {name} were left out, since {target} "
        f"has other designed nodes for the same seeds. They are still in {name}. `sweep run` with "
        f"its spec computes them for the nodes in {target}."
        for name, count in left_out.items()
        if count
    ]


def _adopt_store(target: Ledger, store: Store) -> int:
    """Returns how many of its trials have values that rest on other nodes than the target's."""
    source, left_out = LedgerReader(store), 0
    contents = Contents.of_store(store)
    cells, seeds = positions_in(target.store, contents), seed_positions(target.store, contents)
    measures, texts = stored_measures(store), message_texts(store)
    for pairs in itertools.product(*(enumerate(places.tolist()) for places in cells.values())):
        theirs, ours = zip(*pairs, strict=True)
        theirs = theirs[-len(cell_axes(store)) :]  # It may lack the axis `space`.
        if source.is_described(theirs):
            target.describe(ours, None, source.description(theirs, None))
        for part in windows(len(seeds)):
            places, origins = seeds[part], np.arange(*part.indices(len(seeds)))
            if (other := _adopt_designs(target, ours, places, source, theirs, origins)).any():
                other &= np.any([source.has(theirs, m, origins) for m in measures], axis=0)
                unasked = target.status(ours, places) == Status.SKIPPED
                target.mark(ours, places[other & unasked], Status.PENDING)
                places, origins = places[~other], origins[~other]
                left_out += int(other.sum())
            _adopt_values(target, ours, places, source, theirs, origins, measures)
            _adopt_status(target, ours, places, source, theirs, origins, texts)
    return left_out


def _adopt_designs(
    target: Ledger,
    ours: CellIndex,
    places: np.ndarray,
    source: LedgerReader,
    theirs: CellIndex,
    seeds: np.ndarray,
) -> np.ndarray:
    """Copy those that the target lacks. Returns where the two still differ."""
    numbers = design_numbers(source.store, theirs, seeds)
    present = design_numbers(target.store, ours, places)
    if (new := (numbers != 0) & (present == 0)).any():
        designs = [read_design(source.store, number) for number in numbers[new]]
        keep_designs(target.store, ours, places[new], designs)
    return (present != 0) & (numbers != present)


def _adopt_values(
    target: Ledger,
    ours: CellIndex,
    places: np.ndarray,
    source: LedgerReader,
    theirs: CellIndex,
    seeds: np.ndarray,
    measures: Sequence[Measure],
) -> None:
    for measure in measures:
        new = source.has(theirs, measure, seeds) & ~target.has(ours, measure, places)
        if new.any():
            if function := measure.function:
                target.describe(ours, function, source.description(theirs, function))
            values = source.values(theirs, measure, seeds[new])
            target.add(ours, measure, places[new], values, source.is_singular(theirs, seeds[new]))


def _adopt_status(
    target: Ledger,
    ours: CellIndex,
    places: np.ndarray,
    source: LedgerReader,
    theirs: CellIndex,
    seeds: np.ndarray,
    texts: list[str],
) -> None:
    status, present = source.status(theirs, seeds), target.status(ours, places)
    reasons = source.store.read(REASON.name, theirs, seeds)
    explains = (status == Status.SKIPPED) & (present == Status.SKIPPED) & (reasons > 0)
    wins = (_RANK[status] > _RANK[present]) | explains
    target.finish(ours, places[wins & (_RANK[status] >= _RANK[Status.OK])])
    target.mark(ours, places[wins & (status == Status.PENDING)], Status.PENDING)
    for closed in (Status.FAILED, Status.SKIPPED):
        chosen = wins & (status == closed)
        for number in np.unique(reasons[chosen]):
            target.mark(ours, places[chosen & (reasons == number)], closed, texts[number])
