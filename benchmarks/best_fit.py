"""The best m: its time in default trials, and the width of its bracket."""

import time
from collections.abc import Iterator
from statistics import median

import solvers
from benchmarks.harness import TimedCall, count_text, measure

_SEEDS = 9
_DEFAULT_REPEATS = 5
# The basis, the nodes, n, d and s.
_CASES = [
    ("fourier", "random", 1000, 2, 1),
    ("fourier", "random", 1000, 2, 2),
    ("fourier", "random", 1000, 4, 1),
    ("chebyshev", "random", 1000, 2, 1),
    ("legendre", "importance", 1000, 2, 2),
    ("fourier", "random", 100, 2, 1),
    ("fourier", "lattice", 10**4, 2, 2),
]


def _prepare(space: solvers.Space, nodes: str, n: int) -> TimedCall:
    def of_seed(seed: int) -> tuple[float, ...]:
        started = time.process_time()
        for _ in range(_DEFAULT_REPEATS):
            solvers.trial(space, n, nodes, seed=seed)
        between = time.process_time()
        found = solvers.trial(space, n, nodes, seed=seed, quantities="best_fit")
        seconds = time.process_time() - between
        width = found["best_fit_error_upper"] / found["best_fit_error"] - 1
        return seconds, _DEFAULT_REPEATS * seconds / (between - started), found["best_fit_m"], width

    of_seed(_SEEDS)
    return lambda: list(map(of_seed, range(_SEEDS)))


def table() -> Iterator[tuple[str, ...]]:
    """Medians over the seeds, with the range of the ratio and the largest width."""
    yield "Basis", "Nodes", "n", "d", "s", "Best m", "Time", "In default trials", "Width"
    for basis, nodes, n, d, s in _CASES:
        rows = measure(_prepare, solvers.Space(d, s, basis), nodes, n, repeated=False).answer
        seconds, ratios, sizes, widths = zip(*rows, strict=True)
        case = basis, nodes, count_text(n), str(d), str(s), f"{median(sizes):.0f}"
        ratio = f"{median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
        yield *case, f"{median(seconds):.2g} s", ratio, f"{max(widths):.1e}"
