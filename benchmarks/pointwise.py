"""The uniform error and the Lebesgue constant, with the widths that their proofs reach."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import TimedCall, cost_text, count_text, measure
from solvers import Space, trial

# The arguments of a space, n, the nodes and m.
CASES = [
    *(((1, s), 200, "random", 9) for s in (0.6, 1)),
    ((1, 1), 200, "lattice", 100),
    ((1, 2, "legendre"), 200, "christoffel", 60),
    ((1, 1, "wavelet"), 200, "christoffel", 44),
    *(((2, 2), 200, nodes, 100) for nodes in ("random", "sobol", "lattice")),
    *(((2, 2, basis), 200, "random", 9) for basis in ("fourier", "legendre", "sobolev", "wavelet")),
    ((3, 2, "sphere"), 200, "random", 36),
    ((2, 2), 2000, "random", 65),
    ((2, 1), 200, "random", 9),
    *(((d, 2), 200, "random", 9) for d in (3, 4, 8)),
]


def _widths(space: Space, n: int, nodes: str, m: int) -> list[float]:
    found = trial(space, n, nodes, m, quantities=["uniform", "lebesgue"])
    return [found[f"{v}_upper"] / found[v] - 1 for v in ("uniform_error", "lebesgue_constant")]


def _one_trial(arguments: tuple, n: int, nodes: str, m: int) -> TimedCall:
    """Another quantity first loads the compiled code and makes the kernel's tables."""
    trial(space := Space(*arguments), n, nodes, m, quantities="average_case")
    return partial(_widths, space, n, nodes, m)


def table() -> Iterator[tuple[str, ...]]:
    yield "Basis", "d", "s", "Nodes", "n", "m", "Both", "Width, `uniform`", "Width, `lebesgue`"
    for arguments, n, nodes, m in CASES:
        run, space = measure(_one_trial, arguments, n, nodes, m), Space(*arguments)
        case = f"`{space.basis}`", f"{space.d}", f"{space.s:g}", f"`{nodes}`", count_text(n), f"{m}"
        yield *case, cost_text(run), *(f"{width:.1e}" for width in run.answer)
