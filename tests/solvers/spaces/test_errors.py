"""Worst-case errors in each space and for each kind of index set, against dense computations."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import solvers
from solvers import NotApplicable, SingularError, Space, trial
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from solvers.trials.quantities.catalogue import DEFAULT_QUANTITIES, QUANTITIES
from tests.solvers.spaces import dense
from tests.solvers.spaces.dense import assert_holds

DATA = Path(__file__).parents[2] / "data"
ROWS = list(csv.DictReader((DATA / "spaces.csv").read_text().splitlines()))
EVERYTHING = sorted(QUANTITIES.built_in)
CLOUD = np.random.default_rng(0).random((300, 2))
STEEP = [
    (Space(2, 0.7, norm="exponential"), 15),
    (Space(2, 0.5, "legendre", "exponential", gamma=0.5), 36),
    (Space(1, 0.1, "chebyshev", "exponential"), 250),
    (Space(2, 0.8, "hermite", "exponential"), 36),
    (Space(1, 5, "hermite"), 250),
    (Space(2, 8, norm="isotropic"), 18),
]


def table(name):
    return np.loadtxt(DATA / name, delimiter=",", ndmin=2)


def nodes_of(space, n, kind, rule, seed=0):
    cell = make_cell(space, NODE_TYPES[kind], n, parse_m_rule(rule, Path()), 0.01)
    return cell.draw([seed]).trial(0), cell.space.indices(cell.m)


def integrals_of(space, box):
    if space.basis != "chebyshev":
        return 1.0 * ~box.any(axis=1)
    k = box[:, 0]
    return np.where(k % 2, 0, np.where(k > 0, np.sqrt(8), 2) / (1 - k**2 + (k == 1)))


def assert_as_dense(space, top, n, kind, rule, quantities=EVERYTHING, slack=1e-6):
    found = trial(space, n, kind, rule, quantities=quantities)
    (points, scales, _), indices = nodes_of(space, n, kind, rule)
    box = dense.box(space, top)
    kept = (box[:, None] == indices).all(axis=2).any(axis=1)
    rows, eigenvalues = dense.values(space.basis, box, points), dense.eigenvalues(space, box)
    integrals = integrals_of(space, box)
    assert found["m"] == kept.sum()
    assert found["sigma"] ** 2 == pytest.approx(np.sort(eigenvalues)[-1 - found["m"]])
    assert found["tail"] == pytest.approx(eigenvalues[~kept].sum(), rel=1e3 * slack)
    l2, integration = dense.errors(rows, eigenvalues, kept, integrals, scales)
    assert_holds(found, "worst_case_error", l2, slack=slack)
    assert_holds(found, "worst_case_integration_error", integration, slack=slack)
    if "optimal" in quantities:
        l2, integration = dense.optimal_errors(rows, eigenvalues, integrals)
        assert_holds(found, "optimal_error", l2, slack=10 * slack)
        assert_holds(found, "optimal_integration_error", integration, slack=10 * slack)
        weights = NODE_TYPES[kind].own_weights(space, solvers.Nodes(points, scales))
        own = np.linalg.norm((integrals - weights @ rows) * np.sqrt(eigenvalues))
        assert_holds(found, "own_weights_error", own, slack=slack)
    return indices


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
@pytest.mark.parametrize("row", ROWS, ids=lambda row: Path(row["nodes"]).stem)
def test_the_brackets_overlap_the_reference(row, tolerance):
    cloud = (
        {"length": float(row["length"]), "points": table(row["points"])} if row["points"] else {}
    )
    space = Space(int(row["d"]), float(row["s"]), row["basis"], row["norm"] or None, **cloud)
    found = trial(space, nodes=table(row["nodes"]), m=row["m_rule"], tolerance=tolerance)
    for name in ("sigma", "eig_min"):
        assert found[name] == pytest.approx(float(row[name]), rel=1e-8)
    lower, upper = found["worst_case_error"], found["worst_case_error_upper"]
    assert lower <= float(row["worst_case_high"]) * (1 + 1e-9)
    assert float(row["worst_case_low"]) * (1 - 1e-9) <= upper <= lower * (1 + tolerance)
    name = "worst_case_integration_error"
    assert_holds(found, name, float(row[name]), tolerance, slack=1e-8)


@pytest.mark.parametrize("kind", ["importance", pytest.param("halton", marks=pytest.mark.slow)])
@pytest.mark.parametrize("space, top", STEEP, ids=repr)
def test_every_error_is_that_of_a_dense_computation(space, top, kind):
    assert_as_dense(space, top, 12 * space.d, kind, 3 * space.d)


@pytest.mark.parametrize("space, top", [STEEP[0], STEEP[-1]], ids=repr)
@pytest.mark.slow
def test_so_it_is_on_a_lattice(space, top):
    assert_as_dense(space, top, 31, "lattice", 7)


@pytest.mark.parametrize("kind", ["random", "christoffel", "fibonacci"])
@pytest.mark.parametrize("m", [4, 7])
def test_so_it_is_on_the_sphere(kind, m):
    space = Space(3, 5, "sphere")
    found, ((points, scales, _), _) = (
        trial(space, 30, kind, m, quantities=EVERYTHING),
        nodes_of(space, 30, kind, m),
    )
    labels = space.indices(900)
    rows, eigenvalues = (
        dense.harmonics(labels, points),
        (1.0 + labels[:, 0] * (labels[:, 0] + 1)) ** -5,
    )
    first = np.eye(900)[0]
    expected = dense.errors(rows, eigenvalues, np.arange(900) < m, first, scales)
    expected += dense.optimal_errors(rows, eigenvalues, first)
    names = "worst_case", "worst_case_integration", "optimal", "optimal_integration"
    for name, value in zip(names, expected, strict=True):
        assert_holds(found, f"{name}_error", value, slack=2e-5)


def test_a_spherical_design_integrates_its_degrees():
    octahedron, degrees = np.vstack([np.eye(3), -np.eye(3)]), np.arange(4, 3000, 2)
    # Each vertex has itself, its antipode and four others at a right angle.
    means = (2 + 4 * special.eval_legendre(degrees, 0)) / 6
    expected = np.sqrt(means @ ((2 * degrees + 1) / (1.0 + degrees * (degrees + 1)) ** 3))
    found = trial(Space(3, 3, "sphere"), nodes=octahedron.astype(np.float32), m="degree 1")
    assert found["m"] == 4 and found["eig_min"] == pytest.approx(1)
    assert_holds(found, "worst_case_integration_error", expected)


@pytest.mark.parametrize("kind", ["random", "importance", "off the cloud"])
@pytest.mark.parametrize(
    "basis, n, m", [("matern", 60, 12), ("matern", 500, 60), ("gaussian", 25, 9)]
)
def test_so_it_is_on_a_cloud(basis, n, m, kind):
    space = Space(2, 1.8, basis, length=0.3, points=CLOUD)
    if kind in NODE_TYPES:
        (points, scales, _), nodes = nodes_of(space, n, kind, m)[0], kind
    else:
        points = nodes = np.vstack([CLOUD[:5], np.random.default_rng(1).random((n - 5, 2))])
        scales = None
    found = trial(space, n, nodes, m, quantities=EVERYTHING)

    def gaussian(x, y):
        return np.exp(-((x[:, None] - y) ** 2).sum(axis=2) / 0.18)

    # The errors are quadratic forms in the values of f on the cloud and at the nodes.
    kernel = dense.matern(0.8, 0.3) if basis == "matern" else gaussian
    eigenvalues, vectors = np.linalg.eigh(kernel(CLOUD, CLOUD))
    weights = np.ones(n) if scales is None else scales
    rows = kernel(points, CLOUD) @ (vectors[:, -m:] / eigenvalues[-m:])
    fitted = vectors[:, -m:] @ np.linalg.pinv(rows * weights[:, None]) * weights
    error, both = np.hstack([np.eye(300), -fitted]), np.vstack([CLOUD, points])
    covariance = error @ kernel(both, both) @ error.T
    assert found["sigma"] ** 2 == pytest.approx(eigenvalues[-m - 1] / 300)
    assert_holds(found, "worst_case_error", np.sqrt(np.linalg.eigvalsh(covariance)[-1] / 300))
    assert_holds(found, "worst_case_integration_error", np.sqrt(covariance.mean()))
    distinct = np.unique(points, axis=0)
    cross = kernel(distinct, CLOUD)
    left = kernel(CLOUD, CLOUD) - cross.T @ np.linalg.solve(kernel(distinct, distinct), cross)
    assert_holds(found, "optimal_error", np.sqrt(np.linalg.eigvalsh(left)[-1] / 300))
    assert_holds(found, "optimal_integration_error", np.sqrt(left.mean()))


@pytest.mark.parametrize("kind", ["random", "importance", "lattice"])
@pytest.mark.parametrize("rule", ["degree 2", "max degree 1", "file:set.txt"])
@pytest.mark.parametrize(
    "space, top",
    [
        (Space(2, 8), 12),
        pytest.param(Space(2, 5, "legendre"), 30, marks=pytest.mark.slow),
        pytest.param(*STEEP[-1], marks=pytest.mark.slow),
        pytest.param(*STEEP[3], marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_a_chosen_index_set_has_its_own_errors(space, top, rule, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = [[0, 0], [0, 1], [4, 0], [2, 3], [-1 if space.basis == "fourier" else 1, 1]]
    np.savetxt("set.txt", listed)
    indices = assert_as_dense(space, top, 53, kind, rule, DEFAULT_QUANTITIES, 2e-4)
    box = dense.box(space, 2)
    expected = {
        "degree 2": box[np.abs(box).sum(axis=1) <= 2].tolist(),
        "max degree 1": box[np.abs(box).max(axis=1) <= 1].tolist(),
    }.get(rule, listed)
    assert sorted(indices.tolist()) == sorted(expected)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["degree 15", "file:set.txt"])
def test_a_large_chosen_set_is_fitted_by_iteration(rule, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    space, rng = Space(2, 1), np.random.default_rng(0)
    box = dense.box(space, 14)
    np.savetxt("set.txt", box[(rng.random(len(box)) < 0.55) | ~box.any(axis=1)])
    points, indices = rng.random((4000, 2)), nodes_of(space, 4000, "random", rule)[1]
    coefficients = rng.standard_normal(len(indices))
    fit = solvers.fit(space, points, dense.values("fourier", indices, points) @ coefficients, rule)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-11)
    found = trial(space, nodes=points, m=rule)
    assert found["iterations"] > 0
    assert found["worst_case_error_upper"] <= 1.001 * found["worst_case_error"]


def test_a_fit_on_a_chosen_set_keeps_its_functions():
    space, points = Space(2, 1, "legendre"), np.random.default_rng(0).uniform(-1, 1, (30, 2))
    fit = solvers.fit(space, points, points.prod(axis=1) ** 2, "max degree 2")
    assert fit.indices.max(axis=0).tolist() == [2, 2] and fit.integral() == pytest.approx(1 / 9)
    assert fit([[0.5, -1]]) == pytest.approx(0.25)
    again, plain = (trial(each, nodes=points, m=9) for each in (fit.space, space))
    assert again["worst_case_error"] == plain["worst_case_error"]


def test_the_errors_of_a_test_function_are_those_of_the_chosen_set():
    space, box = Space(2, 1), dense.box(Space(2), 2)
    x = (np.arange(2**16) + 0.5) / 2**16
    factor = 15 / (4 * math.sqrt(3)) * 5**0.75 * np.maximum(0.2 - (x - 0.5) ** 2, 0)
    squares = np.abs(factor @ dense.axis_values("fourier", np.arange(3), x) / 2**16) ** 2
    found = trial(space, 100, m="max degree 2", function="kink")
    assert found["truncation_error"] ** 2 == pytest.approx(
        1 - squares[abs(box)].prod(1).sum(), 1e-5
    )


@pytest.mark.parametrize(
    "space, top, kind, n, rule",
    [
        (Space(1, 0.3, "legendre", "exponential"), 90, "halton", 6, "n"),
        (Space(1, 4), 150, "lattice", 7, "degree 3"),
        (Space(2, 0.8, "hermite", "exponential"), 36, "christoffel", 6, "degree 2"),
    ],
)
def test_interpolation_is_a_trial_like_any_other(space, top, kind, n, rule):
    assert (
        len(assert_as_dense(space, top, n, kind, rule, ["worst_case", "worst_case_integration"]))
        == n
    )


def spaces():
    yield from (Space(2, s, "sobolev", gamma=gamma) for s, gamma in [(1, None), (2, 0.5)])
    yield from (Space(2, 0.8, "hermite"), Space(2, 0.1, "hermite", "exponential", gamma=0.5))
    yield from (Space(2, 1.3, norm="isotropic"), Space(3, 1.3, "sphere"))
    yield from (
        Space(2, 0.2, basis, "exponential") for basis in ("fourier", "chebyshev", "legendre")
    )
    yield from (Space(2, 2, basis, length=0.2, points=CLOUD) for basis in ("matern", "gaussian"))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("space", list(spaces()), ids=repr)
def test_every_quantity_works_on_every_node_type_or_gives_a_reason(space):
    worked = set()
    for kind in NODE_TYPES.built_in:
        try:
            found = trial(space, 60, kind, 5, quantities=EVERYTHING)
        except (NotApplicable, SingularError) as reason:
            assert kind in str(reason).lower() or isinstance(reason, SingularError)
            continue
        worked.add(kind)
        names = ["worst_case", "worst_case_integration", "optimal", "optimal_integration"]
        # A node at which the basis overflows leaves the optimal method a wide bracket.
        sizes = np.abs(nodes_of(space, 60, kind, 5)[0].points)
        overflows = sizes.max() > 1000 or (np.minimum(sizes, 36) ** 2).sum(axis=1).max() > 1380
        for name in names[: 2 if overflows else 4]:
            assert 0 < found[f"{name}_error_upper"] <= 1.001 * found[f"{name}_error"], (kind, name)
        assert found["optimal_error"] <= found["worst_case_error_upper"]
        assert found["sigma"] <= found["worst_case_error_upper"]
    assert worked >= {"random", "christoffel", "importance", "subsampled"}


@pytest.mark.parametrize(
    "space, function, m, truncation",
    [
        # exp(x) has the Hermite coefficients sqrt(e / k!).
        (
            Space(1, 1, "hermite"),
            lambda x: np.exp(x[:, 0]),
            12,
            (np.e**2 * special.gammainc(12, 1)) ** 0.5,
        ),
        (Space(3, 2, "sphere"), lambda x: x[:, 0] ** 2, 4, math.sqrt(4 / 45)),
        (Space(1, 2, "sobolev"), lambda x: x[:, 0] ** 2, 2, math.sqrt(1 / 180)),
    ],
    ids=["hermite", "sphere", "sobolev"],
)
@pytest.mark.slow
def test_a_users_function_has_its_truncation_error(space, function, m, truncation):
    found = trial(space, 200, "importance", m, function=function, quantities=[])
    assert found["estimate_reliable"]
    assert found["truncation_error"] == pytest.approx(truncation, rel=0.015)
    (points, scales, _), _ = nodes_of(space, 200, "importance", m)
    fit = solvers.fit(
        space, points[scales > 0], function(points[scales > 0]), m, weights=scales[scales > 0] ** 2
    )
    integral = math.sqrt(np.e) if space.basis == "hermite" else 1 / 3
    missed = abs(fit.integral() - integral) - found["integration_error"]
    assert abs(missed) <= 5 * found["integration_error_stderr"] + 1e-12


def test_on_a_cloud_a_users_function_has_exact_errors():
    space, values = Space(2, 2, "matern", points=CLOUD), np.sin(5 * CLOUD[:, 0])
    found = trial(space, nodes=CLOUD[:40], m=8, function=lambda x: np.sin(5 * x[:, 0]))
    fit = solvers.fit(space, CLOUD[:40], values[:40], 8)
    assert found["l2_error"] == pytest.approx(np.sqrt(np.mean((fit(CLOUD) - values) ** 2)))
    assert found["integration_error"] == pytest.approx(abs(np.mean(fit(CLOUD) - values)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind, s, norm",
    [("christoffel", 7, None), ("importance", 3, None), ("importance", 0.02, "exponential")],
)
def test_hermite_degrees_beyond_overflow_have_their_errors(kind, s, norm):
    space, n, m, k = Space(1, s, "hermite", norm), 2500, 420, np.arange(2600)
    found, x = trial(space, n, kind, m), nodes_of(space, n, kind, m)[0].points[:, 0]
    rows, eigenvalues = dense.hermite_functions(x, len(k)), dense.eigenvalues(space, k[:, None])
    density = (rows[:, :m] ** 2).mean(axis=1)
    if kind == "importance":
        density += rows[:, m:] ** 2 @ eigenvalues[m:] / eigenvalues[m:].sum()
    expected = dense.errors(rows, eigenvalues, k < m, 1.0 * (k == 0), (density + 1e-300) ** -0.5)
    assert np.abs(x).max() > 40
    assert_holds(found, "worst_case_error", expected[0], slack=1e-4)
    assert_holds(found, "worst_case_integration_error", expected[1], slack=1e-3)


@pytest.mark.slow
def test_a_function_is_sampled_where_the_basis_is_damped():
    def last(x):
        return dense.hermite_functions(x[:, 0], 350)[:, -1] * np.exp(x[:, 0] ** 2 / 4)

    found = trial(Space(1, 1, "hermite"), 1000, "christoffel", 350, function=last, quantities=[])
    assert found["l2_error"] < 1e-9


def test_a_test_function_has_its_isotropic_norm():
    k = np.arange(-400.0, 401)
    squares = 1663200 / (6 * 655177) * np.sinc(k / 6) ** 12
    for s in (1.5, 2):
        expected = squares @ (1 + k[:, None] ** 2 + k**2) ** s @ squares
        found = trial(Space(2, s, norm="isotropic"), 20, m=1, function="bspline6", quantities=[])
        assert found["function_norm"] ** 2 == pytest.approx(expected, rel=1e-12)
    # Near the end of its range, the norm of `kink` comes from far out on each axis alone.
    near_end, alone = (
        trial(space, 20, m=1, function="kink", quantities=[])["function_norm"]
        for space in (Space(2, 1.4999, norm="isotropic"), Space(1, 1.4999))
    )
    assert near_end**2 == pytest.approx(2 * alone**2, rel=1e-3)


def test_the_bounds_take_each_spaces_own_christoffel_function():
    def bound(sigma, peak):
        return math.sqrt(2900 * max(sigma**2, math.log(800) / 100 * peak))

    degrees = np.arange(3, 10**6)
    peak = np.sum((2 * degrees + 1) / (1.0 + degrees * (degrees + 1)) ** 2)
    found = trial(Space(3, 2, "sphere"), 100, m=9, quantities=[])
    assert found["bound_worst_case"] == pytest.approx(bound(1 / 13, peak))
    eigenvalues, vectors = np.linalg.eigh(dense.matern(1, 0.1)(CLOUD, CLOUD) / 300)
    peak = np.max(300 * vectors[:, :-9] ** 2 @ eigenvalues[:-9])
    found = trial(Space(2, 2, "matern", length=0.1, points=CLOUD), 100, m=9, quantities=[])
    assert found["bound_worst_case"] == pytest.approx(bound(eigenvalues[-10] ** 0.5, peak))


def test_the_hermite_bounds_need_the_papers_density():
    plain, weighted = (
        trial(Space(1, 1, "hermite"), 10**4, kind, 3, quantities=[])
        for kind in ("random", "importance")
    )
    bounds = [name for name in plain if name.startswith("bound") and name != "bound_constant"]
    assert np.isnan([plain[name] for name in bounds]).all() and not plain["theory_applies"]
    assert weighted["bound_worst_case"] == pytest.approx(math.sqrt(5000) / 4)
    assert weighted["theory_applies"]


def test_the_calculator_counts_the_singular_numbers_of_each_space():
    assert solvers.information_complexity(Space(3, 2, "sphere"), 1 / 13) == 9
    assert solvers.information_complexity(Space(2, 2, norm="isotropic"), 0.19) == 13
    needed = solvers.required_nodes(Space(3, 4, "sphere"), 0.1)
    assert needed.bound <= 0.1 and needed.m < needed.n
