"""The failure probability of one cell at any n, by plain sampling or by subset simulation."""

import math
import warnings
from pathlib import Path
from typing import Any

from sweep.cluster.connect import ClusterChoice
from sweep.console import say
from sweep.errors import InputError, RunError
from sweep.execution.runner import Options, run_plan
from sweep.plan import Plan, make_plan
from sweep.rare.api import Settings, estimate
from sweep.results.messages import messages
from sweep.results.reading import read_dataset
from sweep.sample_size.search import Estimate
from sweep.schema.events import Event
from sweep.spec import load_spec
from sweep.statistics.failures import estimate_probability
from sweep.text import counted

_LEAST_SAMPLED = 5e-4  # below this probability, subset simulation is the faster
_FAILURES = 20, 60  # that plain sampling expects at its level: roughly, and in a test
_REPLICAS, _PARTICLES = (4, 12), (200, 400)  # the same for subset simulation
_FLOOR = 1e-4  # of the level: where a replica gives up
_ROUGH_RISK = 0.025


class Estimates:
    """`tables` is a spec without n and seeds. The stores go into `folder`."""

    def __init__(
        self, tables: dict[str, Any], event: Event, choice: ClusterChoice, folder: Path, quiet: bool
    ) -> None:
        self._tables, self._event, self._choice = tables, event, choice
        self._folder, self._quiet = folder, quiet
        self._stores = self._seeds = 0
        self._simulated: set[int] = set()

    def __call__(self, n: int, level: float, risk: float | None = None) -> Estimate:
        self._stores += 1
        path, is_test = self._folder / f"{self._stores}.zarr", risk is not None
        if level < _LEAST_SAMPLED:
            work, found = self._simulate(n, level, risk or _ROUGH_RISK, is_test, path)
        else:
            work, found = self._sample(n, level, risk or _ROUGH_RISK, is_test, path)
        if not self._quiet:
            value = f"{found.value:.2g}" if found.is_seen else f"below {found.high:.2g}"
            say(f"n = {n:,}: the probability is {value}, from {work}.")
        return found

    def _sample(
        self, n: int, level: float, risk: float, is_test: bool, path: Path
    ) -> tuple[str, Estimate]:
        count = math.ceil(_FAILURES[is_test] / min(level, 1 - level))
        seeds = {"start": self._seeds, "stop": self._seeds + count - 1}
        self._seeds += count
        if run_plan(
            plan_at(self._tables, n, seeds), path, Options(self._choice, quiet=True)
        ).failed:
            raise RunError(f"a trial at n = {n} failed: {messages(path)[0].message}")
        cell = estimate_probability(read_dataset(path), self._event, 2 * risk).squeeze()
        if not cell.trials:
            raise InputError(f"the event {self._event.name!r} has no threshold here; give `above`")
        # Undecided trials count half, for the search alone.
        failures = float(cell.failures + cell.undecided / 2)
        found = Estimate((failures or 0.5) / count, float(cell.low), float(cell.high), failures > 0)
        return counted(count, "trial"), found

    def _simulate(
        self, n: int, level: float, risk: float, is_test: bool, path: Path
    ) -> tuple[str, Estimate]:
        # The replicas of an n are always the same, so a second look at it takes more particles.
        particles = _PARTICLES[is_test] + self._stores * (n in self._simulated)
        self._simulated.add(n)
        options = _FLOOR * level, 1 - 2 * risk, self._event.name, self._event.above
        settings = Settings(_REPLICAS[is_test], particles, *options)
        result, _ = estimate(plan_at(self._tables, n), path, settings, self._choice, quiet=True)
        cell = result.squeeze()
        if is_test and cell.doubtful:
            warnings.warn(f"at n = {n} the replicas are too uneven to trust the test", stacklevel=6)
        is_seen = bool(cell.probability > 0)
        value = float(cell.probability) if is_seen else max(float(cell.high), _FLOOR * level)
        found = Estimate(value, float(cell.low.fillna(0)), float(cell.high), is_seen)
        return f"{counted(settings.replicas, 'replica')} of subset simulation", found


def plan_at(tables: dict[str, Any], n: int, seeds: object = 1) -> Plan:
    """Raises InputError unless it has one cell, which applies."""
    spec = tables | {"grid": tables["grid"] | {"n": n, "seeds": seeds}}
    plan = make_plan(load_spec(spec), quiet=True)
    if len(plan.cells) != 1:
        raise InputError("the search is for one space, d, s and node type; give no lists")
    if plan.cells[0].cell is None:
        raise InputError(f"there is no trial at n = {n}: {plan.cells[0].reason}")
    return plan
