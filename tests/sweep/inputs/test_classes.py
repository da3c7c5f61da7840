"""A store notices that a registered class was edited."""

import json
import runpy

import pytest

import sweep
from solvers.bases.catalogue import BASES
from solvers.functions.catalogue import FUNCTIONS
from solvers.nodes.catalogue import NODE_TYPES
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.results.merge import merge
from tests.sweep.helpers import files_of

CLASSES = """
import pathlib
import numpy as np
import solvers

class Basis(solvers.Basis):
    name = "mine"
    def weight(self, degrees, s):
        return (1 + degrees**2) ** s
    def values(self, x, count):
        degrees = np.arange(count)[:, None]
        return np.sqrt(self.peak(degrees)) * np.cos(np.pi * degrees * x)
    def peak(self, degrees):
        return np.where(degrees > 0, 2.0, 1.0)

def shift():
    return 0.5

class Nodes(solvers.NodeType):
    name = "mine"
    def __init__(self):
        self.width = float(pathlib.Path(__file__).with_name("width").read_text())
        self.cache = {}
    def count(self, space, n):
        return self.cache.setdefault(n, n)
    def sample(self, space, m, n, rng):
        steps = np.arange(n)[:, None] + shift() * rng.random((n, 1))
        return solvers.Nodes(steps / n * self.width)

class Function(solvers.TensorFunction):
    name, basis, decay, height = "mine", "mine", 8, 1.0
    def factor(self, x):
        return np.full(len(x), self.height)
    def coefficients(self, degrees):
        return np.where(degrees == 0, self.height, 0.0)
    def mean_square(self, degrees):
        return 0.0 * degrees

class Quantity(solvers.Quantity):
    name, variables = "mine", {"mine": "a number"}
    def compute(self, batch):
        return np.full((len(batch), 1, 1), 7.0)

for entry in (Basis, Nodes, Function, Quantity):
    solvers.register(entry)
"""
EDITS = {
    "basis": ("1 + degrees**2", "1 + 3 * degrees**2"),
    "nodes": ("return 0.5", "return 0.25"),
    "function": ("8, 1.0", "8, 2.0"),
    "quantity": ("7.0", "8.0"),
}


def spec(seeds):
    grid = {"d": 1, "s": 2, "n": 20, "m_rule": 3, "nodes": "mine", "function": "mine"}
    measure = {"quantities": "mine"}
    return {"space": {"basis": "mine"}, "grid": grid | {"seeds": seeds}, "measure": measure}


@pytest.fixture
def define(tmp_path):
    def define(old="", new="", width="1"):
        assert old in CLASSES
        (tmp_path / "width").write_text(width)
        file = tmp_path / f"classes_{len(list(tmp_path.iterdir()))}.py"
        file.write_text(CLASSES.replace(old, new))
        runpy.run_path(file)

    yield define
    for catalogue in (BASES, NODE_TYPES, FUNCTIONS, QUANTITIES):
        catalogue.pop("mine", None)


def test_an_edit_is_refused_and_a_comment_is_not(define, tmp_path, client):
    define()
    sweep.run(spec(1), store := tmp_path / "x.zarr", client)
    before = files_of(store)
    for edit in [*EDITS.values(), ("", "", "0.5")]:
        define(*edit)
        with pytest.raises(sweep.InputError, match="registered classes.*'mine' has changed"):
            sweep.run(spec(2), store, client)
    assert files_of(store) == before
    sweep.run(spec([5]), tmp_path / "other.zarr", client)
    with pytest.raises(sweep.InputError, match="'mine' has changed"):
        merge([tmp_path / "other.zarr"], store)
    define("def shift():", "def shift():  # A comment.")
    for seeds in (2, 3):  # The second run finds the cache of the first.
        assert (sweep.run(spec(seeds), store, client).status == 1).all()


def test_a_new_store_gets_the_edited_class(define, tmp_path, client):
    """No cache of the driver or of a worker knows a class by its name alone."""
    for number, (edit, weight) in enumerate([((), 1 + 9), (EDITS["basis"], 1 + 3 * 9)]):
        define(*edit)
        ds = sweep.run(spec(1), tmp_path / f"{number}.zarr", client)
        assert ds.sigma.item() == pytest.approx(1 / weight)


def test_a_class_that_only_failed_may_be_mended(define, tmp_path, client):
    define("(n, n)\n    def sample(self, space, m, n, rng):", "(n, 9)\n    def sample(self, *_):")
    assert (sweep.run(spec(1), tmp_path / "x.zarr", client).status == 2).all()
    define()
    ds = sweep.run(spec(1), tmp_path / "x.zarr", client, retry_failed=True)
    assert (ds.status == 1).all() and ds.n_nodes.item() == 20


def test_a_callable_cannot_take_the_name_of_a_class(define, tmp_path, client):
    def mine(x):
        return x[:, 0]

    define()
    sweep.run(spec(1), tmp_path / "x.zarr", client)
    del FUNCTIONS["mine"]
    other = spec(2)
    other["grid"]["function"] = mine
    with pytest.raises(sweep.InputError, match="a registered class in one and a callable"):
        sweep.run(other, tmp_path / "x.zarr", client)


def test_a_store_without_records_gains_them_with_a_note(define, tmp_path, client, capsys):
    define()
    sweep.run(spec(1), store := tmp_path / "x.zarr", client)
    root = json.loads((store / "zarr.json").read_text())
    del root["attributes"]["classes"]
    (store / "zarr.json").write_text(json.dumps(root))
    ds = sweep.run(spec(2), store, client)
    assert "results of the nodes mine, but no digest" in capsys.readouterr().out
    assert set(ds.attrs["classes"]) == {f"{kind} mine" for kind in EDITS}
