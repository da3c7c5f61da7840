"""The best m, against trying every m."""

import math

import numpy as np
import pytest

import solvers
from solvers import NotApplicable, SingularError, Space
from solvers.bases.catalogue import BASES
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.tensor import spectral_of
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import Cell, make_cell
from solvers.trials.run import run_trials
from solvers.worst_case.best_fit.bounds import Bounds
from solvers.worst_case.best_fit.columns import Columns
from solvers.worst_case.best_fit.factors import Factors
from solvers.worst_case.best_fit.fits import Fits
from solvers.worst_case.remainder import Remainder
from tests.solvers import oracles
from tests.solvers.bases.test_own_bases import Exponentials

VARIABLES = "best_fit_error", "best_fit_error_upper", "best_fit_m"
CLOUD = np.random.default_rng(0).random((60, 2))
SPACES = [
    Space(2),
    Space(1, 2),
    Space(3, 1.5),
    Space(2, 4),
    Space(5, 1),
    Space(2, 1, norm="korobov"),
    Space(3, 2, norm="star", gamma="j^-2"),
    Space(2, 2, norm="isotropic"),
    Space(2, 0.7, norm="exponential"),
    Space(2, 1, anisotropy="log2"),
    Space(2, 1.5, "chebyshev"),
    Space(1, 2, "legendre"),
    Space(2, 2, "legendre"),
    Space(1, 1, "wavelet", order=2),
    Space(2, 1, "sobolev"),
    Space(1, 2, "hermite"),
    Space(2, 1.5, "hermite"),
    Space(3, 2, "sphere"),
    Space(2, 2.5, "matern", points=CLOUD, length=0.5),
    Space(2, 1, "gaussian", points=CLOUD),
]
NODES = "random", "importance", "lattice", "christoffel", "halton"


class Fixed(solvers.NodeType):
    """The same nodes and scales for every m."""

    name = "fixed"

    def __init__(self, nodes):
        self.nodes = nodes

    def sample(self, space, m, n, rng):
        return self.nodes


def drawn(space, name, n, seed):
    """Where the space has no such nodes, random ones."""
    try:
        cell = make_cell(space, NODE_TYPES[name], n, parse_m_rule(space.usable_size(6), None), 0.01)
    except NotApplicable:
        assert name != "random"
        return drawn(space, "random", n, seed)
    return cell.for_fit(cell.draw([seed])).trial(0)


def trial(space, nodes, m, quantity, tolerance):
    n = len(nodes.points)
    return solvers.trial(space, n, Fixed(nodes), m, quantities=quantity, tolerance=tolerance)


def best_fit(space, nodes, tolerance=1e-3):
    cell = Cell(space, Fixed(nodes), n := len(nodes.points), n, 1, 0.01)
    values = run_trials([cell], [0], [], ["best_fit"], tolerance).values
    return tuple(values[name].item() for name in VARIABLES)


def every_m(space, nodes, tolerance=1e-3):
    """The brackets of separate trials."""
    found = {}
    for m in range(1, len(nodes.points) + 1):
        try:
            if space.usable_size(m) == m:
                ends = trial(space, nodes, m, "worst_case", tolerance)
                found[m] = ends["worst_case_error"], ends["worst_case_error_upper"]
        except NotApplicable:
            continue
        except SingularError:
            break
    return found


def assert_agrees(space, nodes, tolerance=1e-3, is_tight=True):
    lower, upper, m = best_fit(space, nodes, tolerance)
    found = every_m(space, nodes, tolerance)
    assert lower <= min(high for _, high in found.values())
    assert found[m][0] <= upper
    assert lower <= upper
    if is_tight:
        assert upper <= lower * (1 + tolerance)
    return lower, upper, m


@pytest.mark.parametrize(
    "case", [c if c % 21 == 0 else pytest.param(c, marks=pytest.mark.slow) for c in range(200)]
)
def test_it_agrees_with_trying_every_m(case):
    space, name = SPACES[case % len(SPACES)], NODES[case // len(SPACES) % len(NODES)]
    n = int(np.random.default_rng(case).integers(8, 40))
    assert_agrees(space, drawn(space, name, n, case))


@pytest.mark.slow
@pytest.mark.parametrize("space", [Space(2), Space(4, 2), Space(1, 3), Space(2, 2, "chebyshev")])
def test_it_agrees_on_many_panels(space):
    assert_agrees(space, drawn(space, "random", 130, 0))


@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre"])
def test_it_agrees_with_dense_matrices(basis):
    space, scales = Space(2, 5, basis), np.random.default_rng(1).uniform(0.5, 2, 24)
    points = oracles.random_points(space, 24, 1)
    errors = [oracles.truncated_errors(space, points, m, 24, scales)[0] for m in range(1, 25)]
    lower, upper, m = best_fit(space, solvers.Nodes(points, scales), 1e-5)
    assert m == np.argmin(errors) + 1
    assert lower / (1 + 1e-5) <= min(errors) <= upper <= lower * (1 + 1e-5)


@pytest.mark.parametrize(
    "space", [Space(3), Space(1, 5), Space(1, 5, norm="exponential"), Space(2, 1.5, "legendre")]
)
def test_any_vector_bounds_every_size_from_below(space):
    """Not only the best size, which is all that the result shows."""
    spectral, nodes = spectral_of(space), drawn(space, "importance", 40, 0)
    factors = Factors(Columns(space.span(40), space.ordering.nested(40)), nodes)
    bounds = Bounds(factors, Remainder(spectral, nodes), 64).leading(factors.most)
    sizes, fits = np.arange(1, factors.most + 1), Fits(spectral, nodes, 1e-5, 1)
    true = np.array([fits.bracket(m) or (np.nan, np.inf) for m in sizes.tolist()]) ** 2
    mu = np.fmax(true[:, 0], 1.001 * bounds.units)
    vectors = factors.fits(sizes, np.ones((factors.rows, len(sizes))))
    for _ in range(30):
        vectors /= np.linalg.norm(vectors, axis=0)
        found = bounds.lower(sizes, mu, vectors)[0]
        assert (found <= true[:, 1]).all()
        vectors = factors.fits(sizes, bounds.function(sizes, mu, vectors).samples)
    assert np.nanmedian(found.diagonal() / true[:, 0]) > 0.99
    for m in sizes[factors.is_regular[: factors.most]]:
        assert bounds.leading(m).upper(mu[m - 1], 1e-4)[0] >= true[m - 1, 0]


@pytest.mark.parametrize(
    "space",
    [
        *(space for space in SPACES if space.is_product),
        Space(3, 1, norm="korobov", gamma=[1, 0.25, 1]),
        Space(2, 1, "wavelet", order=1),
        Space(12, 1, norm="max"),
    ],
)
def test_the_nested_order_makes_up_every_span(space):
    labels = space.indices(60)[space.ordering.nested(60)].tolist()
    for m in range(1, 61):
        assert sorted(labels[:m]) == sorted(space.indices(m).tolist())


def test_the_best_m_of_a_lattice():
    found = solvers.trial(Space(2, 2), 256, "lattice", quantities="best_fit")
    lower, upper, m = map(found.get, VARIABLES)
    assert m == 101
    assert lower <= 0.01 * (1 + 1e-15) <= upper <= lower * 1.001


@pytest.mark.parametrize(
    "points",
    [
        np.arange(12)[:, None] / 12,  # a sine vanishes, but no exponential
        np.repeat([[0.1], [0.35], [0.4], [0.8]], 5, axis=0),
        np.full((6, 1), 0.3),
        np.array([[0.2], [0.7]]),
        0.5 + 1e-3 * np.arange(10)[:, None],
    ],
)
def test_degenerate_nodes(points):
    assert_agrees(Space(1, 2), solvers.Nodes(points))


def test_scales_of_any_size():
    nodes = drawn(Space(2), "random", 20, 0)._replace(scales=np.arange(-4.0, 16).clip(0))
    expected = assert_agrees(Space(2), nodes)
    for factor in 2.0**-400, 2.0**400:
        assert best_fit(Space(2), nodes._replace(scales=factor * nodes.scales)) == expected


def test_without_a_fit_it_is_nan():
    nodes = solvers.Nodes(np.array([[0.1], [0.6], [0.8]]), np.zeros(3))
    assert all(map(math.isnan, best_fit(Space(1), nodes)))
    assert all(
        map(math.isnan, best_fit(Space(1, 1, "wavelet", order=5), nodes._replace(scales=None)))
    )


@pytest.mark.slow
def test_a_node_with_an_infinite_kernel_leaves_no_upper_end():
    nodes = solvers.Nodes(np.linspace(-1, 1, 9)[:, None])
    assert assert_agrees(Space(1, 1, "legendre"), nodes, is_tight=False)[1] == math.inf


def test_sizes_that_underflow_are_no_candidates():
    space, points = Space(1, 14, norm="exponential"), np.arange(30)[:, None] / 30
    assert assert_agrees(space, solvers.Nodes(points))[2] < 30


def test_far_nodes_of_the_hermite_space():
    space = Space(1, 0.55, "hermite")
    assert np.abs(NODE_TYPES["importance"].draw(space, 6, 16, np.array([0])).points).max() > 100
    found = solvers.trial(space, 16, "importance", 6, quantities="best_fit")
    expected = assert_agrees(space, drawn(space, "importance", 16, 0))
    assert tuple(map(found.get, VARIABLES)) == expected


@pytest.mark.slow
def test_a_near_set_that_has_to_grow():
    for space in Space(2, 8), Space(2, 6, "chebyshev"):
        assert_agrees(space, drawn(space, "random", 130, 0))


def test_a_basis_without_a_kernel(monkeypatch):
    monkeypatch.setitem(BASES, "own", Exponentials)
    nodes = solvers.Nodes(np.random.default_rng(0).random((12, 1)))
    lower, upper, _ = assert_agrees(Space(1, 2, "own"), nodes)
    low, high, _ = best_fit(Space(1, 2, norm="korobov"), nodes)
    assert max(lower, low) <= min(upper, high)


@pytest.mark.parametrize("space", [Space(2), Space(1, 1, "wavelet", order=1)])
def test_too_many_nodes_to_factor(space, monkeypatch):
    nodes = drawn(space, "random", 64, 0)
    low, high, _ = best_fit(space, nodes)
    monkeypatch.setattr("solvers.worst_case.best_fit.search._can_factor", lambda *_: False)
    lower, upper, m = best_fit(space, nodes)
    assert space.sigma(64) <= lower <= high and low <= upper < 1.2 * high
    assert trial(space, nodes, int(m), "worst_case", 1e-3)["worst_case_error"] <= upper


def test_no_value_depends_on_the_batch_or_on_m():
    def values(pairs, seeds):
        cells = [Cell(Space(2, s), NODE_TYPES["random"], 30, 30, m, 0.01) for s, m in pairs]
        found = run_trials(cells, seeds, [], ["best_fit"], 1e-3).values
        return [found[name][-1, -1] for name in VARIABLES]

    assert values([(1, 3), (3, 3), (2, 5)], [0, 1, 2]) == values([(2, 9)], [2])
