"""From a spec to the dataset of the contract."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import sweep
import sweep.execution.tasks
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.space import Space
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from sweep.cluster.local import local_scheduler
from sweep.plan import make_plan
from sweep.results.messages import messages
from sweep.schema.variables import COORDINATES, VARIABLES, Status
from sweep.spec import load_spec
from tests.storage.helpers import open_plainly
from tests.sweep.helpers import assert_same, count, small_spec, write_nodes

GRID = {
    "d": [1, 2],
    "s": [1, 2.5],
    "n": [40, 90],
    "m_rule": ["n/(4 log n)", "50"],
    "function": ["kink", "cusp"],
    "seeds": 5,
}


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("run") / "grid.zarr"
    sweep.run({"grid": GRID}, path, client)
    return path


def test_the_dataset_keeps_the_contract(store):
    ds = open_plainly(store)
    assert ds.l2_error.dims == ("d", "s", "n", "nodes", "m_rule", "function", "seed")
    assert ds.status.dims == ("d", "s", "n", "nodes", "m_rule", "seed")
    assert ds.sigma.dims == ("d", "s", "n", "nodes", "m_rule")
    assert ds.status.flag_meanings == "pending ok failed skipped singular"
    assert ds.status.flag_values == [0, 1, 2, 3, 4]
    assert set(ds.data_vars) == {name for name, v in VARIABLES.items() if "quantity" not in v.attrs}
    assert "optimal_error" in ds and "uniform_error" not in ds
    assert set(ds.coords) == set(COORDINATES) - {"space"}
    assert all(variable.attrs["long_name"] for variable in ds.variables.values())
    assert ds.attrs["specs"][0]["grid"]["n"] == [40, 90]
    assert (ds.basis, ds.norm, ds.delta) == ("fourier", "plain", 0.01)
    assert "lsq-sweep" in ds.attrs["versions"]


def test_a_senseless_cell_is_skipped_with_its_reason_and_reads_nan(store):
    ds = sweep.open(store)
    skipped = ds.sel(n=40, m_rule="50")
    assert count(skipped, Status.SKIPPED) == count(ds, Status.SKIPPED) == 20
    assert count(ds, Status.OK) == 60
    for name in set(ds.data_vars) - {"status", "theory_applies", "estimate_reliable"}:
        assert skipped[name].isnull().all(), name
    (message,) = messages(store)
    assert (message.status, message.trials) == (Status.SKIPPED, 20)
    assert "m <= n" in message.message and message.example["m_rule"] == "50"


def test_every_value_lies_at_its_labels(store):
    ds = sweep.open(store).sel(nodes="random", m_rule="n/(4 log n)")
    for d, s, n, seed in itertools.product([1, 2], [1, 2.5], [40, 90], range(5)):
        m = int(n / (4 * np.log(n)))
        cell = make_cell(Space(d, s), NODE_TYPES["random"], n, parse_m_rule(m), 0.01)
        matrix = np.exp(2j * np.pi * cell.draw([seed]).points[0] @ cell.space.indices(m).T)
        eigenvalues = np.linalg.eigvalsh(matrix.conj().T @ matrix / n)
        trial = ds.sel(d=d, s=s, n=n, seed=seed)
        assert (trial.m, trial.n_nodes) == (m, n)
        np.testing.assert_allclose([trial.eig_min, trial.eig_max], eigenvalues[[0, -1]], rtol=1e-9)
        assert trial.sigma <= trial.worst_case_error <= trial.worst_case_error_upper


def test_one_worker_gives_the_values_of_two(store, tmp_path):
    with local_scheduler(1) as address, Client(address, set_as_default=False) as one:
        assert_same(sweep.run({"grid": GRID}, tmp_path / "one.zarr", one), sweep.open(store))


@pytest.mark.parametrize("size", [1, 3, 1000])
def test_the_batch_size_changes_no_value(store, tmp_path, client, monkeypatch, size):
    monkeypatch.setattr("sweep.execution.packing._batch_size", lambda *_: size)
    ds = sweep.run({"grid": GRID | {"d": 2}}, tmp_path / "batch.zarr", client)
    assert_same(ds, sweep.open(store).sel(d=[2]))


def test_a_trial_alone_has_its_values_in_the_grid(store, tmp_path, client):
    labels = {"d": [2], "s": [2.5], "n": [90], "m_rule": ["50"], "function": ["cusp"]}
    ds = sweep.run({"grid": labels | {"seeds": [3]}}, tmp_path / "alone.zarr", client)
    assert_same(ds, sweep.open(store).sel(labels | {"seed": [3]}))


def test_values_of_s_share_a_solve_only_where_the_index_set_allows():
    for norm, groups in (("plain", 1), ("star", 3)):
        spec = small_spec(s=[1, 2, 3]) | {"space": {"norm": norm}}
        assert len(make_plan(load_spec(spec)).groups) == groups


def test_exclusions(tmp_path, client):
    rules = [{"d": 2, "m_rule": "0.25 n"}, {"d": 1, "function": "cusp"}]
    spec = small_spec(d=[1, 2], m_rule=[5, "n/4"], function=["kink", "cusp"], exclude=rules)
    ds = sweep.run(spec, tmp_path / "x.zarr", client)
    assert count(ds.sel(d=2, m_rule="n/4"), Status.SKIPPED) == count(ds, Status.SKIPPED) == 3
    measured = ds.l2_error.sel(m_rule="5").notnull().all(["s", "n", "nodes", "seed"])
    assert measured.values.tolist() == [[True, False], [True, True]]
    assert messages(tmp_path / "x.zarr")[0].message == "excluded by the spec"


def test_a_node_file_is_solved_once_and_may_be_singular(tmp_path, client):
    write_nodes(tmp_path / "good.csv")
    np.savetxt(tmp_path / "same.csv", np.full((60, 2), 0.25), delimiter=",")
    nodes = ["random", f"file:{tmp_path}/good.csv", f"file:{tmp_path}/same.csv"]
    ds = sweep.run(small_spec(nodes=nodes, function="kink"), tmp_path / "x.zarr", client).squeeze()
    assert ds.deterministic.values.tolist() == [False, True, True]
    assert ds.status.values.tolist() == [[1] * 3, [1] * 3, [4] * 3]
    assert len(set(ds.seconds.values[1])) == len(set(ds.l2_error.values[1])) == 1
    assert ds.l2_error[2].isnull().all() and (ds.eig_max[2] > 1).all()


def test_anisotropy_reaches_the_space(tmp_path, client):
    spec = small_spec(m_rule=3) | {"space": {"anisotropy": [1, 3]}}
    # The span is k = 0 and +-1 on the first axis; its k = 2 weighs 5, the second's k = 1 weighs 8.
    assert sweep.run(spec, tmp_path / "x.zarr", client).sigma.item() == pytest.approx(5**-0.5)


def test_wide_brackets_are_reported(tmp_path, client, capsys):
    spec = small_spec(["worst_case"], d=3, seeds=1)
    spec["measure"]["tolerance"] = 1e-13
    ds = sweep.run(spec, tmp_path / "x.zarr", client)
    assert ds.worst_case_error_upper.item() / ds.worst_case_error.item() - 1 > 1e-13
    assert "in 1 trial the bracket on worst_case_error is wider" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="wider than the tolerance"):
        sweep.run(spec, tmp_path / "x.zarr", client, quiet=True)
    spec["measure"]["tolerance"] = 0.5
    sweep.run(spec, tmp_path / "x.zarr", client)
    assert "wider" not in capsys.readouterr().out


def test_each_cell_gets_only_the_seeds_that_it_needs(tmp_path, client):
    target = {"event": "unstable", "relative": 0.2, "max": 1000}
    # With two basis functions, H is unstable in a third of the trials at n = 4, hardly ever at 60.
    spec = small_spec(d=1, n=[4, 60], m_rule=2, seeds=target)
    ds = sweep.run(spec, tmp_path / "x.zarr", client)
    p = sweep.failure_probability(ds, "unstable").squeeze()
    assert 32 < p.trials.sel(n=4) < 1000 == p.trials.sel(n=60)
    assert (p.high <= 1.2 * p.probability).sel(n=4)
    assert count(ds, Status.SKIPPED) == 1000 - p.trials.sel(n=4)
    assert ds.attrs["specs"][0]["grid"]["seeds"] == target | {"confidence": 0.95}
    assert sweep.run(spec, tmp_path / "x.zarr", client).identical(ds)


def test_the_manual_lists_every_variable():
    page = (Path(__file__).parents[2] / "docs/reference/dataset.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| ([\w, ]+) \| (\w+) \| (.+) \|$", page, re.MULTILINE)
    declared = [
        (
            v.name,
            ", ".join(v.dims).replace("space, d, s, n, nodes, m_rule", "cell"),
            v.dtype,
            v.long_name,
        )
        for v in {**COORDINATES, **VARIABLES}.values()
    ]
    assert rows == declared


def test_the_manuals_recipes_run(store, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/reference/dataset.md").read_text(encoding="utf-8")
    (tmp_path / "results.zarr").symlink_to(store)
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    assert names["median"].dims == ("d", "s", "n", "nodes", "m_rule")
    assert (tmp_path / "trials.csv").read_text().count("\n") == 61
