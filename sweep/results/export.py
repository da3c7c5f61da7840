"""The nodes and weights of a stored trial, drawn again from its seed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.points import log_damping
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import Cell, make_cell
from solvers.trials.run import trial_rule
from sweep.errors import InputError
from sweep.files import replacing
from sweep.inputs.node_files import NodeFile, write_node_file
from sweep.inputs.records import class_differences, class_records
from sweep.inputs.sources import reload_m_rule, reload_nodes
from sweep.inputs.spaces import reload_space
from sweep.results.reading import open_store, read_dataset
from sweep.schema.axes import cell_axes
from sweep.schema.spaces import spaces_of
from sweep.schema.variables import BRACKETS, Status
from sweep.spec.model import AXIS_READERS
from sweep.spec.seeds import LARGEST_SEED
from sweep.spec.values import choice, label_meant, whole
from sweep.statistics.brackets import bracket, has_bracket, is_wide
from sweep.text import counted, label_text, labels_text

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
)
_LARGER_IS_BETTER = "eig_min"


def export_rule(
    store: str, output: Path, given: Mapping[str, str | None], seed: str | None, by: str | None
) -> str:
    """Write the rule of the trial with the `given` labels. Returns what to tell the user."""
    if output.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"--output {output}: the name must end in .csv or .npy")
    axes = cell_axes(open_store(store))  # Refuses a store without trials.
    dataset = read_dataset(store)
    if not dataset.status.size:
        raise InputError(f"{store} holds no trial yet; run its spec first")
    try:
        if given["space"] is not None:
            choice(given["space"], spaces_of(dataset.attrs), "--space")
        labels = {axis: _label(dataset, axis, given[axis]) for axis in axes}
        trials = dataset.sel(labels)
        if seed is None or seed.lower() == "best":
            chosen, why = _best_seed(trials, by, given["function"])
        else:
            chosen, why = _stored_seed(trials, whole(seed, 0, LARGEST_SEED)), ""
    except ValueError as error:
        raise InputError(str(error)) from None
    cell = _rebuild(dataset.attrs, labels, store)
    points, weights = trial_rule(cell, chosen)
    scales = cell.draw([chosen]).trial(0).scales
    if scales is not None and (logarithms := log_damping(cell.space.system, points)) is not None:
        scales = scales * np.exp(logarithms)
    nodes = NodeFile(points, weights, None if scales is None else scales**2)
    with replacing(output) as draft:
        columns = write_node_file(draft, nodes)
    return (
        f"Wrote {len(points):,} nodes to {output}, with the columns {', '.join(columns)}.\n"
        f"Trial: {labels_text(labels | {'seed': chosen})}{why}"
    )


def _label(dataset: xr.Dataset, axis: str, text: str | None) -> Any:
    stored, option = dataset[axis].values.tolist(), "--" + axis.replace("_", "-")
    there_are = f"the store has {axis} = {', '.join(map(label_text, stored[:20]))}"
    if text is None:
        if len(stored) != 1:
            raise InputError(f"{there_are}; choose one with {option}")
        return stored[0]
    printed = [label for label in stored if label_text(label) == text.strip()]
    if len(printed) == 1:
        return printed[0]
    if axis in ("space", "nodes", "function"):
        return choice(text, stored, option)
    (wanted,) = AXIS_READERS[axis](text)
    if axis == "s":
        wanted = label_meant(wanted, stored)
    for label in stored:
        if label == wanted or (axis == "m_rule" and parse_m_rule(label) == parse_m_rule(wanted)):
            return label
    raise InputError(f"{option} {text}: {there_are}")


def _stored_seed(trials: xr.Dataset, seed: int) -> int:
    if seed not in trials.indexes["seed"]:
        raise InputError(f"--seed {seed}: the store has no such seed")
    status = Status(int(trials.status.sel(seed=seed).values))
    if status != Status.OK:
        raise InputError(f"--seed {seed}: that trial is {status.name.lower()}, so it has no rule")
    return seed


def _best_seed(trials: xr.Dataset, by: str | None, function: str | None) -> tuple[int, str]:
    ok = trials.status.values == Status.OK
    if not ok.any():
        raise InputError("no trial of this cell is ok")
    if by is None and (ok.sum() == 1 or trials.deterministic.values):
        return int(trials.seed.values[ok][0]), ""
    allowed = list(
        dict.fromkeys([*_CRITERIA, *(end for ends in BRACKETS.values() for end in ends)])
    )
    for name in _CRITERIA if by is None else [choice(by, allowed, "--by")]:
        if name not in trials:
            continue
        if "function" in trials[name].dims:
            trials = trials.sel(function=_label(trials, "function", function))
        values = np.where(ok, trials[name].values, np.nan)
        if not np.isnan(values).all():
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


def _rebuild(attrs: Mapping[str, Any], labels: Mapping[str, Any], store: str) -> Cell:
    spaces = spaces_of(attrs)
    definition = spaces[labels.get("space") or next(iter(spaces))]
    classes = class_records(basis=[definition["basis"]], nodes=[labels["nodes"]])
    if changed := class_differences(attrs, {"classes": classes, "sources": {}}):
        raise InputError(f"the trial cannot be drawn again: {'; '.join(changed.values())}")
    sources, beside = attrs["sources"], Path(store).expanduser().parent
    space = reload_space(definition, labels["d"], labels["s"], sources, beside)
    rule = reload_m_rule(labels["m_rule"], sources.get(f"m_rule {labels['m_rule']}"), beside)
    if (label := labels["nodes"]) in sources:
        node_type = reload_nodes(label, sources[label], beside, space)
    elif label in NODE_TYPES:
        node_type = NODE_TYPES[label]
    else:
        raise InputError(f"the node type {label!r} is not registered in this process")
    return make_cell(space, node_type, labels["n"], rule, attrs["delta"])
