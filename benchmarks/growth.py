"""How the time and the peak memory of one trial grow with n."""

from collections.abc import Iterator

from benchmarks import ours
from benchmarks.harness import cost_text, count_text

_SIZES = (10**4, 10**5, 10**6)
_CASES = {
    "fourier, d = 2": {"d": 2, "function": "kink"},
    "fourier, d = 5": {"d": 5, "function": "kink"},
    "fourier, d = 2, with `stability`": {"d": 2, "function": "kink", "quantities": ("stability",)},
    "fourier, d = 5, `lattice`": {"d": 5, "function": "kink", "nodes": "lattice"},
    "chebyshev, d = 3": {"basis": "chebyshev", "d": 3, "function": "tent"},
    "legendre, d = 3, `arcsine`": {
        "basis": "legendre",
        "d": 3,
        "function": "vee",
        "nodes": "arcsine",
    },
    "wavelet, d = 2": {"basis": "wavelet", "d": 2, "function": "hinge"},
}


def table() -> Iterator[tuple[str, ...]]:
    yield "One trial", *(f"n = {count_text(n)}" for n in _SIZES)
    for name, keys in _CASES.items():
        yield name, *(cost_text(ours.run(n=n, **keys)) for n in _SIZES)
