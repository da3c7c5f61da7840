"""Default trials in the spaces that have no periodic product kernel, and the set-up of a cloud."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import TimedCall, cost_text, measure
from solvers import SingularError, Space, trial

_BRACKETS = "worst_case_error", "worst_case_integration_error"
_CLOUD_SIZE = 5000
# The arguments of a space, and its nodes. Hermite's need weights: `random` ones are singular.
CASES = [
    *(((d, s, "sobolev"), "random") for s in (1, 2) for d in (1, 3)),
    *(((d, 1, "hermite"), "importance") for d in (1, 3)),
    ((3, 2, "hermite"), "christoffel"),
    ((3, 1, "hermite"), "random"),
    *(((3, 0.5, basis, "exponential"), "random") for basis in ("fourier", "chebyshev", "legendre")),
    ((3, 0.5, "hermite", "exponential"), "importance"),
    ((2, 1.5, "fourier", "isotropic"), "random"),
    ((3, 2, "fourier", "isotropic"), "random"),
    *(((3, s, "sphere"), "random") for s in (1.5, 3)),
    ((2, 2.5, "matern"), "random"),
    ((3, 2, "matern"), "random"),
    ((3, 1, "gaussian"), "random"),
]


def _space(arguments: tuple) -> Space:
    if arguments[2] not in ("matern", "gaussian"):
        return Space(*arguments)
    points = np.random.default_rng(0).random((_CLOUD_SIZE, arguments[0]))
    return Space(*arguments, length=0.3, points=points)


def _width(space: Space, n: int, nodes: str, seed: int) -> float | None:
    try:
        found = trial(space, n, nodes, seed=seed)
    except SingularError:
        return None
    return max(found[f"{name}_upper"] / found[name] - 1 for name in _BRACKETS)


def _one_trial(arguments: tuple, n: int, nodes: str) -> TimedCall:
    """A smaller trial first loads the compiled code, makes the tables and solves the cloud."""
    _width(space := _space(arguments), 800, nodes, 1)
    return partial(_width, space, n, nodes, 0)


def _set_up(arguments: tuple) -> TimedCall:
    return lambda: _space(arguments).sigma(1)


def table() -> Iterator[tuple[str, ...]]:
    yield "Space", "d", "s", "Nodes", "n = 1000", "n = 1e4", "Widest bracket"
    for arguments, nodes in CASES:
        runs = [measure(_one_trial, arguments, n, nodes, repeated=False) for n in (1000, 10**4)]
        costs = [cost_text(run) + ", singular" * (run.answer is None) for run in runs]
        widest = max((run.answer for run in runs if run.answer is not None), default=np.nan)
        d, s, *names = arguments
        yield (
            ", ".join(f"`{name}`" for name in names),
            f"{d}",
            f"{s}",
            f"`{nodes}`",
            *costs,
            f"{widest:.1e}",
        )


def cloud() -> Iterator[tuple[str, ...]]:
    yield f"Setting up {_CLOUD_SIZE} points", "Measured"
    for arguments in ((2, 2.5, "matern"), (3, 1, "gaussian")):
        yield f"`{arguments[2]}`, d = {arguments[0]}", cost_text(measure(_set_up, arguments))
