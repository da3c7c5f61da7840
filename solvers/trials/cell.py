"""A cell: a space, a node type and the sizes n and m. With a seed it makes a trial."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from solvers.bases.capabilities import Unbounded
from solvers.errors import NotApplicable
from solvers.functions.base import Function
from solvers.limits import MAX_M, MAX_M_TIMES_D
from solvers.nodes.base import NodeBatch, NodeType
from solvers.numerics.arrays import Array
from solvers.spaces.points import computable, placed
from solvers.spaces.space import Space, check_trace, joint_of, with_indices
from solvers.spectral.eigenfunctions import Eigenfunctions
from solvers.theory.bounds import capacity, theorem_bounds
from solvers.theory.m_rules import MRule


@dataclass(frozen=True)
class Cell:
    space: Space
    node_type: NodeType
    n: int
    n_nodes: int
    m: int
    delta: float
    # For designed nodes, the points of some seeds, each of shape (n_nodes, d). `draw` takes them.
    designs: Mapping[int, Array] = field(default_factory=dict, compare=False, repr=False)

    @property
    def is_designed(self) -> bool:
        """Whether its nodes must be kept, since a seed may not give them again."""
        return self.node_type._is_designed

    @property
    def span(self) -> Eigenfunctions:
        return self.space.span(self.m)

    @property
    def sharing_key(self) -> Hashable:
        """Cells with equal keys have the same matrix L for each seed."""
        return self.family_key, self.m, self.space.chosen

    @property
    def family_key(self) -> Hashable:
        """Cells with equal keys differ at most in s and m, or in their index sets."""
        return self.space.ordering, self.node_type.name, self.node_type.law(self.space), self.n

    @property
    def on_lattice(self) -> bool:
        """Whether its nodes are expected to be a rank-1 lattice that the basis can use."""
        return self.node_type.rank_one and self.space.system.is_periodic

    @property
    def has_full_rank(self) -> bool:
        """Whether Chernoff's matrix inequality gives a lost rank a chance below 1e-12."""
        if not self.node_type.independent:
            return False
        spectral = self.node_type.guarantee(self.space, self.m).spectral
        return bool(self.m * np.exp(-0.99 * self.n_nodes / spectral) < 1e-12)

    def draw(self, seeds: Sequence[int] | Array) -> NodeBatch:
        seeds = np.asarray(seeds, dtype=np.int64)
        if self.designs:
            nodes = NodeBatch(np.array([self.designs[seed] for seed in seeds.tolist()]))
        else:
            nodes = self.node_type.draw(self.space, self.m, self.n, seeds)
        expected = (len(seeds), self.n_nodes, self.space.d)
        if nodes.points.shape != expected:
            raise ValueError(
                f"the node type {self.node_type.name} gave points of shape "
                f"{nodes.points.shape[1:]}, not {expected[1:]}"
            )
        if not (
            self.node_type._knows_damping and self.space.system.offering(Unbounded) is not None
        ):
            nodes = nodes._replace(points=placed(self.space.system, nodes.points))
        low, high = self.space.domain
        if not low <= nodes.points.min() <= nodes.points.max() <= high:
            raise ValueError(
                f"the node type {self.node_type.name} gave points outside [{low:g}, {high:g}]"
                + (" or NaN" if np.isnan(nodes.points).any() else "")
            )
        if nodes.scales is not None and not np.isfinite(nodes.scales).all():
            raise ValueError(
                f"the node type {self.node_type.name} gave scales that are NaN or infinite; each "
                "must be 1 / sqrt(density) at a node where the density is positive"
            )
        return nodes

    def for_fit(self, nodes: NodeBatch) -> NodeBatch:
        """The nodes of `draw`, with a stand-in for those that are far out and have the weight 0."""
        return nodes._replace(points=computable(self.space.system, nodes.points, nodes.scales))


def with_designs(cells: Sequence[Cell], seeds: Sequence[int] | Array) -> list[Cell]:
    """Cells of one family, which share the `designs` of the first. Those it lacks are searched."""
    first = cells[0]
    if not first.is_designed:
        return list(cells)
    designs, blank = dict(first.designs), replace(first, designs={})
    for seed in map(int, seeds):
        if seed not in designs:
            designs[seed] = blank.draw([seed]).points[0]
    return [replace(cell, designs=designs) for cell in cells]


def rows_by_matrix(cells: Sequence[Cell]) -> list[list[int]]:
    """The positions of the cells, in one list for each matrix."""
    rows: dict[Hashable, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(cell.sharing_key, []).append(row)
    return list(rows.values())


def make_cell(space: Space, node_type: NodeType, n: int, m_rule: MRule, delta: float) -> Cell:
    check_trace(space := with_indices(space, None))
    n_nodes = node_type.count(space, n)
    if n_nodes < 2:
        raise NotApplicable(f"least squares needs two nodes or more, and there are {n_nodes}")
    m = m_rule.size(space, node_type, n_nodes, delta)
    rule = (
        f'm_rule "{m_rule.label}" gives m = {m if m < 10**30 else "over 1e30"} for {n_nodes} nodes'
    )
    if m < 1:
        raise NotApplicable(f"{rule}; at least one basis function is needed")
    if m > (most := min(MAX_M, MAX_M_TIMES_D // space.d)):
        raise NotApplicable(f"{rule}; the limit for d = {space.d} is {most}")
    m = space.usable_size(m)
    if m > n_nodes:
        raise NotApplicable(f"{rule}; least squares needs m <= n")
    if joint := joint_of(space):
        joint.check_fit(m)
    elif not space.is_representable(max(2 * m, 32)):
        raise NotApplicable(f"{rule}; at s = {space.s:g} its singular numbers underflow")
    space = m_rule.applied(space)
    node_type.check(space, m, n)
    return Cell(space, node_type, n, n_nodes, m, delta)


def describe(cell: Cell, functions: Sequence[Function]) -> dict[str, Any]:
    """Everything that does not depend on the seed."""
    space, m, n = cell.space, cell.m, cell.n_nodes
    for function in functions:
        function.check(space)
    projections = [function.project(space, m, n) for function in functions]
    guarantee = cell.node_type.guarantee(space, m)
    assumptions = (
        cell.node_type.independent
        and guarantee.load <= capacity(n, cell.delta)
        and np.isfinite(guarantee.tail)
    )
    return {
        "n_nodes": n,
        "fixed_nodes": float(cell.node_type.deterministic),
        "m": m,
        "level": space.span(m).level,
        "sigma": space.sigma(m),
        "tail": space.tail(m),
        **theorem_bounds(space, guarantee, n, m, cell.delta),
        "theory_applies": bool(assumptions),
        "truncation_error": np.array([projection.truncation_error for projection in projections]),
        "function_norm": np.array([function.norm(space) for function in functions]),
        "function_noise": np.array([projection.noise for projection in projections]),
        "estimate_reliable": np.array([projection.reliable for projection in projections]),
    }
