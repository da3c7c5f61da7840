"""A quantity's one declaration serves single trials, the planner, the workers and the store."""

import subprocess
import sys
import time

import numpy as np
import pytest

import solvers
import sweep
from solvers import Space
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from solvers.trials.quantities.catalogue import QUANTITIES
from solvers.trials.run import run_trials
from sweep.errors import InputError
from sweep.plan import make_plan
from sweep.schema.variables import Status
from sweep.spec import load_spec
from tests.sweep.helpers import command, own_quantities, small_spec


class FirstNode(solvers.Quantity):
    """Each computation leaves its own time, so equal stamps show that it was shared."""

    name = "first_node"
    variables = {"first": "s times the first coordinate", "stamp": "time", "absent": "nothing"}
    depends_on_fit = depends_on_m = False
    may_be_nan = True

    def compute(self, batch):
        def measure(trial):
            x = batch.nodes.points[trial, 0, 0]
            return [[space.s * x, time.perf_counter(), np.nan] for space in batch.spaces]

        return batch.each_trial(measure, 3)

    def cost(self, cells):
        return solvers.Work(100.0 * len(cells), 0)


class Size(solvers.Quantity):
    name = "size"
    variables = {"columns": "columns of L"}

    def compute(self, batch):
        return np.full((len(batch), 1, 1), batch.cells[0].m)


@pytest.fixture(autouse=True)
def registered():
    with own_quantities(FirstNode, Size):
        yield


def cells_of(space, nodes, n, sizes):
    return [make_cell(space, NODE_TYPES[nodes], n, parse_m_rule(m), 0.01) for m in sizes]


def test_a_quantity_of_the_nodes_is_computed_once_for_all_m_and_outlives_the_fit(tmp_path, client):
    # Four distinct nodes determine three coefficients, and not seven.
    np.savetxt(tmp_path / "twice.txt", np.tile(np.random.default_rng(0).random((4, 2)), (2, 1)))
    grid = {
        "n": 8,
        "s": [1, 2],
        "nodes": ["random", f"file:{tmp_path}/twice.txt"],
        "m_rule": [3, 7],
    }
    ds = sweep.run(small_spec(["size", "first_node"], **grid), tmp_path / "x.zarr", client)
    singular = ds.status == Status.SINGULAR
    assert singular.any() and (singular | (ds.status == Status.OK)).all()
    assert (ds.stamp.sel(m_rule="3") == ds.stamp.sel(m_rule="7")).all()
    assert (ds["columns"].isnull() == singular).all() and (singular | (ds["columns"] == ds.m)).all()
    assert ds.absent.isnull().all() and ds["first"].long_name == "s times the first coordinate"
    x = cells_of(Space(2), "random", 8, [3])[0].draw(range(3)).points[:, 0, 0]
    found = ds["first"].sel(d=2, n=8, nodes="random", m_rule="7")
    np.testing.assert_array_equal(found, [x, 2 * x])


def test_a_store_gains_a_quantity_and_keeps_its_values(tmp_path, client):
    del QUANTITIES["size"]
    before = sweep.run(small_spec(function="kink", m_rule=4), tmp_path / "x.zarr", client)
    solvers.register(Size)
    after = sweep.run(small_spec(["size"], function="kink", m_rule=4), tmp_path / "x.zarr", client)
    assert after.drop_vars("columns").equals(before) and (after["columns"] == 4).all()


def test_nodes_that_depend_on_m_get_their_own_values():
    cells = cells_of(Space(1, 1, "legendre"), "christoffel", 30, [2, 9])
    found = run_trials(cells, [0, 1], [], ["first_node"], 1e-3).values["first"]
    np.testing.assert_array_equal(found, [cell.draw([0, 1]).points[:, 0, 0] for cell in cells])
    assert (found[0] != found[1]).any()


def test_the_planner_joins_values_of_m_only_for_such_a_quantity_and_counts_it_once():
    grid = {"s": [1, 2], "m_rule": [3, 5, 7]}
    assert len(make_plan(load_spec(small_spec(["size"], **grid))).groups) == 3
    (group,) = make_plan(load_spec(small_spec(["first_node"], **grid))).groups
    assert group.cost.trial_seconds == pytest.approx(200, abs=0.1)


def test_quantities_share_a_computation():
    calls = []

    def count(batch):
        calls.append(len(batch))
        return np.ones((len(batch), 1, 1))

    class One(Size):
        def compute(self, batch):
            return batch.shared(count)

    class Other(One):
        name, variables = "other", {"other": "the same"}

    found = run_trials(cells_of(Space(1), "random", 9, [2]), [0, 1], [], [One(), Other()], 1e-3)
    assert calls == [2] and found.values["other"].tolist() == [[1, 1]]


@pytest.mark.parametrize(
    "attributes, message",
    [
        ({"name": "stability"}, "built in"),
        ({"name": "solve"}, "not 'solve'"),
        ({"variables": ["x"]}, "map the name of each variable"),
        ({"variables": {"a/b": "x"}}, "letters, digits and underscores"),
        ({"variables": {"eig_min": "x"}}, "belongs to the quantity stability"),
        ({"bracket": True}, "two variables"),
        ({"depends_on_m": False}, "depends_on_fit = False"),
    ],
)
def test_a_wrong_declaration_is_refused(attributes, message):
    with pytest.raises(ValueError, match=message):
        solvers.register(type("Wrong", (Size,), {"variables": {"x": "x"}} | attributes))


@pytest.mark.slow
def test_a_variable_may_be_called_space_until_the_axis_needs_the_name(tmp_path, client, capsys):
    solvers.register(type("Room", (Size,), {"name": "room", "variables": {"space": "columns"}}))
    store, spec = tmp_path / "x.zarr", small_spec(["room", "worst_case"], n=20, m_rule=3)
    sweep.run(spec, store, client)
    more = small_spec(["room", "worst_case", "optimal"], n=[20, 30], m_rule=3)
    ds = sweep.run(more, store, client)
    assert ds.space.dims == ds.status.dims and (ds.space == 3).all()
    assert command(capsys, "stats", store)[0] == 0
    assert command(capsys, "report", store, "--output", tmp_path / "x.html")[0] == 0
    assert command(capsys, "show", store, "-o", tmp_path / "x.png")[0] == 0
    assert command(capsys, "nodes", store, "--n", "20", "-o", tmp_path / "x.csv")[0] == 0
    several = {"space": {"basis": ["fourier", "chebyshev"]}}
    with pytest.raises(InputError, match="rename the variable"):
        make_plan(load_spec(spec | several))
    with pytest.raises(InputError, match="the name that the axis needs"):
        sweep.run(small_spec(["worst_case"], n=20, m_rule=3) | several, store, client)


@pytest.mark.parametrize("variable", ["sigma", "seconds"])
def test_a_variable_cannot_replace_one_of_the_dataset(variable):
    solvers.register(type("Wrong", (Size,), {"variables": {variable: "x"}}))
    with pytest.raises(InputError, match="rename the variable"):
        make_plan(load_spec(small_spec(["size"])))
    with pytest.raises(ValueError, match="rename the variable"):
        solvers.trial(Space(1), 20, quantities=["size"])


@pytest.mark.parametrize(
    "values, error, message",
    [
        ([1.0], ValueError, r"\(trials, cells, variables\) = \(1, 1, 1\)"),
        ([[[1j]]], ValueError, "real numbers"),
        ([[[np.nan]]], FloatingPointError, "may_be_nan"),
    ],
)
def test_wrong_values_are_not_stored(values, error, message):
    wrong = type("Wrong", (Size,), {"compute": lambda self, batch: values})
    with pytest.raises(error, match=message):
        solvers.trial(Space(1), 20, quantities=[wrong()])


def test_the_schema_loads_without_the_solvers():
    script = "import sys, sweep.schema.variables as v; v.VARIABLES['status']; print(*sys.modules)"
    assert (
        "solvers" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )
