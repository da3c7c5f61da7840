"""The error of the optimal method as a smooth function of the nodes, and descent on it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from solvers import costs
from solvers.bases.capabilities import Local
from solvers.design import criteria
from solvers.design.coordinates import Coordinates
from solvers.design.covariance import Covariance
from solvers.design.gradients import gradient, has_formulas
from solvers.numerics.arrays import Array
from solvers.spaces.space import Space
from solvers.spaces.tensor import spectral_of

_LARGE = 400  # nodes, beyond which a smaller span leaves the time for more steps
_STEP, _ROUGH_STEP = 1e-3, 0.1  # of a difference, times the finest scale of the span
_MEMORY = 20  # pairs of vectors that L-BFGS keeps


def span_size(n: int, integrates: bool) -> int:
    """How many eigenfunctions the criterion takes."""
    return n * (8 if integrates else 4 if n <= _LARGE else 3)


def evaluation_seconds(space: Space, n: int, integrates: bool, squarings: int) -> float:
    """Roughly how long one value with its gradient takes."""
    spectral, size = spectral_of(space), span_size(n, integrates)
    if integrates:
        size = size if spectral.integral_beyond(spectral.span(1)) else 1
        products = n**3 / 3
    else:
        products = size**2 * (size * squarings / 4 + 2 * n) + 3 * size * n * n
    passes = 4 if has_formulas(space) else 1 + 2 * space.d
    elements = passes * size * n * spectral.value_cost + size**2 * (8 + 2 * squarings)
    calls = 60 + 50 * space.d * (1 if has_formulas(space) else 4)
    arrays = products * costs.MULTIPLY_ADD + elements * costs.ELEMENT
    return calls * costs.CALL + arrays + 2 * passes * spectral.pass_seconds(n, 0)


class Objective:
    """For n nodes of a space. The number of `squarings` matters to the L2 error alone."""

    def __init__(self, space: Space, n: int, integrates: bool, dtype: type = np.float32) -> None:
        self.integrates, self._dtype = integrates, dtype
        # A good rule integrates twice as many functions as it has nodes.
        rank, size = 2 * n if integrates else n, span_size(n, integrates)
        self.covariance = covariance = Covariance(space, rank, size)
        self.coordinates = Coordinates(space)
        self.spacing = n ** (-1 / space.d)
        if space.is_product:
            finest = 1 / (2 * math.pi * covariance.span.largest_degree)
        else:
            finest = self.spacing / 16
        # Wavelets are rough, so a wide difference says more of a real move than a slope does.
        self._step = finest * (_ROUGH_STEP if space.system.offering(Local) else _STEP)
        if integrates:
            covariance.keep_integrated()

    def _criterion(self, squarings: int) -> Callable[[Array, Array, Array], criteria.Value]:
        if self.integrates:
            return partial(criteria.integration, integrals=self.covariance.span.integrals)
        return partial(criteria.schatten, squarings=squarings, dtype=self._dtype)

    def _at(self, points: Array, squarings: int) -> tuple[Array, criteria.Value]:
        covariance = self.covariance
        functions = covariance.span.real_values(points)
        kernel = covariance.matrix(points, functions)
        return functions, self._criterion(squarings)(covariance.eigenvalues, functions, kernel)

    def value(self, points: Array, squarings: int) -> float:
        """The logarithm of the squared error at points (n, d); infinite if rounding hides it."""
        try:
            return self._at(points, squarings)[1].value
        except np.linalg.LinAlgError:
            return math.inf

    def with_gradient(self, parameters: Array, squarings: int) -> tuple[float, Array]:
        """`value` at the parameters (n, d) of the points. Raises LinAlgError."""
        functions, found = self._at(self.coordinates.points(parameters), squarings)
        arguments = self.covariance, self.coordinates, parameters, functions, found, self._step
        return found.value, gradient(*arguments)

    def descend(self, parameters: Array, squarings: int, evaluations: int, gain: float) -> Array:
        """The best parameters that L-BFGS meets. It ends early if a step gains less."""
        from scipy import optimize  # slow to import

        coordinates, shape, unit = self.coordinates, parameters.shape, self.spacing / 4
        bounds = None
        if coordinates.is_bounded:  # Differences need room, and a kernel may be infinite at an end.
            margin = np.minimum(2 * self._step, (coordinates.high - coordinates.low) / 2)
            low, high = coordinates.low + margin, coordinates.high - margin
            parameters = np.clip(parameters, low, high)
            bounds = optimize.Bounds(*(np.tile(end / unit, shape[0]) for end in (low, high)))
        best, first = (math.inf, parameters), math.nan

        def evaluate(scaled: Array) -> tuple[float, Array]:
            nonlocal best, first
            try:
                value, slopes = self.with_gradient(at := unit * scaled.reshape(shape), squarings)
            except np.linalg.LinAlgError:
                return 1.0, np.zeros(scaled.size)  # above the start, so that the step is cut
            best = min(best, (value, at), key=lambda pair: pair[0])
            first = value if math.isnan(first) else first
            return value - first, unit * slopes.ravel()

        options = {"maxfun": evaluations, "maxcor": _MEMORY, "ftol": gain, "gtol": 0}
        start = parameters.ravel() / unit
        optimize.minimize(
            evaluate, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options
        )
        return best[1]
