"""Naming a trial of a store on the command line, and making its cell again."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from solvers.nodes.base import Nodes
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.points import log_damping
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import Cell, make_cell
from storage import Store
from sweep.errors import InputError, store_errors_as_input
from sweep.inputs.records import class_differences, class_records
from sweep.inputs.sources import reload_m_rule, reload_nodes
from sweep.inputs.spaces import reload_space
from sweep.results.designs import design_of_trial
from sweep.results.reading import open_store, read_dataset
from sweep.schema.node_types import catalogued, is_marked_built_in
from sweep.schema.spaces import spaces_of
from sweep.spec.model import AXIS_READERS
from sweep.spec.values import choice, folded, label_meant
from sweep.text import label_text


def read_trials(store: str) -> xr.Dataset:
    """Raises InputError for a store without trials."""
    open_store(store)
    dataset = read_dataset(store)
    if not dataset.status.size:
        raise InputError(f"{store} holds no trial yet; run its spec first")
    return dataset


def labels_in(dataset: xr.Dataset, axis: str) -> str:
    return (
        f"the store has {axis} = {', '.join(map(label_text, dataset[axis].values[:20].tolist()))}"
    )


def stored_label(dataset: xr.Dataset, axis: str, text: str, option: str = "") -> Any:
    """The label that `text` means, as a table prints it or a spec gives it. Raises ValueError."""
    stored = dataset[axis].values.tolist()
    printed = [label for label in stored if label_text(label) == text.strip()]
    if len(printed) == 1:
        return printed[0]
    if axis == "nodes" and folded(text) not in map(folded, stored):
        text = spelt if (spelt := NODE_TYPES.spelt(folded(text))) in stored else text
    if axis in ("space", "nodes", "function"):
        return choice(text, stored, option or axis)
    (wanted,) = AXIS_READERS[axis](text)
    if axis == "s":
        wanted = label_meant(wanted, stored)
    for label in stored:
        if label == wanted or (axis == "m_rule" and parse_m_rule(label) == parse_m_rule(wanted)):
            return label
    raise InputError(f"{option} {text}: " * bool(option) + labels_in(dataset, axis))


def rebuilt_cell(attrs: Mapping[str, Any], labels: Mapping[str, Any], store: str) -> Cell:
    """The cell of the trial with these labels, with its nodes if the store keeps them.

    Raises InputError if the user's files or classes are gone or have changed.
    """
    spaces = spaces_of(attrs)
    definition = spaces[labels.get("space") or next(iter(spaces))]
    classes = class_records(basis=[definition["basis"]], nodes=[labels["nodes"]])
    if changed := class_differences(attrs, {"classes": classes, "sources": {}}):
        raise InputError(f"the trial cannot be drawn again: {'; '.join(changed.values())}")
    sources, beside = attrs["sources"], Path(store).expanduser().parent
    space = reload_space(definition, labels["d"], labels["s"], sources, beside)
    rule = reload_m_rule(labels["m_rule"], sources.get(f"m_rule {labels['m_rule']}"), beside)
    is_built_in = is_marked_built_in(attrs, label := labels["nodes"])
    if label in sources and not is_built_in:
        node_type = reload_nodes(label, sources[label], beside, space)
    elif known := catalogued(attrs, label):
        node_type = known
    elif is_built_in:
        raise InputError(f"the store's nodes {label!r} are built in, but yours are registered here")
    else:
        raise InputError(f"the node type {label!r} is not registered in this process")
    cell = make_cell(space, node_type, labels["n"], rule, attrs["delta"])
    if not cell.is_designed:
        return cell
    with store_errors_as_input():
        return replace(cell, designs={labels["seed"]: design_of_trial(Store(store), labels).points})


def fit_weights(cell: Cell, nodes: Nodes) -> np.ndarray | None:
    """The least-squares weights of samples that are not damped, if the nodes have any."""
    if nodes.scales is None:
        return None
    logarithms = log_damping(cell.space.system, nodes.points)
    return (nodes.scales if logarithms is None else nodes.scales * np.exp(logarithms)) ** 2
