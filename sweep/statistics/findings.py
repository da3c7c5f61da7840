"""Every statistic that a store allows, as titled tables with one row a cell."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from sweep.schema.checkpoints import demanded_events
from sweep.schema.events import EVENTS, Event, named_event
from sweep.schema.quantities import asked_quantities, is_namesake, unless_replaced
from sweep.schema.variables import BRACKETS, CELL_AXES, QUANTITY_VARIABLES
from sweep.statistics import theory
from sweep.statistics.estimates import summary
from sweep.statistics.failures import count_by_cause
from sweep.statistics.oversampling import check_target, required_oversampling
from sweep.statistics.rates import fit_rates
from sweep.statistics.reliability import with_reliability
from sweep.statistics.trials import require, require_seeds

LABELS = (*CELL_AXES, "function")
TARGETS = (1e-2, 1e-3)
BEST_FIT, BEST_M = "best_fit_error", "best_fit_m"
# Brackets have a rate and other variables have none, but for these.
_HAS_RATE = {"average_case_error": True, "lebesgue_constant": False}


@dataclass(frozen=True)
class Finding:
    """`rows` has the labels, `statistic`, `estimate`, `low`, `high`, `trials`, and maybe more."""

    title: str
    quantity: str
    rows: pd.DataFrame


def findings(
    ds: xr.Dataset,
    quantiles: Sequence[float],
    confidence: float,
    events: Sequence[Event] | None = None,
    targets: Sequence[float] = TARGETS,
) -> list[Finding]:
    ds = asked_for(ds)
    events = events_to_show(ds) if events is None else events
    return [
        *_supported(_summaries(ds, quantiles, confidence)),
        *failure_findings(ds, confidence, events),
        *oversampling_findings(ds, confidence, events, targets),
        *theory_findings(ds, confidence),
        *rate_findings(ds, confidence),
    ]


def asked_for(ds: xr.Dataset) -> xr.Dataset:
    """`ds` without the quantities that none of its specs measured, or only a namesake of."""
    require_seeds(ds)
    asked = {name for name in asked_quantities(ds.attrs) if not is_namesake(ds.attrs, name)}
    unasked = [v for name, names in QUANTITY_VARIABLES.items() if name not in asked for v in names]
    return ds.drop_vars(unasked, errors="ignore")


def events_to_show(
    ds: xr.Dataset, above: Sequence[float] = (), only: str | None = None
) -> list[Event]:
    """The events that `ds` can judge, or `only` that one, at each threshold in `above`.

    Without `above` they have the theorems' thresholds, and those for which seeds ran on demand.
    """
    ds = asked_for(ds)
    names = list(EVENTS) if only is None else [named_event(only).name]
    thresholds: Sequence[float | None] = list(above) or [None]
    events = [named_event(name, c) for name in names for c in thresholds]
    if only is not None:
        require(ds, events[0].needs, f"The event {only!r}")
    if not above:
        events += [event for event in demanded_events(ds.attrs) if event.name in names]
    events.sort(key=lambda event: names.index(event.name))
    return [event for event in dict.fromkeys(events) if _holds(ds, event.needs)]


def _errors() -> list[str]:
    """The variables that have a rate: those of the catalogue, and a function's errors."""
    has_rate = {lower: True for lower, _ in BRACKETS.values()} | unless_replaced(_HAS_RATE)
    return [*filter(has_rate.get, has_rate), "l2_error", "integration_error"]


def _summaries(ds: xr.Dataset, quantiles: Sequence[float], confidence: float) -> Iterator[Finding]:
    uppers = {upper for _, upper in BRACKETS.values()}
    others = [v for names in QUANTITY_VARIABLES.values() for v in names if v not in uppers]
    for name in dict.fromkeys([*_errors(), "aliasing_error", *others]):
        if name in ds:
            rows = cell_rows(with_reliability(summary(ds, name, quantiles, confidence), ds))
            yield Finding(f"{name} over seeds", name, rows)


def failure_findings(ds: xr.Dataset, confidence: float, events: Sequence[Event]) -> list[Finding]:
    def finding(event: Event) -> Finding:
        result = with_reliability(theory.probability_beside_theory(ds, event, confidence), ds)
        if event.is_about_error:
            result["singular_failures"] = count_by_cause(ds, event).singular_failures
        rows = cell_rows(result.rename(probability="estimate"))
        title = f"Failure probability, {event.name}: {event.description}"
        return Finding(title, event.name, rows.assign(statistic="probability", above=event.above))

    return _supported(map(finding, events))


def oversampling_findings(
    ds: xr.Dataset, confidence: float, events: Sequence[Event], targets: Sequence[float] = TARGETS
) -> list[Finding]:
    """Not for an error above its theorem's bound, which next to no oversampling ever fails."""

    def finding(event: Event, target: float) -> Finding:
        result = required_oversampling(ds, target, event.name, confidence, above=event.above)
        rows = cell_rows(with_reliability(result, ds)).query("points > 1")
        title = (
            f"Oversampling n/m that brings P({event.description}) to {target:g}, "
            "and the largest m that is shown to do so"
        )
        rows = rows.assign(statistic="oversampling", above=event.above, target=target)
        return Finding(title, event.name, rows)

    for target in targets:
        check_target(target)
    if ds.sizes.get("m_rule", 0) < 2:
        return []
    chosen = [event for event in events if event.above or not event.is_about_error]
    return _supported(finding(event, target) for event in chosen for target in targets)


def theory_findings(ds: xr.Dataset, confidence: float) -> list[Finding]:
    found = []
    if _holds(ds, theory.CONDITIONAL_MEAN_NEEDS):
        rows = cell_rows(theory.mean_given_stable(ds, confidence))
        title = "Mean of the squared worst-case error, given ‖H − I‖ ≤ 1/2"
        found.append(
            Finding(title, "worst_case_error", rows.assign(statistic="stable_mean_square"))
        )
    for event in theory.CONSTANT_EVENTS:
        needs = EVENTS[event].needs
        if _holds(ds, [*needs, "bound_constant"]):
            rows = cell_rows(theory.least_constant(ds, event, confidence))
            title = (
                f"Least constant with which the bound on {needs[0]} holds in a share 1 − 3δ of the "
                "trials"
            )
            found.append(Finding(title, needs[0], rows.assign(statistic="constant")))
    return _supported(found)


def rate_findings(ds: xr.Dataset, confidence: float) -> list[Finding]:
    def finding(name: str) -> Finding:
        result = with_reliability(fit_rates(ds, name, confidence), ds)
        result = result.rename(rate="estimate", model="statistic")
        result["statistic"] = ["rate", "rate_with_log"]
        title = f"Rate r of {name}: n^-r, and with the factor (log n)^(sd)"
        return Finding(title, name, cell_rows(result).query("points > 1"))

    return _supported(finding(name) for name in _errors() if name in ds)


def _holds(ds: xr.Dataset, names: Sequence[str]) -> bool:
    return all(name in ds for name in names)


def cell_rows(result: xr.Dataset) -> pd.DataFrame:
    """The cells that rest on a trial."""
    order = [dim for dim in (*LABELS, "statistic") if dim in result.dims]
    rows = result.reset_coords(drop=True).to_dataframe(order).reset_index()
    return rows[rows["trials"] + rows.get("singular", 0) > 0]


def _supported(found: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in found if len(finding.rows)]
