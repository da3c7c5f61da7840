"""The report: one HTML file with the findings, figures, tables and provenance of a store."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.files import check_output, replacing
from sweep.report.caveats import caveats, status_counts, worst_cell
from sweep.report.headlines import headlines
from sweep.report.markup import document, element, table
from sweep.report.opening import details_section, findings_section, methods_tables
from sweep.report.panels import error_galleries, failure_galleries
from sweep.report.pictures import Pictures
from sweep.report.sampling_figure import stored_space
from sweep.results.measured import measured_facts
from sweep.results.messages import Message, messages
from sweep.results.reading import read_dataset
from sweep.results.selection import selected_labels
from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import Event
from sweep.schema.spaces import SPACE_KEYS
from sweep.schema.variables import Status
from sweep.spec.writing import spec_toml
from sweep.statistics.comparison import with_sizes
from sweep.statistics.conclusions import CONFIDENCE, Conclusions
from sweep.statistics.coverage import coverage_sentence, is_against_bound, is_covered
from sweep.statistics.failures import clopper_pearson, count_by_cause
from sweep.statistics.findings import (
    LABELS,
    TARGETS,
    Finding,
    asked_for,
    cell_rows,
    events_to_show,
    failure_findings,
    oversampling_findings,
    rate_findings,
    theory_findings,
)
from sweep.statistics.oversampling import checked_targets
from sweep.statistics.phrases import place_text
from sweep.statistics.sampling_numbers import with_sigma_n
from sweep.statistics.tables import explanations, readable
from sweep.text import label_text

# The sections of results, in their order, each with the note that opens it.
_NOTES = {
    "Spaces": "The median errors of the spaces in one figure, marked as under Error curves. Each "
    "worst case is over the unit ball of its own space, so compare slopes rather than heights.",
    "Error curves": "Medians over the trials that are not singular; a band holds the middle 90 % "
    "of them. Dotted: the least error that the curve's m basis functions allow. Dashed: the "
    "theorem's bound, which is drawn only where it is proven, unless --bound asks for it.",
    "Distance from σ": "Each error is divided by the least that its own m allows, so that node "
    "types with different m can be compared. No fit lies below 1.",
    "Sampling numbers": "The error of the optimal method on n nodes, over σ(n+1), the least that "
    "n linear measurements of any kind allow. A line is the upper end of the best seed, and its "
    "band reaches to the worst seed. The sampling number lies between 1 and the lowest line.",
    "Node types": "At the largest n that two node types have reached: the median of the trials "
    "that are not singular, and their middle 90 %.",
    "Oversampling": "The error against the ratio n/m of nodes to basis functions. The lowest point "
    "of a curve is at the best of the sweep's values of m.",
    "Other methods": "Least squares beside the best m and the best method on the same nodes, and "
    "beside the cubature rule that comes with them. A ratio above 1 means that least squares is "
    "worse.",
    "Failure probabilities": "A singular trial counts as a failure, and is marked. Intervals are "
    "at 95 %. An error is held against its bound only in the cells that the theorem covers, unless "
    "--bound asks for all. The theorems allow the probability under 'theory' where their "
    "assumptions apply; 'concentration' is their bound at the cell's own m.",
    "Error distributions": "At the largest n with several trials. The band around a tail is its "
    "95 % interval; a single mark is a single trial.",
    "Convergence rates": "Fitted to the geometric mean over the trials that are not singular, "
    "on all n that are not unresolved, with 95 % intervals.",
    "Against the theorems": "Estimates with 95 % intervals, beside the theorem's value. That value "
    "is promised only in the rows in which theory_applies.",
}


def write_report(
    store: str | os.PathLike[str],
    output: str | os.PathLike[str],
    panels: int = 6,
    *,
    above: float | Sequence[float] = (),
    event: str | None = None,
    target: float | Sequence[float] = (),
    bound: bool | None = None,
    figures: str | os.PathLike[str] | None = None,
    select: Mapping[str, Any] | Sequence[str] = (),
) -> None:
    """Write the findings, figures and tables of a store as one HTML file that works offline.

    Parameters
    ----------
    store : path or URL
        A store that `sweep.run` wrote. It may be unfinished, or still being written.
    output : path
        The file to write.
    panels : int
        The most panels of one kind of figure.
    above : float or sequence of float
        Thresholds for the failure probabilities, as in `sweep.failure_probability`.
    event : str, optional
        The one event whose probability is shown; by default all that the store can judge.
    target : float or sequence of float
        Failure probabilities to reach. Each gets a line, and a finding on whether it is reached.
        By default the report says only where a probability crosses 0.01 or 0.001.
    bound : bool, optional
        Where the theorems' bounds are drawn, as in `error_curves`.
    figures : path, optional
        A folder, made if need be, into which each figure is also written as a PDF.
    select : dict or sequence of str, optional
        Report only on one label of some axes: `{"m_rule": "n/8"}`, or `["m_rule=n/8"]`.

    Raises
    ------
    InputError
        If there is no such store, an argument is out of range, or a file cannot be written.

    Examples
    --------
    >>> import sweep
    >>> try:
    ...     write_report("absent.zarr", "absent.html", figures="figures")
    ... except sweep.InputError as error:
    ...     print("absent.zarr" in str(error))
    True
    """
    if panels < 1:
        raise InputError(f"panels must be at least 1; got {panels}")
    targets = checked_targets(target)
    check_output(file := Path(output).expanduser())
    ds = read_dataset(store)
    if isinstance(select, Mapping):
        select = [f"{axis}={label}" for axis, label in select.items()]
    labels = selected_labels(ds, [select] if isinstance(select, str) else select)
    found = messages(store, {axis: ds.indexes[axis].get_loc(v) for axis, v in labels.items()})
    ds = ds.sel({axis: [label] for axis, label in labels.items()})
    measured, ds = measured_facts(ds), asked_for(ds)
    ds = with_sigma_n(ds, partial(stored_space, ds, Path(store).expanduser().parent))
    events = events_to_show(ds, np.ravel(above).tolist(), event)
    overview = _overview(ds, found, measured)
    sections = _results(ds, found, events, targets, bound, Pictures(ds, panels, figures), overview)
    sections["Trials without a result"] = _without_result(ds, found)
    sections["Specs and versions"] = _provenance(ds.attrs)
    page = document(", ".join(filter(None, [PurePath(store).name, place_text(labels)])), sections)
    with replacing(file) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _results(
    ds: xr.Dataset,
    found: Sequence[Message],
    events: Sequence[Event],
    targets: Sequence[float],
    bound: bool | None,
    pictures: Pictures,
    overview: str,
) -> dict[str, str]:
    asked, targets = bool(targets), targets or TARGETS
    alpha, covered = miss_probability(ds.attrs, CONFIDENCE), is_covered(ds)
    probabilities, failures = {}, []
    for event in events:
        counts, found_rows = count_by_cause(ds, event), failure_findings(ds, CONFIDENCE, [event])
        if is_against_bound(event) and not bound:
            counts = counts.where(covered, 0)
            found_rows = [replace(f, rows=f.rows[f.rows["theory_applies"]]) for f in found_rows]
        probabilities[event] = clopper_pearson(counts, alpha)
        failures += [finding for finding in found_rows if len(finding.rows)]
    conclusions = Conclusions(ds, probabilities, CONFIDENCE)
    galleries = list(error_galleries(ds, conclusions, bound))
    for event, cells in probabilities.items():
        galleries += failure_galleries(with_sizes(cells, ds), event, targets, asked)
    theorems = _tables(theory_findings(ds, CONFIDENCE))
    tables = {
        "Other methods": methods_tables(ds, conclusions),
        "Failure probabilities": _tables(oversampling_findings(ds, CONFIDENCE, events, targets))
        + _tables(failures),
        "Convergence rates": _tables(rate_findings(ds, CONFIDENCE)),
        "Against the theorems": theorems and element("p", coverage_sentence(ds)) + theorems,
    }
    limits, first = caveats(ds, found, probabilities), headlines(ds, conclusions, targets, asked)
    sections = {
        "Findings": findings_section(first, pictures, len(limits)),
        "In detail": details_section(ds, conclusions, limits, targets, asked),
        "Overview": overview,
    }
    for name, note in _NOTES.items():
        html = "".join(pictures.show(gallery) for gallery in galleries if gallery.section == name)
        if html := html + tables.get(name, ""):
            sections[name] = element("p", note) + html
    return sections


def _overview(ds: xr.Dataset, found: Sequence[Message], measured: Mapping[str, str]) -> str:
    cells = status_counts(ds)
    counts = {status.name.lower(): int(cells[status.name.lower()].sum()) for status in Status}
    counts["skipped"] -= sum(message.trials for message in found if not message.asked_for)
    rows = [(name, ds.attrs[name]) for name in (*SPACE_KEYS, "delta") if ds.attrs.get(name)]
    rows += [
        (f"space {label_text(label)}", place_text(definition))
        for label, definition in ds.attrs.get("spaces", {}).items()
    ]
    rows += [
        (dim, ", ".join(map(label_text, ds[dim].values.tolist())))
        for dim in LABELS
        if dim in ds.dims and dim != "space"
    ]
    rows.append(("seeds", f"{ds.sizes['seed']:,}"))
    rows.append(("trials", ", ".join(f"{k:,} {name}" for name, k in counts.items() if k > 0)))
    rows += [(heading[0].lower() + heading[1:], text) for heading, text in measured.items()]
    return table(["setting", "value"], rows)


def _tables(found: Sequence[Finding]) -> str:
    html = ""
    for finding in found:
        caption, cells = readable(finding)
        html += element("h3", finding.title) + element("p", caption)
        html += table(list(cells.columns), cells.values)
        html += "".join(element("p", text) for text in explanations(cells))
    return html


def _without_result(ds: xr.Dataset, found: Sequence[Message]) -> str:
    counts = status_counts(ds)
    reasons = {"singular": "the nodes do not determine the fit", "pending": "not finished"}
    rows = [
        (status, f"{int(counts[status].sum()):,}", reason, place_text(worst_cell(counts[status])))
        for status, reason in reasons.items()
        if counts[status].any()
    ]
    rows += [
        (m.status.name.lower(), f"{m.trials:,}", m.message, place_text(m.example))
        for m in found
        if m.asked_for
    ]
    if not rows:
        return element("p", "None: no trial is singular, failed, skipped or pending.")
    return table(["status", "trials", "reason", "for example"], rows) + _singular_cells(ds, counts)


def _singular_cells(ds: xr.Dataset, counts: xr.Dataset) -> str:
    """The one place that lists them all."""
    cells = cell_rows(with_sizes(counts[["singular", "ok"]], ds).rename(singular="trials"))
    if not len(cells):
        return ""
    axes = [axis for axis in LABELS if axis in cells and ds.sizes[axis] > 1]
    rows = [
        [*(label_text(row[axis]) for axis in axes), f"{row['m']:.0f}", row["trials"], row["ok"]]
        for row in cells.to_dict("records")
    ]
    return element("h3", "Cells with singular trials") + table([*axes, "m", "singular", "ok"], rows)


def _provenance(attrs: Mapping[str, Any]) -> str:
    html = ""
    for number, spec in enumerate(attrs.get("specs", ()), start=1):
        html += element("h3", f"Spec {number}") + element("pre", spec_toml(spec))
    versions = {"store format": attrs.get("format_version"), **attrs.get("versions", {})}
    return html + element("h3", "Versions") + table(["package", "version"], list(versions.items()))
