"""The loop with the routes of the catalogue: brackets, and what they will cost."""

from functools import lru_cache

import numpy as np

from solvers.costs import Work
from solvers.nodes.base import Nodes
from solvers.numerics.arrays import Array
from solvers.numerics.scaling import unit_of
from solvers.spectral.space import Spectral
from solvers.worst_case import loop
from solvers.worst_case.batch import Batch
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.methods import Rule
from solvers.worst_case.result import Result
from solvers.worst_case.routes.catalogue import ROUTES

MOST_WEIGHT = 1e60  # its square times the kernel stays within floating-point range


def worst_case(error: ErrorOperator, tolerance: float) -> Result:
    """The norm of an error operator. The bracket is always valid, but may stay wider."""
    found = loop.refine(error, tolerance, ROUTES)
    ends = _with_eigenvalue_error(error.setting(tolerance), np.array(found.bracket))
    return found._replace(bracket=Bracket(*ends.tolist()))


def _with_eigenvalue_error(setting: Setting, ends: Array) -> Array:
    """Brackets of shape (..., 2). The routes count that error only where it meets the samples."""
    if setting.integrates or not (error := setting.space.eigenvalue_error):
        return ends
    return np.sqrt(np.maximum(ends**2 + [-error, error], 0))


def bracket(error: ErrorOperator, tolerance: float) -> Bracket:
    """That of `worst_case`. All shifts of a lattice share one."""
    if error.lattice is None:
        return worst_case(error, tolerance).bracket
    if not (shared := _of_lattice(error.setting(tolerance), error.lattice)):
        shared.append(worst_case(error, tolerance).bracket)
    return shared[0]


@lru_cache(maxsize=256)
def _of_lattice(setting: Setting, vector: tuple[int, ...]) -> list[Bracket]:
    return []


def rule_bracket(
    space: Spectral,
    nodes: Nodes,
    weights: Array,
    tolerance: float,
    threads: int = 1,
    even: bool = False,
) -> Bracket:
    """For any weights of shape (n,) on the plain samples, whatever scales the nodes have."""
    if np.abs(weights).max(initial=0) > MOST_WEIGHT:
        # Q - I = c (Q / c - I) + (c - 1) I, and the last term is tiny against the weights.
        c = float(unit_of(weights) / 2.0**100)
        smaller, none = (rule_bracket(space, nodes, f * weights, tolerance) for f in (1 / c, 0))
        return Bracket(*(c * end for end in smaller.widened(absolute=none.upper)))
    plain, used = nodes._replace(scales=None), weights != 0
    if not used.any():  # the error is the norm of the integral
        plain, weights = Nodes(space.centre[None]), np.zeros(1)
    elif not used.all():  # the kernel may be infinite at the others
        plain, weights = Nodes(nodes.points[used]), weights[used]
    if (scales := space.sample_scales(plain.points)) is not None:
        plain, weights = Nodes(plain.points, scales), weights / scales
    return bracket(ErrorOperator(space, Rule(plain, weights, threads), True, even=even), tolerance)


def _batched(setting: Setting) -> Setting:
    """A batch costs so little that it is worth a try, whatever is expected of the nodes."""
    return setting._replace(batched=True, even=False)


def is_batched(setting: Setting) -> bool:
    """Whether a route can meet the tolerance for many such trials at once. It then comes first."""
    return next(loop.batch_steps(_batched(setting), ROUTES), None) is not None


def batch_brackets(setting: Setting, batch: Batch) -> Array:
    """Shape (trials, 2). A trial that misses the tolerance has NaN, and is left to `bracket`."""
    return _with_eigenvalue_error(setting, loop.refine_batch(_batched(setting), ROUTES, batch))


def price(setting: Setting) -> Work:
    """What one bracket is expected to cost, apart from the method's own solves."""
    return loop.planned_work(_batched(setting) if is_batched(setting) else setting, ROUTES)
