"""Spheres, clouds, users' kernels and index sets in a sweep."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import solvers
import sweep
from solvers.bases.catalogue import BASES
from solvers.bases.legendre import Legendre
from sweep.execution import clouds
from sweep.execution.recorder import Recorder
from sweep.inputs.node_files import UNBOUNDED, read_node_file
from sweep.plan import make_plan
from sweep.results.merge import merge
from sweep.results.repair import check
from sweep.schema.variables import Status
from sweep.spec import load_spec, spec_toml
from sweep.statistics import convergence_rates
from sweep.statistics.comparison import median_rows, rankings
from tests.solvers.spaces import dense
from tests.sweep.helpers import command, files_of, small_spec

DATA = Path(__file__).parents[1] / "data"
KERNELS = """
import numpy as np
from scipy.spatial.distance import cdist

def laplace(X, Y):
    return np.exp(-cdist(X, Y))

def lopsided(X, Y):
    return laplace(X, Y) * (1 + X[:, :1])

def distance(X, Y):
    return cdist(X, Y)

def broken(X, Y):
    return X.absent
"""
CLOUD = {"basis": "kernels.py:laplace", "points": "plate.csv"}


def plan_of(space, **grid):
    return make_plan(load_spec({"space": space, "grid": {"n": 40, "m_rule": 4} | grid}))


@pytest.fixture
def points(tmp_path, monkeypatch):
    """Those of `plate.csv`, which lies in the working directory beside `kernels.py`."""
    monkeypatch.chdir(tmp_path)
    Path("kernels.py").write_text(KERNELS)
    np.savetxt("plate.csv", points := np.random.default_rng(0).random((300, 2)), delimiter=",")
    return points


def cloud_spec(space=CLOUD, **grid):
    grid = {"n": 40, "m_rule": 4, "seeds": 2} | grid
    return {"space": space, "grid": grid, "measure": {"quantities": "stability"}}


@pytest.mark.slow
def test_the_reference_rows_as_one_store(tmp_path, client):
    rows = pd.read_csv(DATA / "spaces.csv", dtype={"m_rule": str})
    store, places = tmp_path / "x.zarr", []
    for number, row in enumerate(rows.itertuples()):
        space = {key: getattr(row, key) for key in ("basis", "norm", "length", "points")}
        space = {key: value for key, value in space.items() if pd.notna(value)}
        if "points" in space:
            space["points"] = str(DATA / space["points"])
        grid = {"d": row.d, "s": row.s, "n": len(np.loadtxt(DATA / row.nodes, delimiter=","))}
        grid |= {"nodes": f"file:{DATA / row.nodes}", "m_rule": row.m_rule}
        spec = {"space": space, "grid": grid}
        sweep.run(spec, tmp_path / str(number), client, quiet=True)
        places.append(grid | {"space": next(iter(make_plan(load_spec(spec)).spaces))})
    merge([tmp_path / str(number) for number in range(len(rows))], store)
    ds = sweep.open(store)
    for row, place in zip(rows.itertuples(), places, strict=True):
        trial = {name: value.item() for name, value in ds.sel(place).data_vars.items()}
        assert trial["sigma"] == pytest.approx(row.sigma, rel=1e-5)
        assert trial["eig_min"] == pytest.approx(row.eig_min, rel=1e-5)
        assert trial["worst_case_error"] <= row.worst_case_high * (1 + 1e-6)
        assert trial["worst_case_error_upper"] >= row.worst_case_low * (1 - 1e-6)


@pytest.mark.slow
def test_a_cell_without_bounds_is_whole(tmp_path, client):
    """The Hermite polynomials are unbounded, so no theorem covers unweighted nodes."""
    spec = small_spec(m_rule=3) | {"space": {"basis": "hermite"}}
    ds = sweep.run(spec, tmp_path / "x.zarr", client, quiet=True)
    assert ds.bound_individual.isnull().all() and not check(tmp_path / "x.zarr")
    merge([tmp_path / "x.zarr"], tmp_path / "y.zarr")
    assert sweep.open(tmp_path / "y.zarr").equals(ds)


def test_a_d_or_s_that_does_not_suit_a_space_is_skipped():
    spaces = [{"basis": ["sphere", "sobolev"]}, {"basis": "hermite", "norm": "exponential"}]
    plan = plan_of(spaces, d=[2, 3], s=[0.4, 2])
    computed = {cell.labels[:3] for cell in plan.cells if cell.cell}
    assert computed == {
        ("sphere", 3, 2),
        *(("sobolev", d, 2) for d in (2, 3)),
        *(("hermite exponential", d, s) for d in (2, 3) for s in (0.4, 2)),
    }
    reasons = {cell.labels[:3]: cell.reason for cell in plan.cells}
    assert "d = 3" in reasons["sphere", 2, 2]
    assert plan_of(spaces, d=2, s=2).spaces["sphere"] == {"basis": "sphere"}
    with pytest.raises(sweep.InputError, match="no space of the spec suits d = 3 and s = 0.4"):
        plan_of(spaces[0], d=3, s=[0.4, 2])


def test_so_it_is_in_a_spec_of_one_space():
    plan = plan_of({"basis": "sobolev"}, d=2, s=[1, 1.5])
    assert [bool(cell.cell) for cell in plan.cells] == [True, False]
    assert "s = 1 and s = 2" in plan.cells[1].reason
    with pytest.raises(sweep.InputError, match="s = 1 and s = 2"):
        plan_of({"basis": "sobolev"}, d=2, s=1.5)


@pytest.mark.slow
def test_a_test_function_is_skipped_in_a_space_that_has_none(tmp_path, client, capsys):
    spec, store = small_spec(function="kink") | {"space": {"basis": "sobolev"}}, tmp_path / "x.zarr"
    with pytest.warns(UserWarning, match="'kink' is skipped in the space 'sobolev': .* fourier"):
        ds = sweep.run(spec, store, client, quiet=True)
    assert (ds.status == Status.OK).all() and ds.l2_error.isnull().all()
    assert [command(capsys, name, store)[0] for name in ("check", "stats", "report")] == [0, 0, 0]


def test_d_may_be_left_out_only_if_every_space_fixes_it(points):
    plan = plan_of([{"basis": "sphere"}, CLOUD], s=2)
    assert {cell.labels[:2] for cell in plan.cells if cell.cell} == {
        ("sphere", 3),
        ("kernels.py:laplace points=plate.csv", 2),
    }
    assert plan.spec.as_written()["grid"]["d"] == [2, 3]
    with pytest.raises(sweep.InputError, match=r"\[grid\] d is missing"):
        plan_of([{}, CLOUD])


def test_lists_and_arrays_of_points(points):
    matern = {"basis": "matern", "length": [0.4, 1], "points": ["plate.csv"]}
    assert list(plan_of(matern, s=2).spaces) == [
        f"matern length={length} points=plate.csv" for length in (0.4, 1)
    ]
    for given, count in ((points, 1), (points.tolist(), 1), ([points, points[:99]], 2)):
        assert len(plan_of({"basis": "gaussian", "points": given}).spaces) == count


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"basis": "kernels.py:lopsided"}, "not symmetric"),
        ({"basis": "kernels.py:distance"}, "not positive"),
        ({"basis": "kernels.py:broken"}, "AttributeError"),
        ({"basis": "kernels.py:absent"}, "defines no 'absent'"),
        ({"basis": [lambda x, y: x @ y.T, lambda x, y: 1 + x @ y.T]}, "two kernels are named"),
        ({"points": "absent.csv"}, "absent.csv: cannot be read"),
        ({"points": np.zeros((10**5, 2))}, "100,000 rows"),
        ({"points": [["a"]]}, "neither a file nor an array"),
    ],
)
def test_an_unfit_kernel_or_cloud_is_refused(points, space, message):
    with pytest.raises(sweep.InputError, match=message):
        plan_of(CLOUD | space)


def test_a_kernel_from_a_file(points, client, capsys, monkeypatch):
    sent, request = [], Recorder.request
    monkeypatch.setattr(Recorder, "request", lambda *a: sent.append(r := request(*a)) or r)
    held = client.run(lambda: set(clouds._FETCHED))
    ds = sweep.run(cloud_spec(n=[40, 50, 60]), "x.zarr", client, quiet=True)
    values, vectors = np.linalg.eigh(np.exp(-cdist(points, points)) / len(points))
    np.testing.assert_allclose(ds.sigma, values[-5] ** 0.5, rtol=1e-9)
    assert (ds.attrs["basis"], ds.attrs["points"]) == tuple(CLOUD.values())
    assert ds.attrs["format_version"] == 3

    # The eigenvectors are in no task, reach a worker once, and leave the scheduler.
    assert max(len(each.cells) for each in sent) < vectors.nbytes / 10
    fetched = client.run(lambda: set(clouds._FETCHED))
    (key,) = set().union(*(fetched[worker] - held[worker] for worker in held))
    assert client.get_metadata(key) is None

    Path("moved").mkdir()
    for name in ("x.zarr", "kernels.py", "plate.csv"):
        shutil.move(name, "moved")
    options = "--n", 40, "--seed", 1, "-o", "rule.csv"
    assert command(capsys, "nodes", "moved/x.zarr", *options)[0] == 0
    rows = cdist(np.loadtxt("rule.csv", delimiter=",", skiprows=1)[:, :2], points).argmin(axis=1)
    least = np.linalg.svd(vectors[rows, -4:])[1][-1] ** 2 * len(points) / 40
    assert ds.eig_min.sel(n=40, seed=1).item() == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize("edited", ["kernels.py", "plate.csv"])
@pytest.mark.slow
def test_a_changed_kernel_or_cloud_is_refused(points, client, capsys, edited):
    sweep.run(cloud_spec(), "x.zarr", client, quiet=True)
    before, text = files_of("x.zarr"), Path(edited).read_text()
    Path(edited).write_text(text.replace("-cdist", "-2 * cdist").replace("e-01", "e-02", 1))
    with pytest.raises(sweep.InputError, match=f"{edited}.* has changed"):
        sweep.run(cloud_spec(seeds=3), "x.zarr", client)
    assert "has changed" in command(capsys, "nodes", "x.zarr", "-o", "rule.csv")[1]
    sweep.run(cloud_spec(), "y.zarr", client, quiet=True)
    with pytest.raises(sweep.InputError, match="has changed"):
        merge(["y.zarr"], "x.zarr")
    assert files_of("x.zarr") == before


def test_the_calculator_takes_a_cloud(points, capsys):
    options = "--basis", "gaussian", "--length", 0.5, "--points", "plate.csv"
    status, output = command(capsys, "bound", "-d", 2, "--sigma", 5, *options)
    values = np.linalg.eigvalsh(np.exp(-2 * cdist(points, points) ** 2) / len(points))
    assert status == 0 and f"{values[-5] ** 0.5:.6g}" in output


def test_a_large_eigenproblem_is_announced(capsys):
    plan_of({"basis": "gaussian", "points": np.linspace(0, 9, 1000)}, s=[1, 2])
    assert capsys.readouterr().err == "Solving the eigenproblem of gaussian on 1,000 points.\n"


def test_index_sets(tmp_path, client, capsys):
    indices = [[0, 0], [1, 0], [2, 0]]
    np.savetxt(file := tmp_path / "indices.txt", indices, "%d")
    spec = small_spec(["stability", "worst_case"], m_rule=["degree 1", "file:indices.txt"], seeds=1)
    (path := tmp_path / "x.toml").write_text(spec_toml(spec | {"space": {"basis": "legendre"}}))
    ds = sweep.run(path, client=client, quiet=True)
    assert ds.m.values.ravel().tolist() == [3, 3] and ds.attrs["format_version"] == 3
    (ranking,) = rankings(median_rows(ds, "worst_case_error", 0.95), ["random"])
    assert len(ranking.rows) == 2

    export = "nodes", tmp_path / "x.zarr", "--m-rule", "file:indices.txt", "-o", tmp_path / "x.npy"
    assert command(capsys, *export)[0] == 0
    x, _, weights = np.load(tmp_path / "x.npy").T
    matrix = np.polynomial.legendre.legvander(x, 2) * np.sqrt([1, 3, 5])
    np.testing.assert_allclose(weights, np.linalg.pinv(matrix)[0], rtol=1e-9)
    least = np.linalg.svd(matrix)[1][-1] ** 2 / 60
    assert ds.eig_min.sel(m_rule="file:indices.txt").item() == pytest.approx(least)

    np.savetxt(file, np.fliplr(indices), "%d")
    with pytest.raises(sweep.InputError, match="indices.txt' has changed"):
        sweep.run(path, client=client)
    assert "have changed" in command(capsys, *export)[1]


def test_a_registered_basis_is_not_taken_for_the_built_in_one(tmp_path, client, capsys):
    class Own(Legendre):
        name = "hermite"

    spec, store = small_spec() | {"space": {"basis": "hermite"}}, tmp_path / "x.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(BASES, "hermite", BASES["hermite"])
        patch.setattr(BASES, "registered", set())
        solvers.register(Own)
        ds = sweep.run(spec, store, client, quiet=True)
    assert "basis hermite" in ds.attrs["classes"] and ds.attrs["format_version"] == 2
    assert (ds.status == Status.OK).all()
    with pytest.raises(sweep.InputError, match="registered class in one and built in"):
        sweep.run(spec, store, client)
    assert "not registered" in command(capsys, "nodes", store, "-o", tmp_path / "x.csv")[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3 2\n0.5 -7.5\n2.5 1.5\n-3.5 0.5\n", [[0.5, -7.5], [2.5, 1.5], [-3.5, 0.5]]),
        ("10 20\n10 30\n20 20\n", [[10, 20], [10, 30], [20, 20]]),
        ("80 2\n0.5 -7.5\n2.5 1.5\n-3.5 0.5\n", None),
    ],
)
def test_the_size_of_a_table_is_no_node_of_an_unbounded_domain(tmp_path, text, expected):
    (file := tmp_path / "nodes.txt").write_text(text)
    if expected:
        assert read_node_file(file, [2], UNBOUNDED).points.tolist() == expected
    else:
        with pytest.raises(ValueError, match="nor the size of the table"):
            read_node_file(file, [2], UNBOUNDED)


@pytest.mark.slow
def test_rare_failures_on_a_cloud(points, client):
    spec = cloud_spec(m_rule=2, n=20, seeds=2000)
    plain = sweep.failure_probability(sweep.run(spec, "x.zarr", client, quiet=True), "unstable")
    rare = sweep.rare_failure_probability(spec, "unstable", "r.zarr", client, particles=100)
    assert rare.low.item() < plain.high.item() and plain.low.item() < rare.high.item()
    np.savetxt("plate.csv", points[1:], delimiter=",")
    with pytest.raises(sweep.InputError, match="has changed"):
        sweep.rare_failure_probability(spec, "unstable", "r.zarr", client, particles=100)


@pytest.mark.slow
def test_the_example_draws_its_spaces_side_by_side(tmp_path, client, capsys):
    (path := tmp_path / "spaces.toml").write_text(command(capsys, "example", "spaces")[1])
    ds = sweep.run(path, client=client, quiet=True)
    assert ds.sizes["space"] == 4 and (ds.status == Status.OK).all()
    # On the sphere sigma falls like m^(-s/2), and in three dimensions only like m^(-s/3).
    rates = convergence_rates(ds).rate.sel(model="power").squeeze()
    assert rates.sel(space="sphere") > rates.sel(space="fourier isotropic")
    assert command(capsys, "report", tmp_path / "spaces.zarr")[0] == 0
    page = (tmp_path / "spaces.html").read_text()
    assert "space = sobolev; " in page and ">Spaces<" in page


@pytest.mark.slow
def test_exported_weights_are_those_of_the_undamped_hermite_basis(tmp_path, client, capsys):
    grid = {"d": 1, "s": 1, "n": 3000, "nodes": "christoffel", "m_rule": 345, "seeds": 1}
    spec = {"space": {"basis": "hermite"}, "grid": grid, "measure": {"quantities": ["stability"]}}
    sweep.run(spec, tmp_path / "x.zarr", client, quiet=True)
    assert command(capsys, "nodes", tmp_path / "x.zarr", "-o", tmp_path / "rule.csv")[0] == 0
    table = pd.read_csv(tmp_path / "rule.csv", float_precision="round_trip")
    x = table.iloc[:, 0].to_numpy()
    assert np.abs(x).max() > 36
    expected = np.exp(-(x**2) / 2) / np.mean(dense.hermite_functions(x, 345) ** 2, axis=1)
    np.testing.assert_allclose(table.fit_weight, expected, rtol=1e-9, atol=1e-305)
