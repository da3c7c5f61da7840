"""Our value for each printed point, from what a folder holds."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.results.reading import open_store, read_dataset
from sweep.schema.spaces import SPACE_KEYS
from sweep.schema.variables import Status
from sweep.spec import Spec
from sweep.statistics.brackets import bracket, is_wide
from sweep.studies.experiments import Experiment, experiments
from sweep.studies.printed import Point, Selection, printed_points
from sweep.studies.projections import stored_projections

OK, NOT_RUN, SINGULAR, FAILED = "ok", "not run", "singular", "failed"
UNRESOLVED = "unresolved"  # Its standard errors leave the value open.


class Result(NamedTuple):
    """Our value for one printed point."""

    state: str  # OK, or why there is no value
    value: float = math.nan
    trials: int = 0  # that the value rests on; a truncation error needs none


Comparison = dict[Point, Result]


def compare(folder: Path, selection: Selection) -> Comparison:
    """Every selected point, in the paper's order."""
    found = {point: Result(OK, value) for point, value in stored_projections(folder).items()}
    for experiment in experiments(full=True, selection=selection):
        if experiment.store(folder).exists():
            dataset = _open(experiment, folder)
            found |= {p: _from_store(p, experiment.spec, dataset) for p in experiment.points}
    return {
        point: found.get(point, Result(NOT_RUN))
        for point in printed_points()
        if selection.holds(point)
    }


def _open(experiment: Experiment, folder: Path) -> xr.Dataset:
    store = experiment.store(folder)
    open_store(str(store))  # It refuses the stores of other commands.
    dataset = read_dataset(store)
    if not dataset.status.size:  # Its first run died before it had a spec.
        return dataset
    space = experiment.spec.space[0].as_written() | {"norm": "plain"}
    for key in SPACE_KEYS:
        if (stored := dataset.attrs.get(key)) != (expected := space.get(key)):
            raise InputError(
                f"{store} is not from {experiment.name}: its {key} is {stored!r}, not {expected!r}"
            )
    return dataset


def _from_store(point: Point, spec: Spec, dataset: xr.Dataset) -> Result:
    grid = spec.grid
    try:
        cell = dataset.sel(d=point.d, s=grid.s[0], n=point.n, nodes=grid.nodes[0])
        cell = cell.sel(m_rule=grid.m_rule[0], function=point.function, seed=spec.seeds.labels())
    except KeyError:
        return Result(NOT_RUN)
    if point.quantity == "truncation_error" and np.isfinite(cell.truncation_error):
        return Result(OK, float(cell.truncation_error))
    statuses = cell.status.values
    for status, state in ((Status.FAILED, FAILED), (Status.SINGULAR, SINGULAR)):
        if (statuses == status).any():
            return Result(state)
    name = point.quantity.removesuffix("_mean").removesuffix("_max")
    values = cell[name].values
    # A mean or a maximum over some of the seeds would pass for one over all.
    if (statuses != Status.OK).any() or np.isnan(values).any():
        return Result(NOT_RUN)
    statistic = np.max if point.quantity.endswith("_max") else np.mean
    if is_wide(*(statistic(end.values) for end in bracket(cell, name))):
        return Result(UNRESOLVED)
    return Result(OK, float(statistic(values)), len(values))
