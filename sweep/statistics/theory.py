"""What was measured, beside what the theorems say."""

from functools import partial

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import EVENTS, Event, named_event
from sweep.schema.variables import Status
from sweep.statistics.brackets import bracket, warn_of_brackets, warn_of_wide_estimates
from sweep.statistics.estimates import count_wide, mean, over_seeds, quantile
from sweep.statistics.events import judge
from sweep.statistics.failures import (
    UNDECIDED_WARNING,
    estimate_probability,
    event_attributes,
    undecided_dominate,
)
from sweep.statistics.trials import (
    independent,
    labelled,
    load,
    reduce_seeds,
    require,
    with_singular,
)

CONDITIONAL_MEAN_NEEDS = ("worst_case_error", "eig_min", "eig_max", "bound_mean_worst_case")
CONSTANT_EVENTS = ("worst_case", "integration")
# The bound must still hold in the trial that set the constant, however it is recomputed.
_ROUNDED_UP = 1 + 16 * np.finfo(float).eps


def failures_against_theory(
    ds: xr.Dataset, event: str = "unstable", confidence: float = 0.95, *, above: float | None = None
) -> xr.Dataset:
    """A failure probability, beside the one that the theorems allow.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep, or any selection from one, with its attribute `delta`.
    event : str
        "unstable", "worst_case", "integration" or "individual".
    confidence : float
        The confidence level of the interval.
    above : float, optional
        Moves the threshold, as in `sweep.failure_probability`. The theorems speak only of their
        own threshold, so the result then has none of their values.

    Returns
    -------
    xarray.Dataset
        The variables of `sweep.failure_probability`, always with `undecided`. `theory` is delta
        for "unstable" and 3 delta otherwise; it is promised only where `theory_applies`.
        "unstable" also has `concentration`, the bound on its probability at the cell's own m.

    Raises
    ------
    InputError
        If an argument is out of range, or `ds` lacks the event's quantity or `delta`.

    Examples
    --------
    >>> import xarray as xr
    >>> trials = {"status": [1, 1], "eig_min": [0.4, 0.9], "eig_max": [1.2, 1.1]}
    >>> ds = xr.Dataset({k: ("seed", v) for k, v in trials.items()}, attrs={"delta": 0.01})
    >>> result = failures_against_theory(ds, "unstable")
    >>> result.probability.item(), result.theory.item()
    (0.5, 0.01)
    """
    result = probability_beside_theory(ds, named_event(event, above), confidence)
    alpha = miss_probability(ds.attrs, confidence)
    warn_of_brackets(undecided_dominate(result, alpha), UNDECIDED_WARNING)
    return result


def probability_beside_theory(ds: xr.Dataset, event: Event, confidence: float) -> xr.Dataset:
    """`failures_against_theory` without its warning, for output that shows `undecided`."""
    result = estimate_probability(ds, event, miss_probability(ds.attrs, confidence))
    if event.above is None:
        if not event.is_about_error and "bound_unstable" in ds:
            result["concentration"] = load(ds[["bound_unstable"]]).bound_unstable
        allowed = min(event.deltas * _delta(ds), 1.0)
        result = _beside(result.assign(theory=xr.full_like(result.high, allowed)), ds)
    result.attrs = event_attributes(event) | {"confidence": confidence}
    return result


def conditional_mean(ds: xr.Dataset, confidence: float = 0.95) -> xr.Dataset:
    """The mean of the squared worst-case error over the trials with ‖H − I‖ ≤ 1/2.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with the quantities `stability` and `worst_case`, or any selection from one.
    confidence : float
        The confidence level of Student's interval.

    Returns
    -------
    xarray.Dataset
        `estimate`, `low`, `high`, `trials`, and the theorem's bound as `theory`, over the cells.
        All are squares, as in the theorem. `estimate_lower`, `estimate_upper` and `wide` are as
        in `summarize`.

    Raises
    ------
    InputError
        If `ds` lacks one of the quantities, or `confidence` is out of range.

    Examples
    --------
    >>> import xarray as xr
    >>> trials = {"status": [1, 1, 1], "worst_case_error": [1.0, 3.0, 50.0]}
    >>> trials |= {"eig_min": [0.8, 0.7, 0.1], "eig_max": [1.2, 1.3, 1.9]}
    >>> ds = xr.Dataset({k: ("seed", v) for k, v in trials.items()})
    >>> conditional_mean(ds.assign(bound_mean_worst_case=4.0)).estimate.item()
    5.0
    """
    result = mean_given_stable(ds, confidence)
    warn_of_wide_estimates(result)
    return result


def mean_given_stable(ds: xr.Dataset, confidence: float) -> xr.Dataset:
    """`conditional_mean` without its warning, for tables that mark wide brackets."""
    require(ds, CONDITIONAL_MEAN_NEEDS, "The conditional mean")
    alpha = miss_probability(ds.attrs, confidence)

    def reduce(block: xr.Dataset) -> xr.Dataset:
        lower, upper = bracket(block, "worst_case_error")
        unstable = judge(EVENTS["unstable"], block)
        stable = (block.status == Status.OK) & unstable.measured & ~unstable.certain
        counted = independent(block, stable & lower.notnull())
        result = over_seeds(block, mean, lower**2, upper**2, counted, alpha)
        wide = count_wide(lower, upper, counted)
        return result.assign(wide=wide, theory=block.bound_mean_worst_case**2)

    result = reduce_seeds(ds, CONDITIONAL_MEAN_NEEDS, reduce)
    return _beside(result, ds).assign_attrs(confidence=confidence)


def empirical_constant(
    ds: xr.Dataset, event: str = "worst_case", confidence: float = 0.95
) -> xr.Dataset:
    """The least constant with which the theorem's bound holds in a share 1 − 3 delta of the trials.

    It is an order statistic of the brackets' upper ends, so the bound certainly holds in at least
    that share. No constant is enough for a singular trial, which counts as infinite.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep, or any selection from one, with its attribute `delta`.
    event : str
        "worst_case" or "integration".
    confidence : float
        The confidence level of the interval, which is for the constant that the whole law needs.

    Returns
    -------
    xarray.Dataset
        `estimate`, `low`, `high`, `trials`, and the theorem's own constant, 29 or 50, as `theory`,
        over the cells. `estimate_lower`, `estimate_upper` (equal to `estimate`) and `wide` are as
        in `summarize`.

    Raises
    ------
    InputError
        If an argument is out of range, or `ds` lacks the event's quantity or `delta`.

    Examples
    --------
    >>> import xarray as xr
    >>> trials = {"status": ("seed", [1, 1, 1]), "worst_case_error": ("seed", [1.0, 2.0, 1.5])}
    >>> bounds = {"bound_worst_case": 20.0, "bound_constant": 29.0}
    >>> ds = xr.Dataset(trials | bounds, attrs={"delta": 0.01})
    >>> round(empirical_constant(ds).estimate.item(), 6)
    0.29
    """
    result = least_constant(ds, event, confidence)
    warn_of_wide_estimates(result)
    return result


def least_constant(ds: xr.Dataset, event: str, confidence: float) -> xr.Dataset:
    """`empirical_constant` without its warning, for tables that mark wide brackets."""
    if event not in CONSTANT_EVENTS:
        raise InputError(f"event must be {' or '.join(CONSTANT_EVENTS)}; got {event!r}")
    rule = named_event(event)
    require(ds, [*rule.needs, "bound_constant"], "The empirical constant")
    variable, bound = rule.needs
    share = 1 - rule.deltas * _delta(ds)
    order_statistic = partial(quantile, max(share, 0), interpolate=False)
    alpha = miss_probability(ds.attrs, confidence)

    def reduce(block: xr.Dataset) -> xr.Dataset:
        scale = block.bound_constant * _ROUNDED_UP
        ends = [end.where(block.status == Status.OK, np.inf) for end in bracket(block, variable)]
        lower, upper = ((end / block[bound]) ** 2 * scale for end in ends)
        usable = with_singular(block, block[variable].notnull()) & block[bound].notnull()
        counted = independent(block, usable & (share > 0))
        result = over_seeds(block, order_statistic, lower, upper, counted, alpha)
        wide = count_wide(ends[0], ends[1], counted)
        return result.assign(estimate=result.estimate_upper, wide=wide, theory=block.bound_constant)

    result = reduce_seeds(ds, [*rule.needs, "bound_constant"], reduce)
    return _beside(result, ds).assign_attrs(confidence=confidence)


def _delta(ds: xr.Dataset) -> float:
    if "delta" not in ds.attrs:
        raise InputError("The dataset has lost its attribute delta; set ds.attrs['delta']")
    return float(ds.attrs["delta"])


def _beside(result: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    result = labelled(result, theory="the theorem's value")
    if "theory_applies" in ds:
        result["theory_applies"] = load(ds[["theory_applies"]]).theory_applies
    result.attrs = {}
    return result
