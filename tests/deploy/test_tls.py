"""The manual's recipe for several hosts, run on loopback."""

import json
import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client, Security

import sweep
from tests.sweep.helpers import (
    DEADLINE_SECONDS,
    assert_same,
    start_sweep,
    started,
    wait_until,
)

SCRIPT = Path(__file__).parents[2] / "deploy/make-certificates.sh"
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def make_certificates(folder):
    return subprocess.run(["bash", SCRIPT, folder], capture_output=True, text=True)


def environment(role_folder):
    source = ["bash", "-c", '. "$1/env.sh" && env', "bash", role_folder]
    lines = subprocess.check_output(source, text=True).splitlines()
    return os.environ | dict(line.split("=", 1) for line in lines if line.startswith("DASK_"))


def written_address(file):
    try:
        return json.loads(file.read_text())["address"]
    except (OSError, ValueError):
        return None


@pytest.mark.slow
def test_a_sweep_over_tls_admits_only_its_own_certificates(tmp_path, client):
    ours, others = tmp_path / "our keys", tmp_path / "other keys"
    for folder in (ours, others):
        assert make_certificates(folder).returncode == 0
    spec, announcement = tmp_path / "spec.toml", tmp_path / "scheduler.json"
    spec.write_text('[grid]\nd = 2\nn = 60\nseeds = 3\n[measure]\nquantities = "stability"\n')

    with ExitStack() as stack:

        def dask(role, *arguments):
            options = {"env": environment(ours / role), "cwd": ours / role}
            return stack.enter_context(started("-m", "dask", role, *arguments, *LOCAL, **options))

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", announcement)
        address = wait_until(lambda: written_address(announcement), scheduler)
        assert address.startswith("tls://127.0.0.1:")
        dask("worker", address, "--nthreads", 1)
        with start_sweep(
            "run", spec, "--scheduler", address, env=environment(ours / "client")
        ) as run:
            output = run.communicate(timeout=DEADLINE_SECONDS)
        assert run.returncode == 0, output

        # It trusts our scheduler, so that only the scheduler can be the one that refuses.
        stranger = Security(
            tls_ca_file=str(ours / "client/ca.pem"),
            tls_client_cert=str(others / "client/cert.pem"),
            tls_client_key=str(others / "client/key.pem"),
        )
        with pytest.raises(OSError):
            Client(address, security=stranger, timeout=2, set_as_default=False)

    local = sweep.run(spec, tmp_path / "local.zarr", client=client)
    assert_same(sweep.open(tmp_path / "spec.zarr"), local)


def test_keys_are_private_and_never_overwritten(tmp_path):
    assert make_certificates(tmp_path / "tls").returncode == 0
    keys = {file: file.read_text() for file in tmp_path.rglob("*key*")}
    assert sorted(file.parent.name for file in keys) == ["client", "scheduler", "worker"]
    assert not any(file.stat().st_mode & 0o077 for file in keys)
    assert "exists" in make_certificates(tmp_path / "tls").stderr
    assert all(file.read_text() == key for file, key in keys.items())
