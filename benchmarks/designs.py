"""Designed nodes: how close they come to the lower bound, and how long a search takes."""

import math
from collections.abc import Iterator

import solvers
from benchmarks.harness import TimedCall, measure

_OTHERS = "random", "volume", "lattice", "greedy"
_CASES = [(2, 1, 32), (2, 2, 40), (2, 2, 50), (3, 1, 64), (3, 2, 48), (2, 2, 100), (2, 1, 200)]
# By n: the least errors of equal weights, from Hinrichs and Oettershagen.
PUBLISHED = {
    5: 0.0892064,
    6: 0.0752924,
    7: 0.0650941,
    8: 0.056846,
    9: 0.0512711,
    10: 0.0461857,
    13: 0.0355885,
    14: 0.0333232,
    15: 0.0312562,
}


def _upper(space: solvers.Space, n: int, nodes: str, quantity: str, tolerance: float) -> float:
    found = solvers.trial(space, n, nodes, m=1, quantities=quantity, tolerance=tolerance)
    return found[f"{quantity}_error_upper"]


def _prepare(
    space: solvers.Space, n: int, nodes: str, quantity: str, tolerance: float
) -> TimedCall:
    _upper(space, 3, nodes, quantity, tolerance)  # loads the code
    return lambda: _upper(space, n, nodes, quantity, tolerance)


def _ratios(cases: list[tuple[int, int, int]]) -> Iterator[tuple[str, ...]]:
    yield "d", "s", "n", *(f"`{name}`" for name in (*_OTHERS, "optimised")), "Time"
    for d, s, n in cases:
        space = solvers.Space(d, s)
        own = measure(_prepare, space, n, "optimised", "optimal", 1e-3, repeated=False)
        errors = [*(_upper(space, n, name, "optimal", 1e-3) for name in _OTHERS), own.answer]
        ratios = (f"{error / space.sigma(n):.3f}" for error in errors)
        yield str(d), str(s), str(n), *ratios, f"{own.seconds:.0f} s"


def recovery() -> Iterator[tuple[str, ...]]:
    """The upper end of `optimal_error` over sigma_(n+1), for the seed 0."""
    return _ratios(_CASES)


def thousand() -> Iterator[tuple[str, ...]]:
    return _ratios([(2, 1, 1000), (2, 2, 1000)])


def integration() -> Iterator[tuple[str, ...]]:
    yield "n", "Published, equal weights", "`optimised_integration`", "Time"
    space = solvers.Space(2, 1, norm="korobov", gamma=1 / (2 * math.pi) ** 2)
    for n, published in PUBLISHED.items():
        arguments = space, n, "optimised_integration", "optimal_integration", 1e-6
        own = measure(_prepare, *arguments, repeated=False)
        yield str(n), str(published), f"{own.answer:.7f}", f"{own.seconds:.1f} s"
