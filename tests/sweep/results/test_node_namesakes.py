"""A user's node type may have the name, in any spelling, of one that was built in later."""

import json
from contextlib import contextmanager

import numpy as np
import pytest

import solvers
import sweep
from solvers.nodes.catalogue import NODE_TYPES
from sweep.errors import InputError
from sweep.results.merge import merge
from sweep.spec import load_spec
from tests.sweep.helpers import command, files_of, small_spec

POINTS = np.arange(6)[:, None] / 7


@contextmanager
def own_nodes(name):
    class Own(solvers.NodeType):
        def sample(self, space, m, n, rng):
            return solvers.Nodes(POINTS)

    Own.name, entries, registered = name, dict(NODE_TYPES), set(NODE_TYPES.registered)
    solvers.register(Own)
    try:
        yield
    finally:
        NODE_TYPES.clear()
        NODE_TYPES.update(entries)
        NODE_TYPES.registered = registered


def spec(nodes, **grid):
    return small_spec(d=1, n=6, m_rule=3, seeds=1, nodes=nodes, **grid)


def exported(capsys, store, *options):
    """The nodes, or the refusal."""
    file = store.with_suffix(".csv")
    status, output = command(capsys, "nodes", store, "-o", file, *options)
    return output if status else np.loadtxt(file, delimiter=",", skiprows=1)[:, :1].tolist()


@pytest.mark.parametrize("name", ["gauss", pytest.param("greedy", marks=pytest.mark.slow)])
def test_a_registered_namesake_is_kept_apart(tmp_path, client, capsys, name):
    ours, theirs = tmp_path / "ours.zarr", tmp_path / "theirs.zarr"
    sweep.run(spec(name), ours, client, quiet=True)
    untouched = files_of(ours)
    with own_nodes(name):
        assert sweep.run(spec(name), theirs, client, quiet=True).attrs["format_version"] == 2
        assert exported(capsys, theirs) == POINTS.tolist()
        assert "are built in, but yours are registered" in exported(capsys, ours)
        with pytest.raises(InputError, match="yours in one and built in in the other"):
            sweep.run(spec(name), ours, client)

    root = json.loads((theirs / "zarr.json").read_text())
    del root["attributes"]["classes"]  # as in an early store
    (theirs / "zarr.json").write_text(json.dumps(root))
    assert "not registered" in exported(capsys, theirs)
    with pytest.raises(InputError, match="yours in one and built in in the other"):
        sweep.run(spec(name), theirs, client)
    with pytest.raises(InputError, match="yours in one and built in in the other"):
        merge([theirs], ours)
    assert files_of(ours) == untouched


@pytest.mark.slow
def test_a_generator_or_a_function_may_have_such_a_name(tmp_path, client, capsys):
    def greedy(n, d, rng):
        return np.arange(n)[:, None] / n

    def volume(x):
        return np.cos(2 * np.pi * x[:, 0])

    store = tmp_path / "store.zarr"
    sweep.run(spec(greedy, function=volume), store, client)
    ds = sweep.run(spec([greedy, "volume"], function=volume), store, client)
    assert ds.eig_min.sel(nodes="greedy").item() == pytest.approx(1, abs=1e-12)
    assert (
        ds.attrs["format_version"] == 2 and len(exported(capsys, store, "--nodes", "volume")) == 6
    )
    with pytest.raises(InputError, match="yours in one and built in in the other"):
        sweep.run(spec("greedy"), store, client)


def test_a_spec_may_spell_with_a_z():
    names = ["Optimized", "optimised", "optimized-integration"]
    grid = load_spec(spec(names, exclude={"nodes": "optimized"})).grid
    assert grid.nodes == ("optimised", "optimised_integration")
    assert grid.exclude == ({"nodes": ("optimised",)},)
    with own_nodes("optimized"):
        assert load_spec(spec(names[:2])).grid.nodes == ("optimized", "optimised")


@pytest.mark.slow
def test_a_stored_label_wins_over_a_spelling(tmp_path, client, capsys):
    store = tmp_path / "store.zarr"
    sweep.run(spec("optimized"), store, client, quiet=True)
    ours = exported(capsys, store, "--nodes", "optimized")
    assert np.diff(np.sort(np.ravel(ours))) == pytest.approx(1 / 6, abs=0.05)
    assert command(capsys, "show", store, "--select", "nodes=optimized")[0] == 0
    with own_nodes("optimized"):
        sweep.run(spec("optimized"), store, client, quiet=True)
        assert exported(capsys, store, "--nodes", "optimized") == POINTS.tolist()
    assert "not registered" in exported(capsys, store, "--nodes", "optimized")
    assert exported(capsys, store, "--nodes", "optimised") == ours
    with pytest.raises(InputError, match="a node type of yours"):
        sweep.run(spec("optimized"), store, client)
