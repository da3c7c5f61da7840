"""Clusters that others started, and the sharing out of memory and cores."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from distributed import Security
from threadpoolctl import threadpool_info

import sweep
import sweep.plan
from solvers.trials.cost import Cost
from sweep.cluster.view import Cluster, LocalSize
from sweep.errors import InputError
from sweep.plan import Group
from sweep.schema.variables import Status
from tests.sweep.execution.servers import dask, local_client, scheduler
from tests.sweep.helpers import (
    add_hooked_nodes,
    assert_same,
    command,
    count,
    count_ok,
    slow_spec,
    small_spec,
    start_sweep,
    wait_until,
)

GB = 10**9
BLINDFOLD = """
import sys

def refuse(event, arguments):
    if event.startswith(("open", "os.", "import")) and {folder!r} in str(arguments[:1]):
        raise PermissionError("the driver's folder is not on this host")

sys.addaudithook(refuse)
"""
OTHER_VERSION = """
import sweep.cluster.version as module
module.version = lambda name: "0.0.9"
"""


def worker(address, folder, preload, **options):
    (folder / "preload.py").write_text(preload)
    arguments = "--no-nanny", "--nthreads", 2, "--preload", folder / "preload.py"
    return dask("worker", address, *arguments, "--local-directory", folder, cwd=folder, **options)


def tls_environment(folder):
    security, settings = Security.temporary(), {"REQUIRE_ENCRYPTION": "True"}
    (folder / "cert.pem").write_text(security.tls_ca_file)
    (folder / "key.pem").write_text(security.tls_client_key)
    settings["TLS__CA_FILE"] = folder / "cert.pem"
    for role in ("CLIENT", "WORKER", "SCHEDULER"):
        settings |= {
            f"TLS__{role}__CERT": folder / "cert.pem",
            f"TLS__{role}__KEY": folder / "key.pem",
        }
    return os.environ | {f"DASK_DISTRIBUTED__COMM__{k}": str(v) for k, v in settings.items()}


@pytest.mark.slow
def test_late_workers_over_tls_need_none_of_the_drivers_files(tmp_path, client):
    private = tmp_path / "private"
    private.mkdir()
    spec, tls = slow_spec(private), {"env": tls_environment(tmp_path)}
    (private / "slow").unlink()
    with (
        scheduler(tmp_path, "--protocol", "tls", **tls) as address,
        start_sweep("run", spec, "--scheduler", address, **tls) as driver,
    ):
        assert address.startswith("tls://")
        assert any("waiting for workers" in line for line in driver.stderr)
        with worker(address, tmp_path, BLINDFOLD.format(folder=str(private)), **tls):
            assert driver.wait() == 0, driver.communicate()
    assert_same(sweep.open(private / "spec.zarr"), sweep.run(spec, tmp_path / "x.zarr", client))


def test_workers_of_another_version_are_refused(tmp_path, capsys):
    spec, store = slow_spec(tmp_path), tmp_path / "spec.zarr"
    with scheduler(tmp_path) as address, start_sweep("run", spec, "--scheduler", address) as driver:
        wait_until(store.exists, driver)
        with worker(address, tmp_path, OTHER_VERSION):
            assert driver.wait() == 2 and "has version 0.0.9" in driver.stderr.read()
            assert count_ok(store) == 0
            arguments = "run", spec, "--scheduler", address, "--store", tmp_path / "new.zarr"
            status, output = command(capsys, *arguments)
    assert status == 2 and "has version 0.0.9" in output
    assert not (tmp_path / "new.zarr").exists()


def claim_memory(monkeypatch, size):
    estimate = sweep.plan.estimate_cost
    monkeypatch.setattr(sweep.plan, "estimate_cost", lambda *a: estimate(*a)._replace(bytes=size))


def test_an_adaptive_cluster_grows_from_nothing_and_may_retire_workers(tmp_path, monkeypatch):
    def hook(space, seeds):
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        time.sleep(0.02 * len(seeds))

    add_hooked_nodes(monkeypatch, hook)
    monkeypatch.setattr("sweep.execution.packing.MAX_BATCH", 5)
    spec, store = small_spec(nodes="hooked", seeds=200), tmp_path / "x.zarr"
    with (
        local_client(n_workers=0, threads_per_worker=1) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        cluster = client.cluster
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        running = pool.submit(sweep.run, spec, store, client)
        client.retire_workers(list(wait_until(client.nthreads))[:1])
        cluster.scale(3)
        assert count(running.result(), Status.OK) == 200


@pytest.mark.parametrize("where", ["local", "remote"])
def test_big_trials_do_not_run_together(tmp_path, monkeypatch, where):
    def hook(space, seeds):
        (tmp_path / "running").mkdir()  # Raises if another trial holds it.
        time.sleep(0.2)
        (tmp_path / "running").rmdir()

    add_hooked_nodes(monkeypatch, hook)
    claim_memory(monkeypatch, 4 * GB)
    spec, store = small_spec(nodes="hooked", seeds=6), tmp_path / "x.zarr"
    if where == "local":
        ds = sweep.run(spec, store, workers=2, memory="7GB")
    else:
        with local_client(n_workers=1, threads_per_worker=3, memory_limit=7 * GB) as client:
            ds = sweep.run(spec, store, client)
    assert count(ds, Status.OK) == 6


def test_a_trial_that_cannot_fit_is_refused_up_front(tmp_path, monkeypatch):
    claim_memory(monkeypatch, 8 * GB)
    message = "one trial of d=2, s=1, n=60.*needs about 7.45 GiB"
    with pytest.raises(InputError, match=message):
        sweep.run(small_spec(), tmp_path / "x.zarr", memory="7GB")
    with (
        local_client(n_workers=1, memory_limit=7 * GB) as client,
        pytest.raises(InputError, match=message),
    ):
        sweep.run(small_spec(), tmp_path / "x.zarr", client)
    assert not list(tmp_path.iterdir())


def test_cores_that_would_idle_become_threads(client):
    cluster = Cluster(client, LocalSize(cores=8, budget=85 * GB))
    cluster.stop_watching()
    small = Group((), False, Cost(0, 1, GB))
    assert [cluster.threads_for(small, 1 / solves) for solves in (1, 2, 5, 99)] == [8, 4, 1, 1]
    assert cluster.threads_for(replace(small, cost=Cost(0, 1, 40 * GB)), share=1 / 99) == 4
