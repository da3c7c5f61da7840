"""The way to the best size that suits the nodes, and what it will cost."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

from solvers import costs, limits
from solvers.costs import Work
from solvers.least_squares.problem import is_factored
from solvers.least_squares.qr import qr_work
from solvers.nodes.base import Nodes
from solvers.numerics.scaling import balanced
from solvers.operators.choice import fastest
from solvers.spectral.space import Spectral
from solvers.worst_case import engine
from solvers.worst_case.best_fit import unfactored
from solvers.worst_case.best_fit.bounds import Bounds, left_out, moment_errors
from solvers.worst_case.best_fit.columns import Columns
from solvers.worst_case.best_fit.descent import Descent
from solvers.worst_case.best_fit.factors import Factors
from solvers.worst_case.best_fit.fits import Best, Fits, largest_size
from solvers.worst_case.best_fit.record import Record
from solvers.worst_case.error_operator import Setting
from solvers.worst_case.forecast import near_sizes
from solvers.worst_case.remainder import Remainder, typical_remainder

_LEAST_NEAR, _GROWTH, _MOST_NEAR = 256, 4, 2**16
_MOST_NEAR_RANKS = 2**21  # size times d
_RANK_PRODUCTS = 20  # with L, where iterations check its rank
_FEW = 2  # sizes that are left to the engine, rather than to a larger near set


def best_fits(
    spaces: Sequence[Spectral],
    columns: Callable[[int], Columns],
    nodes: Nodes,
    tolerance: float,
    threads: int = 1,
) -> Iterator[Best]:
    """For spaces with the same spans. `columns` gives those of a size."""
    nodes, n = nodes._replace(scales=balanced(nodes.scales)[0]), len(nodes.points)
    factors = cache(lambda most: Factors(columns(most), nodes))
    for space in spaces:
        fits, most = Fits(space, nodes, tolerance, threads), largest_size(space, n)
        if not most:
            yield Best()
        elif space.lattices and nodes.lattice is not None and nodes.scales is None:
            yield unfactored.on_lattice(fits, most)
        elif _can_factor(space, n, most):
            yield _by_factors(fits, factors(most))
        else:
            yield unfactored.by_sample(fits, most)


def _by_factors(fits: Fits, factors: Factors) -> Best:
    """The near set grows while it leaves many sizes open. The engine then takes the rest."""
    space, n = fits.space, factors.n
    record = Record(fits, left_out(space, factors))
    remainder = Remainder(space, fits.nodes, fits.threads)
    sizes = _near_sizes(space, n, factors.columns.span.size)
    while sizes and len(record.open_sizes()) > _FEW:
        (descent := Descent(record, Bounds(factors, remainder, sizes.pop(0)))).run()
        if not sizes:
            if (best := record.best().m) in record.open_sizes():
                record.ask_engine(int(best))  # it may have a closer upper end
            descent.settle()
    seconds = 0.0
    while len(left := record.open_sizes()) and seconds < limits.MOST_STEP_SECONDS:
        record.ask_engine(m := int(left[0]))
        if record.best().m > 0:  # go on until there is a fit at all
            seconds += _bracket_work(space, n, m, fits.tolerance).seconds
    return record.best()


def _near_sizes(space: Spectral, n: int, most: int) -> list[int]:
    """Without a kernel, they must reach well beyond the largest fit."""
    first = max(most, _LEAST_NEAR * space.reaches(_LEAST_NEAR))
    last = min(limits.MAX_DENSE_ENTRIES / 4 / n, _MOST_NEAR_RANKS / space.d, _MOST_NEAR)
    sizes = list(near_sizes(space, first, last, _GROWTH))
    has_kernel = bool(list(moment_errors(typical_remainder(space, n), space.span(first), n)))
    return sizes if has_kernel or first > 2 * most else sizes[1:] or sizes


def _can_factor(space: Spectral, n: int, most: int) -> bool:
    def is_affordable(width: int) -> bool:
        seconds, memory = _factored_work(space, n, most, width)
        return seconds <= limits.MOST_STEP_SECONDS and memory <= 8 * limits.MAX_DENSE_ENTRIES

    return is_affordable(most) and is_affordable(space.span(most).symmetric.size)


def _factored_work(space: Spectral, n: int, most: int, size: int) -> Work:
    """With a near set of this size."""
    products = most * size * (4 * n + 10_000) * costs.MULTIPLY_ADD
    values = n * size * (space.value_cost + 20) * costs.ELEMENT
    passes = 4 * space.pass_seconds(n, 0) + 2 * space.pass_seconds(n, most // 2)
    memory = 32 * n * size + 60 * most * size
    return Work(5000 * costs.CALL + products + values + passes, memory)


def _bracket_work(space: Spectral, n: int, m: int, tolerance: float, lattice: bool = False) -> Work:
    """With the check of the rank."""
    span = space.span(m)
    steps = engine.price(Setting(space, n, tolerance, False, span, lattice=lattice))
    rank = Work(_RANK_PRODUCTS * fastest(span, n, lattice).seconds(span, n, lattice), 0)
    rank = qr_work(span, n) if is_factored(span, n) else rank
    return Work(steps.seconds + rank.seconds, steps.bytes + rank.bytes)


def price(space: Spectral, n: int, tolerance: float, lattice: bool) -> Work:
    """What `best_fits` is expected to cost for one space."""
    if not (most := largest_size(space, n)):
        return Work(0, 0)
    if lattice:
        seconds, memory = _bracket_work(space, n, max(most // 4, 1), tolerance, lattice)
        return Work(most.bit_length() * seconds, memory)
    if _can_factor(space, n, most):
        near = space.span(_near_sizes(space, n, most)[0])
        return _factored_work(space, n, most, near.symmetric.size)
    sizes, rough = unfactored.sampled_sizes(space, most), unfactored.sample_tolerance(tolerance)
    works = [_bracket_work(space, n, m, rough) for m in sizes[-unfactored.SAMPLE :]]
    return Work(sum(work.seconds for work in works), max(work.bytes for work in works))
