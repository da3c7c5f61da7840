import json
import subprocess
import sys
import threading

import fsspec
import pytest

import storage.lock
from storage import StoreError
from tests.storage.helpers import count_right_values, fill, writer

HOLD = """
import sys
from storage import open_writer
with open_writer(sys.argv[1], [], last=[]):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(params=["folder", "s3"])
def path(request, tmp_path):
    return f"{request.getfixturevalue('bucket') if request.param == 's3' else tmp_path}/toy.zarr"


def test_a_second_writer_is_refused_and_a_killed_one_does_not_block(path):
    fill(path, ["a"], [1])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, path], **pipes) as holder:
        try:
            assert holder.stdout.readline() == b"held\n"
            with pytest.raises(StoreError, match="another run is writing"):
                fill(path, ["a"], [1, 2])
            assert count_right_values(path, consolidated=False) == 1
        finally:
            holder.kill()
    fill(path, ["a"], [1, 2])
    assert count_right_values(path) == 2


def _lease_of_another_host(path, renewed=0):
    lease = {"host": "elsewhere", "pid": 1, "born": 0, "token": "theirs", "renewed": renewed}
    fsspec.filesystem("s3").pipe_file(f"{path}.lock", json.dumps(lease).encode())


def test_another_hosts_lease_counts_only_while_it_is_renewed(bucket, monkeypatch):
    path, stop = f"{bucket}/toy.zarr", threading.Event()
    monkeypatch.setattr(storage.lock, "RENEW_SECONDS", 0.1)

    def renew(count=0):
        while not stop.wait(0.05):
            _lease_of_another_host(path, count := count + 1)

    _lease_of_another_host(path)
    renewer = threading.Thread(target=renew)
    renewer.start()
    try:
        with pytest.raises(StoreError, match="another run is writing"):
            fill(path, ["a"], [1])
    finally:
        stop.set()
        renewer.join()
    monkeypatch.setattr(storage.lock, "EXPIRY_SECONDS", 0.2)
    fill(path, ["a"], [1])
    assert count_right_values(path) == 1


def test_a_writer_that_lost_its_lease_writes_no_more(bucket, monkeypatch):
    monkeypatch.setattr(storage.lock, "RENEW_SECONDS", 600)
    with writer(f"{bucket}/toy.zarr") as store:
        _lease_of_another_host(f"{bucket}/toy.zarr")
        with pytest.raises(StoreError, match="taken over"):
            store.flush()


def test_s3_without_the_extra_names_the_install_command():
    script = (
        "import sys; sys.modules['s3fs'] = None\n"
        "from storage import Store; Store('s3://bucket/results.zarr')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install '.[s3]'" in result.stderr.splitlines()[-1]
