"""The best size from a few of the engine's brackets, without a factorisation of all columns."""

import math
from bisect import bisect_left
from itertools import islice

import numpy as np

from solvers.spectral.space import Spectral
from solvers.worst_case.best_fit.fits import Best, Fits, usable_sizes
from solvers.worst_case.bracket import Bracket

_FEW = 32  # sizes that are all tried
SAMPLE = 4  # the largest of the sampled sizes are tried first, and the others only if those fail
_ROUGH = 0.01  # the tolerance for a sample, whose bracket is wide anyway


def on_lattice(fits: Fits, most: int) -> Best:
    """By bisection. Each kept function has a residue of its own, whose error does not depend on m.

    So the error is the larger of sigma, which falls with m, and the worst of those, which rises.
    """
    found: dict[int, Bracket] = {}

    def sigma(m: int) -> float:
        return math.sqrt(fits.space.next_eigenvalue(fits.space.span(m)))

    def is_past(m: int) -> bool:
        if (bracket := fits.bracket(m)) is not None:
            found[m] = bracket
        return bracket is None or bracket.lower > sigma(m)

    sizes = np.fromiter(usable_sizes(fits.space, most), int)[::-1]
    past = bisect_left(sizes, True, key=lambda m: is_past(int(m)))
    both = {m: found[m] for m in sizes[max(past - 1, 0) : past + 1].tolist() if m in found}
    if past:  # the least size of the same sigma is as good
        least = sigma(last := int(sizes[past - 1]))
        first = bisect_left(sizes, True, hi=past - 1, key=lambda m: sigma(int(m)) <= least)
        both[int(sizes[first])] = found[last]
    return _best_of(both, math.inf)


def by_sample(fits: Fits, most: int) -> Best:
    """Double m while that helps. Only sigma bounds the sizes that are not tried."""
    sizes, first, found = sampled_sizes(fits.space, most), 0, dict[int, Bracket]()
    if not (is_whole := _are_few(fits.space, most)):
        first = max(len(sizes) - SAMPLE, 0)
        fits = fits._replace(tolerance=sample_tolerance(fits.tolerance))
    for m in sizes[first:]:
        if (bracket := fits.bracket(m)) is None:
            most = m - 1
            break
        found[m] = bracket
        if not is_whole and bracket.lower > min(each.upper for each in found.values()):
            break
    for m in reversed(sizes[:first]):
        if not found and (bracket := fits.bracket(m)):
            found[m] = bracket
    return _best_of(
        found, math.inf if is_whole or not found else fits.space.least_error(most, False)
    )


def sample_tolerance(tolerance: float) -> float:
    return max(tolerance, _ROUGH)


def sampled_sizes(space: Spectral, most: int) -> list[int]:
    """Ascending."""
    if _are_few(space, most):
        return sorted(usable_sizes(space, most))
    top = most // 4  # beyond it H is ill-conditioned on random nodes, and a bracket is dear
    return sorted({space.usable_size(top >> j) for j in range(top.bit_length())} - {0})


def _are_few(space: Spectral, most: int) -> bool:
    return not any(islice(usable_sizes(space, most), _FEW, None))


def _best_of(found: dict[int, Bracket], others: float) -> Best:
    if not found:
        return Best()
    upper, m = min((bracket.upper, m) for m, bracket in found.items())
    return Best(min(others, *(bracket.lower for bracket in found.values())), upper, m)
