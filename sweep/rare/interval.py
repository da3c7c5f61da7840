"""A probability and its interval, from independent replicas."""

import numpy as np

from sweep.statistics.estimates import mean_and_error, student_reach

# Replicas that stopped short leave the mean open by this factor at most, or it is not given.
_MOST_OPEN = 1.01
# The same for the node sets whose bracket holds the threshold.
_MOST_UNDECIDED = 1.25
# Of the sum over replicas. Beyond it, the large values that make the mean are rarely drawn.
_MOST_OF_ONE_REPLICA = 0.5
_FEW_REPLICAS = 8


def combine(
    estimates: np.ndarray, ceilings: np.ndarray, particles: int, confidence: float
) -> dict[str, np.ndarray]:
    """Replicas run along the last axis, and those that are missing are NaN."""
    alpha = 1 - confidence
    probability, down, trials = _mean_and_factor(estimates, alpha)
    ceiling, up, _ = _mean_and_factor(ceilings, alpha)
    reached = estimates > 0
    with_stopped = _mean_and_factor(np.where(reached, estimates, ceilings), alpha)[0]
    is_open = (with_stopped > _MOST_OPEN * probability) | (ceiling > _MOST_UNDECIDED * probability)
    # When every particle fails at once the replicas agree, and this is plain sampling's interval.
    all_failed = (alpha / 2) ** (1 / (particles * np.maximum(trials, 1)))
    return {
        "probability": np.where(is_open, np.nan, probability),
        "low": probability * np.minimum(1 / down, all_failed),
        "high": np.minimum(ceiling * up, 1),
        "failures": np.count_nonzero(reached, axis=-1),
        "undecided": np.count_nonzero(reached & (ceilings > estimates), axis=-1),
        "trials": trials,
        "doubtful": _is_doubtful(ceilings, trials),
    }


def _is_doubtful(ceilings: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Whether the replicas are too few or too uneven for Student's interval."""
    largest = np.fmax.reduce(ceilings, axis=-1, initial=0)
    uneven = largest > _MOST_OF_ONE_REPLICA * np.nansum(ceilings, axis=-1)
    return (largest > 0) & (uneven | (count < _FEW_REPLICAS))


def _mean_and_factor(samples: np.ndarray, alpha: float) -> tuple[np.ndarray, ...]:
    """Student's interval for the logarithm of the mean: products of shares are skewed."""
    # Scaled first, since the squares of such probabilities can underflow.
    scale = np.fmax.reduce(samples, axis=-1, initial=np.finfo(float).tiny)
    mean, error, count = mean_and_error(samples / scale[..., None])
    with np.errstate(invalid="ignore", divide="ignore"):
        reach = np.where(count > 1, student_reach(count - 1, alpha) * error / mean, np.inf)
    factor = np.exp(np.minimum(np.where(mean > 0, reach, 0), 700))
    return mean * scale, factor, count
