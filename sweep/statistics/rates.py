"""Convergence rates: least-squares lines through log error against log n."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from sweep.errors import InputError
from sweep.schema.checkpoints import miss_probability
from sweep.statistics.brackets import (
    WIDE,
    bracket,
    has_bracket,
    has_stderr,
    is_swamped,
    warn_of_brackets,
)
from sweep.statistics.estimates import (
    count_open,
    mean_and_error,
    over_seeds,
    quantile,
    student_reach,
)
from sweep.statistics.reliability import warn_of_unreliable
from sweep.statistics.trials import (
    in_order,
    labelled,
    lost_to_singularity,
    reduce_seeds,
    require,
    require_per_trial,
    with_value,
)

# The readings of the brackets may move a rate by this much before the wide ones are left out.
_MOST_OPEN = 0.05
# A median of five standard errors, whose bracket is from two to eight, always stays in. An error of
# that size moves a rate far less than the ends of its bracket would, and the interval covers it.
_USABLE_ESTIMATE = 8 / 2


class _Fit(NamedTuple):
    rate: float
    low: float
    high: float
    points: int
    trials: int
    unresolved: int


def convergence_rates(
    ds: xr.Dataset, variable: str = "worst_case_error", confidence: float = 0.95
) -> xr.Dataset:
    """The rate r in error ≈ C·n^(−r), and in error ≈ C·n^(−r)·(log n)^(sd).

    The fit is to the geometric mean over seeds, against the actual number of nodes. A rate needs
    two values of n, and a finite interval three. Where wide brackets leave the rate open by more
    than 0.05, the values of n with the widest are left out. If fewer than two would remain, the
    rate is NaN and the interval covers every reading of all the brackets.

    The bracket of a function's error is 3 standard errors on each side. A value of n is left out
    only if its median is less than 5 standard errors. At the other n, a trial whose bracket
    reaches 0 is `swamped`, and enters only as an error somewhere below 3 standard errors.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with the dimension `n`. Choose the range with `ds.sel(n=slice(1000, None))`.
    variable : str
        An error with a value for each trial. For a bracket, name its lower end.
    confidence : float
        The confidence level of the interval.

    Returns
    -------
    xarray.Dataset
        `rate`, `low` and `high`, with the dimension `model` ("power", "power_log") in place of `n`
        and `seed`; the `points` (values of n) and `trials` behind them; and the `singular` trials
        left out. A bracket adds the number of trials in which it is `wide`, and the number of
        values of n that are `unresolved`: too wide to give a rate. A function's error also adds
        the `swamped` trials. "power_log" is NaN if a selection has dropped the coordinate `s` or
        `d`.

    Raises
    ------
    InputError
        If `ds` lacks the variable or the dimension `n`, or `confidence` is out of range.

    Warns
    -----
    UserWarning
        If a value of n is unresolved, or if a function's estimated errors are not reliable.

    Examples
    --------
    >>> import xarray as xr
    >>> ds = xr.Dataset(coords={"n": [10, 100, 1000], "seed": [0], "s": 1.0, "d": 2})
    >>> one = xr.ones_like(ds.n * ds.seed)
    >>> ds = ds.assign(status=one, n_nodes=ds.n, l2_error=one * ds.n**-1.5)
    >>> round(convergence_rates(ds, "l2_error").rate.sel(model="power").item(), 6)
    1.5
    """
    result = fit_rates(ds, variable, confidence)
    if "unresolved" in result:
        consequence = "the rate leaves out the values of n that `unresolved` counts"
        warn_of_brackets(result.unresolved.any("model"), consequence)
    warn_of_unreliable(ds, variable)
    return result


def fit_rates(ds: xr.Dataset, variable: str, confidence: float) -> xr.Dataset:
    """`convergence_rates` without its warning, for tables that mark wide brackets."""
    require_per_trial(ds, variable)
    require(ds, ["n_nodes"], "A convergence rate")
    if "n" not in ds.dims:
        raise InputError("A convergence rate needs the dimension n; select several values of it")
    alpha = miss_probability(ds.attrs, confidence)
    curve = reduce_seeds(ds, [variable, "n_nodes"], lambda block: _log_means(block, variable))
    models = xr.DataArray([False, True], coords={"model": ["power", "power_log"]})
    log_power = xr.where(models, curve.get("s", np.nan) * curve.get("d", np.nan), 0)
    columns = [curve[name] for name in ("n_nodes", "centre", "below", "above", "error", "trials")]
    fitted = xr.apply_ufunc(
        _fit,
        *columns,
        log_power,
        alpha,
        np.log(_USABLE_ESTIMATE if has_stderr(ds, variable) else 1 + WIDE),
        input_core_dims=[["n"]] * len(columns) + [[], [], []],
        output_core_dims=[[]] * len(_Fit._fields),
        output_dtypes=[float, float, float, int, int, int],
        vectorize=True,
    )
    result = xr.Dataset(dict(zip(_Fit._fields, fitted, strict=True)))
    counts = [name for name in ("singular", "wide", "swamped") if name in curve]
    result = result.assign(curve[counts].sum("n").data_vars)
    if not has_bracket(ds, variable):
        result = result.drop_vars("unresolved")
    result.attrs = {"variable": variable, "confidence": confidence}
    return labelled(
        in_order(result),
        rate="convergence rate",
        points="values of n in the fit",
        unresolved="values of n whose brackets are too wide to give a rate",
    )


def _log_means(block: xr.Dataset, variable: str) -> xr.Dataset:
    """The mean logarithm `centre`, and how far the brackets reach `below` and `above` it."""
    values, (lower, upper) = block[variable], bracket(block, variable)
    # An error of exactly 0 has no logarithm. A lower end of 0 is a wide bracket, and must count.
    counted = with_value(block, variable) & (upper > 0)

    def log_mean(values: xr.DataArray) -> tuple[xr.DataArray, ...]:
        with np.errstate(divide="ignore"):
            logs = np.log(values.where(counted))
        return xr.apply_ufunc(
            mean_and_error, logs, input_core_dims=[["seed"]], output_core_dims=[[], [], []]
        )

    if has_stderr(block, variable):
        # Among many seeds some error is always near 0, and its lower end would leave the mean
        # logarithm without one. So the median's bracket stands for all.
        median = over_seeds(block, partial(quantile, 0.5), lower, upper, counted, 1, values)
        # An error that lies anywhere from 0 to c has the mean logarithm log(c/e). A c far above
        # the other trials says nothing, and must not raise their mean.
        censored = ((upper - values) / math.e).clip(max=median.estimate)
        centre, error, trials = log_mean(values.where(~is_swamped(lower, upper), censored))
        with np.errstate(divide="ignore", invalid="ignore"):
            below = np.log(median.estimate / median.estimate_lower)
            above = np.log(median.estimate_upper / median.estimate)
    else:
        centre, error, trials = log_mean(lower)
        below, above = xr.zeros_like(centre), log_mean(upper)[0] - centre
    return xr.Dataset(
        {
            "centre": centre,
            "below": below,
            "above": above,
            "error": error.fillna(0),
            "trials": trials,
            "singular": lost_to_singularity(block, variable).sum("seed"),
            **count_open(block, variable, counted),
            "n_nodes": block.n_nodes,
        }
    )


def _fit(
    n: np.ndarray,
    centre: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    error: np.ndarray,
    trials: np.ndarray,
    log_power: float,
    alpha: float,
    narrow: float,
) -> _Fit:
    """One curve. The arrays run along n, and are those of `_log_means`."""
    if np.isposinf(centre).any():  # An infinite error has no rate, however narrow its bracket.
        return _Fit(np.nan, np.nan, np.nan, 0, 0, 0)
    usable = np.flatnonzero((trials > 0) & (n > 1))
    # Several n can give the same lattice, which is still one point.
    points = usable[np.unique(n[usable], return_index=True)[1]]
    if len(points) < 2:
        return _Fit(np.nan, np.nan, np.nan, len(points), int(trials[points].sum()), 0)
    width = np.nan_to_num(below + above, nan=np.inf, posinf=np.inf)
    resolved = _resolved(points, n, width, narrow)
    unresolved = len(points) - len(resolved)
    keep = resolved if len(resolved) > 1 else points
    rate, low, high = np.nan, -np.inf, np.inf
    if np.isfinite(width[keep]).all():
        log_n = np.log(n[keep].astype(float))
        y = centre[keep] - log_power * np.log(log_n)
        rate, low, high = _line(log_n, y, below[keep], above[keep], error[keep], alpha)
    rate = rate if keep is resolved else np.nan
    return _Fit(rate, low, high, len(keep), int(trials[keep].sum()), unresolved)


def _resolved(points: np.ndarray, n: np.ndarray, width: np.ndarray, narrow: float) -> np.ndarray:
    """`points` without the widest brackets above `narrow`, as far as these leave the rate open."""
    while len(points) and (widest := width[points].max()) > narrow:
        if len(points) > 1 and widest < np.inf:
            weights = _rate_weights(np.log(n[points].astype(float)))
            if np.abs(weights) @ width[points] <= _MOST_OPEN:
                break
        points = np.delete(points, width[points].argmax())
    return points


def _rate_weights(log_n: np.ndarray) -> np.ndarray:
    """The least-squares rate is the sum of these times the log errors."""
    x = log_n - log_n.mean()
    return -x / (x @ x)


def _line(
    log_n: np.ndarray,
    y: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    error: np.ndarray,
    alpha: float,
) -> tuple[float, float, float]:
    """The rate of log errors y, and an interval for all in their brackets, give or take error."""
    weights = _rate_weights(log_n)
    rate = weights @ y
    if len(y) == 2:
        return rate, -np.inf, np.inf
    # The scatter about the line shows misfit, but with few points it can miss the seeds' spread.
    residual = y - y.mean() + rate * (log_n - log_n.mean())
    freedom = len(y) - 2
    scatter = np.sqrt(residual @ residual / freedom * (weights @ weights))
    from_scatter = student_reach(freedom, alpha) * scatter
    from_seeds = -special.ndtri(alpha / 2) * np.linalg.norm(weights * error)
    reach = max(from_scatter, from_seeds)
    shifts = weights * np.array([-below, above])
    return rate, rate - reach + shifts.min(axis=0).sum(), rate + reach + shifts.max(axis=0).sum()
