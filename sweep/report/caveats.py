"""Everything in a store that limits what its numbers say."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import xarray as xr

from sweep.results.messages import Message
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import Event
from sweep.schema.variables import BRACKETS, Status
from sweep.statistics.brackets import STANDARD_ERRORS, WIDE, has_bracket, has_stderr
from sweep.statistics.comparison import ERROR_NAMES
from sweep.statistics.conclusions import CONFIDENCE
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.estimates import count_open
from sweep.statistics.findings import LABELS
from sweep.statistics.phrases import listed, place_text, probability_name
from sweep.statistics.reliability import is_unreliable
from sweep.statistics.trials import independent, load, reduce_seeds, with_value
from sweep.text import counted, label_text


def status_counts(ds: xr.Dataset) -> xr.Dataset:
    """For each cell, the seeds of each status by its lower-case name, and the independent
    `finished` trials."""

    def count(block: xr.Dataset) -> xr.Dataset:
        masks = {status.name.lower(): block.status == status for status in Status}
        masks["finished"] = independent(block, masks["ok"] | masks["singular"])
        return xr.Dataset(masks).sum("seed")

    return reduce_seeds(ds, [], count)


def caveats(
    ds: xr.Dataset, messages: Sequence[Message], probabilities: Mapping[Event, xr.Dataset]
) -> list[str]:
    counts = status_counts(ds)
    return [
        *_trials(counts, messages),
        *_too_few(ds, counts),
        *_infinite(ds),
        *_brackets(ds, probabilities),
        *_estimates(ds),
    ]


def worst_cell(counts: xr.DataArray) -> dict[str, object]:
    """The labels of the cell with the highest count."""
    position = counts.argmax(...)
    assert isinstance(position, dict)
    return {dim: counts[dim].values.item(int(position[dim])) for dim in LABELS if dim in position}


def _where(counts: xr.DataArray) -> str:
    cells = int((counts > 0).sum())
    return (
        f"in {counted(cells, 'cell')} ({'such as ' * (cells > 1)}{place_text(worst_cell(counts))})"
    )


def _trials(counts: xr.Dataset, messages: Sequence[Message]) -> Iterator[str]:
    if pending := int(counts.pending.sum()):
        yield (
            f"This sweep is not finished: {counted(pending, 'trial')} "
            f"{'is' if pending == 1 else 'are'} pending, {_where(counts.pending)}."
        )
    if singular := int(counts.singular.sum()):
        totals = counts.singular.sum([dim for dim in counts.dims if dim != "nodes"]).to_series()
        parts = [f"{k:,} of {label_text(name)}" for name, k in totals.items() if k]
        yield (
            f"Singular: {counted(singular, 'trial')} ({listed(parts)}), "
            f"{_where(counts.singular)}. They have no error. Comparisons count them as infinite "
            "errors, probabilities as failures, and curves and rates leave them out."
        )
    for status in (Status.FAILED, Status.SKIPPED):
        if found := [m for m in messages if m.status == status and m.asked_for]:
            first, more = found[0], "; for example" if len(found) > 1 else ""
            yield (
                f"{status.name.capitalize()}: {counted(sum(m.trials for m in found), 'trial')}, "
                f"which no number here includes{more}: {first.message.rstrip('.')}."
            )


def _too_few(ds: xr.Dataset, counts: xr.Dataset) -> Iterator[str]:
    # The median lies outside the range of k trials with probability 2^(1 - k).
    miss = 2.0 ** (1 - counts.finished)
    few = (counts.finished > 0) & (miss > miss_probability(ds.attrs, CONFIDENCE))
    few = few & ~is_deterministic(counts)
    if few.any() and any(name in ds for name in ERROR_NAMES):
        yield (
            f"There are too few trials for an interval of the median {_where(few)}. Such a cell "
            "counts as tied with every other; add seeds."
        )


def _infinite(ds: xr.Dataset) -> Iterator[str]:
    def count(name: str, block: xr.Dataset) -> xr.Dataset:
        infinite = with_value(block, name) & (block[name] == math.inf)
        return xr.Dataset({"trials": infinite}).sum("seed")

    for name in (lower for lower, _ in BRACKETS.values() if lower in ds):
        infinite = reduce_seeds(ds, [name], partial(count, name)).trials
        if infinite.any():
            yield (
                f"Infinite: {name} has no finite value in {counted(int(infinite.sum()), 'trial')}, "
                f"{_where(infinite)}. It has no curve and no rate there."
            )


def _brackets(ds: xr.Dataset, probabilities: Mapping[Event, xr.Dataset]) -> Iterator[str]:
    for names in (names for names in BRACKETS.values() if has_bracket(ds, names[0])):
        wide = _open_trials(ds, names[0]).wide
        if wide.any():
            yield (
                f"Wide brackets: the ends of {names[0]} are more than {100 * WIDE:g} % apart in "
                f"{counted(int(wide.sum()), 'trial')}, {_where(wide)}. They hold the true value."
            )
    for name in (name for name in ERROR_NAMES if has_stderr(ds, name)):
        swamped = _open_trials(ds, name).swamped
        if swamped.any():
            yield (
                f"Swamped: {name} is within {STANDARD_ERRORS} standard errors of 0 in "
                f"{counted(int(swamped.sum()), 'trial')}, {_where(swamped)}. Only an upper end is "
                "known there, and no rate rests on these values."
            )
    for event, cells in probabilities.items():
        if cells.undecided.any():
            yield (
                f"{probability_name(event)}: in {counted(int(cells.undecided.sum()), 'trial')} the "
                f"bracket holds the threshold, {_where(cells.undecided)}. They raise only the "
                "upper end of the interval."
            )


def _open_trials(ds: xr.Dataset, name: str) -> xr.Dataset:
    def count(block: xr.Dataset) -> xr.Dataset:
        return xr.Dataset(count_open(block, name, with_value(block, name)))

    return reduce_seeds(ds, [name], count)


def _estimates(ds: xr.Dataset) -> Iterator[str]:
    if "estimated" not in ds.coords or not ds.estimated.any():
        return
    names = ("truncation_error", "estimate_reliable", "function_noise")
    cells = load(ds[[name for name in names if name in ds]].isel(function=ds.estimated.values))
    functions = listed(list(map(label_text, cells.function.values.tolist())))
    yield f"The errors of these functions are estimates: {functions}."
    doubted = is_unreliable(cells)
    totals = doubted.sum([dim for dim in doubted.dims if dim != "function"]).to_series()
    if parts := [f"{label_text(f)} in {counted(k, 'cell')}" for f, k in totals.items() if k]:
        yield f"Do not trust them where estimate_reliable is false: {', '.join(parts)}."
    if "function_noise" in cells:
        noises = cells.function_noise.fillna(0).to_series().groupby("function").max()
        for name, noise in noises[noises > 0].items():
            yield (
                f"{label_text(name)} is not deterministic: its values have noise of up to "
                f"{noise:.2g}, and its errors include that noise."
            )
