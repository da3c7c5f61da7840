"""A run, a merge or a repair that is killed before any one write, and then done again."""

import shutil

import numpy as np
import pytest
import zarr

import sweep
from storage.location import Location
from sweep.results.merge import merge
from sweep.results.repair import check, repair
from sweep.schema.variables import CELL_AXES, VARIABLES
from tests.sweep.helpers import assert_same, command, small_spec

# With ok, singular and skipped trials, and a cell to which the theorems apply.
GRID = {"d": 1, "nodes": ["random", "fibonacci"], "m_rule": [1, 5], "function": "kink", "seeds": 2}
PART, WHOLE = small_spec(n=40, **GRID), small_spec(n=[40, 900], **GRID)
OF_CELLS = [name for name, variable in VARIABLES.items() if variable.dims == CELL_AXES]


@pytest.fixture(scope="module")
def clean(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("clean")
    sweep.run(PART, folder / "part.zarr", client)
    assert sweep.run(WHOLE, folder / "whole.zarr", client).theory_applies.any()
    return folder


def killed(store, work, arrays=None):
    """Copies of `store` as a kill leaves it before each write of `work`, or of these arrays."""
    copies = []

    def write(location, key, *arguments, plain=Location.write, **options):
        if store.exists() and (arrays is None or key.partition("/c")[0] in arrays):
            copies.append(shutil.copytree(store, store.with_name(f"{len(copies)}.zarr")))
        plain(location, key, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Location, "write", write)
        work(store)
    assert len(copies) >= len(arrays or range(40))
    return copies


def assert_each_resumes(copies, resume, clean):
    expected = sweep.open(clean / "whole.zarr")
    for copy in copies:
        resume(copy)
        assert_same(sweep.open(copy), expected)
    assert not check(copies[len(copies) // 2])


@pytest.mark.slow
@pytest.mark.parametrize("start", ["new", "part"])
@pytest.mark.parametrize("kind", ["run", "merge"])
def test_a_run_or_a_merge(clean, tmp_path, client, kind, start):
    def work(store):
        if kind == "run":
            sweep.run(WHOLE, store, client, quiet=True)
        else:
            merge([clean / "whole.zarr"], store)

    store = tmp_path / "store.zarr"
    if start == "part":
        shutil.copytree(clean / "part.zarr", store)
    assert_each_resumes(killed(store, work), work, clean)


@pytest.mark.slow
def test_a_repair_and_the_run_after_it(clean, tmp_path, client):
    def work(store):
        repair(store)
        sweep.run(WHOLE, store, client, quiet=True)

    store = shutil.copytree(clean / "whole.zarr", tmp_path / "store.zarr")
    for name in ("sigma", "bound_unstable", "eig_min"):
        shutil.rmtree(store / name)
    assert_each_resumes(killed(store, work), work, clean)


def test_a_merge_between_the_arrays_of_a_cell(clean, tmp_path):
    def work(store):
        merge([clean / "whole.zarr"], store)

    arrays = ["n_nodes", "sigma", "theory_applies"]
    assert_each_resumes(killed(tmp_path / "store.zarr", work, arrays), work, clean)


@pytest.mark.parametrize("first_lost", ["m", "bound_constant"])
def test_half_a_description_is_found_and_completed(clean, tmp_path, client, capsys, first_lost):
    """As releases left it that saved `n_nodes` first."""
    store = shutil.copytree(clean / "whole.zarr", tmp_path / "store.zarr")
    for name in OF_CELLS[OF_CELLS.index(first_lost) :]:
        array = zarr.open_array(store / name).with_config({"write_empty_chunks": True})
        array[:] = np.full(array.shape, array.fill_value)
    status, output = command(capsys, "check", store)
    assert status == 1 and f"{first_lost}/c" in output
    merge([clean / "whole.zarr"], merged := shutil.copytree(store, tmp_path / "merged.zarr"))
    for ds in (sweep.open(merged), sweep.run(WHOLE, store, client)):
        assert_same(ds, sweep.open(clean / "whole.zarr"))
