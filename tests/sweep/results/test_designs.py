"""A store keeps designed nodes. Those of these tests differ in every search, which is logged."""

import json
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import solvers
import sweep
from solvers.nodes.catalogue import NODE_TYPES
from storage import Store
from sweep.errors import InputError
from sweep.execution import watchdog
from sweep.execution.arguments import choose_cluster
from sweep.execution.forecast import forecast_lines
from sweep.plan import make_plan
from sweep.report.show import scene_of
from sweep.results.merge import merge
from sweep.results.messages import messages
from sweep.results.repair import check, repair
from sweep.results.stored_trial import rebuilt_cell
from sweep.schema.variables import Status
from sweep.spec import load_spec
from tests.sweep.helpers import (
    command,
    count,
    count_ok,
    own_quantities,
    small_spec,
    started,
    wait_until,
)
from tests.sweep.results.test_kills import killed


def node_type(log, hook=None):
    class Fickle(solvers.NodeType):
        name, depends_on_m, _is_designed = "fickle", False, True

        def sample(self, space, m, n, rng):
            if hook:
                hook(space, n)
            with open(log, "a") as file:
                file.write(".")
            return solvers.Nodes(np.random.default_rng().random((n, space.d)))

        def seconds(self, space, m, n):
            return 0.001 * n

    return Fickle()


@pytest.fixture
def searches(tmp_path, monkeypatch):
    """Adds the node type. Gives the number of its searches so far."""
    (log := tmp_path / "log").touch()
    monkeypatch.setitem(NODE_TYPES, "fickle", node_type(str(log)))
    return lambda: len(log.read_text())


def spec(quantities=("stability",), **grid):
    return small_spec(quantities, **{"d": 1, "n": 20, "nodes": "fickle", "m_rule": 3} | grid)


def designs(store):
    """The points by (s, n, seed), read as the dataset's reference says, in the first space."""
    group = zarr.open_group(store if "://" in str(store) else Path(store), mode="r")
    s, n, nodes, seed = (group[axis][:].tolist() for axis in ("s", "n", "nodes", "seed"))
    numbers = group["ledger/design"][..., nodes.index("fickle"), :]
    numbers = numbers.reshape(-1, len(s), len(n), len(seed))[0]
    notes = {
        (s[i], n[j], seed[k]): zarr.open_group(f"{store}/notes/design-{numbers[i, j, k]}", mode="r")
        for i, j, k in np.argwhere(numbers)
    }
    return {place: note.attrs["points"] for place, note in notes.items()}


def least_eigenvalue(points, m):
    frequencies = np.arange(m) - m // 2
    matrix = np.exp(2j * np.pi * np.array(points) * frequencies)
    return np.linalg.eigvalsh(matrix.conj().T @ matrix / len(points))[0]


def assert_values_are_of_the_stored_nodes(store):
    """All of them, also those of trials that are not finished. Returns how many there are."""
    ds, kept = sweep.open(store).sel(nodes="fickle", d=1), designs(store)
    values = ds.eig_min.isel(space=0, missing_dims="ignore").to_series().dropna()
    for (s, n, rule, seed), value in values.items():
        assert value == pytest.approx(least_eigenvalue(kept[s, n, seed], int(rule)), abs=1e-12)
    return len(values)


def test_a_seed_is_searched_once_whatever_is_added(tmp_path, client, searches):
    store = tmp_path / "store.zarr"
    # The rules and the exclusion make three groups for each s.
    first = spec(s=[1, 2], m_rule=[3, 5, 7], function="kink", nodes=["fickle", "random"])
    first["grid"]["exclude"] = {"m_rule": 5, "function": "kink"}
    ds = sweep.run(first, store, client, quiet=True)
    assert searches() == 6 and count(ds, Status.OK) == 36 and ds.attrs["format_version"] == 4
    before = designs(store)
    assert len({str(points) for points in before.values()}) == 6

    more = spec(["stability", "optimal"], s=[1, 2], n=[10, 20], m_rule=[9, 3, 5, 7], seeds=4)
    more["space"] = [{"basis": "fourier"}, {"basis": "chebyshev"}]
    ds = sweep.run(more, store, client, quiet=True).sel(nodes="fickle")
    assert searches() == 32 and before.items() <= designs(store).items()
    assert assert_values_are_of_the_stored_nodes(store) == 64
    assert (ds.optimal_error == ds.optimal_error.isel(m_rule=0)).all() and not check(store)
    assert "design" not in str(xr.open_zarr(store).data_vars)


def test_a_store_without_designed_nodes_is_as_it_was(tmp_path, client):
    ds = sweep.run(spec(nodes=["gauss", "volume"]), tmp_path / "store.zarr", client, quiet=True)
    assert ds.attrs["format_version"] == 2 and "designed_nodes" not in ds.attrs
    assert "ledger/design" not in Store(tmp_path / "store.zarr")


def test_the_planner_counts_one_search_a_seed(searches):
    loaded = load_spec(spec(n=2000, m_rule=[3, 5, 7], seeds=10))
    lines = forecast_lines(make_plan(loaded), choose_cluster(loaded, workers=1))
    assert "Searches:     10" in lines and "Solves:       30" in lines
    assert "(20 s of one core's work)" in "".join(lines)


def test_failures_cost_no_second_search(tmp_path, client, searches, monkeypatch):
    store, mended = tmp_path / "store.zarr", tmp_path / "mended"

    class Picky(solvers.Quantity):
        name, variables = "picky", {"picky": "nothing"}

        def compute(self, batch):
            if batch.cells[0].m == 5 and 2 in batch.seeds and not mended.exists():
                raise RuntimeError("not this fit")
            return np.zeros((len(batch), 1, 1))

    def hook(space, n):
        if n == 30 and not mended.exists():
            raise RuntimeError("not this search")

    monkeypatch.setitem(NODE_TYPES, "fickle", node_type(str(tmp_path / "log"), hook))
    with own_quantities(Picky):
        asked = spec(["stability", "optimal", "picky"], n=[20, 30], m_rule=[3, 5], seeds=6)
        sweep.run(asked, store, client)
        found = {m.message: m.trials for m in messages(store)}
        assert found == {"RuntimeError: not this search": 12, "RuntimeError: not this fit": 1}
        assert searches() == 6
        mended.touch()
        sweep.run(asked, store, client, retry_failed=True, quiet=True)
    assert searches() == 12 == len(designs(store))
    assert assert_values_are_of_the_stored_nodes(store) == 24


def test_nodes_and_show_take_the_stored_nodes(tmp_path, client, capsys, searches):
    store, file = tmp_path / "store.zarr", tmp_path / "nodes.csv"
    ds = sweep.run(spec(["stability", "optimal"], seeds=5), store, client, quiet=True).squeeze()
    best, kept = int(ds.optimal_error_upper.idxmin("seed")), designs(store)
    for options, seed in [((), best), (("--by", "optimal_error"), best), (("--seed", 3), 3)]:
        status, output = command(capsys, "nodes", store, "-o", file, *options)
        assert status == 0 and f"seed={seed}" in output and "not the optimal ones" in output
        assert np.loadtxt(file, delimiter=",", skiprows=1)[:, :1].tolist() == kept[1, 20, seed]
    labels = {"d": 1, "s": 1.0, "n": 20, "nodes": "fickle", "m_rule": "3", "seed": 4}
    assert scene_of(rebuilt_cell(ds.attrs, labels, store), 4).nodes.tolist() == kept[1, 20, 4]
    assert searches() == 5


def test_the_nodes_of_a_singular_trial_are_exported(tmp_path, client, capsys, monkeypatch):
    twice = node_type(os.devnull)
    type(twice).sample = lambda *_: solvers.Nodes(np.array([[0.25], [0.25], [0.5]]))
    monkeypatch.setitem(NODE_TYPES, "fickle", twice)
    store, file = tmp_path / "store.zarr", tmp_path / "nodes.csv"
    assert count(sweep.run(spec(n=3, seeds=1), store, client, quiet=True), Status.SINGULAR) == 1
    assert "so it has no weights" in command(capsys, "nodes", store, "-o", file)[1]
    assert file.read_text().split() == ["x1", "0.25", "0.25", "0.5"]


@pytest.mark.slow
def test_a_merge_never_joins_values_of_different_nodes(tmp_path, client, capsys, searches):
    one, other, both = (tmp_path / f"{name}.zarr" for name in ("one", "other", "both"))
    sweep.run(spec(seeds=[0, 1]), one, client, quiet=True)
    shutil.copytree(one, copy := tmp_path / "copy.zarr")
    sweep.run(spec(seeds=[0, 1], m_rule=7), copy, client, quiet=True)
    sweep.run(wider := spec(seeds=[1, 2], m_rule=[3, 5]), other, client, quiet=True)
    status, output = command(capsys, "merge", one, copy, other, "-o", both)
    assert status == 0 and f"2 trials of {other} were left out" in output
    assert output.count("Note") == 1 and "6 ok" in output and "1 pending" in output
    assert designs(both) == designs(other) | designs(one) and not check(both)
    sweep.run(wider, both, client, quiet=True)
    assert assert_values_are_of_the_stored_nodes(both) == 7 and searches() == 4


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["altered", "note", "numbers", "records"])
def test_a_repair_erases_all_that_rested_on_lost_nodes(tmp_path, client, capsys, searches, loss):
    store = tmp_path / "store.zarr"
    whole = spec(
        ["stability", "optimal"], nodes=["random", "fickle"], m_rule=[3, 5], function="kink"
    )
    before = sweep.run(whole, store, client, quiet=True)
    number = zarr.open_array(store / "ledger/design")[0, 0, 0, 1, 1]
    note, lost = store / f"notes/design-{number}/zarr.json", [1]
    if loss == "altered":
        content = json.loads(note.read_text())
        content["attributes"]["points"][7][0] /= 2
        note.write_text(json.dumps(content))
    elif loss == "note":
        note.unlink()
    else:
        lost = [0, 1, 2]
        for chunk in (store / "ledger/design").rglob("c*"):
            shutil.rmtree(chunk) if chunk.is_dir() else chunk.unlink()
        if loss == "records":
            shutil.rmtree(store / "notes/inventory")
    options = "--nodes", "fickle", "--m-rule", 3, "--seed", 1, "-o", tmp_path / "nodes.csv"
    assert "is damaged" in command(capsys, "nodes", store, *options)[1]
    with pytest.raises(InputError, match="is damaged"):
        sweep.run(spec(["stability", "noise"]), shutil.copytree(store, tmp_path / "copy"), client)
    status, output = command(capsys, "check", store)
    assert status == 1 and "design" in output

    assert repair(store)[1] == 2 * len(lost) and not check(store)
    after = sweep.open(store)
    erased = (after.nodes == "fickle") & after.seed.isin(lost)
    for name in ("eig_min", "optimal_error_upper", "l2_error"):
        assert after[name].equals(before[name].where(~erased))
    assert count(sweep.run(whole, store, client, quiet=True), Status.OK) == 12
    assert assert_values_are_of_the_stored_nodes(store) == 6 and searches() == 3 + len(lost)


def test_rare_events_skip_designed_nodes(searches):
    with pytest.raises(InputError, match="no cell of the spec can be simulated.*independent"):
        sweep.rare_failure_probability(spec())


@pytest.mark.slow
def test_a_store_on_s3_keeps_them(tmp_path, bucket, client, searches):
    store = f"{bucket}/store.zarr"
    for quantities in ([], ["stability"]):
        sweep.run(spec(quantities), store, client, quiet=True)
    merge([store], tmp_path / "local.zarr")
    assert assert_values_are_of_the_stored_nodes(tmp_path / "local.zarr") == 3
    assert searches() == 3 and not check(store)


@pytest.mark.slow
def test_workers_die_in_a_trial_and_in_a_search(tmp_path, client, searches, monkeypatch):
    store, died = tmp_path / "store.zarr", tmp_path / "died"

    class Deadly(solvers.Quantity):
        name, variables = "deadly", {"deadly": "nothing"}

        def compute(self, batch):
            if not died.exists():
                died.touch()
                os._exit(1)
            return np.zeros((len(batch), 1, 1))

    with own_quantities(Deadly):
        sweep.run(spec(["stability", "deadly"], m_rule=[3, 5], seeds=1), store, client, quiet=True)
    assert died.exists() and searches() == 1 and assert_values_are_of_the_stored_nodes(store) == 2

    monkeypatch.setitem(NODE_TYPES, "fickle", node_type(os.devnull, lambda *_: os._exit(1)))
    ds = sweep.run(spec(m_rule=[3, 5], seeds=2), store, client).squeeze()
    assert ds.status.values.tolist() == [[Status.OK, Status.FAILED]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "merge"])
def test_a_kill_before_any_write_leaves_no_value_without_its_nodes(
    tmp_path, client, searches, kind
):
    asked, whole = spec(m_rule=[3, 5], seeds=2), tmp_path / "whole.zarr"
    sweep.run(asked, whole, client, quiet=True)

    def work(store):
        if kind == "run":
            sweep.run(asked, store, client, quiet=True)
        else:
            merge([whole], store)

    arrays = ["ledger/design", "eig_min", "eig_max", "ledger/measured", "status"]
    for copy in killed(tmp_path / "store.zarr", work, arrays):
        if kept := designs(copy) if "ledger/design" in Store(copy) else {}:
            assert_values_are_of_the_stored_nodes(copy)
        else:
            assert sweep.open(copy).eig_min.isnull().all()
        work(copy)
        assert kept.items() <= designs(copy).items()
        assert assert_values_are_of_the_stored_nodes(copy) == 4


def run_slowly(folder):
    """For a process of its own."""
    NODE_TYPES["fickle"] = node_type(f"{folder}/log", lambda *_: time.sleep(0.2))
    sweep.run(spec(m_rule=[3, 5], seeds=100), f"{folder}/store.zarr", workers=2)


@pytest.mark.slow
def test_a_killed_run_keeps_the_nodes_of_its_finished_trials(tmp_path, client, searches):
    store = tmp_path / "store.zarr"
    script = f"import tests.sweep.results.test_designs as t; t.run_slowly({str(tmp_path)!r})"
    with started("-c", script, cwd=Path(__file__).parents[3]) as process:
        wait_until(lambda: count_ok(store), process)
        os.killpg(process.pid, signal.SIGKILL)
        assert "takes a search" in "".join(process.communicate())
    before, kept, so_far = sweep.open(store), designs(store), searches()
    assert 0 < count(before, Status.OK) <= assert_values_are_of_the_stored_nodes(store) < 200

    after = sweep.run(spec(m_rule=[3, 5], seeds=100), store, client, quiet=True)
    assert kept.items() <= designs(store).items() and searches() - so_far == 100 - len(kept)
    assert after.eig_min.where(before.status == 1).equals(before.eig_min.where(before.status == 1))
    assert assert_values_are_of_the_stored_nodes(store) == 200 and not check(store)


@pytest.mark.slow
def test_only_an_overdue_search_is_warned_of(tmp_path, client, monkeypatch, recwarn):
    monkeypatch.setattr(watchdog, "NO_RESULT_SECONDS", 0.5)
    monkeypatch.setitem(NODE_TYPES, "fickle", node_type(os.devnull, lambda *_: time.sleep(2.5)))
    for n, is_overdue in ((2000, False), (20, True)):  # They are planned to take n milliseconds.
        sweep.run(spec(n=n, seeds=1), tmp_path / f"{n}.zarr", client, quiet=True)
        assert any("the search at d=1" in str(each.message) for each in recwarn) == is_overdue


@pytest.mark.slow
def test_seeds_on_demand_share_their_nodes(tmp_path, client, searches):
    seeds = {"event": "unstable", "absolute": 0.01, "max": 70}
    sweep.run(spec(m_rule=[3, 5], seeds=seeds), tmp_path / "store.zarr", client, quiet=True)
    assert (
        searches() == 70 and assert_values_are_of_the_stored_nodes(tmp_path / "store.zarr") == 140
    )
