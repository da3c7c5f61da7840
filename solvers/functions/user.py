"""A user's own function. Its coefficients are unknown, so its errors are estimates."""

import hashlib
import math
import uuid
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, partial

from solvers.bases.capabilities import Unbounded
from solvers.functions.base import Function, Projection
from solvers.functions.estimate import cloud_projection, estimate_points, estimate_projection
from solvers.functions.reference_points import reference_size
from solvers.functions.values import as_vector, checked_values
from solvers.nodes.squares import check_drawable
from solvers.numerics.arrays import Array
from solvers.spaces.points import damped_samples
from solvers.spaces.space import Space


class UserFunction(Function):
    """`formula` maps points of shape (N, d) to N real or complex values."""

    estimated = True

    def __init__(self, name: str, formula: Callable[[Array], Array]) -> None:
        self.name = name
        self._formula = formula
        self._identity = uuid.uuid4()  # survives pickling, so that workers can cache projections

    def samples(self, space: Space, points: Array) -> Array:
        values = as_vector(self._formula(points.copy()))
        if values.shape != (len(points),) or values.dtype.kind not in "biufc":
            shape = ", ".join("N" if size == len(points) else str(size) for size in values.shape)
            raise ValueError(
                f"the function {self.name} must map points of shape (N, {space.d}) to N numbers, "
                f"but gave {values.dtype} of shape ({shape}); the coordinates are x[:, 0], ..."
            )
        return checked_values(self.name, values, points)

    def key(self, space: Space, m: int, n: int) -> Hashable:
        """Of an estimate. Values of s share one whenever their index sets are equal."""
        indices = hashlib.sha256(space.span(m).labels.tobytes()).digest()
        return self._identity, space.system, space.d, indices, reference_size(m, n)

    def points(self, space: Space, m: int, n: int) -> tuple[int, int]:
        """The fewest and the most points at which `project` evaluates the formula."""
        if space.cloud:
            return (2 * len(space.cloud.points),) * 2
        return estimate_points(space, m, reference_size(m, n))

    def project(self, space: Space, m: int, n: int) -> Projection:
        key, size = self.key(space, m, n), reference_size(m, n)
        f = partial(damped_samples, space.system, partial(self.samples, space))
        if space.cloud:
            return _cached(
                _Keyed(key, partial(cloud_projection, f, space.cloud.points, space.span(m)))
            )
        if space.system.offering(Unbounded):
            check_drawable(space, m)
        return _cached(_Keyed(key, partial(estimate_projection, f, space, m, size)))

    def norm(self, space: Space) -> float:
        return math.nan


def unreliable_because(noise: float) -> str:
    """Why `estimate_reliable` is false for a function with this `function_noise`."""
    if noise > 0:
        return (
            f"it is not deterministic, and its noise of about {noise:.2g} counts as error; pass "
            "the function without the noise"
        )
    return (
        "the reference points do not resolve it, as happens with a narrow peak or a singularity, "
        "so the true errors may lie far outside the standard errors"
    )


@dataclass(frozen=True)
class _Keyed:
    key: Hashable
    estimate: Callable[[], Projection] = field(compare=False)


@lru_cache(maxsize=16)
def _cached(keyed: _Keyed) -> Projection:
    return keyed.estimate()
