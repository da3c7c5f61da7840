"""Two standard models of sensitivity analysis, and one with kinks."""

import numpy as np

ISHIGAMI = [(-np.pi, np.pi)] * 3
BOREHOLE = [
    (0.05, 0.15),
    (100, 50_000),
    (63_070, 115_600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12_045),
]
KINKS = [(0, 1)] * 4


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def ishigami_statistics():
    """The mean, the variance, and the first-order and total indices, in closed form."""
    first = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    variance = first.sum() + joint
    return 3.5, variance, first / variance, (first + [joint, 0, joint]) / variance


def borehole(x):
    well, reach, upper, head, lower, foot, length, conductivity = x.T
    logarithm = np.log(reach / well)
    resistance = 1 + 2 * length * upper / (logarithm * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (logarithm * resistance)


def kinks(x):
    """Sobol's g function."""
    a = np.array([0, 1, 4.5, 9])
    return np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1)


def uniform(box, n, seed=99):
    return np.random.default_rng(seed).uniform(*np.transpose(box), (n, len(box)))


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))
