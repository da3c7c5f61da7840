import math

import mpmath
import numpy as np
import pytest
from numpy.polynomial.legendre import legvander

import solvers
from solvers import Space
from tests.solvers.bases import brackets

BASIS = Space(1, basis="legendre").system


def orthonormal(x, count):
    return legvander(x, count - 1) * np.sqrt(2 * np.arange(count) + 1)


def kernel_and_error(x, s, power=1):
    kernel, tile = BASIS.kernel(x, s, power), np.zeros((len(x), len(x)))
    kernel.multiply_into(tile, slice(0, len(x)), slice(0, len(x)))
    np.testing.assert_allclose(kernel.diagonal, np.diag(tile), rtol=1e-12, atol=kernel.error.min())
    return tile, np.sqrt(np.outer(kernel.error, kernel.error))


@pytest.mark.parametrize("degree", [1000, 5001])
def test_values_at_high_degrees(degree):
    x = np.array([-1, -0.999999, -0.3, 0.001, 0.7, 1 - 1e-12, 1])
    with mpmath.workdps(30):
        expected = [float(mpmath.legendre(degree, t, maxprec=40000, maxterms=10**6)) for t in x]
    found = BASIS.values(x, degree + 1)[-1] / math.sqrt(2 * degree + 1)
    # At the ends P_k has the slope k^2 / 2, so that this is as good as x itself.
    slopes = np.minimum(degree**2 / 2, degree**0.5 / np.maximum(1 - x * x, 1e-30) ** 0.75)
    assert np.all(np.abs(found - expected) <= 1e-15 * (1 + slopes))


@pytest.mark.parametrize("s", [1, 2])
def test_the_kernel_is_the_greens_function_of_legendres_equation(s):
    # 1 / (1 + mu) is a resolvent, and 1 / (1 + mu^2) is the imaginary part of 1 / (mu - i).
    x = np.array([-1 + 1e-12, -0.999, -0.5, 0, 1e-9, 1e-20, 0.3, 0.3, 0.3001, 1 - 2**-53])
    with mpmath.workdps(40):
        nu = mpmath.sqrt(mpmath.mpc(0.25) - (1 if s == 1 else -1j)) - 0.5
        left, right = (
            np.array([mpmath.hyp2f1(-nu, nu + 1, 1, (1 + sign * mpmath.mpf(t)) / 2) for t in x])
            for sign in (1, -1)
        )
        green = (np.outer(left, right) * -mpmath.pi / mpmath.sinpi(nu)).astype(complex)
    green = np.where(x[:, None] <= x, green, green.T)
    found, error = kernel_and_error(x, s)
    assert np.all(np.abs(found + 1 - (green.real if s == 1 else green.imag)) <= error)
    assert error.max() < 1e-11


@pytest.mark.parametrize(
    "s, power", [(0.51, 1), (0.51, 2), (0.75, 1), (1, 2), (1.3, 1), (4, 1), (7.9, 1), (50, 2)]
)
def test_the_kernel_is_its_series(s, power):
    def eigenvalue(k):
        return 1 / (1 + (k * (k + 1)) ** s) ** power

    # Between distinct nodes the terms oscillate, so a smooth cut-off leaves no trace.
    x, k = np.array([-0.99, -0.5, 0, 0.3, 0.9]), np.arange(1, 3000, dtype=np.longdouble)
    values = orthonormal(x.astype(np.longdouble), len(k) + 1)[:, 1:]
    expected = values * eigenvalue(k) * np.exp(-40 * (k / len(k)) ** 16) @ values.T
    found, error = kernel_and_error(x, s, power)
    assert np.all((np.abs(found - expected) <= error)[~np.eye(len(x), dtype=bool)])

    def series(term):
        # Euler-Maclaurin, with the slowly converging integral taken over log k.
        rest = mpmath.quad(lambda u: term(99.5 * mpmath.exp(u)) * 99.5 * mpmath.exp(u), ends)
        rest += mpmath.diff(term, 99.5) / 24 - mpmath.diff(term, 99.5, 3) * 7 / 5760
        return float(mpmath.fsum(term(mpmath.mpf(j)) for j in range(1, 100)) + rest)

    def squared_at_zero(j):
        # (4j + 1) P_2j(0)^2, by Wallis's series where the Gamma functions would be too large.
        if j > 1e6:
            return 4 / mpmath.pi * (1 - 1 / (32 * (j + 0.25) ** 2))
        return (4 * j + 1) * mpmath.gammaprod([j + 0.5], [j + 1]) ** 2 / mpmath.pi

    ends = [0, 1, 5, 30, 300, 3000]
    with mpmath.workdps(20):
        at_zero = series(lambda j: eigenvalue(2 * j) * squared_at_zero(j))
        assert found[2, 2] == pytest.approx(at_zero, rel=1e-13, abs=0)
        if s * power > 1:
            at_ends = series(lambda j: eigenvalue(j) * (2 * j + 1))
            found, _ = kernel_and_error(np.array([-1.0, 1.0]), s, power)
            assert np.diag(found) == pytest.approx([at_ends] * 2, rel=1e-13, abs=0)


def test_nodes_too_close_for_the_table_widen_the_error():
    # Their true entry lies between the diagonal and that of nodes farther apart.
    found, error = kernel_and_error(np.array([0, 1e-40, 1e-12, 0.5]), 0.55)
    assert error[0, 1] >= found[0, 0] - found[0, 1] > 0.01
    assert error[2:, 2:].max() < 1e-12


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "d, s, reach, gap",
    [(1, 0.75, 40000, 2e-2), (1, 1, 40000, 1e-3), (1, 2, 2000, 1e-6), (2, 1.25, 250, 1e-2)],
)
def test_brackets_hold_the_brute_force_value(d, s, reach, gap, weighted):
    space, n, m = Space(d, s, "legendre"), 80, 6
    u = np.random.default_rng(d).random((n, d))
    points = np.cos(np.pi * u) if weighted else 2 * u - 1
    scales = np.sqrt(np.sin(np.pi * u).prod(axis=1)) if weighted else None

    k = np.arange(float(reach))
    axis = 1 / (1 + (k * (k + 1)) ** s)
    values, eigenvalues, diagonal, whole = np.ones((n, 1)), np.ones(1), 1, 1
    for x in points.T:
        table = orthonormal(x, reach)
        values = (values[:, :, None] * table[:, None]).reshape(n, -1)
        eigenvalues = np.kron(eigenvalues, axis)
        # Bernstein's inequality bounds what the box leaves out.
        beyond = 4 / (np.pi * np.sqrt(1 - x * x)) * (reach - 1) ** (1 - 2 * s) / (2 * s - 1)
        diagonal, whole = diagonal * (table**2 @ axis), whole * (table**2 @ axis + beyond)
    kept = np.ravel_multi_index(tuple(space.indices(m).T), [reach] * d)
    solve = brackets.solution_operator(values[:, kept], scales)
    aliases, sigmas = np.delete(solve @ values, kept, 1), np.sqrt(np.delete(eigenvalues, kept))
    expected = brackets.error_norm(aliases, sigmas), np.linalg.norm(sigmas * aliases[0])
    roots = np.sqrt(whole - diagonal)
    rests = [np.linalg.norm(rows * roots, 2) ** 2 * n for rows in (solve, solve[:1])]

    found = brackets.brackets(space, points, m, scales)
    for bracket, value, rest in zip(found, expected, rests, strict=True):
        assert value <= bracket.upper
        assert bracket.lower <= min(math.sqrt(value**2 + rest + axis[-1]), value * (1 + gap))
        assert bracket.width <= brackets.TOLERANCE


@pytest.mark.parametrize("s", [0.75, 1, 1.25])
def test_a_node_at_an_end_makes_the_error_infinite_up_to_s_one(s):
    found = solvers.trial(Space(1, s, "legendre"), nodes=np.linspace(-1, 1, 50)[:, None], m=4)
    for name in ("worst_case_error", "worst_case_integration_error"):
        assert 0 < found[name] < math.inf
        upper = found[f"{name}_upper"]
        assert upper == math.inf if s <= 1 else upper <= found[name] * 1.001
