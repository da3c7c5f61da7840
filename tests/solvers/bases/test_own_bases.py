"""Users' subclasses of Basis, with each hook that they may give."""

import numpy as np
import pytest

import solvers
from solvers import NotApplicable, Space, trial
from solvers.bases.catalogue import BASES
from solvers.kernels.base import AxisKernel


class Exponentials(solvers.Basis):
    """The Fourier basis with the korobov norm, from scratch."""

    name = "own"
    two_sided = True

    def weight(self, degrees, s):
        return np.maximum(degrees, 1) ** (2 * s)

    def values(self, x, count):
        angles = 2 * np.pi * np.outer(self.degrees(count), x)
        values = np.sqrt(2) * np.where(
            np.arange(count)[:, None] % 2, np.sin(angles), np.cos(angles)
        )
        values[0] = 1
        return values

    def peak(self, degrees):
        return np.ones_like(degrees)


class Bernoulli(AxisKernel):
    def __init__(self, x):
        self.x, self.diagonal, self.error = x, np.full(len(x), np.pi**2 / 3), np.zeros(len(x))

    def multiply_into(self, tile, rows, columns):
        t = (self.x[rows, None] - self.x[columns]) % 1
        tile += (1 + tile) * 2 * np.pi**2 * (t * t - t + 1 / 6)


class WithKernel(Exponentials):
    def kernel(self, x, s, power):
        return Bernoulli(x) if s * power == 1 else None

    def kernel_integrals(self, x, s):
        return 0.0, np.zeros(len(x))


class WithSums(Exponentials):
    def usable_size(self, space, m):
        return m - space.d

    def level(self, span):
        return float(span.size)

    def spectral_function(self, span):
        return 2.0 * span.size

    def peak_tail(self, span, smoothness):
        return max(smoothness) * span.tail(smoothness)

    def diagonal_bound(self, span, smoothness, points):
        return np.full(len(points), 7 * span.peak_tail(smoothness))


@pytest.fixture
def register():
    yield solvers.register
    del BASES["own"]


@pytest.mark.parametrize("nodes", ["random", "importance", "lattice", "sparse_grid"])
@pytest.mark.parametrize("gamma", [None, [1, 0.3]])
def test_a_two_sided_basis_with_a_kernel_equals_the_built_in_one(register, nodes, gamma):
    register(WithKernel)
    # A lattice for a gamma follows the norm, which only the built-in basis names.
    gamma = None if nodes == "lattice" else gamma
    spaces = Space(2, 1, "own", gamma=gamma), Space(2, 1, norm="korobov", gamma=gamma)
    own, built_in = (trial(space, 60, nodes, 7) for space in spaces)
    for name in ("sigma", "tail", "eig_min", "eig_max", "bound_worst_case"):
        assert own[name] == pytest.approx(built_in[name], rel=1e-10)
    for name in ("worst_case_error", "worst_case_integration_error"):
        assert own[name] == pytest.approx(built_in[name], rel=1e-3)
        assert own[f"{name}_upper"] == pytest.approx(built_in[name], rel=2e-3)


def test_a_basis_without_a_kernel_sums_its_series_if_it_can(register):
    register(Exponentials)
    x = np.random.default_rng(0).random((5, 2))
    expected = Space(2, 3, norm="korobov", gamma=0.5).kernel(x, x)
    np.testing.assert_allclose(Space(2, 3, "own", gamma=0.5).kernel(x, x), expected, atol=1e-11)
    with pytest.raises(NotApplicable, match="converges too slowly"):
        Space(2, 1, "own").kernel(x, x)


def test_a_basis_may_replace_the_sums_over_a_span(register):
    register(WithSums)
    space = Space(2, 3, "own")
    found, span = trial(space, 60, m=9), space.span(7)
    assert (found["m"], found["level"], span.spectral_function) == (7, 7, 14)
    assert span.diagonal_bound(space.weights, np.zeros((1, 2))) == pytest.approx(21 * space.tail(7))
    # Those methods know no gamma.
    weighted = Space(2, 3, "own", gamma=0.5)
    assert weighted.span(7).peak_tail(weighted.weights) == pytest.approx(weighted.tail(7))


# usable_size, level, spectral_function, peak_tail and diagonal_bound in the first release.
FIRST_RELEASE = {
    "fourier": (40, np.nan, 40, 0.03754401767484, 0.03754401767484),
    "chebyshev": (40, np.nan, 109, 0.006802403434221213, 0.006802403434221213),
    "legendre": (40, np.nan, 964, 0.17118482300693127, 0.0038999087502633147),
    "wavelet": (39, 2, 752.491147906946, 2.4617512665339794, 2.4617512665339794),
}


@pytest.mark.parametrize("name", FIRST_RELEASE)
def test_the_methods_of_a_basis_give_what_they_gave_in_the_first_release(name):
    space, points = Space(2, 1.5, name, anisotropy=[1, 2]), np.array([[0.3, 0.6]])
    basis = space.system
    span = space.span(m := basis.usable_size(space, 40))
    found = [m, basis.level(span), basis.spectral_function(span)]
    found += [basis.peak_tail(span, space.smoothness)]
    found += [*basis.diagonal_bound(span, space.smoothness, points)]
    np.testing.assert_allclose(found, FIRST_RELEASE[name], rtol=1e-12)
    assert span.tail(space.smoothness) == space.tail(m)
    for answer in (basis.kernel_integrals(points[0], 1.5), basis.cube_factor(6)):
        assert (answer is None) == (name != "wavelet")


def test_a_basis_may_build_on_the_methods_that_it_replaces(register):
    class Cautious(Exponentials):
        def usable_size(self, space, m):
            return super().usable_size(space, m) - 1

        def spectral_function(self, span):
            return 2 * super().spectral_function(span)

        def peak_tail(self, span, smoothness):
            return 3 * super().peak_tail(span, smoothness)

        def diagonal_bound(self, span, smoothness, points):
            return 5 * super().diagonal_bound(span, smoothness, points)

    register(Cautious)
    space = Space(1, 1, "own")
    span = space.span(space.usable_size(2))
    assert span.spectral_function == 2
    assert span.diagonal_bound(space.weights, np.zeros((1, 1))) == pytest.approx(5 * np.pi**2)
