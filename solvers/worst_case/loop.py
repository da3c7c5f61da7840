"""The one loop that narrows every bracket, for a run and for the planner alike."""

import heapq
import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from solvers.costs import Work
from solvers.numerics.arrays import Array
from solvers.worst_case.batch import Batch
from solvers.worst_case.bracket import UNKNOWN, Bracket
from solvers.worst_case.error_operator import ErrorOperator, Setting
from solvers.worst_case.forecast import expected_square
from solvers.worst_case.result import Result
from solvers.worst_case.route import BatchRoute, Catalogue, Route, Step

_PROGRESS = 0.8  # a step that cannot meet the tolerance must shrink the width by this factor
_AS_GOOD = 1.25  # a width up to this factor above the best is worth the time that it saves
_USELESS = 0.1  # a wider bracket is worth a step that expects no progress
_PILOT_SHARE = 0.5  # of a step's price: what may be spent first on the chance of sparing it
_BATCH_AIMS = 1, 1 / 8, 1 / 256  # times the tolerance: for the trials that are still too wide


def refine(error: ErrorOperator, tolerance: float, catalogue: Catalogue) -> Result:
    """The norm of the operator. It meets the tolerance unless no route has a step left for that."""

    def take(route: Route, step: Step, known: Bracket) -> Result | None:
        result = route.take(step, known)
        return result and result._replace(risk=max(result.risk, error.risk))

    return _loop(error.setting(tolerance), catalogue, error, error.known(), take)


@lru_cache(maxsize=4096)
def planned_steps(setting: Setting, catalogue: Catalogue) -> tuple[Step, ...]:
    """Those that `refine` takes if each reaches the width that it expects."""
    steps, lower = [], math.sqrt(expected_square(setting))

    def assume(route: Route, step: Step, known: Bracket) -> Result:
        steps.append(step)
        return Result(Bracket(lower, lower * (1 + step.width)), route.name)

    _loop(setting, catalogue, None, Result(UNKNOWN, "theory"), assume)
    return tuple(steps)


def planned_work(setting: Setting, catalogue: Catalogue) -> Work:
    """Of those steps. Each frees its arrays, but for those that its successors count too."""
    works = [step.work for step in planned_steps(setting, catalogue)]
    return Work(sum(w.seconds for w in works), max((w.bytes for w in works), default=0))


def _loop(
    setting: Setting,
    catalogue: Catalogue,
    error: ErrorOperator | None,
    found: Result,
    take: Callable[[Route, Step, Bracket], Result | None],
) -> Result:
    routes, exhausted = _routes(setting, catalogue, error), set()
    step = _first_step(setting, catalogue) if found.bracket.width > setting.tolerance else None
    while step:
        route = routes[step.route]
        if result := take(route, step, found.bracket):
            route.record(step, result.bracket.width)
            found = found.within(result)
            if found.bracket.width <= setting.tolerance:
                break
        step = _choose(routes, found.bracket, setting.tolerance)
        if step is None and found.bracket.width > _USELESS:
            # Each route gets one try with its narrowest step, which may still move one end.
            others = (each for kind, each in routes.items() if kind not in exhausted)
            steps = (s for each in others for s in each.steps(found.bracket) if s.width < math.inf)
            if step := min(steps, key=lambda s: s.width, default=None):
                exhausted.add(step.route)
    return found


def _routes(
    setting: Setting, catalogue: Catalogue, error: ErrorOperator | None
) -> dict[type[Route], Route]:
    return {kind: kind(setting, error, catalogue) for kind in catalogue if kind.applies(setting)}


@lru_cache(maxsize=4096)
def _first_step(setting: Setting, catalogue: Catalogue) -> Step | None:
    """It does not depend on the nodes, so all seeds of a cell share the time of its forecasts."""
    return _choose(_routes(setting, catalogue, None), UNKNOWN, setting.tolerance)


def _choose(routes: dict[type[Route], Route], known: Bracket, tolerance: float) -> Step | None:
    """The cheapest step that promises the tolerance, or else about the narrowest."""
    offers = (route.steps(known) for route in routes.values())
    offered: list[Step] = []
    for best in heapq.merge(*offers, key=lambda step: step.price):
        offered.append(best)
        if best.promises(tolerance):
            break
    else:
        least = min((step.width for step in offered if step.width >= 0), default=math.inf)
        if not (least <= tolerance or least < _PROGRESS * known.width):
            return None
        goal = tolerance if least <= tolerance else _AS_GOOD * least
        best = next(step for step in offered if step.width <= goal)
    cheap = (step for step in offered if step.price <= _PILOT_SHARE * best.price)
    return next((s for s in cheap if s.width <= tolerance or routes[s.route].is_pilot(s)), best)


def batch_steps(setting: Setting, catalogue: Catalogue) -> Iterator[Step]:
    """For a `batched` setting: the step that the loop starts with, and those for tighter aims.

    They are fixed in advance, so that no trial depends on what the others have reached.
    """
    seen = set()
    for aim in _BATCH_AIMS:
        step = _first_step(setting._replace(tolerance=aim * setting.tolerance), catalogue)
        if step is None or step.width > setting.tolerance:
            return
        if step[:3] not in seen:
            seen.add(step[:3])
            yield step


def refine_batch(setting: Setting, catalogue: Catalogue, batch: Batch) -> Array:
    """For each trial the first bracket that meets the tolerance, or NaN. Shape (trials, 2)."""
    found, left = np.full((len(batch.points), 2), np.nan), np.arange(len(batch.points))
    for step in batch_steps(setting, catalogue) if len(left) else ():
        route = step.route(setting, None, catalogue)
        assert isinstance(route, BatchRoute)
        lower, upper = ends = route.take_all(step, batch)
        met = upper <= lower * (1 + setting.tolerance)
        found[left[met]] = ends.T[met]
        if met.all():
            break
        left, batch = left[~met], batch.chosen(~met)
    return found
