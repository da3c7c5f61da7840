"""The planned time and memory of the brackets, over the measured ones."""

from benchmarks.harness import count_text
from benchmarks.ours import BRACKETS
from benchmarks.worst_case import Table, timed
from sweep.execution.forecast import PROCESS_BYTES

# n, the basis, the nodes, d, s, the tolerance, and a quantity if it is not both worst cases.
CELLS = [
    (100, "fourier", "random", 2, 1, 1e-3),
    (100, "fourier", "random", 4, 2, 1e-7),
    (100, "chebyshev", "random", 2, 2, 1e-2),
    (100, "legendre", "arcsine", 2, 1.5, 1e-5),
    (300, "wavelet", "random", 1, 1.5, 1e-3),
    (300, "fourier", "random", 2, 4, 1e-5, "optimal"),
    (1000, "fourier", "random", 2, 0.75, 1e-5),
    (1000, "fourier", "sobol", 3, 2, 1e-7),
    (1000, "chebyshev", "importance", 3, 1, 1e-4),
    (1000, "legendre", "christoffel", 1, 3, 1e-7),
    (1000, "wavelet", "random", 2, 2, 1e-2),
    (1000, "chebyshev", "random", 2, 1.5, 1e-3, "optimal"),
    (3000, "fourier", "random", 8, 1, 1e-7),
    (3000, "fourier", "random", 2, 1, 1e-3, "optimal_integration"),
    (3000, "legendre", "arcsine", 3, 2, 1e-3),
    (10**4, "fourier", "random", 2, 3, 1e-7),
    (10**4, "fourier", "random", 2, 1, 1e-3),
    (10**4, "fourier", "halton", 4, 1, 1e-2),
    (10**4, "fourier", "sobol", 2, 2, 1e-5, "own_weights"),
    (10**4, "chebyshev", "random", 2, 2, 1e-5),
    (10**4, "legendre", "arcsine", 2, 1, 1e-4),
    (10**4, "wavelet", "importance", 1, 1, 1e-3),
    (30_000, "fourier", "random", 2, 1, 1e-5),
    (30_000, "fourier", "random", 4, 0.75, 1e-3),
    (30_000, "chebyshev", "random", 1, 4, 1e-6),
    (10**5, "fourier", "random", 2, 2, 1e-3),
    (10**5, "fourier", "random", 3, 1, 1e-2),
    (10**5, "fourier", "lattice", 5, 1, 1e-7),
    (10**5, "chebyshev", "random", 2, 1, 1e-4),
    (10**5, "legendre", "arcsine", 2, 3, 1e-2),
]


def table() -> Table:
    yield "Cell", "`tolerance`", "Taken", "Time", "Memory of a worker", "Memory of a trial", "Met"
    for n, basis, nodes, d, s, tolerance, *quantity in CELLS:
        found = timed(n, d, s, nodes, tuple(quantity) or BRACKETS, tolerance=tolerance, basis=basis)
        time = found.planned_seconds / found.seconds
        memory = (found.planned_bytes + PROCESS_BYTES) / found.peak_bytes
        cell = f"n = {count_text(n)}", basis, nodes, f"d = {d}", f"s = {s:g}", *quantity
        yield (
            ", ".join(cell),
            f"{tolerance:.0e}",
            str(found),
            f"{time:.2f}",
            f"{memory:.2f}",
            f"{found.planned_bytes / 1e6:.0f} MB for {found.added_bytes / 1e6:.0f} MB",
            "yes" if 1 / 3 <= time <= 3 and 1 <= memory <= 4 else "**no**",
        )
