"""`sweep show`: which trial it draws, and what the picture holds."""

import numpy as np
import pytest

import solvers
import storage.dataset
import sweep
from sweep.report import show
from sweep.results.stored_trial import rebuilt_cell
from sweep.results.worst_trial import worst_trial
from tests.sweep.helpers import command, small_spec

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("show") / "x.zarr"
    spec = small_spec(["worst_case", "stability"], d=1, s=2, n=[12, 20], m_rule=[5, 15])
    sweep.run(spec | {"space": {"basis": ["fourier", "legendre"]}}, path, client, quiet=True)
    return path


def scene(path):
    ds = sweep.open(path)
    labels, _ = worst_trial(ds, [])
    return show.scene_of(rebuilt_cell(ds.attrs, labels, path), labels["seed"]), ds.sel(labels)


def test_it_draws_the_worst_trial_and_says_which(store, capsys):
    errors = sweep.open(store).worst_case_error.to_series()
    space, _, _, n, _, m, seed = errors.idxmax()
    status, output = command(capsys, "show", store)
    trial = f"space={space}, d=1, s=2, n={n}, nodes=random, m_rule={m}, seed={seed}"
    assert status == 0 and f"Trial: {trial}, the worst of {errors.count()}" in output
    assert store.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert worst_trial(sweep.open(store), [trial])[0]["seed"] == seed


@pytest.mark.parametrize("suffix, start", [("pdf", b"%PDF"), ("SVG", b"<?xml")])
@pytest.mark.slow
def test_a_selection_and_a_format(store, tmp_path, capsys, suffix, start):
    file = tmp_path / f"x.{suffix}"
    selection = "--select", "space=Fourier", "n=2e1", "--select", "m-rule=5, seed=2"
    status, output = command(capsys, "show", store, *selection, "-o", file)
    assert (
        status == 0 and "space=fourier, d=1, s=2, n=20, nodes=random, m_rule=5, seed=2\n" in output
    )
    assert file.read_bytes().startswith(start)


@pytest.mark.slow
def test_a_lazy_store_without_errors_goes_by_stability(store, monkeypatch):
    least = sweep.open(store).eig_min.where(lambda _: sweep.open(store).status == 1).min()
    monkeypatch.setattr(storage.dataset, "_LOADED_BYTES", 0)
    ds = sweep.open(store).drop_vars("worst_case_error")
    labels, why = worst_trial(ds, [])
    assert "by eig_min" in why and sweep.open(store).eig_min.sel(labels).compute() == least
    assert "the first of" in worst_trial(ds.drop_vars("eig_min"), [])[1]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--select", "n"], "as in n=100"),
        (["--select", "node=random"], "did you mean 'nodes'"),
        (["--select", "n=13"], "--select n=13: the store has n = 12, 20"),
        (["--select", "n=many"], "--select n=many"),
        (["--select", "seed=9"], "no such seed"),
        (["--select", "space=sphere"], "Allowed: fourier, legendre"),
        (["--select", "n=12", "n=20"], "two labels of n"),
        (["--select", "n=12", "m_rule=15"], "status: skipped"),
        (["-o", "x.jpg"], ".png, .pdf or .svg"),
        (["-o", "absent/x.png"], "there is no folder"),
    ],
)
def test_bad_input(store, capsys, arguments, message):
    status, output = command(capsys, "show", store, *arguments)
    assert status == 2 and message in output, output


def test_the_curves_are_those_of_the_stored_weighted_trial(tmp_path, client, capsys, monkeypatch):
    spec = small_spec(["worst_case"], d=1, s=2, n=15, nodes="christoffel", m_rule=4)
    sweep.run(spec | {"space": {"basis": "legendre"}}, tmp_path / "x.zarr", client)
    monkeypatch.setattr(show, "_QUIET_SECONDS", 0)
    found, trial = scene(tmp_path / "x.zarr")
    assert "Evaluating the pointwise error: about" in capsys.readouterr().err
    x, nodes = found.view.points[:, 0], found.nodes[:, 0]
    samples = np.interp(nodes, x, found.worst)
    fit = np.polynomial.Polynomial.fit(nodes, samples, 3, w=np.sqrt(found.weights))
    np.testing.assert_allclose(found.fit, fit(x), atol=1e-3 * abs(found.worst).max())
    error = abs(found.worst - found.fit)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(trial.worst_case_error.item(), rel=2e-3)
    assert (error <= found.bound).all()


CLOUD = np.random.default_rng(0).random((150, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "space, grid, words",
    [
        ({}, {"d": 2, "m_rule": "file:indices.txt"}, ""),
        ({}, {"d": 4}, "Slice at"),
        ({"basis": "sphere"}, {"d": 3}, ""),
        ({"basis": "hermite"}, {"d": 1, "nodes": "importance"}, "exp(−|x|²/4)"),
        ({"basis": "legendre"}, {"d": 1, "s": 1}, "infinite on the boundary"),
        ({"basis": "wavelet", "order": 1}, {"d": 1, "s": 1}, ""),
        ({"basis": "matern", "points": CLOUD[:, :1]}, {"d": 1}, ""),
        ({"basis": "matern", "points": CLOUD}, {"d": 3}, "first two coordinates"),
    ],
)
def test_every_kind_of_picture(tmp_path, monkeypatch, client, capsys, space, grid, words):
    monkeypatch.chdir(tmp_path)
    np.savetxt("indices.txt", [[0, 0], [1, 0], [0, 1], [3, 1]], "%d")
    if "points" in space:
        np.savetxt("cloud.csv", space["points"], delimiter=",")
        space = space | {"points": "cloud.csv"}
    spec = small_spec(["worst_case"], **{"s": 2, "n": 40, "m_rule": 4, "seeds": 1} | grid)
    stored = sweep.run(spec | {"space": space}, "x.zarr", client).squeeze()
    status, output = command(capsys, "show", "x.zarr")
    assert status == 0 and words in output, output
    error = float(output.partition("L2 error ")[2].split()[0].rstrip("."))
    assert stored.worst_case_error * (1 - 1e-3) <= error <= stored.worst_case_error_upper * 1.00001


@pytest.mark.slow
def test_a_slice_goes_through_the_largest_error_along_the_axes_that_matter(tmp_path, client):
    space = {"gamma": [1e-4, 1, 1e-4, 1]}
    spec = small_spec([], d=4, s=2, n=30, m_rule=5, seeds=1) | {"space": space}
    sweep.run(spec, tmp_path / "x.zarr", client)
    found, _ = scene(tmp_path / "x.zarr")
    fit = solvers.fit(solvers.Space(4, 2, **space), found.nodes, np.zeros(30), 5)
    elsewhere = fit.error_bound(np.random.default_rng(1).random((2000, 4)))
    assert found.view.axes == (1, 3) and found.bound.max() >= 0.99 * elsewhere.max()
