"""A spec's cells, in groups that share their solves."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from solvers.errors import NotApplicable
from solvers.functions.base import Function
from solvers.functions.catalogue import FUNCTIONS
from solvers.nodes.base import NodeType
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.cloud import Cloud
from solvers.spaces.space import Space
from solvers.theory.m_rules import MRule, parse_m_rule
from solvers.trials.cell import Cell, make_cell
from solvers.trials.cost import Cost, estimate_cost
from solvers.trials.quantities.base import Quantity
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.console import say
from sweep.errors import InputError
from sweep.inputs.records import Source, class_records
from sweep.inputs.sources import load_function, load_m_rule, load_nodes_for
from sweep.inputs.spaces import SpaceFamily, load_spaces
from sweep.schema.axes import GRID_AXES, Labels
from sweep.schema.spaces import Spaces, is_of_version_2
from sweep.schema.variables import COORDINATES, FIXED_VARIABLES
from sweep.sizes import check_size
from sweep.spec import Spec
from sweep.spec.model import function_label
from sweep.spec.values import choice

EXCLUDED = "excluded by the spec"
_ANNOUNCED_POINTS = 1000  # The eigenproblem of a smaller cloud takes under a second.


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

    Designed nodes come from a `search`, which the groups that differ only in `m_rule` share. It is
    a group itself, of one of their cells, and its cost is not part of theirs.
    """

    members: tuple[PlannedCell, ...]
    deterministic: bool
    cost: Cost
    search: "Group | None" = None
    is_search: bool = False

    def solves(self, seeds: int) -> int:
        return min(seeds, 1) if self.deterministic else seeds

    def seconds(self, seeds: int) -> float:
        return self.cost.setup_seconds + self.solves(seeds) * self.cost.trial_seconds


@dataclass(frozen=True)
class Plan:
    spec: Spec
    spaces: Spaces
    axes: dict[str, tuple]  # the labels that the cells have on each axis
    deterministic: list[bool]  # for each label of `nodes`
    functions: dict[str, Function]
    sources: dict[str, Source]
    cells: list[PlannedCell]
    groups: list[Group]  # the slowest first
    quantities: dict[str, Quantity]
    classes: dict[str, Source]  # the records of those that the user has registered
    notes: list[str]  # of the functions that are skipped in a space

    @property
    def searches(self) -> list[Group]:
        return list(dict.fromkeys(group.search for group in self.groups if group.search))

    @property
    def designed(self) -> list[str]:
        """The labels of the node types whose nodes the store must keep."""
        return sorted({search.members[0].labels.nodes for search in self.searches})


def make_plan(spec: Spec, quiet: bool = False) -> Plan:
    """Load what the spec names and lay out its cells. Raises InputError."""
    grid = spec.grid
    classes = class_records(  # Before any is used, which may fill its caches.
        basis=[table.basis for table in spec.space if table.is_registered],
        nodes=grid.catalogued_nodes,
        function=[entry for entry in grid.function if isinstance(entry, str)],
        quantity=spec.measure.quantities,
    )
    sources: dict[str, Source] = {}
    families = load_spaces(spec, sources)
    dimensions = sorted({d for family in families.values() for d, _ in family.at})
    spec = spec.settled(tuple(family.table for family in families.values()), tuple(dimensions))
    spaces = {label: family.definition for label, family in families.items()}
    exclude = _with_spaces_spelt(grid.exclude, list(spaces))
    if len(families) == 1:
        families = {"": families.popitem()[1]}
    node_types = {label: _load_node_type(spec, label, families, sources) for label in grid.nodes}
    functions = _load_functions(spec, sources)
    quantities = _load_quantities(spec, several_spaces=len(spaces) > 1)
    rules = _load_rules(spec, sources)
    axes = {"space": tuple(families)} | {axis: getattr(spec.grid, axis) for axis in GRID_AXES}

    cells, misfits, solved = [], _Misfits(functions), set()
    for labels in map(Labels._make, itertools.product(*axes.values())):
        exclusions = [rule for rule in exclude if _matches(rule, labels)]
        if any("function" not in rule for rule in exclusions):
            cells.append(PlannedCell(labels, reason=EXCLUDED))
            continue
        space = families[labels.space].at[labels.d, labels.s]
        node_type, rule = node_types[labels.nodes][labels.space], rules[labels.m_rule]
        if isinstance(space, str) or isinstance(node_type, str):
            why = next(each for each in (space, node_type) if isinstance(each, str))
            cells.append(PlannedCell(labels, reason=why))
            continue
        if space.cloud and space.cloud not in solved:
            _solve_cloud(space.cloud, labels, quiet)
            solved.add(space.cloud)
        asked = (f for f in functions if not any(f in r["function"] for r in exclusions))
        names = tuple(name for name in asked if misfits.suits(name, labels.space, space))
        try:
            cell = make_cell(space, node_type, labels.n, rule, spec.measure.delta)
            check_size(cell, quantities)
        except NotApplicable as reason:
            cells.append(PlannedCell(labels, reason=str(reason)))
        else:
            cells.append(PlannedCell(labels, cell, names))
    notes = misfits.notes(spaces)
    deterministic = [
        any(not isinstance(each, str) and each.deterministic for each in by_space.values())
        for by_space in node_types.values()
    ]
    groups = _group(cells, functions, list(quantities.values()), spec.measure.tolerance)
    return Plan(
        spec,
        spaces,
        axes,
        deterministic,
        functions,
        sources,
        cells,
        groups,
        quantities,
        classes,
        notes,
    )


class _Misfits:
    """The functions that do not suit a space. They are skipped there."""

    def __init__(self, functions: dict[str, Function]) -> None:
        self._functions = functions
        self._suited: set[str] = set()
        self._reasons: dict[tuple[str, str], str] = {}

    def suits(self, name: str, label: str, space: Space) -> bool:
        try:
            self._functions[name].check(space)
        except NotApplicable as reason:
            self._reasons.setdefault((name, label), str(reason))
            return False
        self._suited.add(name)
        return True

    def notes(self, spaces: Spaces) -> list[str]:
        """Raises InputError for one that suits no space, if each has test functions of its own."""
        is_strict = all(map(is_of_version_2, spaces.values()))
        for (name, label), reason in self._reasons.items():
            if is_strict and (not label or name not in self._suited):
                where = "any of the spaces" if label else "the space"
                raise InputError(f"[grid] function: {name!r} does not fit {where}: {reason}")
        return [
            f"Note: the function {name!r} is skipped in the space {label or min(spaces)!r}: "
            f"{reason}."
            for (name, label), reason in self._reasons.items()
        ]


def _with_spaces_spelt(exclude: Sequence[dict[str, tuple]], labels: list[str]) -> list[dict]:
    """The rules, with each space as the cells label it."""

    def spelt(name: str) -> str:
        try:
            label = choice(name, labels, "space")
        except ValueError as error:
            raise InputError(f"[grid] exclude: {error}") from None
        return label if len(labels) > 1 else ""

    return [r | {"space": tuple(map(spelt, r["space"]))} if "space" in r else r for r in exclude]


def _load_node_type(
    spec: Spec, label: str, families: dict[str, SpaceFamily], sources: dict[str, Source]
) -> dict[str, NodeType | str]:
    """For each space, the node type or the reason why it has none."""
    if label in spec.grid.catalogued_nodes:
        return dict.fromkeys(families, NODE_TYPES[label])
    entry, least = spec.grid.nodes_entry(label), min(spec.grid.n)
    node_types, sources[label] = load_nodes_for(families, entry, spec.folder, least)
    return node_types


def _load_rules(spec: Spec, sources: dict[str, Source]) -> dict[str, MRule]:
    rules = {}
    for label in spec.grid.m_rule:
        rules[label], source = load_m_rule(label, spec.folder)
        if source is not None:
            sources[f"m_rule {label}"] = source
    return rules


def _solve_cloud(cloud: Cloud, labels: Labels, quiet: bool) -> None:
    """Here, so that a kernel is refused before anything runs, and no worker solves it again."""
    if not quiet and (size := len(cloud.points)) >= _ANNOUNCED_POINTS:
        say(f"Solving the eigenproblem of {labels.space or cloud.name} on {size:,} points.")
    try:
        _ = cloud.pairs
    except ValueError as error:
        raise InputError(f"[space] {labels.space}{': ' * bool(labels.space)}{error}") from None


def _load_functions(spec: Spec, sources: dict[str, Source]) -> dict[str, Function]:
    functions: dict[str, Function] = {}
    for entry in spec.grid.function:
        label = function_label(entry)
        if isinstance(entry, str) and entry in FUNCTIONS:
            functions[label] = FUNCTIONS[entry]
        else:
            functions[label], sources[label] = load_function(entry, spec.folder)
    return functions


def _load_quantities(spec: Spec, several_spaces: bool) -> dict[str, Quantity]:
    quantities = {name: QUANTITIES[name] for name in spec.measure.quantities}
    reserved = {*FIXED_VARIABLES, *COORDINATES, "ledger", "notes"}
    if not several_spaces:
        reserved.remove("space")
    for name, quantity in quantities.items():
        if taken := set(quantity.variables) & reserved:
            raise InputError(
                f"[measure] quantities: {name!r} has a variable {min(taken)!r}, and a store needs "
                "that name for itself; rename the variable"
            )
    return quantities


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
            labels = planned.labels if planned.cell.is_designed else planned.labels._replace(s=0)
            if across_m:
                key: Hashable = labels._replace(m_rule=""), planned.cell.family_key
            else:
                key = labels, planned.cell.sharing_key
            sharing[key, planned.functions].append(planned)
    groups, searches = [], dict[Labels, Group]()
    for members in sharing.values():
        shared = [member.cell for member in members if member.cell is not None]
        own_functions = [functions[name] for name in members[0].functions]
        cost = estimate_cost(shared, own_functions, quantities, tolerance)
        cell, search = shared[0], None
        if cell.is_designed:
            seconds = cell.node_type.seconds(cell.space, cell.m, cell.n)
            own = Group((members[0],), False, Cost(0.0, seconds, cost.bytes), is_search=True)
            search = searches.setdefault(members[0].labels._replace(m_rule=""), own)
            cost = cost._replace(trial_seconds=cost.trial_seconds - seconds)
        groups.append(Group(tuple(members), cell.node_type.deterministic, cost, search))
    return sorted(groups, key=lambda g: -g.seconds(1) - (g.search.seconds(1) if g.search else 0))
