"""The nodes and weights of a stored trial. Only designed nodes are not drawn again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from solvers.trials.run import trial_rule
from sweep.errors import InputError
from sweep.files import replacing
from sweep.inputs.node_files import NodeFile, write_node_file
from sweep.results.stored_trial import (
    fit_weights,
    labels_in,
    read_trials,
    rebuilt_cell,
    stored_label,
)
from sweep.schema.node_types import DESIGNED
from sweep.schema.spaces import spaces_of
from sweep.schema.variables import BRACKETS, QUANTITY_VARIABLES, Status
from sweep.spec.seeds import LARGEST_SEED
from sweep.spec.values import choice, whole
from sweep.statistics.brackets import bracket, has_bracket, is_wide
from sweep.text import counted, labels_text

# What a seed can be best at. The first that was measured is the default.
_CRITERIA = (
    "worst_case_integration_error_upper",
    "worst_case_error_upper",
    "eig_min",
    "l2_error",
    "integration_error",
    "aliasing_error",
    "worst_case_integration_error",
    "worst_case_error",
    "eig_max",
    "optimal_error_upper",
    "optimal_integration_error_upper",
)
# What comes before these for designed nodes: `optimal_error_upper`, but for the types named here.
_DESIGNED_FOR = {"optimised_integration": "optimal_integration_error_upper"}
_LARGER_IS_BETTER = "eig_min"


def export_rule(
    store: str, output: Path, given: Mapping[str, str | None], seed: str | None, by: str | None
) -> str:
    """Write the rule of the trial with the `given` labels. Returns what to tell the user."""
    if output.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"--output {output}: the name must end in .csv or .npy")
    dataset = read_trials(store)
    try:
        if given["space"] is not None:
            choice(given["space"], spaces_of(dataset.attrs), "--space")
        labels = {axis: _label(dataset, axis, given[axis]) for axis in map(str, dataset.m.dims)}
        trials = dataset.sel(labels)
        if seed is None or seed.lower() == "best":
            chosen, why = _best_seed(trials, by, given["function"])
        else:
            chosen, why = _stored_seed(trials, whole(seed, 0, LARGEST_SEED)), ""
    except ValueError as error:
        raise InputError(str(error)) from None
    cell = rebuilt_cell(dataset.attrs, labels | {"seed": chosen}, store)
    if trials.status.sel(seed=chosen) == Status.SINGULAR:
        nodes = NodeFile(cell.designs[chosen], None, None)
        why += "\nNote: its fit is singular, so it has no weights."
    else:
        nodes = NodeFile(*trial_rule(cell, chosen), fit_weights(cell, cell.draw([chosen]).trial(0)))
        if cell.is_designed:
            why += f"\nNote: the weights are those of least squares with m = {cell.m}, not the "
            why += "optimal ones."
    with replacing(output) as draft:
        columns = write_node_file(draft, nodes)
    return (
        f"Wrote {len(nodes.points):,} nodes to {output}, with the columns {', '.join(columns)}.\n"
        f"Trial: {labels_text(labels | {'seed': chosen})}{why}"
    )


def _label(dataset: xr.Dataset, axis: str, text: str | None) -> Any:
    option = "--" + axis.replace("_", "-")
    if text is not None:
        return stored_label(dataset, axis, text, option)
    if dataset.sizes[axis] != 1:
        raise InputError(f"{labels_in(dataset, axis)}; choose one with {option}")
    return dataset[axis].item()


def _is_designed(trials: xr.Dataset) -> bool:
    return trials.nodes.item() in trials.attrs.get(DESIGNED, ())


def _exportable(trials: xr.Dataset) -> list[Status]:
    """Designed nodes are of use without a fit too, and nothing else would give them."""
    return [Status.OK, Status.SINGULAR] if _is_designed(trials) else [Status.OK]


def _stored_seed(trials: xr.Dataset, seed: int) -> int:
    if seed not in trials.indexes["seed"]:
        raise InputError(f"--seed {seed}: the store has no such seed")
    status = Status(int(trials.status.sel(seed=seed).values))
    if status not in _exportable(trials):
        raise InputError(f"--seed {seed}: that trial is {status.name.lower()}, so it has no rule")
    return seed


def _best_seed(trials: xr.Dataset, by: str | None, function: str | None) -> tuple[int, str]:
    ok = np.isin(trials.status.values, _exportable(trials))
    if not ok.any():
        raise InputError("no trial of this cell is ok")
    if by is None and (ok.sum() == 1 or trials.deterministic.values):
        return int(trials.seed.values[ok][0]), ""
    errors = *BRACKETS.values(), QUANTITY_VARIABLES.get("average_case", ())
    allowed = list(dict.fromkeys([*_CRITERIA, *(name for names in errors for name in names)]))
    aim = [_DESIGNED_FOR.get(trials.nodes.item(), "optimal_error_upper")] * _is_designed(trials)
    for name in [*aim, *_CRITERIA] if by is None else [choice(by, allowed, "--by")]:
        if name not in trials:
            continue
        if "function" in trials[name].dims:
            trials = trials.sel(function=_label(trials, "function", function))
        values = np.where(ok, trials[name].values, np.nan)
        if by is not None and np.isinf(values).any() and not np.isfinite(values).any():
            raise InputError(f"{name} is infinite in this cell, so no seed is best; give --seed")
        if np.isfinite(values).any():
            best = np.nanargmax(values) if name == _LARGER_IS_BETTER else np.nanargmin(values)
            why = f", the best by {name} = {values[best]:.6g}"
            return int(trials.seed.values[best]), why + _bracket_note(trials, name, int(best), ok)
    raise InputError(f"this cell has no {by or 'measured value'} to choose by; give --seed")


def _bracket_note(trials: xr.Dataset, name: str, best: int, ok: np.ndarray) -> str:
    """Say so if wide brackets leave the error of the chosen seed, or the choice itself, open."""
    name = name.removesuffix("_upper")
    if not has_bracket(trials, name):
        return ""
    lower, upper = (end.values for end in bracket(trials, name))
    # A seed may be clearly better if its lower end is more than 1 % below the chosen upper end.
    rivals = ok & is_wide(lower, upper[best])
    if not rivals.any():
        return ""
    others = int(rivals.sum() - rivals[best])
    note = f"\nNote: its {name} lies between {lower[best]:.6g} and {upper[best]:.6g}."
    if others:
        note += f" Wide brackets leave {counted(others, 'other seed')} that may be better."
    return note
