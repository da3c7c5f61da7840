"""Refusing, before they are built, index sets that are too large to plan with."""

import math
from collections.abc import Collection
from contextlib import suppress

import psutil

from solvers.errors import NotApplicable
from solvers.limits import MAX_M, MAX_M_TIMES_D
from solvers.trials.cell import Cell
from sweep.errors import InputError

_MOST_M = MAX_M // 2  # A bracket starts from twice as many functions as the fit has.
_FEW_BYTES = 10**8  # less than the libraries take
# While a span is built and priced: for each function, and for each component of its index.
_FUNCTION_BYTES, _COMPONENT_BYTES = 100, 16


def check_size(cell: Cell, quantities: Collection[str]) -> None:
    """Raise NotApplicable beyond the limit, and InputError if this machine cannot plan it."""
    m, d, n = cell.m, cell.space.d, cell.n_nodes
    if m > _MOST_M:
        raise NotApplicable(f"m = {m} is above {_MOST_M}, the limit of a sweep")
    size = 2 * m if {"worst_case", "worst_case_integration"} & set(quantities) else m
    if {"optimal", "optimal_integration"} & set(quantities):  # They try a fit with the paper's m.
        size = max(size, 2 * int(min(n / (4 * math.log(n)), MAX_M_TIMES_D / d)))
    needed = size * (_FUNCTION_BYTES + _COMPONENT_BYTES * d)
    if needed > _FEW_BYTES and needed > (memory := _own_memory()):
        raise InputError(
            f"planning d = {d}, n = {cell.n} and m = {m} takes about {needed / 1e9:.1f} GB of "
            f"memory, and this process can have {memory / 1e9:.1f} GB; lower n or m, exclude the "
            "cell, or use a larger machine"
        )


def _own_memory() -> float:
    """The least of the machine's memory, a container's limit and what `ulimit -v` leaves."""
    from distributed.system import MEMORY_LIMIT  # slow to import

    left, process = math.inf, psutil.Process()
    with suppress(AttributeError):  # Only some systems have this limit.
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            left = limit - process.memory_info().vms
    return min(MEMORY_LIMIT, left)
