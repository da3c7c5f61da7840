import numpy as np
import pytest

from solvers import Space
from solvers.spaces.kernel import kernel_at
from solvers.spaces.tensor import spectral_of
from tests.solvers import oracles

SPACES = [
    Space(1),
    Space(2),
    Space(3, norm="star"),
    Space(4),
    Space(7),
    Space(2, norm="korobov"),
    Space(3, norm="max", gamma="j^-2"),
    Space(3, gamma=[2, 1, 1e-3]),
    Space(3, basis="chebyshev"),
    Space(2, basis="chebyshev", norm="korobov", gamma=0.7),
    Space(2, basis="chebyshev", norm="star", gamma=0.3),
    Space(1, basis="legendre"),
    Space(3, basis="legendre", gamma="0.5^j"),
]


@pytest.mark.parametrize("space", SPACES, ids=str)
@pytest.mark.parametrize("n", [2, 3, 1100])
def test_the_fast_sum_is_the_tiled_kernel(space, n):
    """The tiles come from contour integrals and tables, and the fast sum from closed forms."""
    rng = np.random.default_rng(n)
    points, scales = oracles.random_points(space, n, 1), rng.uniform(0.5, 2, n)
    points[: n // 8, 0] = points[-1, 0]  # ties, and equal nodes
    points[0] = points[-1]
    vectors = rng.normal(size=(2, n)) + 1j * rng.normal(size=(2, n))
    majorant, tiled = spectral_of(space).fast_sum, kernel_at(space, points, scales)
    fast = majorant.kernel(points, scales, threads=1)
    assert majorant.is_exact
    error = np.linalg.norm(fast.times(vectors) - tiled.times(vectors), axis=1)
    assert np.all(error <= (fast.error_bound + tiled.error_bound) * np.linalg.norm(vectors, axis=1))
    assert fast.error_bound < 1e-13 * n * space.tail(1) * 1e3
    assert np.array_equal(majorant.kernel(points, scales, 3).times(vectors), fast.times(vectors))


@pytest.mark.parametrize("d, n", [(2, 50_000), (3, 20_000), (4, 20_000)])
def test_cuts_on_every_axis_agree_with_the_formula(d, n):
    """Only sets of this size are cut on the inner axes. Equal weights round in one direction."""
    points = np.random.default_rng(d).random((n, d))
    image = spectral_of(Space(d)).fast_sum.kernel(points, None, 1).times(np.full((1, n), 1 / n))[0]
    for row in range(0, n, n // 7):
        gaps = np.abs(points - points[row]).astype(np.longdouble)
        kernel = np.prod(np.pi * np.cosh(np.pi * (1 - 2 * gaps)) / np.sinh(np.pi), axis=1)
        assert image[row] == pytest.approx(float(kernel.mean() - 1), abs=1e-14)


@pytest.mark.parametrize(
    "space",
    [
        Space(2, 1, norm="sharp"),
        Space(2, 1.01, norm="sharp"),
        Space(2, 2.5, gamma=[3, 0.01]),
        Space(2, 1, anisotropy=[1, 2]),
        Space(2, 1.5, "chebyshev", "star"),
        Space(2, 1.2, "legendre"),
    ],
    ids=str,
)
def test_the_majorant_bounds_every_far_eigenvalue(space):
    near, wide, majorant = space.span(50), space.span(20_000), spectral_of(space).fast_sum
    far = near.indices.locate(wide.indices.ranks) < 0
    ratios = wide.eigenvalues(space.weights)[far] / majorant.eigenvalues(wide)[far]
    assert not majorant.is_exact
    assert 0.9 * majorant.factor(near) <= ratios.max() <= majorant.factor(near) * (1 + 1e-14)


@pytest.mark.parametrize("n", [2, 3, 16, 31])
@pytest.mark.parametrize("basis", ["fourier", "chebyshev"])
def test_the_forms_of_a_batch(basis, n):
    space, rng = Space(3, 0.8, basis, anisotropy=[1, 2, 1], gamma=0.5), np.random.default_rng(n)
    points = oracles.random_points(space, 4 * n, 0).reshape(4, n, 3)
    rows, scales = rng.normal(size=(4, 5, n)), rng.random((4, n))
    forms, _ = spectral_of(space).forms(points, scales, rows, 1)
    for form, x, scaled in zip(forms, points, rows * scales[:, None], strict=True):
        np.testing.assert_allclose(form, scaled @ (space.kernel(x, x) - 1) @ scaled.T, atol=1e-11)
