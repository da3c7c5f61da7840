"""Our side of each comparison: a spec's trials as a worker runs them, without Dask."""

from typing import Any, NamedTuple

from benchmarks.harness import Measured, TimedCall, measure
from solvers.trials.cell import describe
from solvers.trials.run import Trials, run_trials
from sweep.execution.forecast import PROCESS_BYTES
from sweep.plan import make_plan
from sweep.spec import load_spec

BRACKETS = ("worst_case", "worst_case_integration")


class Forecast(NamedTuple):
    """The planner's figures over the measured ones."""

    case: str
    time_ratio: float
    memory_ratio: float


FORECASTS: list[Forecast] = []


def run(quantities: tuple[str, ...] = (), threads: int = 1, **keys: Any) -> Measured:
    """Seed 0 of a grid with one d and one n. The answer holds the dataset's variables."""
    space = {"basis": keys.pop("basis", "fourier")}
    spec = {"space": space, "grid": keys, "measure": {"quantities": list(quantities)}}
    measured = measure(_prepare, spec, threads, threads=threads)
    trials, seconds, memory = measured.answer
    assert not trials.singular.any()
    if threads == 1:
        case = " ".join(map(str, [*space.values(), keys, *quantities]))
        ratios = seconds / measured.seconds, (memory + PROCESS_BYTES) / measured.peak_bytes
        FORECASTS.append(Forecast(case, *ratios))
    return measured._replace(answer={name: value[..., 0] for name, value in trials.values.items()})


def _prepare(spec: dict[str, Any], threads: int) -> TimedCall:
    # Loads the kernels of the direct and of the iterative solver. Index sets are cached by m, so
    # the timed trial builds its own.
    for m in (50, 420):
        small = {"n": 3000 if spec["grid"]["d"] <= 2 else 1500, "m_rule": m}
        _trials(spec | {"grid": spec["grid"] | small}, threads)
    return lambda: _trials(spec, threads)


def _trials(spec: dict[str, Any], threads: int) -> tuple[Trials, float, int]:
    plan = make_plan(load_spec(spec))
    (group,) = plan.groups
    cells = [member.cell for member in group.members]
    functions = list(plan.functions.values())
    for cell in cells:
        describe(cell, functions)
    settings = plan.spec.measure
    trials = run_trials(cells, [0], functions, settings.quantities, settings.tolerance, threads)
    return trials, group.seconds(1), group.cost.bytes
