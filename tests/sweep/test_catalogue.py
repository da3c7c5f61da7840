"""Every basis with every node type through `sweep run`, and those that users register."""

from itertools import product

import numpy as np
import pytest

import solvers
import sweep
from solvers.bases.catalogue import BASES
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.catalogue import basis_names
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.results.messages import messages
from sweep.results.repair import check
from sweep.schema.variables import BRACKETS, Status
from tests.storage.helpers import open_plainly
from tests.sweep.helpers import command, count

OF_THE_FIT = BRACKETS["worst_case"], BRACKETS["worst_case_integration"]
# Searches take too long at these sizes, so they have a test of their own.
DRAWN = [name for name, node_type in NODE_TYPES.items() if not node_type._is_designed]
SPEC = """
[space]
basis = "{basis}"
{options}
[grid]
d = [1, 2]
s = 1.5
n = 256
nodes = {nodes}
m_rule = 36
function = "{function}"
seeds = 2
exclude = {{ d = 1, nodes = {plane_only} }}
[measure]
tolerance = 0.05
"""
# For each basis: its options, its function, and the node types that it does not have.
CASES = {
    "fourier": ({"norm": "star"}, "kink", {"arcsine"}),
    "chebyshev": ({}, "tent", set()),
    "legendre": ({}, "vee", set()),
    "wavelet": ({"order": 2}, "hinge", {"arcsine", "gauss"}),
}
_CLOUD = {"points": np.random.default_rng(0).random((200, 3))}
NEWER = {"sobolev": {}, "hermite": {}, "sphere": {}, "matern": _CLOUD, "gaussian": _CLOUD}


def test_these_cases_cover_every_basis():
    assert CASES.keys() | NEWER.keys() == set(basis_names())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Note")
def test_every_node_type_and_quantity_in_the_newer_spaces(tmp_path, client):
    """A cell is skipped with a reason, or has the values of `solvers.trial`."""
    grid = {"d": 3, "s": 2, "n": 64, "nodes": DRAWN, "m_rule": 9}
    measure = {"quantities": list(QUANTITIES), "tolerance": 0.05}
    tables = [{"name": basis, "basis": basis, **options} for basis, options in NEWER.items()]
    spec = {"space": tables, "grid": grid, "measure": measure}
    ds = sweep.run(spec, tmp_path / "x.zarr", client, quiet=True).squeeze()
    assert all(m.status == Status.SKIPPED and m.asked_for for m in messages(tmp_path / "x.zarr"))
    assert not check(tmp_path / "x.zarr")
    for basis, options in NEWER.items():
        space = solvers.Space(3, 2, basis, **options)
        for nodes in "random", "christoffel":
            stored = ds.sel(space=basis, nodes=nodes)
            alone = solvers.trial(space, 64, nodes, 9, tolerance=0.05)
            for name in "sigma", "eig_min", "eig_max":
                np.testing.assert_allclose(stored[name], alone[name], 1e-7)
            for lower, upper in OF_THE_FIT:
                assert stored[lower] <= alone[upper] and alone[lower] <= stored[upper]


@pytest.mark.slow
def test_the_errors_of_designed_nodes_are_those_of_the_exported_ones(tmp_path, client, capsys):
    store, file = tmp_path / "x.zarr", tmp_path / "nodes.npy"
    spaces = {"fourier": {}, "sphere": {}, "matern": _CLOUD}
    spec = {
        "space": [{"name": basis, "basis": basis, **options} for basis, options in spaces.items()],
        "grid": {"d": 3, "s": 2, "n": 4, "nodes": sorted(NODE_TYPES.keys() - DRAWN), "m_rule": 1},
        "measure": {"quantities": "optimal", "tolerance": 0.01},
    }
    ds = sweep.run(spec, store, client).squeeze()
    assert count(ds, Status.OK) == 9
    for basis, nodes in product(("fourier", "sphere"), ds.nodes.values):
        command(capsys, "nodes", store, "--space", basis, "--nodes", nodes, "-o", file)
        space, points = solvers.Space(3, 2, basis), np.load(file)[:, :3]
        alone = solvers.trial(space, 4, points, 1, quantities="optimal", tolerance=0.01)
        stored = ds.sel(space=basis, nodes=nodes)
        assert stored.optimal_error <= alone["optimal_error_upper"]
        assert alone["optimal_error"] <= stored.optimal_error_upper


@pytest.mark.parametrize("basis", CASES)
def test_every_node_type_is_swept_with_the_default_quantities(tmp_path, client, capsys, basis):
    options, function, lacking = CASES[basis]
    text = SPEC.format(
        basis=basis,
        options="\n".join(f"{key} = {value!r}" for key, value in options.items()),
        nodes=DRAWN,
        function=function,
        plane_only=[name for name in DRAWN if name not in ("random", "frolov", "fibonacci")],
    )
    (tmp_path / "all.toml").write_text(text)
    arguments = "run", tmp_path / "all.toml", "--scheduler", client.scheduler.address
    status, output = command(capsys, *arguments)
    assert status == 0, output
    assert "Frolov lattices are given for d = 2 to 10" in output
    assert "Fibonacci lattices exist for d = 2 only" in output

    ds = open_plainly(tmp_path / "all.zarr").sel(d=2).squeeze()
    assert all(ds.attrs[key] == value for key, value in options.items())
    assert set(ds.nodes.values[(ds.status == Status.SKIPPED).all("seed")]) == lacking
    assert {m.example["nodes"] for m in messages(tmp_path / "all.zarr")} >= lacking
    assert set(ds.nodes.values[ds.deterministic]) == {"frolov", "fibonacci", "sparse_grid", "gauss"}
    assert ds.n_nodes.sel(nodes="frolov") == 257  # As in the paper.
    assert ds.n_nodes.sel(nodes="fibonacci") == 233
    assert ds.level.isnull().all() == (basis != "wavelet")

    space = solvers.Space(2, 1.5, basis, **options)
    for nodes in set(DRAWN) - lacking:
        stored = ds.sel(nodes=nodes, seed=1)
        try:
            alone = solvers.trial(space, 256, nodes, 36, seed=1, function=function, tolerance=0.05)
        except solvers.SingularError:
            assert stored.status == Status.SINGULAR and stored.l2_error.isnull()
            continue
        assert stored.status == Status.OK
        for name in alone.keys() - {"seconds", "iterations"}:
            np.testing.assert_allclose(stored[name], alone[name], 1e-7, err_msg=f"{nodes} {name}")
        assert all(0 < stored[lower] <= stored[upper] for lower, upper in OF_THE_FIT)
    assert count(ds.sel(nodes="christoffel"), Status.OK) == 2


def test_a_wavelet_sweep_stores_the_largest_level_that_fits(tmp_path, client):
    grid = {"d": 1, "n": 200, "m_rule": [7, 8, 20]}
    spec = {"space": {"basis": "wavelet", "order": 1}, "grid": grid, "measure": {"quantities": []}}
    ds = sweep.run(spec, tmp_path / "haar.zarr", client).squeeze()
    # Haar's functions up to the level l are the step functions on 2^l cells.
    assert ds.m.values.tolist() == [4, 8, 16] and ds.level.values.tolist() == [2, 3, 4]


class Cosines(solvers.Basis):
    name = "cosines"

    def weight(self, degrees, s):
        return (1 + degrees) ** (2 * s)

    def values(self, x, count):
        degrees = np.arange(count)
        return np.sqrt(self.peak(degrees))[:, None] * np.cos(np.pi * degrees[:, None] * x)

    def peak(self, degrees):
        return np.where(degrees > 0, 2.0, 1.0)


class Midpoints(solvers.NodeType):
    name = "midpoints"
    deterministic = True

    def count(self, space, n):
        if space.d > 1:
            raise solvers.NotApplicable("midpoints lie on a line")
        return n

    def sample(self, space, m, n, rng):
        return solvers.Nodes((np.arange(n)[:, None] + 0.5) / n)


@pytest.fixture
def toys():
    solvers.register(Cosines)
    solvers.register(Midpoints)
    yield
    del BASES["cosines"], NODE_TYPES["midpoints"]


def test_a_registered_basis_and_node_type_reach_the_workers(tmp_path, client, toys):
    n, m, s = 24, 5, 3
    grid = {"d": [1, 2], "s": s, "n": n, "nodes": ["Midpoints", "random"], "m_rule": m, "seeds": 2}
    ds = sweep.run({"space": {"basis": "cosines"}, "grid": grid}, tmp_path / "x.zarr", client)
    assert count(ds, Status.OK) == 6 and ds.deterministic.values.tolist() == [True, False]
    assert [found.message for found in messages(tmp_path / "x.zarr")] == ["midpoints lie on a line"]

    # The cosine transform is orthogonal on midpoints. The errors are from a dense SVD.
    trial = ds.sel(d=1, nodes="midpoints", seed=0).squeeze()
    np.testing.assert_allclose([trial.eig_min, trial.eig_max], 1)
    matrix = Cosines().values((np.arange(n) + 0.5) / n, 600).T
    error = np.eye(600)
    error[:m] -= np.linalg.pinv(matrix[:, :m]) @ matrix
    error /= np.arange(1.0, 601) ** s
    exact = np.linalg.norm(error, 2), np.linalg.norm(error[0])
    for value, (lower, upper) in zip(exact, OF_THE_FIT, strict=True):
        assert trial[lower] * (1 - 1e-5) <= value <= trial[upper] * (1 + 1e-9)
        assert trial[upper] <= 1.01 * value
