"""Each kernel against its series or an independent formula, within the error that it claims."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from solvers import Space
from solvers.spaces.tensor import spectral_of
from tests.solvers.spaces import dense


def assert_within_claim(space, points, expected, power=1, rtol=3e-13):
    """`expected` is without the constant. The claim is checked for each pair of points alone."""
    scale = np.sqrt(np.outer(*[1 + np.abs(expected.diagonal())] * 2))
    if power == 1:
        assert np.abs((space.kernel(points, points) - 1 - expected) / scale).max() <= rtol
    for pair in map(list, itertools.combinations(range(len(points)), 2)):
        scales = 1 / np.sqrt(scale.diagonal()[pair])
        kernel = spectral_of(space).kernel(points[pair], scales, power)
        own = expected[np.ix_(pair, pair)] * np.outer(scales, scales)
        assert np.linalg.norm(kernel.times(np.eye(2)) - own, 2) <= kernel.error_bound <= 40 * rtol


def pairwise(function, points):
    found = np.zeros((len(points),) * 2)
    with mp.workdps(25):
        for i, j in itertools.combinations_with_replacement(range(len(points)), 2):
            found[i, j] = found[j, i] = function(*([mp.mpf(x) for x in points[k]] for k in (i, j)))
    return found


def test_the_first_sobolev_kernel_is_its_closed_form():
    def kernel(x, y):
        return mp.cosh(min(x + y)) * mp.cosh(1 - max(x + y)) / mp.sinh(1) - 1

    points = np.array([[0], [1e-9], [0.3], [0.31], [0.9], [1]])
    assert_within_claim(Space(1, 1, "sobolev"), points, pairwise(kernel, points))


def test_the_second_sobolev_kernel_is_its_series():
    space, points = Space(1, 2, "sobolev"), np.array([[0], [1e-9], [0.3], [0.31], [0.9], [1]])
    t = (np.arange(200_000) - 0.5) * np.pi
    t[:40] = [0, 0, *(float(dense.beam_frequency(j)) for j in range(1, 39))]
    functions = space.matrix(points, len(t))[:, :0:-1]
    series = np.sum(functions[:, None] * functions / (1 + t[:0:-1] ** 4), axis=2)
    assert_within_claim(space, points, series)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("s", [0.01, 0.4, 5])
@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre"])
def test_an_exponential_kernel_is_its_series(basis, s, power):
    points = np.array([[0], [1e-3], [0.3], [0.97], [1]])
    k = np.arange(1, int(22 / s) + 2)
    if basis == "legendre":  # mpmath's recurrence, as SciPy's is no more accurate than ours
        with mp.workdps(30):
            rows = [[mp.mpf(1), mp.mpf(x)] for x in points[:, 0]]
            for row, j in itertools.product(rows, k[:-1].tolist()):
                row.append(((2 * j + 1) * row[1] * row[-1] - j * row[-2]) / (j + 1))
        functions = np.array(rows, dtype=float)[:, 1:] * np.sqrt(2 * k + 1)
    else:
        k = np.append(k, -k) if basis == "fourier" else k
        functions = dense.axis_values(basis, k, points[:, 0])
    series = (functions * np.exp(-2 * s * power * np.abs(k))) @ functions.conj().T
    assert_within_claim(Space(1, s, basis, "exponential"), points, series.real, power)


@pytest.mark.parametrize(
    "s, norm", [(0.3, "exponential"), (4, "exponential"), (5, None), (9, None)]
)
@pytest.mark.parametrize("power", [1, 2])
def test_a_hermite_kernel_is_its_series(s, norm, power):
    space, points = Space(1, s, "hermite", norm), np.array([[0], [1e-7], [-1.3], [0.4], [3.7]])
    k = np.arange(1, 250)
    functions, eigenvalues = dense.hermite(k, points), dense.eigenvalues(space, k[:, None]) ** power
    assert_within_claim(space, points, (functions * eigenvalues) @ functions.T, power)


@pytest.mark.slow
@pytest.mark.parametrize("s, power", [(0.55, 1), (1, 1), (1, 2), (3, 1), (6, 1)])
def test_a_rough_hermite_kernel_is_the_mixture_of_mehlers(s, power):
    def kernel(x, y):
        (x,), (y,), decay = x, y, mp.mpf(2 * s * power)

        def term(u):
            t = mp.exp(u)
            ratio, gap = mp.exp(-t), -mp.expm1(-2 * t)
            exponent = x * y * ratio / (1 + ratio) - (ratio * (x - y)) ** 2 / gap / 2
            return mp.exp(decay * u - t + exponent - (x * x + y * y) / 4) / mp.sqrt(gap)

        step = mp.mpf(1) / 12
        total = step * mp.fsum(
            term(j * step) for j in range(-int(12 * (8 + 40 / decay)) - 400 * (s < 1), 60)
        )
        return total * mp.exp((x * x + y * y) / 4) / mp.gamma(decay) - 1

    points = np.array([[0], [1e-9], [-1.3], [0.4], [3.7], [12], [12.1], [35.9], [36]])
    assert_within_claim(Space(1, s, "hermite"), points, pairwise(kernel, points), power)


@pytest.mark.parametrize(
    "d, s, power", [(2, 1.1, 1), (2, 1.5, 2), (3, 2, 1), (3, 3.2, 1), (4, 2.5, 1)]
)
def test_the_isotropic_kernel_is_a_periodised_matern_kernel(d, s, power):
    points = np.random.default_rng(d).random((4, d))
    points = np.vstack([points, points[0] + 1e-9, np.zeros(d), np.full(d, 1 - 1e-3)])
    images, order = np.array(list(itertools.product(range(-8, 9), repeat=d))), s * power
    at_zero = np.pi ** (d / 2) * special.gamma(order - d / 2) / special.gamma(order)
    matern = dense.matern(order - d / 2, np.sqrt(2 * order - d) / (2 * np.pi))
    gaps = (points[:, None] - points).reshape(-1, d)
    expected = at_zero * matern(gaps, images).sum(axis=1).reshape(len(points), -1) - 1
    space = Space(d, s, norm="isotropic")
    assert_within_claim(space, points, expected, power)
    assert spectral_of(space).tail(space.span(1), power) == pytest.approx(expected[0, 0], 1e-13)


@pytest.mark.parametrize("s", [6, 50])
def test_a_steep_isotropic_kernel_is_its_series(s):
    space, points = Space(2, s, norm="isotropic"), np.random.default_rng(0).random((5, 2))
    box = dense.box(space, 60)
    box = box[np.argsort(dense.eigenvalues(space, box))[:-1]]
    functions = dense.values("fourier", box, points)
    series = np.sum(functions[:, None] * functions.conj() * dense.eigenvalues(space, box), axis=2)
    assert_within_claim(space, points, series.real)


def on_a_meridian(angles):
    return np.column_stack([np.sin(angles) * 0.6, np.sin(angles) * 0.8, np.cos(angles)])


@pytest.mark.parametrize("s, power", [(4, 1), (2, 2), (6.5, 1), (9, 1), (50, 2)])
def test_the_kernel_of_the_sphere_is_its_series(s, power):
    angles, degrees = np.array([0, 0.05, 1, 2.5, np.pi]), np.arange(600, 0, -1)
    terms = (2 * degrees + 1) * (1.0 + degrees * (degrees + 1)) ** (-s * power)
    cosines = np.cos(angles[:, None] - angles)[..., None]
    series = np.sum(special.eval_legendre(degrees, cosines) * terms, axis=2)
    assert_within_claim(Space(3, s, "sphere"), on_a_meridian(angles), series, power)


@pytest.mark.slow
@pytest.mark.parametrize("s", [1.05, 1.5, 2])
def test_a_rough_kernel_of_the_sphere_is_its_series_summed_by_abel(s):
    def term(degree):
        return (2 * degree + 1) * (1 + degree * (degree + 1)) ** -mp.mpf(s)

    # The terms oscillate, so a smooth cut-off sums them to rounding.
    angles, degrees = np.array([0, 0.3, 1, 2.5, np.pi]), np.arange(1.0, 3000)
    faded = (
        (2 * degrees + 1) * (1 + degrees * (degrees + 1)) ** -s * special.erfc(degrees / 200 - 7.5)
    )
    cosines = np.cos(angles[:, None] - angles)[..., None]
    series = np.sum(special.eval_legendre(degrees.astype(int), cosines) * faded / 2, axis=2)
    with mp.workdps(30):
        # The integral of the terms is known, and Euler and Maclaurin give the rest.
        rest = mp.sumem(term, [100, mp.inf], integral=mp.mpf(10101) ** (1 - s) / (mp.mpf(s) - 1))
        np.fill_diagonal(series, float(mp.fsum(map(term, range(1, 100))) + rest))
    assert_within_claim(Space(3, s, "sphere"), on_a_meridian(angles), series)


@pytest.mark.parametrize("s, norm", [(4, None), (6, None), (0.01, "exponential")])
def test_a_hermite_kernel_is_damped_far_out(s, norm):
    space, x, k = (
        Space(1, s, "hermite", norm),
        np.array([35, 37, 37.01, 60, -60.0]),
        np.arange(10**5),
    )
    with np.errstate(over="ignore"):
        eigenvalues = dense.eigenvalues(space, k[:, None]) * (k > 0)
    functions = dense.hermite_functions(x, len(k))
    series = (functions * eigenvalues) @ functions.T
    sizes = np.sqrt(series.diagonal())
    scales = np.exp(-np.minimum(x * x, 36**2) / 4) / sizes
    found = spectral_of(space).kernel(x[:, None], scales).times(np.eye(5))
    np.testing.assert_allclose(found, series / np.outer(sizes, sizes), atol=1e-10)


@pytest.mark.parametrize("nu", [0.02, 0.5, 1, 2.5, 7.3, 49])
def test_the_matern_kernel_is_its_bessel_function(nu):
    radii = np.append(np.geomspace(1e-12, 30, 40), 0)[:, None]
    space = Space(1, nu + 0.5, "matern", length=0.7, points=radii)
    with mp.workdps(30):
        order = mp.mpf(nu + 0.5) - 0.5
        scaled = [mp.sqrt(2 * order) * mp.mpf(r) / mp.mpf(0.7) for r in radii[:-1, 0]]
        exact = [2 * (z / 2) ** order * mp.besselk(order, z) / mp.gamma(order) for z in scaled]
    np.testing.assert_allclose(space.kernel(radii, [[0]])[:, 0], [*map(float, exact), 1], 0, 2e-15)
