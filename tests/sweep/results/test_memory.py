"""The driver's memory does not grow with the number of seeds."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import storage.chunks
import storage.dataset
import storage.layout
import storage.store
import storage.writer
import sweep
import sweep.results.measures
import sweep.summary.closing
from sweep.results.merge import merge
from sweep.schema.variables import Status
from tests.sweep.helpers import command, small_spec

FEW, MANY = 2**17, 2**19


@pytest.fixture
def small_buffers(monkeypatch):
    """Every buffer of a fixed size is full at FEW seeds."""
    monkeypatch.setattr(storage.layout, "CHUNK_VALUES", 2**14)
    monkeypatch.setattr(storage.chunks, "_CACHE_BYTES", 0)
    monkeypatch.setattr(storage.writer, "_UNSAVED_BYTES", 2**19)
    monkeypatch.setattr(storage.dataset, "_LOADED_BYTES", 0)
    monkeypatch.setattr(storage.store, "_DECODED_BYTES", 0)
    monkeypatch.setattr(sweep.results.measures, "_WINDOW", 2**14)
    monkeypatch.setattr(sweep.summary.closing, "_TABLE_SEEDS", 2**10)
    monkeypatch.setattr("sweep.execution.packing.SEEDS_IN_FLIGHT", FEW // 2)
    monkeypatch.setattr("sweep.cluster.view.Cluster.window", 16)


@pytest.mark.slow
@pytest.mark.parametrize("nodes", ["fibonacci", "random"])
def test_from_the_spec_to_the_dataset(tmp_path, client, capsys, small_buffers, nodes):
    def peaks(seeds, again=""):
        store = tmp_path / f"{seeds}{again}.zarr"
        spec = small_spec([], n=5, m_rule=1, nodes=nodes, seeds=seeds)
        wider = small_spec([], n=5, m_rule=1, nodes=nodes, seeds=seeds + 1)
        steps = {
            "run": lambda: sweep.run(spec, store, client),
            "extension": lambda: sweep.run(wider, store, client),
            "status": lambda: command(capsys, "status", store),
            "merge": lambda: merge([store], tmp_path / f"merged-{seeds}{again}.zarr"),
        }
        found = {}
        for name, step in steps.items():
            tracemalloc.start()
            try:
                step()
                found[name] = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
        return found

    sweep.run(small_spec(nodes=nodes, n=55), tmp_path / "imports.zarr", client)
    few, many = peaks(FEW), peaks(MANY)
    if any(many[name] - few[name] > 2**20 for name in few):
        # Python's table of interned strings is allocated anew at times, and takes megabytes.
        many = {name: min(peak, many[name]) for name, peak in peaks(MANY, "-again").items()}
    # One array of seeds would take 8 bytes for each.
    assert all((many[name] - few[name]) / (MANY - FEW) < 3 for name in few), (few, many)

    ds = sweep.open(tmp_path / f"merged-{MANY}.zarr")
    assert ds.indexes["seed"].equals(pd.RangeIndex(MANY + 1))
    assert (ds.status == Status.OK).all().compute(scheduler="synchronous")
    seconds = ds.seconds.sel(seed=[0, FEW, MANY]).compute(scheduler="synchronous")
    assert nodes == "random" or len(np.unique(seconds)) == 1  # A single solve.
