"""Several spaces in one store, against runs of each space alone and against dense algebra."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.plan import make_plan
from sweep.report import error_curves
from sweep.report.panels import error_galleries
from sweep.results.merge import merge
from sweep.results.repair import check, repair
from sweep.schema.variables import Status
from sweep.spec import load_spec, spec_toml
from sweep.statistics import convergence_rates
from sweep.statistics.conclusions import Conclusions
from tests.sweep.helpers import assert_same, command, count, files_of, small_spec
from tests.sweep.results.test_kills import killed

pytestmark = pytest.mark.filterwarnings("ignore:Note")

TABLES = {
    "fourier": {},
    "fourier korobov": {"norm": "korobov"},
    "poly": {"name": "poly", "basis": "legendre"},
}
GRID = {"d": 1, "n": [20, 40, 80], "m_rule": 4, "function": "kink", "seeds": 2}


def spec_of(space, quantities=("stability", "worst_case"), **grid):
    return small_spec(quantities, **GRID | grid) | {"space": space}


@pytest.fixture(scope="module")
def stores(tmp_path_factory, client):
    """A store for each space, and `all.zarr`."""
    folder = tmp_path_factory.mktemp("spaces")
    sweep.run(spec_of(list(TABLES.values())), folder / "all.zarr", client, quiet=True)
    for label, table in TABLES.items():
        functions = [] if label == "poly" else "kink"
        sweep.run(spec_of(table, function=functions), folder / label, client, quiet=True)
    return folder


def copy_of(store, tmp_path):
    return shutil.copytree(store, tmp_path / "store.zarr")


@pytest.mark.parametrize(
    ("space", "labels"),
    [
        ({"norm": ["plain", "star"]}, ["fourier", "fourier star"]),
        ([{}, {"basis": "Fourier", "norm": "plain"}], ["fourier"]),
        ([{}, {"name": "torus"}], ["torus"]),
        ([{"basis": "wavelet"}, {"basis": "wavelet", "order": 2}], ["wavelet order=2"]),
        ({"name": "a", "basis": ["fourier", "legendre"]}, ["a fourier", "a legendre"]),
        ([{"gamma": [1, 0.5]}, {"gamma": "j^-2"}], ["fourier gamma=1,0.5", "fourier gamma=j^-2"]),
    ],
)
def test_labels(space, labels):
    plan = make_plan(load_spec(small_spec() | {"space": space}))
    assert list(plan.spaces) == labels
    # Releases of format 2 read a stored spec only if its space is one table.
    assert isinstance(plan.spec.as_written()["space"], dict) == (len(labels) == 1)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ([{"name": "a"}, {"name": "a", "norm": "star"}], "two spaces have the label 'a'"),
        ([{"name": "a"}, {"name": "b"}], "'a' and 'b' are equal"),
        ([{}, {"basis": "fourrier"}], r"\[space\] basis: unknown basis 'fourrier'"),
        ({"norm": []}, "the list for norm is empty"),
        ({"name": 3}, "3 is not a label"),
        ([], "at least one space"),
        ("legendre", "is not a table"),
    ],
)
def test_unfit_tables_are_refused(space, message):
    with pytest.raises(sweep.InputError, match=message):
        make_plan(load_spec(small_spec() | {"space": space}))


def test_each_space_has_the_values_of_its_own_run(stores):
    whole = sweep.open(stores / "all.zarr")
    assert whole.status.dims == ("space", "d", "s", "n", "nodes", "m_rule", "seed")
    assert whole.space.values.tolist() == list(TABLES) and "basis" not in whole.attrs
    assert whole.attrs["spaces"]["fourier korobov"] == {"basis": "fourier", "norm": "korobov"}
    assert whole.attrs["format_version"] == 3
    for label in TABLES:
        alone, part = sweep.open(stores / label), whole.sel(space=label, drop=True)
        assert "space" not in alone.dims and alone.attrs["format_version"] == 2
        assert_same(alone, part[list(alone.data_vars)])
        rates = (convergence_rates(ds).rate for ds in (alone, part))
        xr.testing.assert_allclose(*rates)
    # The fifth largest of (1 + k^2)^(-1/2), of 1/|k|, and of (1 + k (k + 1))^(-1/2).
    np.testing.assert_allclose(whole.sigma.sel(n=20).squeeze(), [5**-0.5, 1 / 2, 21**-0.5])
    xr.testing.assert_equal(
        xr.open_zarr(stores / "all.zarr").eig_min.variable, whole.eig_min.variable
    )


def test_a_function_is_skipped_in_a_space_that_it_does_not_suit(stores):
    errors = sweep.open(stores / "all.zarr").l2_error
    assert errors.sel(space="poly").isnull().all() and errors.sel(space="fourier").notnull().all()
    (note,) = make_plan(load_spec(spec_of(list(TABLES.values())))).notes
    assert "'kink' is skipped in the space 'poly'" in note
    with pytest.raises(sweep.InputError, match="does not fit any of the spaces"):
        make_plan(load_spec(spec_of({"basis": ["legendre", "chebyshev"]})))


def test_exclude_takes_a_space():
    spec = spec_of(list(TABLES.values()), exclude={"space": "poly", "n": 40})
    skipped = [cell.labels for cell in make_plan(load_spec(spec)).cells if cell.cell is None]
    assert [(labels.space, labels.n) for labels in skipped] == [("poly", 40)]
    with pytest.raises(sweep.InputError, match="unknown space 'polly'; did you mean 'poly'"):
        make_plan(load_spec(spec_of(list(TABLES.values()), exclude={"space": "polly"})))


def test_merging_joins_spaces(stores, tmp_path):
    target = copy_of(stores / "poly", tmp_path)
    merge([stores / "fourier korobov", stores / "fourier"], target)
    assert_same(sweep.open(target), sweep.open(stores / "all.zarr"))
    assert not check(target)


def test_a_store_of_one_space_gains_the_axis(stores, tmp_path, client):
    store = copy_of(stores / "fourier korobov", tmp_path)
    before, stale = sweep.open(store), xr.open_zarr(store, chunks=None)
    ds = sweep.run(spec_of(list(TABLES.values())), store, client, quiet=True)
    assert_same(ds, sweep.open(stores / "all.zarr"))
    xr.testing.assert_equal(ds.seconds.sel(space="fourier korobov", drop=True), before.seconds)
    assert "norm" not in ds.attrs and not check(store)
    with pytest.raises(RuntimeError):
        stale.eig_min.load()
    with pytest.warns(UserWarning, match="the space 'legendre' under the label 'poly'"):
        spec = spec_of({"basis": "legendre"}, function=[], seeds=3)
        more = sweep.run(spec, store, client, quiet=True)
    assert (more.status.sel(seed=2) == Status.OK).sum("n").values.ravel().tolist() == [0, 0, 3]
    assert_same(more.sel(seed=[0, 1]), ds)


def test_a_store_of_format_1_gains_the_axis(stores, tmp_path):
    store = copy_of(Path(__file__).parents[1] / "data/format-1.zarr", tmp_path)
    old = sweep.open(store)
    merge([stores / "poly"], store)
    new = sweep.open(store).sel(space="fourier", drop=True)
    assert_same(old, new[list(old.data_vars)].sel({dim: old[dim] for dim in old.dims}))
    assert not check(store)


def test_a_label_keeps_its_meaning(stores, tmp_path, client):
    for name, table, message in (
        ("all.zarr", {"name": "poly", "norm": "star"}, "'poly' stands for two spaces"),
        ("fourier", {"norm": "star"}, r"norm is 'plain'.*a table \[\[space\]\] for each"),
    ):
        store = shutil.copytree(stores / name, tmp_path / name)
        before = files_of(store)
        with pytest.raises(sweep.InputError, match=message):
            sweep.run(spec_of(table), store, client)
        assert files_of(store) == before


def test_a_node_file_is_read_for_each_space(tmp_path, client):
    x = np.linspace(-0.45, 0.4, 20) + np.sin(np.arange(20)) / 100
    np.savetxt(file := tmp_path / "nodes.txt", x)
    np.savetxt(wide := tmp_path / "wide.txt", 2 * x)
    grid = {"n": 20, "m_rule": 3, "function": [], "seeds": 1, "quantities": ["stability"]}
    sweep.run(spec_of({}, nodes=file, **grid), tmp_path / "x.zarr", client, quiet=True)
    spec = spec_of({"basis": ["fourier", "legendre"]}, nodes=[file, wide], **grid)
    with pytest.warns(UserWarning, match="taken modulo 1"):
        ds = sweep.run(spec, tmp_path / "x.zarr", client, quiet=True).squeeze()
    assert ds.status.values.tolist() == [[Status.OK, Status.SKIPPED], [Status.OK, Status.OK]]
    fourier = np.exp(2j * np.pi * np.outer(x, [-1, 0, 1]))
    legendre = np.polynomial.legendre.legvander(x, 2) * np.sqrt([1, 3, 5])
    least = [np.linalg.svd(matrix)[1][-1] ** 2 / 20 for matrix in (fourier, legendre)]
    np.testing.assert_allclose(ds.eig_min[:, 0], least, rtol=1e-9)
    np.savetxt(file, x % 1)  # the same nodes for one space, and others for the other
    with pytest.raises(sweep.InputError, match="has changed"):
        sweep.run(spec, tmp_path / "x.zarr", client)


@pytest.mark.slow
def test_the_commands_name_the_spaces(stores, tmp_path, capsys):
    store = stores / "all.zarr"
    status, output = command(capsys, "stats", store, "--csv", tmp_path / "all.csv")
    assert status == 0 and "fourier korobov" in output
    rows = pd.read_csv(tmp_path / "all.csv").query("quantity == 'eig_min'")
    assert set(rows["space"]) == set(TABLES) and set(rows["trials"]) == {2}

    options = "--n", 20, "--seed", 1, "--output"
    status, output = command(capsys, "nodes", store, *options, tmp_path / "all.npy")
    assert status == 2 and "choose one with --space" in output
    command(capsys, "nodes", store, "--space", "poly", *options, tmp_path / "all.npy")
    command(capsys, "nodes", stores / "poly", *options, tmp_path / "one.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "all.npy"), np.load(tmp_path / "one.npy"))

    written = sweep.open(store).attrs["specs"][0]
    (tmp_path / "again.toml").write_text(spec_toml(written))
    assert load_spec(tmp_path / "again.toml").as_written() == written
    assert "Slowest:      space=" in command(capsys, "plan", tmp_path / "again.toml")[1]


def test_figures_set_the_spaces_side_by_side(stores):
    from matplotlib.figure import Figure

    ds = sweep.open(stores / "all.zarr")
    galleries = [
        g
        for g in error_galleries(ds, Conclusions(ds, {}, 0.95), None)
        if g.title == "worst-case L2 error"
    ]
    (row,) = next(g for g in galleries if g.section == "Error curves").rows(6)
    assert [panel["space"] for panel in row] == list(TABLES)
    assert next(g for g in galleries if g.section == "Spaces").rows(6)
    ax = error_curves(ds, hue="space", ax=Figure().subplots())
    curves = dict(zip(*reversed(ax.get_legend_handles_labels()), strict=True))
    medians = ds.worst_case_error.sel(space="poly").median("seed").squeeze()
    np.testing.assert_allclose(curves["poly (2 trials)"].get_ydata(), medians)


def test_a_repair_restores_the_axis_and_what_each_spec_asked_for(stores, tmp_path, client):
    store = copy_of(stores / "all.zarr", tmp_path)
    whole = sweep.run(spec_of({"norm": "korobov"}, seeds=3), store, client, quiet=True)
    for name in ("space", "status", "ledger/measured"):
        for file in (store / name).rglob("*"):
            if file.is_file() and file.name != "zarr.json":
                file.unlink()
    assert repair(store)[1] == count(whole, Status.OK) == 21
    assert ((sweep.open(store).status == Status.PENDING) == (whole.status == Status.OK)).all()


@pytest.mark.slow
def test_rare_failures_of_each_space(tmp_path, client):
    def estimate(space, store=None):
        spec = {"space": space, "grid": {"d": 1, "n": 20, "m_rule": 2}}
        return sweep.rare_failure_probability(spec, "unstable", store, client, particles=50)

    alone = estimate({"basis": "legendre"}, tmp_path / "x.zarr")
    both = estimate({"basis": ["fourier", "legendre"]}, tmp_path / "x.zarr")
    xr.testing.assert_equal(both.sel(space="legendre", drop=True), alone)
    xr.testing.assert_equal(both.sel(space="fourier", drop=True), estimate({}))
    # Kluyver's formula
    assert both.probability.sel(space="fourier").item() == pytest.approx(5.43e-3, rel=0.4)


@pytest.mark.slow
def test_a_kill_while_the_axis_is_added_loses_nothing(stores, tmp_path):
    def work(store):
        merge([stores / "all.zarr"], store)

    store = copy_of(stores / "fourier", tmp_path)
    before, whole = sweep.open(store), sweep.open(stores / "all.zarr")
    versions = set()
    for copy in killed(store, work)[::12]:
        ds = sweep.open(copy)
        versions.add(json.loads((copy / "zarr.json").read_text())["attributes"]["format_version"])
        assert_same(before, ds.sel(space="fourier", drop=True) if "space" in ds.dims else ds)
        work(copy)
        assert_same(sweep.open(copy), whole)
    assert versions == {2, 3}
