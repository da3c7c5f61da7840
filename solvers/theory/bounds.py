"""The theorems of Kämmerer, Ullrich and Volkmer, as norms.

Here m counts basis functions. The paper's m is one more, so its sigma_m is our `sigma(m)`.
"""

import math

from solvers.bases.capabilities import Preasymptotic, Unbounded
from solvers.nodes.base import Guarantee
from solvers.spaces.space import Space, left_out_sigma

RUDELSON = 1.5368026  # the paper's C_R
# In P(||H - I|| > 1/2) <= (2n)^sqrt(2) exp(-n / (48 N)), the paper's matrix Chernoff bound.
_CHERNOFF = 48


def capacity(n: float, delta: float) -> float:
    """The largest N for which n nodes give ||H - I|| <= 1/2 with probability 1 - delta."""
    return n / (_CHERNOFF * (math.sqrt(2) * math.log(2 * n) - math.log(delta)))


def worst_case_bound(sigma: float, guarantee: Guarantee, n: int, delta: float) -> float:
    """Holds with probability 1 - 3 delta."""
    spread = math.log(8 * n) / n * guarantee.tail
    return math.sqrt(guarantee.constant / delta * max(sigma**2, spread))


def published_bounds(space: Space) -> Preasymptotic | None:
    """The basis, if its bounds on the singular numbers hold here. A gamma below 1 lowers those."""
    unweighted_is_larger = all(weight.gamma <= 1 for weight in space.weights)
    return space.system.offering(Preasymptotic) if unweighted_is_larger else None


def preasymptotic_exponent(space: Space) -> float:
    """beta in sigma_j^2 <= (16 / 3j)^beta. NaN unless the space is the one it is proved for."""
    basis = published_bounds(space)
    return basis.preasymptotic_exponent(space.d, min(space.smoothness)) if basis else math.nan


def preasymptotic_bound(space: Space, m: int, delta: float) -> float:
    """Holds with probability 1 - 3 delta. NaN unless s > (1 + log2 d) / 2."""
    beta = preasymptotic_exponent(space)
    if not beta > 1 or space.chosen:
        return math.nan
    return math.sqrt(29 / (6 * delta) * beta / (beta - 1)) * (16 / (3 * (m + 1))) ** (beta / 2)


def theorem_bounds(
    space: Space, guarantee: Guarantee, n: int, m: int, delta: float
) -> dict[str, float]:
    """Every bound for one cell, whether or not n is large enough for it.

    A bound is NaN if it is infinite, or if no n is large enough on an unbounded domain. The
    proofs take any m eigenfunctions, with the largest singular number that these leave out.
    """
    sigma = left_out_sigma(space, m)
    worst_case = worst_case_bound(sigma, guarantee, n, delta)
    deviation = RUDELSON * math.sqrt(math.log(8 * n) / n * guarantee.tail_factor * guarantee.tail)
    mean_square = (3 * sigma**2 + 8 * deviation**2 + 4 * sigma * deviation) / (1 - delta)
    log_unstable = math.sqrt(2) * math.log(2 * n) - n / (_CHERNOFF * guarantee.spectral)
    bounds = {
        "bound_worst_case": worst_case,
        "bound_integration": worst_case * space.system.integration_bound**space.d,
        "bound_individual": sigma * math.sqrt((1 + 0.06 / math.log(n)) / delta),
        "bound_preasymptotic": preasymptotic_bound(space, m, delta),
        "bound_mean_worst_case": math.sqrt(mean_square),
        "bound_unstable": math.exp(min(log_unstable, 0)),
        "bound_constant": guarantee.constant,
    }
    if space.system.offering(Unbounded) and math.isinf(guarantee.spectral):
        bounds |= {"bound_individual": math.nan, "bound_unstable": math.nan}
    return {name: value if math.isfinite(value) else math.nan for name, value in bounds.items()}
