"""The oversampling n/m at which a failure probability falls to a target."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.schema.axes import names_indices
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import named_event
from sweep.statistics.failures import (
    clopper_pearson,
    estimate_probability,
    event_attributes,
)
from sweep.statistics.trials import in_order, labelled, load, require

# Stands for the count of a cell without failures, where the logarithm is interpolated.
_HALF_A_FAILURE = 0.5


class _Crossing(NamedTuple):
    estimate: float
    low: float
    high: float
    m: float
    points: int
    trials: int
    undecided: int


def required_oversampling(
    ds: xr.Dataset,
    target: float = 1e-3,
    event: str = "unstable",
    confidence: float = 0.95,
    *,
    above: float | None = None,
) -> xr.Dataset:
    """The oversampling n/m from which on the probability of an event is at most `target`.

    It is read off a sweep over `m_rule`. The estimate interpolates the logarithm of the
    probability between the two values of n/m around the crossing. The ends of the interval are
    measured values of n/m: up to `low` the probability is shown to be above the target, and from
    `high` on to be at most the target. Each end is found by testing the cells in a fixed order,
    from the outside inwards, so it needs no correction for their number. A cell with too few
    trials ever to show the target (fewer than 3.7/target, at 95 %) is passed over for `high`, on
    the assumption that the probability falls as n/m grows.

    Parameters
    ----------
    ds : xarray.Dataset
        A sweep with the dimension `m_rule`.
    target : float
        The probability to reach, between 0 and 1.
    event : str
        "unstable", "worst_case", "integration" or "individual".
    confidence : float
        The confidence level of the interval.
    above : float, optional
        Moves the event's threshold, as in `sweep.failure_probability`.

    Returns
    -------
    xarray.Dataset
        Over the dimensions of `ds` without `m_rule` and `seed`: `estimate`, NaN unless the sweep
        has cells on both sides of the target; `low`, 1 if no cell is shown to miss the target;
        `high`, infinite if none is shown to meet it; the number `m` of basis functions at `high`;
        and the `points` (values of m), `trials` and `undecided` trials behind them.

    Raises
    ------
    InputError
        If an argument is out of range, or `ds` lacks `m_rule` or the event's quantity.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> failures = xr.DataArray([1000, 10, 0], coords={"m_rule": ["50", "25", "20"]})
    >>> unstable = xr.DataArray(np.arange(2000), dims="seed") < failures
    >>> ds = xr.Dataset({"eig_min": 0.9 - 0.8 * unstable, "eig_max": 1.1, "n_nodes": 500})
    >>> ds = ds.assign(status=xr.ones_like(unstable, int), m=("m_rule", [50, 25, 20]))
    >>> result = required_oversampling(ds, target=0.05)
    >>> round(result.estimate.item(), 6), result.low.item(), result.high.item(), result.m.item()
    (15.0, 10.0, 20.0, 25.0)
    """
    rule = named_event(event, above)
    check_target(target)
    require(ds, ["n_nodes", "m"], "The required oversampling")
    if "m_rule" not in ds.dims:
        raise InputError("The required oversampling needs the dimension m_rule; sweep over several")
    alpha = miss_probability(ds.attrs, confidence)
    result = crossings(estimate_probability(ds, rule, alpha), ds, target, alpha)
    result.attrs = event_attributes(rule) | {"target": target, "confidence": confidence}
    return result


def crossings(cells: xr.Dataset, ds: xr.Dataset, target: float, alpha: float) -> xr.Dataset:
    """`required_oversampling`, from the probabilities of the `cells` of `ds` at risk `alpha`."""
    none = 0 * cells.trials
    least_high = clopper_pearson(
        cells[["trials"]].assign(failures=none, undecided=none), alpha
    ).high
    sizes = load(ds[["n_nodes", "m"]])
    rules = enumerate(cells.m_rule.values.tolist(), start=1)
    index_set = xr.DataArray([k * names_indices(str(rule)) for k, rule in rules], dims="m_rule")
    columns = [sizes.n_nodes, sizes.m, index_set, least_high]
    columns += [cells[name] for name in ("probability", "low", "high", "trials", "undecided")]
    found = xr.apply_ufunc(
        _crossing,
        *xr.broadcast(*columns),
        float(target),
        input_core_dims=[["m_rule"]] * len(columns) + [[]],
        output_core_dims=[[]] * len(_Crossing._fields),
        output_dtypes=[float] * 4 + [int] * 3,
        vectorize=True,
    )
    result = in_order(xr.Dataset(dict(zip(_Crossing._fields, found, strict=True))))
    return labelled(
        result,
        estimate="oversampling n/m at which the probability falls to the target",
        m="most basis functions that are shown to meet the target",
        points="values of m behind the result",
    )


def check_target(target: float) -> None:
    if not isinstance(target, Real) or not 0 < target < 1:
        raise InputError(f"target must lie between 0 and 1, such as 0.001; got {target!r}")


def checked_targets(target: float | Sequence[float]) -> list[float]:
    targets = np.ravel(target).tolist()
    for level in targets:
        check_target(level)
    return targets


def _crossing(
    n: np.ndarray,
    m: np.ndarray,
    index_set: np.ndarray,
    least_high: np.ndarray,
    probability: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    trials: np.ndarray,
    undecided: np.ndarray,
    target: float,
) -> _Crossing:
    """One curve, along m_rule. `least_high` is what `high` would be without any failure."""
    ratio = n / m
    # Rules that give the same m have the same trials, unless they name an index set, which then has
    # a number above 0. Keep the one with the most.
    measured = np.array([k for k in np.argsort(-trials) if trials[k] > 0], dtype=int)
    cells = measured[np.unique(np.c_[ratio, index_set][measured], axis=0, return_index=True)[1]]
    if not len(cells):
        return _Crossing(np.nan, np.nan, np.nan, np.nan, 0, 0, 0)

    missing = _leading(cells, low > target)
    meeting = _leading(cells[least_high[cells] <= target][::-1], high <= target)
    lowest = ratio[missing[-1]] if len(missing) else 1.0
    highest, size = (ratio[meeting[-1]], m[meeting[-1]]) if len(meeting) else (np.inf, np.nan)
    inside = cells[(ratio[cells] >= lowest) & (ratio[cells] <= highest)]
    exact = low[inside] == high[inside]
    estimate = _interpolated(ratio[inside], probability[inside], trials[inside], exact, target)
    support = len(cells), int(trials[cells].sum()), int(undecided[cells].sum())
    return _Crossing(estimate, lowest, highest, size, *support)


def _leading(cells: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """The cells before the first for which `holds` is false."""
    return cells[np.logical_and.accumulate(holds[cells])]


def _interpolated(
    ratio: np.ndarray, probability: np.ndarray, trials: np.ndarray, exact: np.ndarray, target: float
) -> float:
    """Where the probability last crosses the target. It falls about exponentially in n/m."""
    above = np.flatnonzero(~(probability <= target))
    if not len(above) or above[-1] == len(ratio) - 1:
        return np.nan
    left, right = above[-1], above[-1] + 1
    if exact[right]:  # A deterministic node set fails or does not; nothing lies between.
        return ratio[right]
    beyond = probability[right] or _HALF_A_FAILURE / trials[right]
    if beyond > target:
        return np.nan
    share = np.log(probability[left] / target) / np.log(probability[left] / beyond)
    return ratio[left] + share * (ratio[right] - ratio[left])
