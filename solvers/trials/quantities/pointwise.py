"""The errors of the fit at points: the largest, the mean square, and the Lebesgue constant."""

import math
from collections.abc import Callable, Sequence

from solvers.bases.capabilities import Angular, Local, Unbounded
from solvers.costs import Work
from solvers.least_squares.qr import fits_in_memory, qr_work
from solvers.nodes.base import unweighted_guarantee
from solvers.numerics.arrays import Array
from solvers.spaces.charts.catalogue import chart_of
from solvers.spaces.tensor import spectral_of
from solvers.trials.batch import TrialBatch
from solvers.trials.cell import Cell
from solvers.trials.quantities.base import Quantity
from solvers.worst_case.bracket import Bracket
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.pointwise import suprema
from solvers.worst_case.pointwise.aliasing import Aliasing, aliasing_work
from solvers.worst_case.pointwise.cardinal import cardinal_seconds
from solvers.worst_case.pointwise.errors import error_seconds

_INFINITE = Bracket(math.inf, math.inf)


class Uniform(Quantity):
    name = "uniform"
    variables = {
        "uniform_error": "worst-case uniform error, lower end",
        "uniform_error_upper": "worst-case uniform error, upper end",
    }
    bracket = True

    def compute(self, batch: TrialBatch) -> Array:
        def measure(cell: Cell, aliasing: Aliasing) -> Bracket:
            if _has_infinite_error(cell):
                return _INFINITE
            return suprema.uniform_error(aliasing, _domain(cell), batch.tolerance)

        return _each_cell(batch, measure, 2)

    def cost(self, cells: Sequence[Cell]) -> Work:
        works = []
        for cell in (cell for cell in cells if not _has_infinite_error(cell)):
            space, span, n = spectral_of(cell.space), cell.span, cell.n_nodes
            each = cardinal_seconds(span, n) + error_seconds(space, span, n)
            more = 5 * 10 ** (_axes(cell) * max(2 - min(cell.space.smoothness), 0))
            works.append(_with_supremum(aliasing_work(space, span, n), cell, each, more))
        return _in_turn(works)


class Lebesgue(Quantity):
    name = "lebesgue"
    variables = {
        "lebesgue_constant": "Lebesgue constant of the fit, lower end",
        "lebesgue_constant_upper": "Lebesgue constant of the fit, upper end",
    }
    bracket = True

    def compute(self, batch: TrialBatch) -> Array:
        cell = batch.cells[0]

        def measure(trial: int) -> Bracket:
            fit = LeastSquares(batch.problem(trial))
            if cell.space.system.offering(Unbounded) is not None:  # only constants are bounded
                return Bracket(1.0, 1.0) if cell.m == 1 else _INFINITE
            return suprema.lebesgue_constant(fit, _domain(cell), batch.tolerance)

        return batch.each_trial(measure, 2)

    def cost(self, cells: Sequence[Cell]) -> Work:
        span, n = cells[0].span, cells[0].n_nodes
        if cells[0].space.system.offering(Unbounded) is not None or not fits_in_memory(span, n):
            return Work(0, 0)
        return _with_supremum(qr_work(span, n), cells[0], cardinal_seconds(span, n))


class AverageCase(Quantity):
    name = "average_case"
    variables = {"average_case_error": "average-case L2 error"}
    may_be_nan = True

    def compute(self, batch: TrialBatch) -> Array:
        def measure(cell: Cell, aliasing: Aliasing) -> list[float]:
            average = aliasing.average_case()
            return [sum(average) / 2 if average.width <= batch.tolerance else math.nan]

        return _each_cell(batch, measure, 1)

    def cost(self, cells: Sequence[Cell]) -> Work:
        return _in_turn([aliasing_work(spectral_of(c.space), c.span, c.n_nodes) for c in cells])


def _each_cell(
    batch: TrialBatch, measure: Callable[[Cell, Aliasing], Sequence[float]], columns: int
) -> Array:
    def of_trial(trial: int) -> list[Sequence[float]]:
        fit = LeastSquares(batch.problem(trial))
        return [measure(cell, Aliasing(spectral_of(cell.space), fit)) for cell in batch.cells]

    return batch.each_trial(of_trial, columns)


def _domain(cell: Cell) -> suprema.Domain:
    space, peaks = cell.space, unweighted_guarantee(cell.space, cell.m)
    where = space.cloud.points if space.cloud else chart_of(space)
    return suprema.Domain(where, peaks.spectral, peaks.tail)


def _has_infinite_error(cell: Cell) -> bool:
    """Whether the kernel's diagonal is known to be unbounded. A user's `peak` is only a bound."""
    basis = cell.space.system
    is_attained = basis.offering(Unbounded) or basis.offering(Angular)
    return bool(is_attained) and unweighted_guarantee(cell.space, cell.m).tail == math.inf


def _with_supremum(first: Work, cell: Cell, point_seconds: float, more: float = 1.0) -> Work:
    """The points for a Lebesgue constant are a fit to measurements; an error needs `more`."""
    if not fits_in_memory(cell.span, cell.n_nodes):
        return first
    if cloud := cell.space.cloud:
        return first._replace(seconds=first.seconds + len(cloud.points) * point_seconds)
    points = (
        20 * cell.m * 6.0 ** (_axes(cell) - 1) * more / (cell.n_nodes if cell.on_lattice else 1)
    )
    if cell.space.system.offering(Local):  # their defects are of the first order
        points *= 3.0 ** (_axes(cell) + 1)
    work = suprema.supremum_work(point_seconds, points)
    return Work(first.seconds + work.seconds, first.bytes + work.bytes)


def _axes(cell: Cell) -> int:
    """Of the chart, up to where a forecast no longer depends on them."""
    return min(cell.space.d, 16) if cell.space.is_product else 2


def _in_turn(works: Sequence[Work]) -> Work:
    return Work(sum(w.seconds for w in works), max((w.bytes for w in works), default=0))
