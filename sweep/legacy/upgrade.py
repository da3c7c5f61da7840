"""What format version 1 does not record, as far as its own values imply it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from storage import Layout, Store, Writer
from sweep.schema.variables import VARIABLES

RELIABLE = "estimate_reliable"
# The order of the ledger's axis, which the functions follow.
FIRST_MEASURES = ("solve", "stability", "worst_case", "worst_case_integration")


class Derivation(NamedTuple):
    """A variable has a value where its `companion` has one, and a coordinate `flag` tells which."""

    companion: str
    flag: str
    if_false: float
    if_true: float


# An old estimate has no standard error, and is not known to be reliable.
DERIVATIONS = {
    "l2_error_stderr": Derivation("l2_error", "estimated", 0, np.nan),
    "integration_error_stderr": Derivation("integration_error", "estimated", 0, np.nan),
    "function_noise": Derivation("truncation_error", "estimated", 0, np.nan),
    RELIABLE: Derivation("truncation_error", "estimated", True, False),
    "fixed_nodes": Derivation("n_nodes", "deterministic", False, True),
}


def _derived_values(name: str, companions: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """The values of `name`, in the shape of `companions`, against which `flags` broadcast."""
    derivation, variable = DERIVATIONS[name], VARIABLES[name]
    values = np.where(flags, derivation.if_true, derivation.if_false)
    return np.where(np.isnan(companions), variable.fill, values).astype(variable.dtype)


def read_derived(
    store: Store, name: str, row: tuple[int, ...], positions: np.ndarray
) -> np.ndarray:
    """`Store.read`, for one of the `DERIVATIONS` that the store lacks."""
    companion, flag, *_ = DERIVATIONS[name]
    axis = store.generations[companion].dims.index(store.generations[flag].dims[0])
    flags = store.coordinate(flag)[row[axis] if axis < len(row) else positions]
    return _derived_values(name, store.read(companion, row, positions), flags)


@contextmanager
def extended(store: Writer, layout: Layout) -> Iterator[None]:
    """`Writer.extended`, which also fills the variables that the store gains."""
    gained = [
        new for new, old in DERIVATIONS.items() if new not in store and old.companion in store
    ]
    with store.extended(layout):
        for name in filter(store.__contains__, gained):
            _fill(store, name)
        yield


def _fill(store: Writer, name: str) -> None:
    companion, flag, *_ = DERIVATIONS[name]
    axis = store.generations[name].dims.index(store.generations[flag].dims[0])
    for region, block in store.blocks(companion):
        if not np.isnan(block).all():
            flags = store.coordinate(flag)[region[axis]].reshape(-1, *[1] * (block.ndim - axis - 1))
            store.array(name)[region] = _derived_values(name, block, flags)
