"""Stores of format 1, and stores that lack variables and measures or never got any."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import solvers
import storage.dataset
import sweep
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.errors import InputError
from sweep.legacy.upgrade import DERIVATIONS
from sweep.plan import make_plan
from sweep.results.binding import bind
from sweep.results.ledger import open_results
from sweep.results.merge import merge
from sweep.schema.variables import Status
from sweep.spec import load_spec
from tests.storage.helpers import open_plainly
from tests.sweep.helpers import assert_same, command, count, files_of, small_spec

DATA = Path(__file__).parents[2] / "data"
OLD_SPEC = small_spec(n=[30, 60], function="kink", seeds=2)


class Size(solvers.Quantity):
    name = "size"
    variables = {"columns": "columns of L", "nothing": "never a number"}
    may_be_nan = True

    def compute(self, batch):
        return np.tile([batch.cells[0].m, np.nan], (len(batch), 1, 1))


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(DATA / "format-1.zarr", tmp_path / "old.zarr")


@pytest.fixture
def size():
    solvers.register(Size)
    yield
    QUANTITIES.pop("size", None)


def reading_commands(store):
    folder = store.parent
    return {
        "status": [],
        "check": [],
        "stats": [],
        "report": ["--output", folder / "report.html", "--panels", 1],
        "nodes": ["--n", 30, "--output", folder / "rule.csv"],
        "merge": ["--output", folder / "merged.zarr"],
    }


def test_format_1_is_read_whole_and_left_as_it_is(old, capsys):
    before = files_of(old)
    xr.testing.assert_identical(sweep.open(old), open_plainly(old))
    for name, options in reading_commands(old).items():
        assert command(capsys, name, old, *options)[0] == 0, name
    with pytest.raises(InputError, match="gamma is None"):
        sweep.run(OLD_SPEC | {"space": {"gamma": 0.5}}, old)
    assert files_of(old) == before
    assert sweep.open(old).attrs["format_version"] == 1
    assert sweep.open(old.with_name("merged.zarr")).attrs["format_version"] == 2


def test_old_and_new_stores_merge_either_way(old, tmp_path, client):
    new, both = tmp_path / "new.zarr", tmp_path / "both.zarr"
    sweep.run(small_spec(n=[30, 60], function="kink", seeds=[2]), new, client)
    whole = sweep.run(small_spec(n=[30, 60], function="kink", seeds=3), both, client)
    merge([DATA / "format-1.zarr"], new)
    merge([both], old)
    for store in (old, new):
        assert_same(sweep.open(store), whole)
        assert sweep.open(store).attrs["format_version"] == 2


def test_a_store_gains_a_users_quantity_and_merges_without_it(old, tmp_path, client, capsys, size):
    assert "columns" not in sweep.run(OLD_SPEC, old, client)
    spec = OLD_SPEC | {"measure": {"quantities": ["size"]}}
    ds = sweep.run(spec, old, client)
    assert (ds["columns"] == ds.m).all() and ds.nothing.isnull().all()

    del QUANTITIES["size"]
    merge([DATA / "format-1.zarr", old], merged := tmp_path / "merged.zarr")
    xr.testing.assert_equal(sweep.open(merged), ds)
    for name in ("check", "stats"):
        assert command(capsys, name, merged)[0] == 0
    shutil.rmtree(merged / "columns")
    assert "4 trials made pending" in command(capsys, "check", merged, "--repair")[1]

    solvers.register(Size)
    assert_same(sweep.run(spec, merged, client), ds)
    del QUANTITIES["size"]
    solvers.register(type("Other", (Size,), {"variables": {"rows": "rows of L"}}))
    with pytest.raises(InputError, match=r"'size' has the variables \['columns', 'nothing'\]"):
        sweep.run(spec, merged, client)


def test_a_dataset_that_was_open_before_an_extension(old, client, monkeypatch):
    plain, snapshot = xr.open_zarr(old), sweep.open(old)
    monkeypatch.setattr(storage.dataset, "_LOADED_BYTES", 0)
    lazy = sweep.open(old)
    for n in ([20, 30, 60], [10, 20, 30, 60]):
        sweep.run(small_spec(n=n, function="kink", seeds=2), old, client)
        for name in ("status", "eig_min", "sigma"):
            with pytest.raises((RuntimeError, ValueError)):
                plain[name].compute(scheduler="synchronous")
            with pytest.raises(ValueError, match="extended or repaired after it was opened"):
                lazy[name].compute(scheduler="synchronous")
    assert snapshot.equals(open_plainly(DATA / "format-1.zarr"))


def test_a_store_whose_first_run_died_early(tmp_path, old, client, capsys):
    store = tmp_path / "early.zarr"
    with open_results(store):
        pass
    expected = {
        "status": (0, "0 trials"),
        "check": (0, "intact"),
        "stats": (0, "no measured trial yet"),
        "report": (0, "Wrote"),
        "nodes": (2, "no trial"),
        "merge": (2, "all empty"),
    }
    for name, options in reading_commands(store).items():
        status, output = command(capsys, name, store, *options)
        assert status == expected[name][0] and expected[name][1] in output, (name, output)
    assert sweep.open(store).status.size == 0
    merge([store, old], tmp_path / "merged.zarr")
    assert count(sweep.open(tmp_path / "merged.zarr"), Status.OK) == 4
    assert count(sweep.run(small_spec(), store, client), Status.OK) == 3


def test_a_store_whose_first_run_died_before_its_first_result(tmp_path, capsys):
    store = tmp_path / "early.zarr"
    with (
        open_results(store) as writer,
        bind(plan := make_plan(load_spec(OLD_SPEC)), writer) as bound,
    ):
        bound.ask(plan.cells, bound.seeds, retry_failed=False)
    assert count(sweep.open(store), Status.PENDING) == 4
    for name, options in reading_commands(store).items():
        status, output = command(capsys, name, store, *options)
        assert status == (2 if name == "nodes" else 0), (name, output)


def test_old_estimates_are_never_called_reliable(tmp_path, client, capsys):
    def smooth(x):
        return np.cos(2 * np.pi * x[:, 0])

    store, other = tmp_path / "x.zarr", tmp_path / "other.zarr"
    new = sweep.run(small_spec(d=1, function=smooth, seeds=[1]), other, client)
    assert new.estimate_reliable.all()
    sweep.run(small_spec(d=1, function=smooth, seeds=1), store, client)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 1
    for name in DERIVATIONS:
        root["consolidated_metadata"]["metadata"].pop(name, None)
    (store / "zarr.json").write_text(json.dumps(root))

    merge([store], other)
    for ds in (sweep.open(other), sweep.run(small_spec(d=1, function=smooth), store, client)):
        assert not ds.estimate_reliable.any()
        assert ds.l2_error_stderr.squeeze().isnull().values.tolist()[:2] == [True, False]
    assert "they come from a store of format 1" in capsys.readouterr().out
