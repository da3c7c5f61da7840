"""A spec's cells, in groups that share their solves."""

import itertools
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from solvers.errors import NotApplicable
from solvers.functions.base import Function
from solvers.functions.catalogue import FUNCTIONS
from solvers.nodes.base import NodeType
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.space import Space
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import Cell, make_cell
from solvers.trials.cost import Cost, estimate_cost
from solvers.trials.quantities.base import Quantity
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.errors import InputError
from sweep.inputs.records import Source, class_records
from sweep.inputs.sources import load_function, load_nodes
from sweep.schema.axes import CELL_AXES, Labels
from sweep.schema.variables import COORDINATES, FIXED_VARIABLES
from sweep.sizes import check_size
from sweep.spec import Spec
from sweep.spec.model import function_label

EXCLUDED = "excluded by the spec"


@dataclass(frozen=True, eq=False)
class PlannedCell:
    """A cell with the names of its functions, or the reason why it is skipped."""

    labels: Labels
    cell: Cell | None = None
    functions: tuple[str, ...] = ()
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Group:
    """Cells that run together, so that the work they have in common is done once.

    They differ in s, where that leaves the matrix as it is, and also in `m_rule` if a quantity
    does not depend on m. The cost is for all of them.
    """

    members: tuple[PlannedCell, ...]
    deterministic: bool
    cost: Cost

    def solves(self, seeds: int) -> int:
        return min(seeds, 1) if self.deterministic else seeds

    def seconds(self, seeds: int) -> float:
        return self.cost.setup_seconds + self.solves(seeds) * self.cost.trial_seconds


@dataclass(frozen=True)
class Plan:
    spec: Spec
    space: Space  # any one of the spec's spaces, with the basis's defaults filled in
    node_types: dict[str, NodeType]
    functions: dict[str, Function]
    sources: dict[str, Source]
    cells: list[PlannedCell]
    groups: list[Group]  # the slowest first
    quantities: dict[str, Quantity]
    classes: dict[str, Source]  # the records of those that the user has registered


def make_plan(spec: Spec) -> Plan:
    """Load what the spec names and lay out its cells. Raises InputError."""
    grid = spec.grid
    classes = class_records(  # Before any is used, which may fill its caches.
        basis=[spec.space.basis],
        nodes=grid.nodes,
        function=[entry for entry in grid.function if isinstance(entry, str)],
        quantity=spec.measure.quantities,
    )
    spaces = {(d, s): make_space(d, s, dict(spec.space)) for d in grid.d for s in grid.s}
    space = spaces[grid.d[0], grid.s[0]]
    sources: dict[str, Source] = {}
    node_types = _load_node_types(spec, space, sources)
    functions = _load_functions(spec, sources)
    quantities = _load_quantities(spec)
    rules = {label: parse_m_rule(label) for label in grid.m_rule}

    cells = []
    for labels in map(Labels._make, itertools.product(*(getattr(grid, a) for a in CELL_AXES))):
        exclusions = [rule for rule in grid.exclude if _matches(rule, labels)]
        if any("function" not in rule for rule in exclusions):
            cells.append(PlannedCell(labels, reason=EXCLUDED))
            continue
        names = tuple(f for f in functions if not any(f in r["function"] for r in exclusions))
        own_space = spaces[labels.d, labels.s]
        for name in names:
            _check_function(functions[name], name, own_space)
        node_type, rule = node_types[labels.nodes], rules[labels.m_rule]
        try:
            cell = make_cell(own_space, node_type, labels.n, rule, spec.measure.delta)
            check_size(cell, quantities)
        except NotApplicable as reason:
            cells.append(PlannedCell(labels, reason=str(reason)))
        else:
            cells.append(PlannedCell(labels, cell, names))
    groups = _group(cells, functions, list(quantities.values()), spec.measure.tolerance)
    return Plan(spec, space, node_types, functions, sources, cells, groups, quantities, classes)


def make_space(d: int, s: float, table: dict[str, Any]) -> Space:
    try:
        return Space(d, s, **table)
    except ValueError as error:
        raise InputError(f"[space] {error}") from None


def _load_node_types(spec: Spec, space: Space, sources: dict[str, Source]) -> dict[str, NodeType]:
    node_types: dict[str, NodeType] = {}
    for label in spec.grid.nodes:
        if label in NODE_TYPES:
            node_types[label] = NODE_TYPES[label]
        else:
            node_types[label], sources[label] = load_nodes(
                spec.grid.nodes_entry(label), spec.folder, space, spec.grid.d, min(spec.grid.n)
            )
    return node_types


def _load_functions(spec: Spec, sources: dict[str, Source]) -> dict[str, Function]:
    functions: dict[str, Function] = {}
    for entry in spec.grid.function:
        label = function_label(entry)
        if isinstance(entry, str) and entry in FUNCTIONS:
            functions[label] = FUNCTIONS[entry]
        else:
            functions[label], sources[label] = load_function(entry, spec.folder)
    return functions


def _load_quantities(spec: Spec) -> dict[str, Quantity]:
    quantities = {name: QUANTITIES[name] for name in spec.measure.quantities}
    for name, quantity in quantities.items():
        if taken := set(quantity.variables) & {*FIXED_VARIABLES, *COORDINATES, "ledger", "notes"}:
            raise InputError(
                f"[measure] quantities: {name!r} has a variable {min(taken)!r}, and a store needs "
                "that name for itself; rename the variable"
            )
    return quantities


def _check_function(function: Function, name: str, space: Space) -> None:
    try:
        function.check(space)
    except NotApplicable as reason:
        raise InputError(f"[grid] function: {name!r} does not fit the space: {reason}") from None


def _matches(rule: dict[str, tuple], labels: Labels) -> bool:
    if "m_rule" in rule and parse_m_rule(labels.m_rule) not in map(parse_m_rule, rule["m_rule"]):
        return False
    return all(getattr(labels, a) in rule[a] for a in rule.keys() - {"m_rule", "function"})


def _group(
    cells: list[PlannedCell],
    functions: dict[str, Function],
    quantities: list[Quantity],
    tolerance: float,
) -> list[Group]:
    across_m = not all(quantity.depends_on_m for quantity in quantities)
    sharing: dict[Hashable, list[PlannedCell]] = defaultdict(list)
    for planned in cells:
        if planned.cell is not None:
            labels = planned.labels._replace(s=0)
            if across_m:
                key: Hashable = labels._replace(m_rule=""), planned.cell.family_key
            else:
                key = labels, planned.cell.sharing_key
            sharing[key, planned.functions].append(planned)
    groups = []
    for members in sharing.values():
        shared = [member.cell for member in members if member.cell is not None]
        own_functions = [functions[name] for name in members[0].functions]
        cost = estimate_cost(shared, own_functions, quantities, tolerance)
        groups.append(Group(tuple(members), shared[0].node_type.deterministic, cost))
    return sorted(groups, key=lambda group: -group.seconds(1))
