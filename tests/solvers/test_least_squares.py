"""Every route to a solution (batched, QR, iterative) against NumPy's, and what makes it refuse."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvers
from solvers import SingularError, Space
from solvers.functions.periodic import Kink
from tests.solvers import oracles

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
spaces = st.builds(
    lambda family, d, s: Space(d, s, *family),
    st.sampled_from(
        [(basis, norm) for basis in ("fourier", "chebyshev") for norm in ("plain", "star", "sharp")]
        + [("legendre", None)]
    ),
    st.integers(1, 6),
    st.floats(0.6, 6),
)


@seeded
@given(spaces, st.integers(1, 40), st.integers(0, 10**6), st.booleans())
def test_the_fit_reproduces_its_span_and_the_rule_integrates_it(space, m, seed, weighted):
    rng = np.random.default_rng(seed)
    points = oracles.random_points(space, 30 * m, seed)
    weights = rng.uniform(0.2, 5, len(points)) if weighted else None
    indices = space.indices(m)
    coefficients = rng.normal(size=m) + 1j * rng.normal(size=m)
    samples = oracles.matrix(space, points, indices) @ coefficients
    integral = oracles.integrals(space, indices) @ coefficients

    fit = solvers.fit(space, points, samples, m, weights=weights)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-9)
    elsewhere = oracles.random_points(space, 5, seed + 1)
    expected = oracles.matrix(space, elsewhere, fit.indices) @ coefficients
    np.testing.assert_allclose(fit(elsewhere), expected, atol=1e-8)
    assert fit.integral() == pytest.approx(integral, abs=1e-8)
    rule = solvers.cubature_weights(space, points, m, weights=weights)
    assert rule @ samples == pytest.approx(integral, abs=1e-8)


@pytest.mark.parametrize(
    "space, n, m",
    [
        pytest.param(Space(2), 500, 20, id="batched"),
        pytest.param(Space(1), 130, 81, id="too ill-conditioned for the normal equations"),
        pytest.param(Space(4), 9000, 450, id="iterative"),
        pytest.param(Space(1), 12000, 500, id="iterative, NUFFT"),
        pytest.param(Space(3), 1000, 450, id="iterative, little oversampling"),
        pytest.param(Space(1), 1150, 450, id="no convergence, so QR"),
    ],
)
def test_every_route_agrees_with_numpy(space, n, m):
    points = oracles.random_points(space, n, 3)
    indices = space.indices(m)
    dense = oracles.matrix(space, points, indices)
    samples = Kink().samples(space, points)
    expected, _, _, singular_values = np.linalg.lstsq(dense, samples)
    exact = np.prod([Kink().coefficients(np.abs(k) * 1.0) for k in indices.T], axis=0)

    for quantities in ([], ["stability"]):
        found = solvers.trial(space, nodes=points, m=m, function="kink", quantities=quantities)
        assert found["aliasing_error"] == pytest.approx(np.linalg.norm(expected - exact), rel=1e-7)
        assert found["integration_error"] == pytest.approx(abs(expected - exact)[0], rel=1e-6)
    assert found["eig_min"] == pytest.approx(singular_values[-1] ** 2 / n, rel=1e-7, abs=0)
    assert found["eig_max"] == pytest.approx(singular_values[0] ** 2 / n, rel=1e-7)
    slack = 1e-13 * singular_values[0] / singular_values[-1]
    np.testing.assert_allclose(
        solvers.fit(space, points, samples, m).coefficients, expected, rtol=0, atol=slack
    )
    np.testing.assert_allclose(
        solvers.cubature_weights(space, points, m) @ dense, np.eye(1, m)[0], atol=slack
    )


def test_weights_are_those_of_weighted_least_squares():
    space, rng = Space(3, basis="chebyshev"), np.random.default_rng(5)
    for n, m in [(300, 30), (6000, 420)]:
        points, samples, weights = oracles.random_points(space, n, 0), *rng.random((2, n))
        dense = oracles.matrix(space, points, space.indices(m)) * np.sqrt(weights)[:, None]
        expected = np.linalg.lstsq(dense, samples * np.sqrt(weights))[0]
        fit = solvers.fit(space, points, samples, m, weights=weights)
        np.testing.assert_allclose(fit.coefficients, expected, atol=1e-12)


@pytest.mark.parametrize("quantities", [[], ["stability"], ["worst_case"]])
@pytest.mark.parametrize("side, m", [(6, 22), (87, 900)], ids=["direct", "iterative"])
def test_a_lost_rank_is_never_a_number(side, m, quantities):
    # On this grid two frequencies coincide, yet conjugate gradients converge on the samples.
    space = Space(2)
    assert np.ptp(space.indices(m)[:, 0]) >= side - 2
    across = np.ptp(space.indices(m)[:, 0])
    axes = np.arange(across) / across, np.arange(2 * side) / (2 * side)
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    with pytest.raises(SingularError):
        solvers.trial(space, nodes=points, m=m, function="kink", quantities=quantities)
    with pytest.raises(SingularError):
        solvers.fit(space, points, np.ones(len(points)), m)


def test_no_convergence_is_singular_where_qr_does_not_fit(monkeypatch):
    monkeypatch.setattr("solvers.least_squares.qr.MAX_DENSE_ENTRIES", 0)
    with pytest.raises(SingularError):
        solvers.trial(Space(1), 600, m=450, function="kink", quantities=[])


def test_errors_far_below_the_square_root_of_rounding_are_resolved():
    found = solvers.trial(Space(1), 4000, m=201, function="bspline6", quantities=[])
    k = np.arange(101, 20_000)
    tail = np.sqrt(2 * np.sum(np.sinc(k / 6) ** 12) * 1663200 / (6 * 655177))
    assert found["truncation_error"] == pytest.approx(tail, rel=1e-9, abs=0)
    assert tail < 1e-9
    assert found["aliasing_error"] == pytest.approx(tail * np.sqrt(201 / 4000), rel=0.5, abs=0)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"nodes": np.ones((50, 3))}, r"shape \(50, 3\)"),
        ({"nodes": np.full((50, 2), 1.5)}, "node 0 .* outside the domain"),
        ({"nodes": np.full((50, 2), np.nan)}, "node 0 .* outside the domain"),
        ({"samples": np.ones(49)}, "give 50 numbers"),
        ({"samples": np.full(50, np.inf)}, r"samples\[0\] is inf"),
        ({"weights": -np.ones(50)}, "none negative"),
        ({"m": 51}, "m <= n"),
        ({"m": "half"}, "not understood"),
    ],
)
def test_fit_names_bad_input(change, message):
    arguments = {"nodes": oracles.random_points(Space(2), 50, 0), "samples": np.ones(50), "m": 3}
    with pytest.raises(ValueError, match=message):
        solvers.fit(Space(2), **arguments | change)
