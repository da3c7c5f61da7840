"""What some arrays of a store imply of others: where these must hold more than the fill value.

Arrays are read in the reverse of the order of writing, so this holds during a run too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from storage import Store
from storage.chunks import Region
from sweep.results.designs import design_region
from sweep.results.measures import SOLVE, Measure, stored_measures
from sweep.schema.variables import (
    DESIGN,
    MAY_BE_NAN,
    MEASURED,
    QUANTITY_VARIABLES,
    REASON,
    SINGULAR,
    Status,
)

# A described cell has all of these. The first is saved after the others, and vouches for them.
IN_EVERY_CELL = ("n_nodes", "m", "sigma", "bound_constant")
_FUNCTION_ERRORS = ("aliasing_error", "l2_error", "integration_error")
# These are NaN together, where the tail in the theorem is infinite.
_BOUNDS_FROM_TAIL = ("bound_worst_case", "bound_integration", "bound_mean_worst_case")
# For these, the theorems apply if those bounds are finite and `bound_unstable` is below delta.
_PLAIN_LAWS = ("random", "christoffel", "arcsine")
_ROUNDING = 1e-9
_OF_A_REPLICA = ("estimate", "ceiling", "stages")
REPLICA_ARRAYS = ("status", *_OF_A_REPLICA, "probability", "low", "high", "failures", "trials")


class Implication(NamedTuple):
    """Where `implied` is true, this `region` of the array `name` is not the fill value.

    One that is not `certain` has rare exceptions, and counts only against a chunk that is absent
    from a store without an inventory.
    """

    name: str
    region: Region
    implied: np.ndarray
    certain: bool = True


def is_finished(status: np.ndarray) -> np.ndarray:
    return (status == Status.OK) | (status == Status.SINGULAR)


def never_nan(measure: Measure) -> tuple[str, ...]:
    """The variables of a measure that have a value in every trial that is not singular."""
    if measure.function:
        return _FUNCTION_ERRORS  # Trials of format 1 have no standard errors.
    is_known = measure == SOLVE or (measure.label in QUANTITY_VARIABLES and not measure.is_namesake)
    return measure.variables if is_known and measure.label not in MAY_BE_NAN else ()


def with_row(region: Region, position: int) -> Region:
    """A region of trials, at one position of the axis of functions or of measures."""
    return (*region[:-1], slice(position, position + 1), region[-1])


def of_trials(store: Store) -> Iterator[Implication]:
    """The implications among the arrays of a sweep."""
    measures = stored_measures(store)
    for region, status in store.blocks("status"):
        finished = is_finished(status)
        flags = store.region(MEASURED.name, (*region[:-1], slice(None), region[-1]))
        singular = store.region(SINGULAR.name, region) | (status == Status.SINGULAR)
        unexplained = store.region(REASON.name, region) == 0
        yield Implication("status", region, flags.any(axis=-2) & unexplained, certain=False)
        yield Implication(SINGULAR.name, region, status == Status.SINGULAR)
        yield Implication(REASON.name, region, status == Status.FAILED)
        yield Implication(MEASURED.name, with_row(region, 0), finished[..., None, :])
        yield from _of_cells(store, region[:-1], np.asarray(finished.any(axis=-1)))
        if DESIGN.name in store:
            place, designed = design_region(store, region)
            yield Implication(DESIGN.name, place, designed & flags.any(axis=(-3, -2)))
        for position, measure in enumerate(measures):
            measured = flags[..., position, :]
            yield from _of_measure(store, measure, region, measured, singular)
            if not store.has_inventory and (names := never_nan(measure)) and names[0] in store:
                has_values = ~store.is_fill(names[0], _place(store, measure, region))
                implied = (has_values.reshape(status.shape) & finished)[..., None, :]
                yield Implication(MEASURED.name, with_row(region, position), implied, certain=False)


def _place(store: Store, measure: Measure, region: Region) -> Region:
    if measure.function is None:
        return region
    return with_row(region, store.coordinate("function").tolist().index(measure.function))


def _of_measure(
    store: Store, measure: Measure, region: Region, measured: np.ndarray, singular: np.ndarray
) -> Iterator[Implication]:
    if not measured.any():
        return
    place = _place(store, measure, region)
    shape = [part.stop - part.start for part in place]
    names = [name for name in never_nan(measure) if name in store]
    for name in names:
        yield Implication(name, place, (measured & ~singular).reshape(shape))
    if singular.any():
        yield from _together(store, names, place, (measured & singular).reshape(shape))
    if measure.function:
        described = np.asarray(measured.any(axis=-1, keepdims=True))
        yield Implication("truncation_error", place[:-1], described, certain=False)
        if measure.function not in store.attrs["sources"]:
            yield Implication("function_norm", place[:-1], described, certain=False)


def _together(
    store: Store, names: list[str] | tuple[str, ...], region: Region, where: np.ndarray
) -> Iterator[Implication]:
    """Arrays of which all or none have a value."""
    if not store.has_inventory:
        some = np.any([~store.is_fill(name, region) for name in names], axis=0)
        yield from (Implication(name, region, where & some, certain=False) for name in names)


def _of_cells(store: Store, cells: Region, solved: np.ndarray) -> Iterator[Implication]:
    # Format 1 was written in no fixed order, and a kill must not keep such a store from opening.
    described = solved | ~store.is_fill("n_nodes", cells) if store.has_inventory else solved
    for name in IN_EVERY_CELL:
        yield Implication(name, cells, described)
    if store.has_inventory or not solved.any():
        return
    attrs = store.attrs
    if attrs["format_version"] > 2:  # What follows holds for one space of those versions.
        return
    d, s, _, nodes, _ = np.ix_(
        *(
            store.coordinate(dim)[part]
            for dim, part in zip(store.generations["m"].dims, cells, strict=True)
        )
    )
    bounded = ~store.is_fill(_BOUNDS_FROM_TAIL[0], cells)
    stable = store.region("bound_unstable", cells) < attrs["delta"] * (1 - _ROUNDING)
    is_sharp = (attrs["basis"], attrs["norm"]) == ("fourier", "sharp")
    is_isotropic = not attrs["anisotropy"] and attrs.get("gamma") is None
    conditions = {
        "tail": True,
        "bound_individual": True,
        "bound_unstable": True,
        "bound_preasymptotic": is_sharp and is_isotropic and 2 * s / (1 + np.log2(d)) > 1,
        "level": attrs["basis"] == "wavelet",
        "theory_applies": bounded & stable & np.isin(nodes, _PLAIN_LAWS),
    }
    for name, condition in conditions.items():
        yield Implication(name, cells, solved & condition, certain=False)
    yield from _together(store, _BOUNDS_FROM_TAIL, cells, solved)


def of_replicas(store: Store) -> Iterator[Implication]:
    """The implications among the arrays of `sweep rare`."""
    for region, status in store.blocks("status"):
        for name in _OF_A_REPLICA:
            yield Implication(name, region, status == Status.OK)
        yield Implication("status", region, ~store.is_fill("stages", region), certain=False)
        cells, everywhere = region[:-1], np.ones(status.shape[:-1], dtype=bool)
        yield from _together(store, ("trials", "low", "high"), cells, everywhere)
        trials, failures = store.region("trials", cells), store.region("failures", cells)
        all_reached = (trials > 0) & (failures == trials)
        yield Implication("probability", cells, all_reached, certain=False)
        yield Implication("failures", cells, store.region("low", cells) > 0, certain=False)
