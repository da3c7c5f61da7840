"""A changed spec on an existing store, and stores that were run apart."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.errors import InputError
from sweep.results.messages import messages
from sweep.schema.variables import Status
from tests.storage.helpers import before_every_write, open_plainly
from tests.sweep.helpers import (
    add_hooked_nodes,
    assert_ok_trials_are_right,
    assert_same,
    command,
    count,
    files_of,
    small_spec,
    write_nodes,
)

DATA = Path(__file__).parents[1] / "data"
AXES = {
    "d": [1, 2],
    "s": [1, 2],
    "n": [30, 45, 60],
    "nodes": ["random", f"file:{DATA}/nodes/00-fourier-d2.csv"],
    "m_rule": ["3", "n/8"],
    "function": ["kink", "cusp"],
    "seeds": [0, 1, 5],
    "quantities": ["stability", "worst_case_integration"],
}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "results.zarr"


@pytest.fixture(scope="module")
def in_one_go(tmp_path_factory, client):
    return sweep.run(small_spec(**AXES), tmp_path_factory.mktemp("whole") / "x.zarr", client)


def assert_values_stay(before, after):
    after = after.sel({dim: before[dim] for dim in before.dims})
    for name in set(before.data_vars) - {"status"}:
        # A flag is false until it is computed, as a number is NaN.
        known = before[name] if before[name].dtype == bool else before[name].notnull()
        xr.testing.assert_equal(before[name].where(known), after[name].where(known))


def part_of(axis):
    smallest = 0 if axis in ("function", "quantities") else 1
    values = st.lists(st.sampled_from(AXES[axis]), min_size=smallest, unique=True)
    # A node file must suit some d of its spec.
    return values.map(lambda d: [*d, 2]) if axis == "d" else values


@pytest.mark.slow
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.fixed_dictionaries({axis: part_of(axis) for axis in AXES}), min_size=2, max_size=3)
)
def test_a_store_grown_in_steps_equals_the_one_run_in_one_go(
    tmp_path_factory, client, in_one_go, steps
):
    store, before = tmp_path_factory.mktemp("steps") / "x.zarr", None
    for step in [*steps, AXES]:
        ds = sweep.run(small_spec(**step), store, client)
        assert count(ds, Status.PENDING) == 0
        if before is not None:
            assert_values_stay(before, ds)
        before = ds
    assert_same(open_plainly(store), in_one_go)


def test_only_what_is_missing_is_computed(store, client, tmp_path, monkeypatch):
    def log(space, seeds):
        with (tmp_path / "log").open("a") as file:
            file.writelines(f"{seed}\n" for seed in seeds)

    def computed(**grid):
        (tmp_path / "log").write_text("")
        sweep.run(small_spec(nodes="hooked", **grid), store, client)
        return sorted(map(int, (tmp_path / "log").read_text().split()))

    add_hooked_nodes(monkeypatch, log)
    assert computed(seeds=[0, 4], s=[1, 2]) == [0, 4]
    assert computed(seeds=[0, 4], s=[1, 2]) == []
    assert computed(seeds=5, s=[1, 2]) == [1, 2, 3]
    assert computed(seeds=2, function="kink") == [0, 1]
    assert computed(seeds=3, function="kink") == [2]
    assert computed(seeds=5, quantities=[]) == []


def test_labels_that_no_spec_asked_for_are_skipped_until_one_does(store, client):
    sweep.run(small_spec(d=1, n=30), store, client)
    ds = sweep.run(small_spec(d=2, n=60), store, client)
    assert ds.status.squeeze().max("seed").values.tolist() == [[1, 3], [3, 1]]
    assert [(m.message, m.trials) for m in messages(store)] == [("not asked for", 6)]
    assert len(ds.attrs["specs"]) == 2
    assert count(sweep.run(small_spec(d=[1, 2], n=[30, 60]), store, client), Status.OK) == 12


def test_a_narrower_or_respelt_spec_changes_nothing(store, client):
    before = sweep.run(small_spec(n=[30, 60], function="kink", m_rule="n/4"), store, client)
    narrower = small_spec([], n=[30, 60], seeds=2, m_rule="0.25 n", exclude={"n": 30})
    xr.testing.assert_equal(sweep.run(narrower, store, client), before)


def test_more_seeds_of_a_node_file_are_copies(store, client):
    sweep.run(small_spec(nodes=AXES["nodes"][1], seeds=[1]), store, client)
    ds = sweep.run(small_spec(nodes=AXES["nodes"][1], seeds=3), store, client)
    assert count(ds, Status.OK) == 3 and len(np.unique(ds.seconds)) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"space": {"basis": "chebyshev"}}, "basis is 'fourier' in .* and 'chebyshev' in the spec"),
        ({"space": {"norm": "star"}}, "norm is 'plain'"),
        ({"space": {"anisotropy": "log2"}}, "anisotropy is None"),
        ({"measure": {"delta": 0.05}}, "delta is 0.01"),
    ],
)
def test_an_incomparable_spec_is_refused(store, client, change, message):
    sweep.run(small_spec(), store, client)
    before = files_of(store)
    with pytest.raises(InputError, match=message):
        sweep.run(small_spec(seeds=9) | change, store, client)
    assert files_of(store) == before


def test_a_node_file_may_change_its_form_but_not_its_nodes(store, client, tmp_path):
    points = write_nodes(tmp_path / "points.csv")
    spec = small_spec(nodes=f"file:{tmp_path}/points.csv")
    before = sweep.run(spec, store, client)
    np.savetxt(tmp_path / "points.csv", points, delimiter="\t", header="x\ty")
    assert sweep.run(spec, store, client).identical(before)
    write_nodes(tmp_path / "points.csv", seed=1)
    with pytest.raises(InputError, match="content of 'file:.*points.csv' has changed"):
        sweep.run(spec, store, client)


@pytest.mark.slow
def test_a_run_can_be_killed_at_every_write(store, client, tmp_path):
    """The folder as it is before each write is what a SIGKILL there would leave."""
    first, second = small_spec(n=[30, 60]), small_spec(n=[30, 45, 60], function="kink")
    snapshots, seen, writes = [], set(), itertools.count()

    def snapshot():
        # Readers do not look at the arrays' own documents, so a few such states are enough.
        files = (f for f in store.rglob("*") if f.name != "zarr.json" or f.parent == store)
        state = frozenset((file, file.stat().st_ino) for file in files if file.is_file())
        if store.exists() and (next(writes) % 20 == 0 or state not in seen):
            seen.add(state)
            snapshots.append((shutil.copytree(store, tmp_path / f"{len(snapshots)}.zarr"), spec))

    with before_every_write(snapshot):
        old = sweep.run(spec := first, store, client)
        new = sweep.run(spec := second, store, client)
    assert len(snapshots) > 60
    for number, (path, spec) in enumerate(snapshots):
        ds = open_plainly(path)
        if ds.status.size:
            assert_ok_trials_are_right(ds, new)
        if spec is second:
            xr.testing.assert_equal(ds.eig_min.sel(n=old.n), old.eig_min)
        if number % 12 == 0 or number > len(snapshots) - 4:
            assert_same(sweep.run(spec, path, client), old if spec is first else new)


def test_a_wider_spec_can_be_given_up(store, client, monkeypatch):
    before = sweep.run(small_spec(), store, client)
    with monkeypatch.context() as patch:
        patch.setattr("sweep.execution.dispatcher.Dispatcher.run", lambda *arguments: None)
        assert count(sweep.run(small_spec(["worst_case"]), store, client), Status.PENDING) == 3
    xr.testing.assert_equal(sweep.run(small_spec(), store, client), before)


def test_a_store_of_format_1_opens_and_extends(store, client, tmp_path):
    shutil.copytree(DATA / "format-1.zarr", store)
    before = open_plainly(store)
    assert before.attrs["format_version"] == 1 and count(before, Status.OK) == 4
    spec = small_spec(n=[30, 45, 60], function="kink", seeds=3)
    after = sweep.run(spec, store, client)
    assert_values_stay(before, after)
    assert_same(after, sweep.run(spec, tmp_path / "fresh.zarr", client))


def test_stores_run_apart_merge_into_the_one_run_in_one_go(tmp_path, client, in_one_go, capsys):
    parts = [
        {"seeds": [1], "m_rule": ["n/8", 3]},
        {"seeds": [0, 5], "function": "cusp", "quantities": "stability"},
        {"seeds": [0, 5], "function": "kink", "m_rule": [3, "0.125 n"]},
    ]
    stores = [tmp_path / f"{number}.zarr" for number in range(3)]
    for part, store in zip(parts, stores, strict=True):
        sweep.run(small_spec(**AXES | part), store, client)
    before = files_of(stores[1])
    assert command(capsys, "merge", *stores[:2], "--output", tmp_path / "all.zarr")[0] == 0
    assert command(capsys, "merge", stores[2], "--output", tmp_path / "all.zarr")[0] == 0
    assert_same(open_plainly(tmp_path / "all.zarr"), in_one_go)
    assert "has 2 columns" in messages(tmp_path / "all.zarr")[0].message
    assert files_of(stores[1]) == before
    sweep.run(small_spec(**AXES), tmp_path / "all.zarr", client)
    assert "Computing" not in capsys.readouterr().err


def test_a_store_can_be_merged_into_one_of_the_inputs(tmp_path, client, capsys):
    stores = [tmp_path / "first.zarr", tmp_path / "second.zarr"]
    first = sweep.run(small_spec(seeds=[0, 1]), stores[0], client)
    sweep.run(small_spec(seeds=[1, 2]), stores[1], client)
    assert command(capsys, "merge", *stores, "-o", stores[0])[0] == 0
    assert_values_stay(first, sweep.open(stores[0]))
    assert_same(sweep.open(stores[0]), sweep.run(small_spec(), tmp_path / "whole.zarr", client))


def test_incomparable_stores_do_not_merge(tmp_path, client, capsys):
    stores = [tmp_path / "plain.zarr", tmp_path / "star.zarr"]
    for store in stores:
        sweep.run(small_spec() | {"space": {"name": "torus", "norm": store.stem}}, store, client)
    status, output = command(capsys, "merge", *stores, "-o", tmp_path / "all.zarr")
    assert status == 2 and "'torus' stands for two spaces, as norm is 'plain'" in output
    assert not (tmp_path / "all.zarr").exists()


@pytest.mark.slow
def test_a_store_on_s3_is_run_and_extended(bucket, store, client, capsys):
    url, wider = f"{bucket}/runs/results.zarr", small_spec(n=[30, 45, 60], function="kink")
    sweep.run(small_spec(n=[30, 60]), url, client)
    sweep.run(wider, url, client)
    assert_same(open_plainly(url), sweep.run(wider, store, client))
    assert "9 ok" in command(capsys, "status", url)[1]
