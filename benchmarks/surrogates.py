"""Adaptive fits beside the sparse polynomial chaos of OpenTURNS and chaospy, on the same samples.

The rivals are no dependencies. `pip install openturns chaospy scikit-learn` adds them, and one that
is missing is left out. Each gets the total degree, of several, at which its true error is least,
and only that degree is timed. Times are CPU times on one thread, after a first fit.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from statistics import median

import numpy as np

import solvers
from benchmarks.harness import TimedCall, measure

Array = np.ndarray
Box = list[tuple[float, float]]
Surrogate = Callable[[Array], Array]

N, SEEDS, TEST_POINTS = 200, 5, 5000


def ishigami(x: Array) -> Array:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def borehole(x: Array) -> Array:
    well, reach, upper, head, lower, foot, length, conductivity = x.T
    logarithm = np.log(reach / well)
    resistance = 1 + 2 * length * upper / (logarithm * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (logarithm * resistance)


def sobol_g(x: Array) -> Array:
    a = np.array([0, 1, 4.5, 9])
    return np.prod((np.abs(4 * x - 2) + a) / (1 + a), axis=1)


_BOREHOLE: Box = [(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110), (63.1, 116)]
_BOREHOLE += [(700, 820), (1120, 1680), (9855, 12_045)]
# Each model with its box, and the total degrees that the rivals try.
MODELS: dict[str, tuple[Surrogate, Box, tuple[int, ...]]] = {
    "Ishigami": (ishigami, [(-np.pi, np.pi)] * 3, (10, 14, 18, 22)),
    "borehole": (borehole, _BOREHOLE, (3, 4, 5, 6)),
    "Sobol's g": (sobol_g, [(0, 1)] * 4, (4, 6, 8, 10, 12)),
}


def _space(box: Box) -> solvers.Space:
    return solvers.Space(len(box), 2, "legendre")


def _ours(box: Box, x: Array, y: Array, degree: int) -> Surrogate:
    return solvers.fit(_space(box), x, y, "adaptive", inputs=box)


def _openturns(box: Box, x: Array, y: Array, degree: int) -> Surrogate:
    """Least-angle regression, with the terms chosen by corrected leave-one-out."""
    import openturns as ot

    ot.TBB.Disable()
    law = ot.JointDistribution([ot.Uniform(*ends) for ends in box])
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(box))
    terms = ot.FixedStrategy(
        basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    )
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], law, terms, ot.LeastSquaresStrategy(selection)
    )
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda points: np.asarray(model(points))[:, 0]


def _chaospy(box: Box, x: Array, y: Array, degree: int) -> Surrogate:
    """Its regression with scikit-learn's matching pursuit, stopped by cross-validation.

    It keeps polynomials as sums of monomials, so it gets the box as [-1, 1]^d, where they cancel
    least.
    """
    import chaospy
    from sklearn.linear_model import OrthogonalMatchingPursuitCV

    low, high = np.transpose(box)
    law = chaospy.Iid(chaospy.Uniform(-1, 1), len(box))
    expansion = chaospy.generate_expansion(degree, law, normed=True)
    most = min(len(expansion), 3 * len(x) // 4)
    solver = OrthogonalMatchingPursuitCV(fit_intercept=False, max_iter=most)
    model = chaospy.fit_regression(expansion, (2 * (x - low) / (high - low) - 1).T, y, model=solver)
    return lambda points: model(*(2 * (points - low) / (high - low) - 1).T)


# Each method with the modules that it needs.
METHODS = {
    "ours": (_ours, ()),
    "OpenTURNS": (_openturns, ("openturns",)),
    "chaospy": (_chaospy, ("chaospy", "sklearn")),
}


def _one_fit(method: str, name: str, degree: int, seed: int) -> tuple[float, float]:
    """The root mean square error over the standard deviation, and the seconds."""
    model, box, _ = MODELS[name]
    x, _ = solvers.draw(_space(box), N, "halton", seed=seed, inputs=box)
    points, _ = solvers.draw(_space(box), TEST_POINTS, "random", inputs=box)
    samples, exact, started = model(x), model(points), time.process_time()
    surrogate = METHODS[method][0](box, x, samples, degree)
    seconds = time.process_time() - started
    return float(np.sqrt(np.mean((surrogate(points) - exact) ** 2)) / exact.std()), seconds


def _best(method: str, name: str) -> tuple[int, list[tuple[float, float]]]:
    """The best degree for the first seed, and all seeds at that degree."""
    warnings.simplefilter("ignore")  # the rivals' pursuits warn when they end early
    degrees = MODELS[name][2] if method != "ours" else (0,)
    degree = min(degrees, key=lambda degree: _one_fit(method, name, degree, 0))
    return degree, [_one_fit(method, name, degree, seed) for seed in range(SEEDS)]


def _prepared(method: str, name: str) -> TimedCall:
    return partial(_best, method, name)


def table() -> Iterator[tuple[str, ...]]:
    yield "Model", "Method", "Degree", "Error, median", "Error, largest", "Time"
    for name in MODELS:
        for method, (_, modules) in METHODS.items():
            if missing := [module for module in modules if not find_spec(module)]:
                package = missing[0].replace("sklearn", "scikit-learn")
                yield name, method, "", f"needs `pip install {package}`", "", ""
                continue
            degree, fits = measure(_prepared, method, name, repeated=False).answer
            errors, seconds = zip(*fits, strict=True)
            figures = f"{median(errors):.1e}", f"{max(errors):.1e}", f"{median(seconds):.2g} s"
            yield name, method, f"{degree or ''}", *figures
