import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from solvers import Space
from tests.solvers import oracles

FAMILIES = [
    ("fourier", "plain"),
    ("fourier", "star"),
    ("fourier", "sharp"),
    ("chebyshev", "plain"),
    ("chebyshev", "star"),
    ("legendre", None),
]


def as_set(indices):
    return set(map(tuple, indices.tolist()))


@pytest.mark.parametrize("basis, norm", FAMILIES)
@pytest.mark.parametrize("d, reach", [(1, 200), (2, 45), (3, 24)])
@pytest.mark.parametrize("s", [0.6, 2.5])
def test_index_sets_follow_the_tie_rule(basis, norm, d, reach, s):
    space = Space(d, s, basis, norm)
    expected = oracles.least_indices(space, 71, reach)
    squares = oracles.eigenvalues(space, expected)
    for m in range(1, 71):
        assert as_set(space.indices(m)) == as_set(expected[:m])
        assert space.sigma(m) == pytest.approx(math.sqrt(squares[m]), rel=1e-13)


def test_a_tie_in_32_dimensions_is_cut_in_lexicographic_order():
    # 1 + 64 indices have the weights 1 and 2; the pairs of +-1 follow, with weight 4.
    indices = Space(32).indices(65 + 3)
    pairs = indices[np.count_nonzero(indices, axis=1) == 2]
    assert as_set(pairs[:, :4]) == {(-1, -1, 0, 0), (-1, 0, -1, 0), (-1, 0, 0, -1)}


def test_a_million_indices_leave_out_none_of_less_weight():
    space = Space(3)
    weights = np.prod(1 + space.indices(10**6).astype(np.int64) ** 2, axis=1)
    top = int(weights.max())
    lighter = 0
    for a in range(math.isqrt(top) + 1):
        for b in range(math.isqrt(top // (1 + a * a)) + 1):
            room = (top - 1) // ((1 + a * a) * (1 + b * b)) - 1
            lighter += (room >= 0) and (1 + (a > 0)) * (1 + (b > 0)) * (2 * math.isqrt(room) + 1)
    assert np.count_nonzero(weights < top) == lighter
    assert len(np.unique(space.indices(10**6), axis=0)) == 10**6


def test_anisotropic_ties_are_exact():
    space = Space(3, 0.8, anisotropy=[1, 2, 1])
    ordered = sorted(
        map(tuple, oracles.box(space, 9).tolist()),
        key=lambda k: ((1 + k[0] ** 2) * (1 + k[1] ** 2) ** 2 * (1 + k[2] ** 2), k),
    )
    for m in range(1, 90):
        assert as_set(space.indices(m)) == set(ordered[:m])


def test_log2_anisotropy_gives_the_first_frequency_of_axis_j_the_weight_j_plus_one():
    space = Space(6, 1.5, anisotropy="log2")
    assert space.smoothness == pytest.approx([1.5 * math.log2(j + 1) for j in range(1, 7)])
    assert [space.sigma(m) ** (-2 / 1.5) for m in (1, 3, 5)] == pytest.approx([2, 3, 4])


def exact_eigenvalue(space, k):
    s, k = mpmath.mpf(space.s), mpmath.mpf(abs(k))
    if space.basis == "legendre":
        return 1 / (1 + (k * (k + 1)) ** s)
    return {
        "plain": (1 + k * k) ** -s,
        "star": 1 / (1 + (2 * mpmath.pi * k) ** (2 * s)),
        "sharp": (1 + 2 * mpmath.pi * k) ** (-2 * s),
    }[space.norm]


@pytest.mark.parametrize("basis, norm", FAMILIES[:4] + FAMILIES[5:])
@pytest.mark.parametrize("s", [0.6, 6])
def test_the_tail_keeps_its_relative_accuracy(basis, norm, s):
    space = Space(2, s, basis, norm)
    with mpmath.workdps(55):

        def term(k):
            return exact_eigenvalue(space, k)

        # In log k the integral converges fast even for s near 1/2.
        integral = mpmath.quad(
            lambda u: term(100 * mpmath.exp(u)) * 100 * mpmath.exp(u), [0, 1, 10, 100, 700]
        )
        rest = mpmath.fsum(map(term, range(1, 100)))
        rest += mpmath.sumem(term, [100, mpmath.inf], integral=integral)
        total = (1 + rest * (2 if basis == "fourier" else 1)) ** 2
        head = mpmath.fsum(term(a) * term(b) for a, b in space.indices(300).tolist())
        assert space.tail(300) == pytest.approx(float(total - head), rel=1e-11, abs=0)


@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre"])
def test_bases_are_orthonormal_and_know_their_integrals(basis):
    space, count = Space(2, basis=basis), 64
    gauss, gauss_weights = np.polynomial.legendre.leggauss(count)
    middles = (np.arange(count) + 0.5) / count
    x, weights = {
        "fourier": (middles, np.full(count, 1 / count)),
        "chebyshev": (np.cos(np.pi * middles), np.full(count, 1 / count)),
        "legendre": (gauss, gauss_weights / 2),
    }[basis]

    def on_grid(x, weights):
        grid = np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2)
        return space.matrix(grid, 60), np.outer(weights, weights).ravel()

    values, both = on_grid(x, weights)
    np.testing.assert_allclose(values.conj().T * both @ values, np.eye(60), atol=1e-13)
    if basis == "chebyshev":
        values, both = on_grid(gauss, gauss_weights)
    np.testing.assert_allclose(both @ values, space.span(60).integrals, atol=1e-13)


@pytest.mark.parametrize("norm", ["plain", "star", "sharp"])
@pytest.mark.parametrize("s", [0.6, 1, 1.37, 6])
def test_the_periodic_kernel_is_accurate_to_rounding(norm, s):
    space = Space(1, s, norm=norm)
    shifts = [Fraction(1, 2), Fraction(1, 4), Fraction(3, 8), Fraction(1, 16)]
    kernel = space.system.kernel(np.array([0.0, *map(float, shifts)]), s, 1)
    tile = np.zeros((1, 5))
    kernel.multiply_into(tile, slice(0, 1), slice(0, 5))
    with mpmath.workdps(30):
        for value, shift in zip(tile[0, 1:], shifts, strict=True):
            # Summed over half periods, the series alternates.
            half = shift.denominator // 2
            cosines = [
                mpmath.cospi(mpmath.mpf(shift.numerator) * r / half) for r in range(half + 1)
            ]
            expected = 2 * mpmath.nsum(
                lambda j, half=half, cosines=cosines: (
                    (-1) ** int(j)
                    * sum(
                        exact_eigenvalue(space, j * half + r) * cosines[r]
                        for r in range(1, half + 1)
                    )
                ),
                [0, mpmath.inf],
            )
            assert abs(value - expected) < 1.5e-15 * tile[0, 0]


@pytest.mark.parametrize("s", [0.6, 1.0, 2.3])
def test_the_periodic_kernel_follows_its_cusp(s):
    shifts = np.append(0, 10.0 ** np.arange(-15, 0, 0.9))
    tile = np.zeros((1, len(shifts)))
    Space(1, s).system.kernel(shifts, s, 1).multiply_into(tile, slice(0, 1), slice(None))
    with mpmath.workdps(25):
        order = mpmath.mpf(s) - 0.5

        def image(t):
            if t == 0:
                return mpmath.gamma(order) / 2 / mpmath.pi**order
            return abs(t) ** order * mpmath.besselk(order, 2 * mpmath.pi * abs(t))

        for value, t in zip(tile[0], shifts, strict=True):
            images = sum(image(mpmath.mpf(t) + j) for j in range(-8, 9))
            expected = 2 * mpmath.pi**s / mpmath.gamma(s) * images - 1
            assert abs(value - expected) < 2e-15 * tile[0, 0]


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"d": 0}, "d = 0"),
        ({"d": 2.5}, "d = 2.5"),
        ({"d": 2, "s": 0.5}, "above 1/2"),
        ({"d": 2, "s": math.nan}, "above 1/2"),
        ({"d": 2, "basis": "furier"}, "did you mean 'fourier'"),
        ({"d": 2, "norm": "flat"}, "plain, star, sharp"),
        ({"d": 2, "basis": "legendre", "norm": "star"}, "leave it out"),
        ({"d": 2, "order": 3}, "has no order"),
        ({"d": 3, "anisotropy": [1, 2]}, "each of the 3 axes"),
        ({"d": 2, "anisotropy": "log"}, "log2"),
        ({"d": 2, "anisotropy": [1, 0.4]}, "more than 1/2"),
    ],
)
def test_a_bad_space_says_what_is_allowed(arguments, message):
    with pytest.raises(ValueError, match=message):
        Space(**arguments)
