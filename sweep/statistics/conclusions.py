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
from sweep.statistics.coverage import coverage_sentence, is_against_bound, is_covered
from sweep.statistics.findings import BEST_FIT, BEST_M, LABELS, cell_rows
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
from sweep.statistics.targets import Decline, declines, missed_sentences, target_sentence
from sweep.text import counted, label_text

CONFIDENCE = 0.95
_MOST_SENTENCES = 4  # of one kind
_MOST_CELLS = 2  # that a list of singular cells names
_INTEGRATION = "worst_case_integration_error"
_OWN_RULE = "The nodes' own rule has equal weights, unless the nodes or the integral are weighted."


class Conclusions:
    """Sentences on the errors in `ds`, and on `probabilities`: `clopper_pearson` of each event."""

    def __init__(
        self, ds: xr.Dataset, probabilities: Mapping[Event, xr.Dataset], confidence: float
    ) -> None:
        self._ds, self.probabilities, self._confidence = ds, probabilities, confidence
        self._rows: dict[str, pd.DataFrame] = {}
        self._ranked: dict[str, list[Ranking]] = {}
        self._declines: dict[Event, list[Decline]] = {}

    def rows(self, variable: str) -> pd.DataFrame:
        """The `median_rows` of a variable."""
        if variable not in self._rows:
            self._rows[variable] = median_rows(self._ds, variable, self._confidence)
        return self._rows[variable]

    def ranked(self, variable: str) -> list[Ranking]:
        if variable not in self._ranked:
            self._ranked[variable] = rankings(self.rows(variable), self._ds.nodes.values.tolist())
        return self._ranked[variable]

    def declines(self, event: Event) -> list[Decline]:
        if event not in self._declines:
            cells = with_sizes(self.probabilities[event], self._ds)
            alpha = miss_probability(self._ds.attrs, self._confidence)
            self._declines[event] = declines(cells, event, alpha)
        return self._declines[event]

    @property
    def own_events(self) -> list[Event]:
        """Those whose probability means something in every cell, covered by a theorem or not."""
        return [event for event in self.probabilities if not is_against_bound(event)]

    @cached_property
    def main_error(self) -> str | None:
        """The error by which the cells are ranked. That of the best m is not of a cell's m."""
        names = (name for name in ERROR_NAMES if name in self._ds and name != BEST_FIT)
        return next((name for name in names if len(self.rows(name))), None)

    @property
    def rankings(self) -> list[Ranking]:
        return self.ranked(self.main_error) if self.main_error else []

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
            found = self.ranked(_INTEGRATION)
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
        """The range of each probability over the cells, and the trials above a proven bound."""
        sentences, bounds = [], []
        for event, cells in self.probabilities.items():
            cells = with_sizes(cells, self._ds)
            if is_against_bound(event):
                rows = cell_rows(cells.assign(trials=cells.trials.where(is_covered(self._ds), 0)))
                bounds += [_bound_sentence(event, rows)] if len(rows) else []
            elif len(rows := cell_rows(cells)):
                sentences.append(_failure_sentence(event, rows))
        if self.main_error and any(map(is_against_bound, self.probabilities)):
            sentences.append(" ".join([coverage_sentence(self._ds), *bounds]))
        return sentences

    def on_oversampling(self, targets: Sequence[float], events: Iterable[Event]) -> list[str]:
        """Where a probability crosses a target within the sweep's values of m."""
        sentences = []
        for event in events:
            if self._ds.sizes["m_rule"] < 2 or is_against_bound(event):
                continue
            for target in targets:
                found = (d for d in self.declines(event) if not d.is_exact and d.crossing(target))
                texts = [target_sentence(decline, target)[0] for decline in found]
                sentences += self._few(texts, "d, n and node type")
        return sentences

    def on_missed(self, targets: Sequence[float]) -> list[str]:
        found = [self.declines(event) for event in self.own_events]
        if all(decline.is_exact for some in found for decline in some):
            return [
                "No probability here can be held against the target. That takes random nodes, and "
                "the quantity stability or a threshold for an error (--above)."
            ]
        return [text for some in found for text in missed_sentences(some, targets)]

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
        cells = _some_cells(ranking.rows)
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
    if singular := [row for row in ranking.rows if row["singular"] and row not in named]:
        yield f"Singular trials, which count as infinite errors, set back {_some_cells(singular)}."
    if ranking.absent:
        yield f"There is no result for {listed(list(map(label_text, ranking.absent)))}."
    if any(row.get("unreliable") for row in ranking.rows):
        yield "These errors are estimates that are not reliable."


def _some_cells(rows: Sequence[Row]) -> str:
    if len(rows) <= _MOST_CELLS:
        return listed([cell_text(row) for row in rows])
    names = dict.fromkeys(label_text(row["nodes"]) for row in rows)
    return f"{len(rows):,} cells of {listed(list(names))}"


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


def _bound_sentence(event: Event, rows: pd.DataFrame) -> str:
    singular = int(rows["singular_failures"].sum())
    text = (
        f"There the {event.subject} is above the theorem's bound in "
        f"{int(rows['failures'].sum()) - singular:,} of "
        f"{counted(int(rows['trials'].sum()) - singular, 'trial')}"
    )
    if undecided := int(rows["undecided"].sum()):
        text += f"; the brackets leave {undecided:,} undecided"
    return text + (f", leaving out {counted(singular, 'singular trial')}." if singular else ".")


def _failure_sentence(event: Event, rows: pd.DataFrame) -> str:
    name = probability_name(event)
    if event.above is None:
        name += f", that is P({event.description}),"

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
