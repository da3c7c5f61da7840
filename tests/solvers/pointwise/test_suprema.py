"""The uniform error, the Lebesgue constant and the average-case error."""

import math
from pathlib import Path

import numpy as np
import pytest

import solvers
from solvers import Space, trial
from solvers.bases.catalogue import BASES
from solvers.least_squares.problem import Problem
from solvers.spaces.charts.catalogue import chart_of
from solvers.spaces.tensor import spectral_of
from solvers.worst_case.methods import LeastSquares
from solvers.worst_case.pointwise import suprema
from solvers.worst_case.pointwise.aliasing import Aliasing
from solvers.worst_case.pointwise.cardinal import Cardinal
from tests.solvers.oracles import DATA, rows_of
from tests.solvers.pointwise import helpers
from tests.solvers.pointwise.helpers import CLOUD, POINTWISE, Cosines, drawn, scattered
from tests.solvers.spaces import dense
from tests.solvers.spaces.dense import assert_holds

slow = pytest.mark.slow
SUPREMA = "uniform_error", "lebesgue_constant"
LINE = [
    *(Space(1, s, basis) for basis in ("fourier", "chebyshev") for s in (0.6, 0.75, 1, 2)),
    *(Space(1, s, "legendre") for s in (1.5, 2)),
    *(Space(1, s, "sobolev") for s in (1, 2)),
    *(Space(1, s, "wavelet", order=order) for s, order in ((0.75, 2), (1, 1), (2, 4))),
    Space(1, 0.75, norm="star", gamma=3),
    Space(1, 0.05, "legendre", "exponential"),
]
PLANE = [
    *(Space(2, 2, basis) for basis in ("fourier", "chebyshev", "legendre", "sobolev")),
    Space(2, 2, "wavelet", order=1),
    Space(2, 2, norm="isotropic"),
    Space(2, 2, norm="korobov", gamma=[1, 0.1], anisotropy=[1, 1.5]),
    Space(2, 0.3, "chebyshev", "exponential"),
    Space(3, 2.5, "sphere"),
]


def table(name):
    return np.loadtxt(DATA / name, delimiter=",", ndmin=2)


def assert_no_point_is_above(found, cell, nodes, weights, count=2000):
    space = cell.space
    x = np.vstack([scattered(space, count), nodes])
    a = helpers.cardinal(space, nodes, cell.m, weights, x)
    largest = helpers.errors(space, nodes, a, x).max(), np.abs(a).sum(axis=1).max()
    for name, value in zip(SUPREMA, largest, strict=True):
        assert value <= found[f"{name}_upper"] * (1 + 1e-9), name
    return largest


@pytest.mark.parametrize("row", rows_of("spaces.csv"), ids=lambda row: Path(row["nodes"]).stem)
def test_the_reference_values(row):
    cloud = (
        {"length": float(row["length"]), "points": table(row["points"])} if row["points"] else {}
    )
    space = Space(int(row["d"]), float(row["s"]), row["basis"], row["norm"] or None, **cloud)
    asked = POINTWISE if row["uniform_error"] else "average_case"
    found = trial(space, nodes=table(row["nodes"]), m=row["m_rule"], quantities=asked)
    assert found["average_case_error"] == pytest.approx(float(row["average_case_error"]), rel=1e-7)
    for name in SUPREMA if row["uniform_error"] else ():
        assert_holds(found, name, float(row[name]), slack=1e-8)


@pytest.mark.parametrize(
    "basis, nodes, constant",
    [
        ("legendre", [-1, 0, 1], 5 / 4),
        ("legendre", np.polynomial.legendre.leggauss(3)[0], 7 / 3),
        ("fourier", np.arange(3) / 3, 5 / 3),
        ("chebyshev", np.polynomial.chebyshev.chebpts1(11), 2.4894304),
    ],
)
def test_the_lebesgue_constants_of_interpolation(basis, nodes, constant):
    space = Space(1, 2, basis)
    found = trial(space, nodes=nodes, m=len(nodes), quantities="lebesgue", tolerance=1e-8)
    assert_holds(found, "lebesgue_constant", constant, tolerance=1e-8, slack=2e-8)


@slow
@pytest.mark.parametrize("kind, m", [("random", 9), ("lattice", 40), ("christoffel", 30)])
@pytest.mark.parametrize("space", LINE + PLANE, ids=repr)
def test_the_brackets_meet_the_tolerance_and_no_point_is_above(space, kind, m):
    found = trial(space, 200, kind, m, quantities=POINTWISE)
    largest = assert_no_point_is_above(found, *drawn(space, 200, kind, m))
    for name, value in zip(SUPREMA, largest, strict=True):
        assert found[f"{name}_upper"] <= found[name] * (1 + 1e-3), name
        assert found[name] < 1.25 * value, name


@pytest.mark.parametrize(
    "space",
    [LINE[5], LINE[12], PLANE[0]]
    + [pytest.param(space, marks=slow) for space in [*LINE, *PLANE, Space(2, 1, "wavelet")]],
    ids=repr,
)
def test_no_point_of_a_box_is_above_its_bound(space):
    """Boxes of every size, half of them around a node, where a rough kernel has a cusp."""
    cell, nodes, weights = drawn(space, 40, "christoffel", 12, seed=1)
    problem, chart = Problem(cell.span, cell.draw([1]).trial(0)), chart_of(space)
    aliasing, rng = Aliasing(spectral_of(space), LeastSquares(problem)), np.random.default_rng(2)
    starts, ends = np.array([edges[[0, -1]] for edges in chart.edges]).T
    axes, boxes = len(starts), 120
    places = starts + (ends - starts) * rng.random((boxes, axes))
    if space.is_product:
        places[:40] = getattr(space.system, "turns", np.array)(nodes)
    widths = 2.0 ** -np.minimum(
        rng.integers(1, 20, (boxes, 1)) + rng.integers(0, 3, (boxes, axes)), 20
    )
    lows = np.minimum(places // widths * widths, ends - widths)
    bits = (np.arange(2**axes)[:, None] >> np.arange(axes)) % 2
    corners = chart.points((lows[:, None] + bits * widths[:, None]).reshape(-1, axes))
    inside = lows[:, None] + widths[:, None] * rng.random((boxes, 20, axes))
    inside[:, 0], inside[:, 1] = places, lows + widths / 2
    x = chart.points(inside.reshape(-1, axes))
    a = helpers.cardinal(space, nodes, cell.m, weights, x)
    root = math.sqrt(cell.span.volume)
    for objective, values in [
        (suprema._Error(aliasing, chart, 1e-6), root * helpers.errors(space, nodes, a, x)),
        (suprema._Lebesgue(Cardinal(problem), problem, chart), np.abs(a).sum(axis=1)),
    ]:
        at_corners = objective.values(corners).reshape(boxes, 2**axes, -1)
        bounds = objective.bounds(lows, lows + widths, at_corners, 0.0)[0]
        assert np.all(values.reshape(boxes, -1).max(axis=1) <= bounds * (1 + 1e-9))


@pytest.mark.parametrize("depth", [3, 14, 19])
def test_the_defects_bound_their_series(depth):
    """From the depth 13 on, the terms have their kink where a quadrature sums them."""
    space, k = Space(1, 1, norm="korobov"), np.arange(2.0, 2**22)
    shares = np.minimum((2 * np.pi * k * 2.0**-depth) ** 2 / 8, 2)
    norm, total = chart_of(space).left_out_defects(
        space.span(3), np.zeros((1, 1)), np.full((1, 1), 2.0**-depth)
    )
    assert 1 <= total.item() / (2 * np.sum(shares / k**2) + 4 / k[-1]) < 1.05
    assert 1 <= norm.item() ** 2 / (2 * np.sum(shares**2 / k**2) + 8 / k[-1]) < 1.05


@pytest.mark.parametrize("m", [5, 8])
@pytest.mark.parametrize("basis", ["fourier", "legendre"])
def test_a_smooth_space_keeps_its_digits(basis, m):
    """The errors are below 1e-9, where the formula with the kernel is all rounding."""
    space = Space(1, 25 if basis == "fourier" else 14, basis)
    cell, nodes, _ = drawn(space, 30, "random", m)
    found = trial(space, nodes=nodes, m=m, quantities=POINTWISE)
    x = np.linspace(*space.domain, 10_001)[:, None]
    box = dense.box(space, 40)
    out = box[~(box[:, None] == space.indices(m)).all(axis=2).any(axis=1)]
    eigenvalues, at_nodes = dense.eigenvalues(space, out), dense.values(basis, out, nodes)
    residuals = dense.values(basis, out, x) - helpers.cardinal(space, nodes, m, None, x) @ at_nodes
    expected = np.sqrt(np.abs(residuals) ** 2 @ eigenvalues)
    assert expected.max() < 1e-8
    assert_holds(found, "uniform_error", expected.max(), slack=1e-5)
    assert solvers.fit(space, nodes, np.ones(30), m).error_bound(x) == pytest.approx(
        expected, rel=1e-6, abs=1e-7 * expected.max()
    )
    aliases = np.linalg.lstsq(space.matrix(nodes, m), at_nodes)[0]
    average = math.sqrt((1 + np.sum(np.abs(aliases) ** 2, axis=0)) @ eigenvalues)
    assert found["average_case_error"] == pytest.approx(average, rel=1e-7, abs=0)


@pytest.mark.parametrize("space", [Space(1, 2), Space(1, 2, "wavelet", order=3)], ids=repr)
def test_the_average_case_is_the_mean_square_of_the_errors_at_points(space):
    cell, nodes, weights = drawn(space, 60, "importance", 12)
    (low, high), count = space.domain, 9 * 2**9
    x = low + (high - low) * (np.arange(count)[:, None] + 0.5) / count
    errors = helpers.errors(space, nodes, helpers.cardinal(space, nodes, cell.m, weights, x), x)
    found = trial(space, 60, "importance", 12, quantities="average_case")["average_case_error"]
    assert found == pytest.approx(math.sqrt((high - low) * np.mean(errors**2)), rel=1e-4)


def test_a_cloud_has_its_maximum():
    space = Space(2, 2.5, "matern", length=0.4, points=CLOUD)
    found = trial(space, 30, "christoffel", 8, quantities=POINTWISE)
    largest = assert_no_point_is_above(found, *drawn(space, 30, "christoffel", 8))
    for name, value in zip(SUPREMA, largest, strict=True):
        assert_holds(found, name, value, tolerance=1e-8, slack=1e-9)


@pytest.mark.parametrize(
    "space, m, infinite",
    [
        (Space(2, 2, "hermite"), 4, SUPREMA),
        (Space(1, 1, "hermite", "exponential"), 1, SUPREMA[:1]),
        (Space(1, 1, "legendre"), 4, SUPREMA[:1]),
        (Space(2, 1, "legendre", anisotropy=[3, 1]), 4, SUPREMA[:1]),
    ],
    ids=repr,
)
def test_an_infinite_supremum_has_two_infinite_ends(space, m, infinite):
    found = trial(space, 30, m=m, quantities=POINTWISE)
    for name in SUPREMA:
        ends = found[name], found[f"{name}_upper"]
        assert ends == (math.inf,) * 2 if name in infinite else 1 <= ends[0] <= ends[1] < 100
    assert found["tail"] < found["average_case_error"] ** 2 < math.inf


@pytest.mark.parametrize("d", [pytest.param(4, marks=slow), 8])
def test_a_proof_that_is_too_dear_leaves_a_true_bracket(d):
    space = Space(d, 1)
    found = trial(space, 40, m=9, quantities=POINTWISE)
    largest = assert_no_point_is_above(found, *drawn(space, 40, "random", 9))
    assert 1.01 < found["uniform_error_upper"] / found["uniform_error"] < 2
    assert found["uniform_error"] >= largest[0] and found["lebesgue_constant"] >= largest[1]


def test_a_users_basis_has_a_searched_lower_end_and_a_true_upper_one(monkeypatch):
    monkeypatch.setitem(BASES, Cosines.name, Cosines)
    nodes = np.random.default_rng(0).random(30)
    own = trial(Space(1, 3, Cosines.name), nodes=nodes, m=6, quantities=POINTWISE)
    same = trial(Space(1, 3, "chebyshev"), nodes=np.cos(np.pi * nodes), m=6, quantities=POINTWISE)
    for name in SUPREMA:
        assert own[name] == pytest.approx(same[name], rel=1e-3)
        assert same[name] <= own[f"{name}_upper"] < 5 * own[name]
    assert own["average_case_error"] == pytest.approx(same["average_case_error"], rel=1e-6)


def test_a_matrix_that_is_too_large_leaves_true_brackets(monkeypatch):
    space = Space(1, 2)
    exact = trial(space, 100, m=9, quantities=POINTWISE)
    monkeypatch.setattr("solvers.least_squares.qr.MAX_DENSE_ENTRIES", 100)
    found = trial(space, 100, m=9, quantities=POINTWISE)
    for name in SUPREMA:
        assert 0 < found[name] < exact[name] < found[f"{name}_upper"] < math.inf
    assert math.isnan(found["average_case_error"])
    with pytest.raises(solvers.NotApplicable, match="too large"):
        solvers.fit(space, np.arange(100) / 100, np.ones(100), 9).error_bound([0.5])


def test_no_value_depends_on_the_other_quantities():
    together = trial(Space(2, 2), 30, m=6, quantities=[*POINTWISE, "worst_case"])
    for quantity in POINTWISE:
        alone = trial(Space(2, 2), 30, m=6, quantities=quantity)
        names = [name for name in alone if name.startswith(quantity)]
        assert names and all(alone[name] == together[name] for name in names)
