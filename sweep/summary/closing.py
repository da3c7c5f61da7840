"""The closing text of a run: its counts and caveats, around the results of `answers`."""

import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from solvers.functions.user import unreliable_because
from storage import open_dataset
from sweep.plan import PlannedCell
from sweep.results.binding import Binding
from sweep.results.measured import measured_lines
from sweep.results.measures import Measure, windows
from sweep.results.messages import counts_line, message_lines
from sweep.schema.variables import BRACKETS, Status
from sweep.statistics.brackets import STANDARD_ERRORS, around, is_swamped
from sweep.summary.answers import answer_lines
from sweep.text import counted

_TABLE_SEEDS = 10**6  # of one cell, that are in memory at once
_MESSAGES = 8


@dataclass(frozen=True)
class Summary:
    failed: int  # of the spec's own trials
    text: str
    caveats: list[str]  # also part of the text


def summarize_run(binding: Binding, with_results: bool = True) -> Summary:
    """The trials and their caveats, and then the results, unless nobody will read them."""
    store = binding.ledger.store
    counts, used = _count(binding)
    caveats = [*binding.notes, *_wide_brackets(binding), *_estimates(binding)]
    lines = [counts_line(counts)]
    if counts[Status.FAILED] or counts[Status.SKIPPED]:
        lines += message_lines(store, _MESSAGES, only_asked_for=True)
    if counts[Status.FAILED]:
        lines.append("Failed trials are run again only with --retry-failed.")
    lines += caveats
    if with_results and used:
        store.flush()
        ds = open_dataset(store, dask=False)
        lines += ["", *answer_lines(binding, ds, used, _TABLE_SEEDS), "", *measured_lines(ds)]
    name = store.location.name
    lines += [
        "",
        f"Findings and figures:  sweep report {shlex.quote(name)}",
        f"Every statistic:       sweep stats {shlex.quote(name)}",
        f"The dataset:           xarray.open_zarr({name!r})",
    ]
    return Summary(counts[Status.FAILED], "\n".join(lines), caveats)


def _count(binding: Binding) -> tuple[dict[Status, int], int]:
    """The trials of each status, and how many of the seeds it takes to hold all finished ones.

    With seeds on demand, those that a cell did not need are no trials.
    """
    counts, used = np.zeros(len(Status), dtype=np.int64), 0
    for cell in binding.plan.cells:
        for part in windows(len(binding.seeds)):
            status = binding.ledger.status(binding.index(cell), binding.seeds[part])
            counts += np.bincount(status, minlength=len(Status))
            finished = np.flatnonzero((status == Status.OK) | (status == Status.SINGULAR))
            used = max(used, part.start + int(finished[-1]) + 1 if len(finished) else 0)
    if binding.plan.spec.seeds.target:
        counts[Status.SKIPPED] = sum(cell.cell is None for cell in binding.plan.cells)
        counts[Status.SKIPPED] *= len(binding.seeds)
    return {status: int(counts[status]) for status in Status}, used


def _applicable(binding: Binding) -> list[PlannedCell]:
    return [cell for cell in binding.plan.cells if cell.cell is not None]


def _wide_brackets(binding: Binding) -> list[str]:
    asked, store, lines = binding.plan.spec.measure, binding.ledger.store, []
    for names in (BRACKETS[quantity] for quantity in asked.quantities if quantity in BRACKETS):
        wide, widest, example = 0, 0.0, ""
        for cell in _applicable(binding):
            for part in windows(len(binding.seeds)):
                lower, upper = (
                    store.read(name, binding.index(cell), binding.seeds[part]) for name in names
                )
                with np.errstate(divide="ignore", invalid="ignore"):
                    widths = upper / lower - 1
                widths = widths[widths > asked.tolerance]
                wide += len(widths)
                if widths.max(initial=0) > widest:
                    widest, example = widths.max(), str(cell.labels)
        if wide:
            lines.append(
                f"Note: in {counted(wide, 'trial')} the bracket on {names[0]} is wider than the "
                f"tolerance {asked.tolerance:g} (upper/lower - 1 up to {widest:.2g}, at "
                f"{example}). It still holds the true value."
            )
    return lines


def _estimates(binding: Binding) -> list[str]:
    names = [name for name, function in binding.plan.functions.items() if function.estimated]
    note = (
        f"Note: the errors of {', '.join(names)} are estimates, from independent points; see "
        "l2_error_stderr and integration_error_stderr."
    )
    notes = "\n".join([note] * bool(names) + list(_swamped(binding)))
    return [notes] * bool(notes) + [line for name in names for line in _doubts(binding, name)]


def _swamped(binding: Binding) -> Iterator[str]:
    for function in binding.plan.functions:
        measure, found = Measure.of_function(function), defaultdict[str, Counter](Counter)
        for cell, part in product(_applicable(binding), windows(len(binding.seeds))):
            values = binding.ledger.values(binding.index(cell), measure, binding.seeds[part])
            for name in ("l2_error", "integration_error"):
                if count := int(is_swamped(*around(values[name], values[f"{name}_stderr"])).sum()):
                    found[name][cell.labels] += count
        for name, counts in found.items():
            example = counts.most_common(1)[0][0]
            yield (
                f"Note: in {counted(counts.total(), 'trial')} the {name} of {function} is swamped: "
                f"it is within {STANDARD_ERRORS} standard errors of 0 (most often at {example}). "
                "Only an upper end is known there."
            )


def _doubts(binding: Binding, function: str) -> list[str]:
    """Where a function's estimates are not reliable: one line for each cause."""
    ledger, noises = binding.ledger, {}
    for cell in _applicable(binding):
        if function in cell.functions and ledger.is_described(binding.index(cell), function):
            described = ledger.description(binding.index(cell), function)
            if not described["estimate_reliable"]:
                noises[cell] = described["function_noise"]
    noisy = [cell for cell, noise in noises.items() if noise > 0]
    old = [cell for cell in noises if cell not in noisy and _lacks_stderr(binding, cell, function)]
    unresolved = [cell for cell in noises if cell not in noisy and cell not in old]
    causes = {
        unreliable_because(max((noises[cell] for cell in noisy), default=math.inf)): noisy,
        unreliable_because(0): unresolved,
        "they come from a store of format 1, which has no standard errors; compute them in a new "
        "store": old,
    }
    return [
        f"Warning: do not trust the errors of {function} in {counted(len(cells), 'cell')}, such as "
        f"{cells[0].labels} (estimate_reliable is false): {cause}."
        for cause, cells in causes.items()
        if cells
    ]


def _lacks_stderr(binding: Binding, cell: PlannedCell, function: str) -> bool:
    seeds = np.asarray(binding.seeds[:_TABLE_SEEDS])
    found = binding.ledger.values(binding.index(cell), Measure.of_function(function), seeds)
    return bool(np.any(np.isnan(found["l2_error_stderr"]) & ~np.isnan(found["l2_error"])))
