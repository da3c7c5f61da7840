"""Failure probabilities with Clopper-Pearson intervals."""

import xarray as xr
from scipy.special import betainccinv, betaincinv

from sweep.errors import InputError
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import Event, named_event
from sweep.schema.variables import BRACKETS, Status
from sweep.statistics.brackets import has_stderr, warn_of_brackets
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.events import Verdict, judge
from sweep.statistics.trials import independent, labelled, reduce_seeds, require, with_singular

UNDECIDED_WARNING = "many trials are `undecided`, and `probability` counts only certain failures"


def failure_probability(
    ds: xr.Dataset,
    event: str | xr.DataArray = "unstable",
    confidence: float = 0.95,
    *,
    above: float | None = None,
) -> xr.Dataset:
    """The probability of an event in each cell, with its Clopper-Pearson interval.

    A singular trial is a failure. Pending, failed and skipped trials do not count, nor do those
    without the quantity or without a bound. A value that equals the threshold to rounding is no
    failure. A deterministic node set is one trial, and its probability is exact. If seeds were run
    on demand, the interval is widened so that it stays valid under the stopping rule.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep, or any selection from one.
    event : str or xarray.DataArray
        "unstable" is ‖H − I‖ > 1/2. "worst_case", "integration" and "individual" are that error
        above its theorem's bound. A boolean array over the trials is an event of your own.
    confidence : float
        The confidence level of the interval.
    above : float, optional
        Moves the threshold: to `above` for "unstable", and to `above` times `sigma` for an error.

    Returns
    -------
    xarray.Dataset
        `probability`, `low`, `high`, `failures` and `trials`, over the dimensions of `ds` without
        `seed`; only "individual" keeps `function`. An event about an error adds `undecided`,
        the trials whose bracket holds the threshold. These raise `high` only, and if all trials
        are undecided, `probability` is NaN.

    Raises
    ------
    InputError
        If an argument is out of range, or `ds` lacks the event's quantity.

    Warns
    -----
    UserWarning
        If the undecided trials leave a probability more open than sampling does.

    Examples
    --------
    >>> import sweep, xarray as xr
    >>> ds = xr.Dataset({
    ...     "status": ("seed", [1, 1, 1, 1]),
    ...     "worst_case_error": ("seed", [0.11, 0.12, 0.13, 0.19]),
    ...     "sigma": 0.1,
    ... })
    >>> p = sweep.failure_probability(ds, "worst_case", above=1.5)
    >>> p.probability.item(), round(p.low.item(), 3), round(p.high.item(), 3)
    (0.25, 0.006, 0.806)
    """
    alpha = miss_probability(ds.attrs, confidence)
    attrs: dict[str, str | float]
    if isinstance(event, xr.DataArray):
        if above is not None:
            raise InputError("above moves the threshold of a named event; an array has its own")
        counts = reduce_seeds(_attach(ds, event), ["event"], _count_given)
        result, attrs = clopper_pearson(counts, alpha).drop_vars("undecided"), {"event": "custom"}
    else:
        rule = named_event(event, above)
        result, attrs = estimate_probability(ds, rule, alpha), event_attributes(rule)
        warn_of_brackets(undecided_dominate(result, alpha), UNDECIDED_WARNING)
        if rule.quantity not in BRACKETS and not has_stderr(ds, rule.variables[0]):
            result = result.drop_vars("undecided")
    return result.drop_attrs(deep=False).assign_attrs(attrs | {"confidence": confidence})


def event_attributes(event: Event) -> dict[str, str | float]:
    """What a result records of its event."""
    return {"event": event.name} | ({} if event.above is None else {"above": event.above})


def estimate_probability(ds: xr.Dataset, event: Event, alpha: float) -> xr.Dataset:
    """`count_failures`, with `probability`, `low` and `high`."""
    return clopper_pearson(count_failures(ds, event), alpha)


def count_failures(ds: xr.Dataset, event: Event) -> xr.Dataset:
    """Per cell: certain `failures`, `undecided` trials and all `trials` with a verdict."""
    require(ds, event.needs, f"The event {event.name!r}")
    return reduce_seeds(ds, event.needs, lambda block: count_block(block, event))


def count_by_cause(ds: xr.Dataset, event: Event) -> xr.Dataset:
    """`count_failures`, and the `singular_failures` among them, which have no value to judge."""

    def count(block: xr.Dataset) -> xr.Dataset:
        verdict = judge(event, block)
        counts = _count(block, verdict)
        if not (block.status == Status.SINGULAR).any():
            return counts.assign(singular_failures=0 * counts.failures)
        never = xr.zeros_like(verdict.certain)
        return counts.assign(
            singular_failures=_count(block, verdict._replace(certain=never)).failures
        )

    require(ds, event.needs, f"The event {event.name!r}")
    return reduce_seeds(ds, event.needs, count)


def count_block(block: xr.Dataset, event: Event) -> xr.Dataset:
    """`count_failures` for a block that is in memory."""
    return _count(block, judge(event, block))


def clopper_pearson(counts: xr.Dataset, alpha: float) -> xr.Dataset:
    """Add the estimate and an interval that covers both readings of the undecided trials."""
    trials = counts.trials.where(counts.trials > 0)
    fewest, most = counts.failures, counts.failures + counts.undecided
    low = xr.apply_ufunc(betaincinv, fewest, trials - fewest + 1, alpha / 2).where(fewest > 0, 0)
    high = xr.apply_ufunc(betainccinv, most + 1, trials - most, alpha / 2).where(most < trials, 1)
    sampled = ~is_deterministic(counts)
    estimates = xr.Dataset(
        {
            "probability": (fewest / trials).where(counts.undecided < trials),
            "low": low.where(sampled, fewest / trials),
            "high": high.where(sampled, most / trials),
        }
    )
    return labelled(estimates.where(trials.notnull()).assign(counts.data_vars))


def undecided_dominate(result: xr.Dataset, alpha: float) -> xr.DataArray:
    """Where the undecided trials alone could lift the estimate out of its sampling interval."""
    counts = result[["failures", "undecided", "trials"]]
    decided = clopper_pearson(counts.assign(undecided=0 * counts.undecided), alpha)
    return (counts.failures + counts.undecided) / counts.trials.clip(min=1) > decided.high


def _count(block: xr.Dataset, verdict: Verdict) -> xr.Dataset:
    counted = independent(block, with_singular(block, verdict.measured) & verdict.has_threshold)
    # A singular trial has no error, and fails. It does have its eigenvalues, which then decide.
    failed = counted & (verdict.certain | ((block.status == Status.SINGULAR) & ~verdict.measured))
    undecided = counted & verdict.possible & ~failed
    return xr.Dataset({"failures": failed, "undecided": undecided, "trials": counted}).sum("seed")


def _count_given(block: xr.Dataset) -> xr.Dataset:
    failed = block.event | (block.status == Status.SINGULAR)
    return _count(block, Verdict(failed, failed, xr.ones_like(failed), xr.DataArray(True)))


def _attach(ds: xr.Dataset, event: xr.DataArray) -> xr.Dataset:
    """The part of `ds` that `event` speaks of, with the event as a variable."""
    if event.dtype != bool:
        raise InputError(
            f"An event must be boolean, such as ds.l2_error > 0.1; this one is {event.dtype}"
        )
    # An event made from ds.sel(d=2) says nothing of d = 3.
    chosen = {
        dim: event[dim].item() for dim in ds.dims if dim in event.coords and not event[dim].ndim
    }
    ds, event = xr.align(ds.sel(chosen), event.reset_coords(drop=True), join="inner", copy=False)
    return ds.assign(event=event)
