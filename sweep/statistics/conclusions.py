"""What a sweep shows, in a few sentences, for the end of a run and the start of a report."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import pandas as pd
import xarray as xr

from sweep.schema.checkpoints import miss_probability
from sweep.schema.events import Event
from sweep.statistics.brackets import is_wide
from sweep.statistics.comparison import (
    BASELINES,
    ERROR_NAMES,
    FLOORS,
    Ranking,
    Row,
    at_largest_n,
    has_best_m,
    median_rows,
    medians,
    rankings,
    with_sizes,
)
from sweep.statistics.deterministic import is_deterministic
from sweep.statistics.findings import BEST_FIT, BEST_M, LABELS, cell_rows
from sweep.statistics.oversampling import crossings
from sweep.statistics.phrases import (
    cell_text,
    count_text,
    is_singular,
    listed,
    median_text,
    place_text,
    probability_name,
    probability_text,
)
from sweep.statistics.sampling_numbers import UPPER_BOUND_ONLY, sampling_sentences
from sweep.statistics.trials import load
from sweep.text import counted, label_text

CONFIDENCE = 0.95
_MOST_SENTENCES = 4  # of one kind
_INTEGRATION = "worst_case_integration_error"
_OWN_RULE = "The nodes' own rule has equal weights, unless the nodes or the integral are weighted."


class Conclusions:
    """Sentences on the errors in `ds`, and on `probabilities`: `clopper_pearson` of each event."""

    def __init__(
        self, ds: xr.Dataset, probabilities: Mapping[Event, xr.Dataset], confidence: float
    ) -> None:
        self._ds, self._probabilities, self._confidence = ds, probabilities, confidence
        self._rows: dict[str, pd.DataFrame] = {}

    def rows(self, variable: str) -> pd.DataFrame:
        """The `median_rows` of a variable."""
        if variable not in self._rows:
            self._rows[variable] = median_rows(self._ds, variable, self._confidence)
        return self._rows[variable]

    @cached_property
    def main_error(self) -> str | None:
        """The error by which the cells are ranked. That of the best m is not of a cell's m."""
        names = (name for name in ERROR_NAMES if name in self._ds and name != BEST_FIT)
        return next((name for name in names if len(self.rows(name))), None)

    @cached_property
    def rankings(self) -> list[Ranking]:
        if self.main_error is None:
            return []
        return rankings(self.rows(self.main_error), self._ds.nodes.values.tolist())

    def on_errors(self, only_comparisons: bool = False) -> list[str]:
        """The best cell at the largest n, and least squares beside the other methods."""
        name = self.main_error or ""
        # A cell without a rival needs no sentence if it gets one about its baselines.
        only_comparisons |= any(other in self._ds for other in BASELINES.get(name, ()))
        chosen = [r for r in at_largest_n(self.rankings) if len(r.rows) > 1 or not only_comparisons]
        sentences = self._few([_ranking_sentence(ranking, name) for ranking in chosen], "d and s")
        if len(chosen) < len(self.rankings):
            sentences += _tally(self.rankings, name)
        if name != _INTEGRATION and _INTEGRATION in self._ds and self._ds.sizes["nodes"] > 1:
            found = rankings(self.rows(_INTEGRATION), self._ds.nodes.values.tolist())
            texts = [_ranking_sentence(r, _INTEGRATION) for r in at_largest_n(found) if r.rivals]
            sentences += self._few(texts, "d and s")
        for variable, baselines in BASELINES.items():
            if variable in self._ds and any(name in self._ds for name in baselines):
                sentences += self._on_baselines(variable)
        return sentences + (self._on_best_m() if has_best_m(self._ds) else [])

    def on_sampling_numbers(self) -> list[str]:
        """The best nodes beside σ(n+1), in a dataset `with_sigma_n`."""
        sentences = sampling_sentences(self._ds, self._confidence)
        return self._few(sentences, "d and s") + [UPPER_BOUND_ONLY] * bool(sentences)

    def on_failures(self) -> list[str]:
        """The range of each probability over the cells."""
        proven = load(self._ds[["theory_applies"]]).theory_applies
        found = (
            (event, cell_rows(with_sizes(cells, self._ds).assign(proven=proven)))
            for event, cells in self._probabilities.items()
        )
        return [_failure_sentence(event, rows) for event, rows in found if len(rows)]

    def on_oversampling(self, targets: Sequence[float], events: Iterable[Event]) -> list[str]:
        """Where a probability crosses a target within the sweep's values of m."""
        if self._ds.sizes["m_rule"] < 2:
            return []
        alpha, sentences = miss_probability(self._ds.attrs, self._confidence), []
        for event in events:
            cells = self._probabilities[event]
            if event.is_about_error and event.above is None:
                continue
            for target in targets:
                found = crossings(cells, self._ds, target, alpha)
                rows = cell_rows(found.assign(exact=is_deterministic(cells)))
                rows = rows[rows["estimate"].notna() & ~rows["exact"]]
                # Cells that differ only in s often have the same matrices.
                rows = rows.drop_duplicates([name for name in rows if name != "s"])
                rows = rows.sort_values("n", ascending=False, kind="stable")
                texts = [_crossing_sentence(event, target, row) for row in rows.to_dict("records")]
                sentences += self._few(texts, "d, n and node type")
        return sentences

    def _on_baselines(self, variable: str) -> list[str]:
        """At the largest n and the best m: for each node type, or for the best of many."""
        baselines = {name: text for name, text in BASELINES[variable].items() if name in self._ds}
        values = {
            name: cell_rows(medians(self._ds, name, self._confidence)).to_dict("index")
            for name in baselines
        }
        rows = self.rows(variable)
        rows = rows[rows[[f"over_{name}" for name in baselines]].notna().any(axis=1)]
        rows = rows.sort_values(["n", "estimate_upper"], ascending=[False, True])
        place = [axis for axis in ("space", "d", "s") if axis in rows]
        axes = place if self._ds.sizes["nodes"] > _MOST_SENTENCES else [*place, "nodes"]
        sentences = []
        for cell, row in rows.drop_duplicates(axes).sort_index().to_dict("index").items():
            text = (
                f"At {place_text(row, [*place, 'n'])}, least squares on {cell_text(row)} has the "
                f"{ERROR_NAMES[variable]} {median_text(row)}."
            )
            for name, method in baselines.items():
                if ratio := row[f"over_{name}"]:
                    text += " " + _ratio_sentence(ratio, method, values[name][cell])
            sentences.append(text)
        own_rule = [_OWN_RULE] if sentences and "own_weights_error" in baselines else []
        return self._few(sentences, "d, s and node type") + own_rule

    def _on_best_m(self) -> list[str]:
        """At the largest n, for each node type."""
        rows = self.rows(BEST_FIT).assign(best_m=self.rows(BEST_M)["estimate"])
        rows = rows.sort_values(["n", "estimate_upper"], ascending=[False, True])
        place = [axis for axis in ("space", "d", "s") if axis in rows]
        sentences = [
            f"At {place_text(row, [*place, 'n'])}, the best m "
            f"{'that was found ' * bool(is_wide(row['estimate'], row['estimate_upper']))}"
            f"on {label_text(row['nodes'])} is "
            f"{count_text(row['best_m'])}{' in the median' * (row['trials'] > 1)}, with the "
            f"worst-case L2 error {median_text(row)}."
            for row in rows.drop_duplicates([*place, "nodes"]).sort_index().to_dict("records")
        ]
        return self._few(sentences, "d, s and node type")

    def _few(self, sentences: list[str], axes: str) -> list[str]:
        if len(sentences) <= _MOST_SENTENCES:
            return sentences
        left_out = len(sentences) - _MOST_SENTENCES
        axes = f"space, {axes}" if "space" in self._ds.dims else axes
        more = f"For {counted(left_out, 'more choice')} of {axes}, see the report's other sections."
        return [*sentences[:_MOST_SENTENCES], more]


def _ranking_sentence(ranking: Ranking, variable: str) -> str:
    best, name, at = ranking.best, ERROR_NAMES[variable], f"At {place_text(ranking.place)}"
    others = [*ranking.rivals, *ranking.other_sizes]
    if math.isinf(best["estimate"]):
        cells = listed([cell_text(row) for row in ranking.rows])
        if not all(map(is_singular, ranking.rows)):
            return f"{at}, the {name} is infinite in every cell: {cells}."
        return f"{at}, half or more of the trials are singular in every cell: {cells}."
    value = median_text(best)
    floor, floor_name = FLOORS.get(variable, ("", ""))
    if (ratio := best.get(f"over_{floor}")) and math.isfinite(ratio["estimate_upper"]):
        value += f", or {median_text(ratio, interval=False)} × {floor_name}"
    if tied := [cell_text(row) for row in others if ranking.is_tied(row)]:
        text = f"{at}, {cell_text(best)} is tied with {listed(tied)} for the least {name}: {value}."
        if best["low"] < 0 and math.isinf(best["high"]):
            text += " So few trials tell no cells apart, however much their errors differ."
    elif others:
        text = f"{at}, {cell_text(best)} has the least {name}: {value}."
    else:
        text = f"{at}, {cell_text(best)} has the {name} {value}."
    return " ".join([text, *_remarks(ranking)])


def _remarks(ranking: Ranking) -> Iterator[str]:
    beaten = [row for row in ranking.rivals if not ranking.is_tied(row)]
    finite = [row for row in beaten if math.isfinite(row["estimate"])]
    if finite:
        values = [f"{cell_text(row)} with {median_text(row, interval=False)}" for row in finite]
        yield f"Behind {'are' if len(values) > 1 else 'is'} {listed(values)}."
    named = [ranking.best, *finite, *filter(ranking.is_tied, ranking.rivals + ranking.other_sizes)]
    if singular := [cell_text(row) for row in ranking.rows if row["singular"] and row not in named]:
        yield f"Singular trials, which count as infinite errors, set back {listed(singular)}."
    if ranking.absent:
        yield f"There is no result for {listed(list(map(label_text, ranking.absent)))}."
    if any(row.get("unreliable") for row in ranking.rows):
        yield "These errors are estimates that are not reliable."


def _tally(found: Sequence[Ranking], variable: str) -> list[str]:
    contests = [r for r in found if r.rivals and math.isfinite(r.best["estimate"])]
    if len(contests) < 2:
        return []
    wins = Counter(r.best["nodes"] for r in contests if not any(map(r.is_tied, r.rivals)))
    parts = [f"{label_text(name)} is best in {count}" for name, count in wins.most_common()]
    if ties := len(contests) - wins.total():
        parts.append(f"the best node types are tied in {ties}")
    return [f"Of all {len(contests)} comparisons of the {ERROR_NAMES[variable]}, {listed(parts)}."]


def _ratio_sentence(ratio: Row, method: str, value: Row) -> str:
    """The ratio is taken trial by trial, so it can decide where the two medians cannot."""
    other = f"{method} ({median_text(value, interval=False)})"
    if math.isinf(ratio["estimate"]):
        return f"The same nodes still serve {other}."
    verdict = "tied with"
    if ratio["low"] > 1 or ratio["high"] < 1:
        verdict = "worse than" if ratio["low"] > 1 else "better than"
    return f"It is {verdict} {other}: the ratio is {median_text(ratio, digits=3)}."


def _failure_sentence(event: Event, rows: pd.DataFrame) -> str:
    name, singular = probability_name(event), int(rows["singular_failures"].sum())
    if not event.is_about_error and event.above is None:
        name += f", that is P({event.description}),"
    if event.is_about_error and event.above is None:
        exceeded = int(rows["failures"].sum()) - singular
        text = f"The {event.subject} is above the theorem's bound in {exceeded:,} of "
        text += counted(int(rows["trials"].sum()) - singular, "trial")
        if exceeded:
            proven = (rows["failures"] - rows["singular_failures"])[rows["proven"]].sum()
            text += f" ({proven or 'none'} of them in a cell where it is proven)"
        if undecided := int(rows["undecided"].sum()):
            text += f"; the brackets leave {undecided:,} undecided"
        return text + (f", leaving out {counted(singular, 'singular trial')}." if singular else ".")

    def at(row: Row) -> str:
        place = place_text(row, [axis for axis in LABELS if axis not in ("nodes", "m_rule")])
        return f"{probability_text(row)} at {place}, {cell_text(row)}"

    ordered = rows.sort_values(["probability", "high"]).to_dict("records")
    least, largest = ordered[0], ordered[-1]
    if len(ordered) == 1:
        return f"{name} is {at(least)}."
    if probability_text(least) == probability_text(largest):
        return f"{name} is {probability_text(least)} in all {len(ordered):,} cells."
    return f"{name} ranges from {at(least)} to {at(largest)}."


def _crossing_sentence(event: Event, target: float, row: Row) -> str:
    subject = f"At {place_text(row, LABELS)}, {probability_name(event)}"
    ratio = f"the oversampling n/m = {row['estimate']:.3g} [{row['low']:.3g}, {row['high']:.3g}]"
    if math.isnan(row["m"]):
        return (
            f"{subject} may fall to {target:g} near {ratio}, but no cell is shown to meet that; "
            "add seeds or a smaller m."
        )
    return (
        f"{subject} falls to {target:g} at {ratio}; m = {row['m']:.0f} is the largest that is "
        "shown to meet it."
    )
