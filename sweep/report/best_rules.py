"""Each node type at the m rule that the findings quote for it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from sweep.statistics.comparison import Ranking, by_relevance
from sweep.statistics.phrases import listed, place_text
from sweep.text import label_text

Labels = Mapping[str, Any]


class BestRules:
    """From the rankings of one error: a rule for each space, d, s, function and node type."""

    def __init__(self, found: Sequence[Ranking]) -> None:
        self._axes = [*(axis for axis in found[0].place if axis != "n"), "nodes"]
        self._rules = {
            self._key(row): row["m_rule"]
            for ranking in by_relevance(found)
            for row in (ranking.best, *ranking.rivals)
        }

    def _key(self, labels: Labels) -> tuple[Any, ...]:
        return tuple(labels[axis] for axis in self._axes)

    def only(self, counts: xr.Dataset) -> xr.Dataset:
        """Counts for each cell, at the best rules and so without the axis m_rule."""
        axes = [*self._axes, "m_rule"]
        chosen = xr.DataArray(False, {axis: counts[axis].values for axis in axes}, axes)
        for key, rule in self._rules.items():
            chosen.loc[(*key, rule)] = True
        return counts.where(chosen, 0).sum("m_rule")

    def _along(self, labels: Labels, hue: str | None, ds: xr.Dataset) -> dict[Any, str]:
        """The rule of each curve of a panel that has one."""
        values = ds[hue].values.tolist() if hue else [None]
        keys = {value: self._key({**labels, hue or "": value}) for value in values}
        return {value: self._rules[key] for value, key in keys.items() if key in self._rules}

    def drawing(self, draw: Callable[..., Axes], hue: str | None) -> Callable[..., Axes]:
        """A figure function that chooses the rules of its panel by itself."""

        def at_best_rules(ds: xr.Dataset, /, **options: Any) -> Axes:
            labels = {axis: ds[axis].item() for axis in self._axes if axis != hue}
            rules, first = self._along(labels, hue, ds), ds["m_rule"].values[0]
            if hue is None:
                return draw(ds.sel(m_rule=rules.get(None, first)), **options)
            parts = [
                ds.sel({hue: [value]}).sel(m_rule=rules.get(value, first), drop=True)
                for value in ds[hue].values.tolist()
            ]
            joined = xr.concat(parts, hue, "minimal", "minimal", compat="override", join="exact")
            return draw(joined, **options)

        return at_best_rules

    def caption(self, ds: xr.Dataset, panels: Sequence[Labels], hue: str | None) -> str:
        texts: dict[str, list[Labels]] = {}
        for panel in panels:
            curves: dict[str, list[str]] = {}
            for value, rule in self._along(panel, hue, ds).items():
                name = label_text(value) if hue in ("nodes", "space") else f"{hue} = {value}"
                curves.setdefault(label_text(rule), []).append(name)
            parts = [
                f"{rule} for {listed(names)}" if hue else rule for rule, names in curves.items()
            ]
            texts.setdefault(", ".join(parts), []).append(panel)
        varying = [axis for axis in panels[0] if len({panel[axis] for panel in panels}) > 1]
        said = [
            f"{text} (at {'; '.join(place_text(panel, varying) for panel in own)})"
            for text, own in texts.items()
        ]
        rules = "; ".join(said if len(texts) > 1 else texts)
        return f"Each node type is drawn at its best m rule, judged at the largest n: {rules}."
