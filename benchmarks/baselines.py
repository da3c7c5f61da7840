"""The optimal methods and the nodes' own rule: time, and the width of the brackets."""

from collections.abc import Iterator

import solvers
from benchmarks.harness import TimedCall, cost_text, count_text, measure

_WARM_UP_NODES = 100
# The quantity, the basis, the nodes, n, and the pairs (d, s).
_CASES = [
    ("optimal", "fourier", "random", 2000, [(1, 2), (2, 1), (2, 2), (2, 3), (2, 4), (8, 1)]),
    ("optimal", "chebyshev", "random", 2000, [(3, 1.5)]),
    ("optimal_integration", "fourier", "random", 2000, [(1, 2), (2, 1), (2, 4)]),
    ("optimal_integration", "fourier", "random", 10**4, [(2, 1), (2, 2), (8, 1)]),
    ("own_weights", "fourier", "random", 10**4, [(2, 1)]),
    ("optimal", "fourier", "lattice", 10**6, [(2, 1), (3, 2)]),
    ("optimal_integration", "fourier", "lattice", 10**6, [(2, 1), (3, 2)]),
]


def _prepare(quantity: str, space: solvers.Space, nodes: str, n: int) -> TimedCall:
    def ends(size: int) -> tuple[float, float]:
        # These do not depend on m, and m = 1 keeps the fit out of the time.
        found = solvers.trial(space, size, nodes, m=1, quantities=quantity)
        return found[f"{quantity}_error"], found[f"{quantity}_error_upper"]

    ends(_WARM_UP_NODES)
    return lambda: ends(n)


def table() -> Iterator[tuple[str, ...]]:
    yield "Quantity", "Basis", "Nodes", "n", "d", "s", "Cost", "Width"
    for quantity, basis, nodes, n, pairs in _CASES:
        for d, s in pairs:
            measured = measure(_prepare, quantity, solvers.Space(d, s, basis), nodes, n)
            case = f"`{quantity}`", basis, nodes, count_text(n), str(d), str(s)
            yield *case, cost_text(measured), f"{solvers.Bracket(*measured.answer).width:.1e}"
