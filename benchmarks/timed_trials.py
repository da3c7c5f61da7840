"""Take the CPU time of the trials of one cell on one core, and print the result as JSON.

This runs as a script in a new process, with this tree or an older one as the working folder.
"""

import importlib
import json
import os
import sys
import time

import numpy as np

_LONG = 3 * 10**4  # nodes, from which one trial is timed with all that it sets up
_WARM_UP = 100, 3000, 10**4  # nodes of trials that load the compiled kernels


def _trials(case: dict, n: int, seeds: range) -> tuple[dict, float, float]:
    """The variables, and the planner's seconds and bytes."""
    from sweep.plan import make_plan
    from sweep.spec import load_spec

    try:
        from solvers.trials.run import run_trials
    except ImportError:
        from solvers.trials import run_trials  # where release 0.1.0 has it

    grid = {key: case[key] for key in ("d", "s", "nodes")} | {"n": n}
    measure = {key: case[key] for key in ("quantities", "tolerance")}
    plan = make_plan(load_spec({"space": case["space"], "grid": grid, "measure": measure}))
    if not plan.groups:  # too few nodes for the first wavelets
        return {}, 0, 0
    (group,) = plan.groups
    cells, functions = [member.cell for member in group.members], []
    trials = run_trials(cells, np.array(seeds), functions, case["quantities"], case["tolerance"])
    return trials.values, group.seconds(len(seeds)), group.cost.bytes


def _status_bytes(key: str) -> int:
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith(key))


def main() -> None:
    sys.path[0] = os.getcwd()
    case = json.loads(sys.argv[1])
    n, seeds = case["n"], range(case["seeds"])
    others = range(len(seeds), len(seeds) + 1)
    for size in _WARM_UP if n >= _LONG else _WARM_UP[:1]:
        _trials(case | {"tolerance": 1e-3}, size, others)
    before = _status_bytes("VmRSS")
    if n < _LONG:
        _trials(case, n, others)
    counter = importlib.import_module("benchmarks.flops").Counter() if case["count_flops"] else None
    started = time.process_time()
    values, planned, planned_bytes = _trials(case, n, seeds)
    seconds = time.process_time() - started
    peak = _status_bytes("VmHWM")
    ends = {
        name.removesuffix("_upper"): [
            values[name.removesuffix("_upper")][0].tolist(),
            upper[0].tolist(),
        ]
        for name, upper in values.items()
        if name.endswith("_upper")
    }
    figures = [seconds / len(seeds), peak, ends, planned / len(seeds), planned_bytes, peak - before]
    print(json.dumps([*figures, counter and counter.hottest(seconds)]))


if __name__ == "__main__":
    main()
