"""Powers as mixtures of exponentials.

Euler's integral gives a^-shape = integral of t^(shape - 1) exp(-a t) dt / Gamma(shape). So a kernel
whose eigenvalues are such powers is a mixture of heat kernels, which have closed forms. In log t
the trapezoidal rule converges geometrically (Trefethen and Weideman, SIAM Review 56, 2014).
"""

import math

import numpy as np

from solvers.numerics.arrays import Array


def gamma_rule(shape: float, least: float, singularity: float = 0.0) -> tuple[Array, Array]:
    """Ascending times t from about `least`, and weights, for a^-shape with any a >= 1, to rounding.

    For an integrand that grows like t^-singularity towards 0, the weights are for the integrand
    times t^singularity. The first weight includes all earlier times, where that is constant.
    """
    per_octave = math.ceil((22 + 8 * math.sqrt(shape)) * math.log(2) / (2 * math.pi))
    ends = (per_octave * math.log2(t) for t in (least, shape + 10 * math.sqrt(shape) + 40))
    octaves, steps = np.divmod(np.arange(*map(math.ceil, ends)), per_octave)
    times = np.ldexp(2 ** (steps / per_octave), octaves)
    step, power = math.log(2) / per_octave, shape - singularity
    weights = step * times**power / math.gamma(shape)
    weights[0] /= -math.expm1(-power * step)
    return times, weights
