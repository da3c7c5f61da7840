"""Stores that releases wrote, each with a node file and a function that uses `Space`."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import solvers
import sweep
from sweep.results.merge import merge
from sweep.spec.reading import read_toml
from tests.sweep.helpers import command

DATA = Path(__file__).parents[1] / "data"
ARCHIVES = {1: "release-0.1.0.tar.xz", 2: "format-2.tar.xz"}


@pytest.fixture
def folder(request, tmp_path, monkeypatch):
    shutil.unpack_archive(DATA / ARCHIVES[getattr(request, "param", 1)], tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def spec_with(**grid):
    spec = read_toml(Path("spec.toml"))
    return spec | {"grid": spec["grid"] | grid}


@pytest.mark.parametrize("folder", ARCHIVES, indirect=True)
def test_it_opens_whole_and_extends(folder, client):
    old = xr.open_zarr("spec.zarr").load()
    old = old.assign_coords({dim: old[dim].values.tolist() for dim in old.dims})
    assert (old.status.isel(m_rule=0) == 1).all()

    def assert_holds_every_bit(ds):
        part = ds.sel({dim: old[dim] for dim in old.dims})
        for name, variable in old.data_vars.items():
            assert part[name].values.tobytes() == variable.values.tobytes(), name

    assert_holds_every_bit(sweep.open("spec.zarr"))
    shutil.copytree("spec.zarr", "merged.zarr")
    if sys.version_info[:2] == (3, 11):  # So that the digest decides, and not the text.
        Path("model.py").write_text("# A comment.\n" + Path("model.py").read_text())
    wider = spec_with(seeds=3, n=[40, 60]) | {"measure": {"quantities": []}}
    new = sweep.run(wider, "spec.zarr", client).sel(m_rule="5", n=60)
    assert (new.status == 1).all() and new.l2_error.sel(seed=2).notnull().all()
    assert_holds_every_bit(sweep.open("spec.zarr"))

    sweep.run(spec_with(seeds=[7], nodes="random"), "other.zarr", client)
    merge(["other.zarr"], "merged.zarr")
    assert_holds_every_bit(sweep.open("merged.zarr"))


@pytest.mark.slow
@pytest.mark.parametrize("folder", ARCHIVES, indirect=True)
def test_it_gains_the_newer_quantities_and_nothing_else(folder, client, capsys):
    old = sweep.open("spec.zarr")
    names = ["best_fit", "uniform", "lebesgue", "average_case"]
    measure = read_toml(Path("spec.toml")).get("measure", {}) | {"tolerance": 0.05}
    spec = spec_with(nodes="random") | {"measure": measure | {"quantities": names}}
    new = sweep.run(spec, "spec.zarr", client)
    for name, variable in old.data_vars.items():  # A solve that was repeated would show in seconds.
        assert new[name].values.tobytes() == variable.values.tobytes(), name
    gained = new.sel(nodes="random", m_rule="5")
    assert (gained.best_fit_error <= gained.worst_case_error_upper).all()
    assert (gained.worst_case_error <= gained.average_case_error).all()
    assert (gained.average_case_error <= gained.uniform_error_upper).all()
    assert (gained.lebesgue_constant >= 1).all() and new.attrs["format_version"] == 2
    assert command(capsys, "check", "spec.zarr")[0] == 0
    assert command(capsys, "show", "spec.zarr", "--select", "nodes=file:points.csv")[0] == 0


def test_it_refuses_an_edited_function_or_node_file(folder, client):
    Path("model.py").write_text(Path("model.py").read_text().replace('"star"', '"sharp"'))
    Path("points.csv").write_text(Path("points.csv").read_text().replace("x,y", "y,x"))
    with pytest.raises(sweep.InputError, match="'file:points.csv' has changed.*'model.py:f'"):
        sweep.run("spec.toml", client=client)


def test_its_seeds_give_the_same_trials_again(folder, capsys):
    old = sweep.open("spec.zarr").sel(seed=1, function="tent").squeeze()
    points = np.loadtxt("points.csv", delimiter=",", skiprows=1)
    for label in old.nodes.values:
        nodes = points if label.startswith("file:") else label
        space = solvers.Space(2, 2, "chebyshev")
        new, stored = (
            solvers.trial(space, 60, nodes, 5, seed=1, function="tent"),
            old.sel(nodes=label),
        )
        for name in ("n_nodes", "sigma", "eig_min", "eig_max", "l2_error", "integration_error"):
            assert new[name] == pytest.approx(stored[name].item(), rel=1e-9), (label, name)
        for name in ("worst_case_error", "worst_case_integration_error"):
            lower, upper = stored[name].item(), stored[f"{name}_upper"].item()
            assert new[name] <= upper and lower <= new[f"{name}_upper"], (label, name)
    assert (
        command(capsys, "nodes", "spec.zarr", "--nodes", "file:points.csv", "-o", "x.npy")[0] == 0
    )
    np.testing.assert_array_equal(np.load("x.npy")[:, :2], points[:60])
