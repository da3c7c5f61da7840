"""Means and quantiles over seeds with confidence intervals, for values known as brackets.

The low end of an interval comes from the lower ends of the brackets and the high end from the upper
ends, so the interval covers every reading. The statistic itself is given for both readings.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from sweep.errors import InputError
from sweep.schema.checkpoints import miss_probability
from sweep.statistics.brackets import (
    bracket,
    has_stderr,
    is_swamped,
    is_wide,
    warn_of_wide_estimates,
)
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.reliability import warn_of_unreliable
from sweep.statistics.trials import (
    labelled,
    lost_to_singularity,
    reduce_seeds,
    require_per_trial,
    with_value,
)

Triple = tuple[np.ndarray, np.ndarray, np.ndarray]
# Takes samples along the last axis (NaN is absent) and alpha; gives estimate, low and high.
Estimator = Callable[[np.ndarray, float], Triple]

_RANK_DIGITS = 6


def summarize(
    ds: xr.Dataset,
    variable: str = "worst_case_error",
    quantiles: Sequence[float] = (0.05, 0.95),
    confidence: float = 0.95,
) -> xr.Dataset:
    """The mean, median, maximum and quantiles of a variable over seeds.

    The mean has Student's interval, and the others the interval between two order statistics. An
    end that so few trials cannot give is infinite. A deterministic node set has no sampling error.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep, or any selection from one.
    variable : str
        A variable with a value for each trial. For a bracket, name its lower end.
    quantiles : sequence of float
        Probabilities from 0 to 1.
    confidence : float
        The confidence level of the intervals.

    Returns
    -------
    xarray.Dataset
        `estimate`, `low` and `high`, with the dimension `statistic` ("mean", "median", "max",
        "q0.05", ...) in place of `seed`; the `trials` they rest on; and the `singular` trials that
        were left out for having no value. A bracket adds `estimate_lower` and `estimate_upper`,
        the statistics of its two ends, and the number of trials in which it is `wide`: its ends
        are more than 1 % apart. For a worst-case error, `estimate` equals `estimate_lower`. The
        bracket of a function's error is 3 standard errors on each side, and the trials in which
        it reaches 0 are `swamped`.

    Raises
    ------
    InputError
        If `ds` has no such variable over seeds, or a quantile is out of range.

    Warns
    -----
    UserWarning
        If `estimate_lower` and `estimate_upper` are more than 1 % apart, or if a function's
        estimated errors are not reliable.

    Examples
    --------
    >>> import xarray as xr
    >>> ds = xr.Dataset({"status": ("seed", [1, 1, 1]), "l2_error": ("seed", [0.1, 0.2, 0.6])})
    >>> summarize(ds, "l2_error").estimate.sel(statistic="median").item()
    0.2
    """
    result = summary(ds, variable, quantiles, confidence)
    warn_of_wide_estimates(result)
    warn_of_unreliable(ds, variable)
    return result


def summary(
    ds: xr.Dataset, variable: str, quantiles: Sequence[float], confidence: float
) -> xr.Dataset:
    """`summarize` without its warning, for tables and figures that mark wide brackets."""
    require_per_trial(ds, variable)
    if not all(0 <= share <= 1 for share in quantiles):
        raise InputError(f"quantiles must lie between 0 and 1; got {list(quantiles)}")
    alpha = miss_probability(ds.attrs, confidence)
    shares = {"median": 0.5, "max": 1.0} | {f"q{share:.12g}": share for share in quantiles}
    estimators: dict[str, Estimator] = {"mean": mean}
    estimators |= {name: partial(quantile, share) for name, share in shares.items()}

    def reduce(block: xr.Dataset) -> xr.Dataset:
        lower, upper = bracket(block, variable)
        counted = with_value(block, variable)
        results = [
            over_seeds(block, estimator, lower, upper, counted, alpha, block[variable])
            for estimator in estimators.values()
        ]
        varying = [name for name in results[0] if name != "trials"]
        joined = xr.concat(
            results, "statistic", data_vars=varying, compat="override", coords="minimal"
        )
        joined = joined.assign(count_open(block, variable, counted))
        return joined.assign(singular=lost_to_singularity(block, variable).sum("seed"))

    result = reduce_seeds(ds, [variable], reduce)
    result = result.assign_coords(statistic=list(estimators))
    result.attrs = {"variable": variable, "confidence": confidence}
    return labelled(result)


def count_open(block: xr.Dataset, variable: str, counted: xr.DataArray) -> dict[str, xr.DataArray]:
    """The `wide` trials of a bracket, and if it comes from a standard error, the `swamped` ones."""
    lower, upper = bracket(block, variable)
    counts = {} if upper is lower else {"wide": count_wide(lower, upper, counted)}
    if has_stderr(block, variable):
        counts["swamped"] = (counted & is_swamped(lower, upper)).sum("seed")
    return counts


def count_wide(lower: xr.DataArray, upper: xr.DataArray, counted: xr.DataArray) -> xr.DataArray:
    return (counted & is_wide(lower, upper)).sum("seed")


def over_seeds(
    block: xr.Dataset,
    estimator: Estimator,
    lower: xr.DataArray,
    upper: xr.DataArray,
    counted: xr.DataArray,
    alpha: float,
    values: xr.DataArray | None = None,
) -> xr.Dataset:
    """Estimate, low, high and trials from the counted trials; for a bracket, both readings.

    The estimate is that of the `values`, by default the lower ends.
    """

    def apply(samples: xr.DataArray) -> tuple[xr.DataArray, ...]:
        return xr.apply_ufunc(
            estimator,
            samples.where(counted),
            alpha,
            input_core_dims=[["seed"], []],
            output_core_dims=[[], [], []],
        )

    estimate, low, high = upper_reading = apply(lower)
    if upper is not lower:
        upper_reading = apply(upper)
        high = xr.concat([high, upper_reading[0], upper_reading[2]], "end").max("end")
    # A deterministic node set has no sampling error: its interval is its bracket.
    exact = is_deterministic(block)
    result = {
        "estimate": estimate,
        "low": low.where(~exact, estimate),
        "high": high.where(~exact, upper_reading[0]),
        "trials": counted.sum("seed"),
    }
    if upper is not lower:
        result |= {"estimate_lower": estimate, "estimate_upper": upper_reading[0]}
    if values is not None and values.variable is not lower.variable:
        result["estimate"] = apply(values)[0]
    return xr.Dataset(result)


def mean_and_error(samples: np.ndarray) -> Triple:
    """The mean, its standard error (NaN for one sample) and the count, along the last axis."""
    count = np.count_nonzero(~np.isnan(samples), axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        centre = np.nansum(samples, axis=-1) / count
        squares = np.nansum((samples - centre[..., None]) ** 2, axis=-1)
        return centre, np.sqrt(squares / (count - 1) / count), count


def student_reach(freedom: np.ndarray | float, alpha: float) -> np.ndarray:
    """The half width of Student's interval, in standard errors. `scipy.stats` is slow to import."""
    return -special.stdtrit(freedom, alpha / 2)


def _binomial_quantile(level: float, count: np.ndarray, share: float) -> np.ndarray:
    """The least k with P(successes <= k) >= level, by bisection."""
    counts, places = np.unique(count, return_inverse=True)
    low, high = np.full(counts.shape, -1), counts
    while (open_ := high - low > 1).any():
        middle = (low + high) // 2
        reached = special.betaincc(middle + 1, counts - middle, share) >= level
        low, high = np.where(open_ & ~reached, middle, low), np.where(open_ & reached, middle, high)
    return high[places].reshape(np.shape(count))


def mean(samples: np.ndarray, alpha: float) -> Triple:
    """The mean with Student's interval."""
    centre, error, count = mean_and_error(samples)
    reach = np.where(count > 1, student_reach(count - 1, alpha) * error, np.inf)
    reach = np.where(np.isinf(centre), 0, reach)  # One infinite sample settles the mean.
    return centre, centre - reach, centre + reach


def quantile(share: float, samples: np.ndarray, alpha: float, interpolate: bool = True) -> Triple:
    """The quantile, with the interval between two order statistics that holds for any law.

    Without `interpolate` it is the least sample that this `share` of them does not exceed.
    """
    ordered = np.sort(samples, axis=-1)
    count = np.count_nonzero(~np.isnan(samples), axis=-1)

    def at(position: np.ndarray) -> np.ndarray:
        index = np.clip(position, 0, ordered.shape[-1] - 1).astype(int)
        value = np.take_along_axis(ordered, index[..., None], axis=-1)[..., 0]
        value = np.select([position < 0, position >= count], [-np.inf, np.inf], value)
        return np.where(count > 0, value, np.nan)

    if interpolate:
        position = share * (count - 1)
    else:  # Rounded first, since 0.97 * 100 is a little above 97.
        position = np.maximum(np.ceil(np.round(share * count, _RANK_DIGITS)) - 1, 0)
    below, above = at(np.floor(position)), at(np.ceil(position))
    with np.errstate(invalid="ignore"):
        estimate = np.where(below == above, below, below + (above - below) * (position % 1))
    # The number of samples below the true quantile is binomial.
    fewest = _binomial_quantile(alpha / 2, count, share)
    most = count - _binomial_quantile(alpha / 2, count, 1 - share)
    return estimate, at(fewest - 1), at(most)
