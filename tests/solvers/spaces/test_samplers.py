"""Each law of nodes against its density, and its weights against the paper's formula."""

import numpy as np
import pytest
from scipy import special, stats

from solvers import NotApplicable, Space, trial
from solvers.nodes.catalogue import NODE_TYPES
from solvers.numerics.hermite import square_quantiles
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from tests.solvers.spaces import dense

N = 20_000
KINDS = ["random", "christoffel", "importance"]


def drawn(space, kind, m, n=N):
    cell = make_cell(space, NODE_TYPES[kind], n, parse_m_rule(m), 0.01)
    points, scales, _ = cell.draw([1]).trial(0)
    return points, np.ones(n) if scales is None else scales


def paper_density(kind, squares, eigenvalues, diagonal, trace):
    """From the squares of the kept functions, shape (points, m), and their eigenvalues."""
    left_out = (diagonal - squares @ eigenvalues) / (trace - eigenvalues.sum())
    kept = squares.mean(axis=1)
    return {"random": 1 + 0 * kept, "christoffel": kept, "importance": (kept + left_out) / 2}[kind]


def assert_follows(sample, grid, density):
    """By chi-squared, on 60 cells that cut the grid, and one for all that lies off it."""
    shares = density * (grid[1] - grid[0])
    cuts = np.searchsorted(np.cumsum(shares), np.linspace(0, 1, 62)[1:-2] * shares.sum())
    edges = np.append(grid[[0, *cuts]], 2 * grid[-1] - grid[-2]) - (grid[1] - grid[0]) / 2
    expected, counts = np.add.reduceat(shares, [0, *cuts]), np.histogram(sample, edges)[0]
    if (rest := 1 - shares.sum()) > 1e-4:
        expected, counts = np.append(expected, rest), np.append(counts, len(sample) - counts.sum())
    assert stats.chisquare(counts, expected * counts.sum() / expected.sum()).pvalue > 1e-4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "s, norm",
    [
        pytest.param(0.7, None, marks=pytest.mark.slow),
        (1.5, None),
        (0.2, "exponential"),
        pytest.param(0.002, "exponential", marks=pytest.mark.slow),
    ],
)
def test_hermite_nodes_have_the_papers_density(kind, s, norm):
    space, k = Space(1, s, "hermite", norm), np.arange(6)
    trace = 1 / -np.expm1(-2 * s) if norm else special.zeta(2 * s)

    def density(x):
        parts = np.array_split(x, len(x) // 16)
        diagonal = np.concatenate([space.kernel(part, part).diagonal() for part in parts])
        squares = dense.hermite(k, x[:, None]) ** 2
        return paper_density(kind, squares, dense.eigenvalues(space, k[:, None]), diagonal, trace)

    (points, scales), grid = drawn(space, kind, 6), np.arange(-36, 36, 0.02)
    assert_follows(points[:, 0], grid, density(grid) * stats.norm.pdf(grid))
    near = np.flatnonzero(np.abs(points[:, 0]) < 36)[:2000]
    np.testing.assert_allclose(scales[near] ** -2, density(points[near, 0]), rtol=1e-10)
    assert not scales[np.abs(points[:, 0]) > 36].any()


@pytest.mark.parametrize("rank", [1, 2, 17, 200])
def test_a_hermite_square_is_inverted_exactly(rank):
    u, (x, weights) = np.array([1e-6, 0.1, 0.43, 0.9]), special.roots_legendre(1200)
    for share, end in zip(u, square_quantiles(np.full(4, rank), u), strict=True):
        start = -2 * np.sqrt(rank) - 8
        points = start + (end - start) * (x + 1) / 2
        squares = (dense.hermite(rank, points) * np.exp(-(points**2) / 4)) ** 2 / np.sqrt(2 * np.pi)
        assert squares @ weights * (end - start) / 2 == pytest.approx(share, abs=1e-11)


def test_a_hermite_square_beyond_overflow_has_its_second_moment():
    points = square_quantiles(np.full(400, 3000), (np.arange(400) + 0.5) / 400)
    assert np.mean(points**2) == pytest.approx(6001, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("s", [1, 2])
def test_sobolev_nodes_have_the_papers_density(kind, s):
    space, grid = Space(1, s, "sobolev"), (np.arange(1000) + 0.5) / 1000

    def density(x):
        eigenvalues = np.array([1, *(space.sigma(m) ** 2 for m in range(1, 4))])
        squares = space.matrix(x[:, None], 4) ** 2
        trace = (1 + 1 / np.tanh(1)) / 2 if s == 1 else 1 + space.tail(1)
        return paper_density(kind, squares, eigenvalues, space.kernel(x, x).diagonal(), trace)

    points, scales = drawn(space, kind, 4)
    assert_follows(points[:, 0], grid, density(grid))
    # From the rank 1024 on, the squares are replaced by their mean.
    np.testing.assert_allclose(scales[:300] ** -2, density(points[:300, 0]), rtol=2e-3 / s**20)


@pytest.mark.parametrize("kind", KINDS)
def test_nodes_on_the_sphere_have_the_papers_density(kind):
    space, degrees = Space(3, 3, "sphere"), np.arange(20_000)
    labels, trace = (
        space.indices(6),
        np.sum((2 * degrees + 1) / (1.0 + degrees * (degrees + 1)) ** 3),
    )
    eigenvalues = (1.0 + labels[:, 0] * (labels[:, 0] + 1)) ** -3

    def density(points):
        return paper_density(kind, dense.harmonics(labels, points) ** 2, eigenvalues, trace, trace)

    points, scales = drawn(space, kind, 6)
    np.testing.assert_allclose(scales**-2, density(points), rtol=1e-10)
    z, angle = np.meshgrid(
        (np.arange(300) + 0.5) / 150 - 1, ((np.arange(300) + 0.5) / 150 - 1) * np.pi
    )
    grid = np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], -1)
    table = density(grid.reshape(-1, 3)).reshape(300, 300)
    assert_follows(points[:, 2], z[0], table.mean(axis=0) / 2)
    assert_follows(
        np.arctan2(points[:, 1], points[:, 0]), angle[:, 0], table.mean(axis=1) / 2 / np.pi
    )


@pytest.mark.parametrize("kind", KINDS)
def test_nodes_of_a_cloud_have_the_papers_density(kind):
    cloud = np.random.default_rng(0).standard_normal((50, 2))
    eigenvalues, vectors = np.linalg.eigh(dense.matern(1.5, 1)(cloud, cloud) / 50)
    density = paper_density(kind, 50 * vectors[:, -5:] ** 2, eigenvalues[-5:], 1, 1)
    points, scales = drawn(Space(2, 2.5, "matern", points=cloud), kind, 5)
    trials, places = np.nonzero((points[:, None] == cloud).all(axis=2))
    assert len(trials) == N
    np.testing.assert_allclose(scales**-2, density[places], rtol=1e-10)
    assert stats.chisquare(np.bincount(places), density * N / 50).pvalue > 1e-4


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_set_with_holes_has_its_own_density(kind, tmp_path):
    (tmp_path / "set.txt").write_text("0 0\n3 0\n1 2\n")
    space, kept = Space(2, 0.5, "hermite", "exponential"), np.array([[0, 0], [3, 0], [1, 2]])
    cell = make_cell(space, NODE_TYPES[kind], N, parse_m_rule("file:set.txt", tmp_path), 0.01)
    points, scales, _ = cell.draw([0]).trial(0)

    def density(x):
        ratio, squares = np.exp(-1), dense.values("hermite", kept, x) ** 2
        diagonal = np.exp((x * x).sum(axis=1) * ratio / (1 + ratio)) / (1 - ratio**2)
        return paper_density(kind, squares, ratio ** kept.sum(axis=1), diagonal, (1 - ratio) ** -2)

    np.testing.assert_allclose(scales**-2, density(points), rtol=1e-10)
    grid = np.arange(-9, 9, 0.04)
    table = density(np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)).reshape(450, 450)
    table *= np.outer(*[stats.norm.pdf(grid)] * 2) * 0.04
    for axis in (0, 1):
        assert_follows(points[:, axis], grid, table.sum(axis=axis))


def test_fibonacci_points_on_the_sphere_are_the_golden_spiral():
    points, _ = drawn(Space(3, 2, "sphere"), "fibonacci", 4, n=100)
    np.testing.assert_allclose(points[:, 2], 1 - (2 * np.arange(100) + 1) / 100, atol=1e-15)
    turns = np.diff(np.arctan2(points[:, 1], points[:, 0])) / (2 * np.pi) % 1
    np.testing.assert_allclose(turns, (np.sqrt(5) - 1) / 2)


def test_hermite_degrees_that_overflow_on_two_axes_are_refused():
    with pytest.raises(NotApplicable, match=r"function \[124, 151\] has its mass"):
        trial(Space(2, 1, "hermite"), 30_000, "christoffel", m="max degree 151")
