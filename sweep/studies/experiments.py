"""The paper's experiments: the shipped specs, cut to the printed points, and their plan or run."""

import sys
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from sweep.cluster.connect import ClusterChoice
from sweep.cluster.view import check_fit
from sweep.errors import InputError
from sweep.execution.forecast import forecast_lines
from sweep.execution.runner import Options, run_plan
from sweep.plan import make_plan
from sweep.spec import Spec, load_spec
from sweep.studies.printed import EVERY_POINT, Point, Selection, printed_points
from sweep.studies.projections import LAPTOP_M, compute_projections, projection_points

# Cheapest first, so that an interrupted run has the most to show.
NAMES = ("paper-fibonacci", "paper-frolov", "paper-periodic", "paper-chebyshev")


class Experiment(NamedTuple):
    """A spec, and the printed points that its store answers."""

    name: str
    spec: Spec
    points: list[Point]

    def store(self, folder: Path) -> Path:
        """One for both sizes, so that the full size goes on from the laptop size."""
        return folder / f"{self.name}.zarr"


def experiments(full: bool, selection: Selection = EVERY_POINT) -> list[Experiment]:
    """Those with a selected point. No spec keeps a d or an n without one."""
    selected = [point for point in printed_points() if selection.holds(point)]
    found = []
    for name in NAMES:
        tables = shipped_tables(f"{name}-full" if full else name)
        spec = load_spec(tables)
        if points := [p for p in selected if p.n in spec.grid.n and _belongs(p, spec)]:
            tables["grid"] |= {"d": [p.d for p in points], "n": [p.n for p in points]}
            found.append(Experiment(name, load_spec(tables), points))
    return found


def shipped_tables(name: str) -> dict[str, Any]:
    """The TOML tables of the spec that `sweep example NAME` prints."""
    return tomllib.loads((files("sweep") / "examples" / f"{name}.toml").read_text(encoding="utf-8"))


def _belongs(point: Point, spec: Spec) -> bool:
    # The truncation errors over n are plotted with the errors at random nodes.
    return point.function in spec.grid.function and (point.nodes or "random") in spec.grid.nodes


def forecast(full: bool, selection: Selection, cluster: ClusterChoice) -> str:
    """What `sweep plan` would print for each experiment."""
    return "\n\n".join(
        "\n".join([experiment.name, *forecast_lines(make_plan(experiment.spec), cluster)])
        for experiment in experiments(full, selection)
    )


def run_paper(folder: Path, full: bool, selection: Selection, options: Options) -> int:
    """Compute what the folder lacks. Returns the number of failed trials."""
    plans = {e.store(folder): make_plan(e.spec) for e in experiments(full, selection)}
    for plan in plans.values():  # Refuse any of them before the first one runs.
        check_fit(plan.groups, options.cluster.known_budget())
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None

    failed = 0
    for store, plan in plans.items():
        print(store, file=sys.stderr, flush=True)
        if failures := run_plan(plan, store, options).failed:
            print(f"Failed trials: {failures:,}; see `sweep status {store}`.", file=sys.stderr)
            failed += failures
    over_m = [p for p in projection_points() if selection.holds(p) and (full or p.m <= LAPTOP_M)]
    compute_projections(folder, over_m)
    return failed
