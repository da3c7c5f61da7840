"""Stores on file systems and servers that misbehave, and under Zarr's other ways to a chunk."""

import errno
import fcntl
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import zarr

import storage.lock
from storage import DamageError, Store, StoreError, open_dataset
from tests.storage.helpers import count_right_values, fill, writer


def test_a_mandatory_flock_as_on_smb(tmp_path, monkeypatch):
    def read_bytes(path):
        with open(path, "rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES)) from None
            return file.read()

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    monkeypatch.setattr(storage.lock, "RENEW_SECONDS", 0.1)
    fill(path := tmp_path / "toy.zarr", ["a"], [1, 2])
    with writer(path) as store:
        with pytest.raises(StoreError, match="another run is writing"):
            fill(path, ["a"], [1, 2, 3])
        store.flush()
    assert count_right_values(path) == 2 and os.listdir(tmp_path) == ["toy.zarr"]


def test_the_flock_of_a_dead_host_as_on_nfs_3(tmp_path, monkeypatch):
    monkeypatch.setattr(storage.lock, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(storage.lock, "EXPIRY_SECONDS", 0.2)
    with open(tmp_path / "toy.zarr.lock", "w") as left_over:
        json.dump({"host": "elsewhere", "pid": 41, "born": 0, "token": "theirs"}, left_over)
        left_over.flush()
        fcntl.flock(left_over, fcntl.LOCK_EX)
        fill(tmp_path / "toy.zarr", ["a"], [1])
    assert count_right_values(tmp_path / "toy.zarr") == 1


def test_a_store_opens_without_fcntl(tmp_path):
    fill(tmp_path / "toy.zarr", ["a"], [1])
    script = (
        "import sys; sys.modules['fcntl'] = None\n"
        "import storage; print(storage.open_dataset(sys.argv[1], first='done').value.item())"
    )
    command = [sys.executable, "-c", script, tmp_path / "toy.zarr"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "2.0\n", result.stderr


@pytest.mark.parametrize("number", [errno.EIO, errno.EACCES])
def test_an_unreadable_chunk_is_named_and_is_no_damage(tmp_path, monkeypatch, number):
    fill(path := tmp_path / "toy.zarr", ["a"], [1])

    def read_bytes(file, plain=Path.read_bytes):
        if "value/c" in str(file):
            raise OSError(number, os.strerror(number))
        return plain(file)

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    for read in (Store(path).faults, lambda: open_dataset(path, first="done")):
        with pytest.raises(StoreError, match=f"cannot read .*value/c.*{os.strerror(number)}"):
            read()


def test_the_chunks_in_an_unreadable_folder_are_not_missing(tmp_path, monkeypatch):
    fill(path := tmp_path / "toy.zarr", ["a"], [1])

    def scandir(folder, plain=os.scandir):
        if str(folder).endswith("/value"):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), folder)
        return plain(folder)

    monkeypatch.setattr(os, "scandir", scandir)
    with pytest.raises(StoreError, match="cannot read .*value: Permission denied"):
        Store(path).faults()


@pytest.fixture(params=["BatchedCodecPipeline", "FusedCodecPipeline"])
def pipeline(request):
    if not hasattr(zarr.core.codec_pipeline, request.param):
        pytest.skip("this Zarr lacks the pipeline")
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{request.param}"}):
        yield


def test_no_pipeline_reads_or_writes_past_the_checks(tmp_path, pipeline):
    fill(path := tmp_path / "toy.zarr", ["a"], [1, 2])
    assert count_right_values(path) == 2
    with writer(path) as store:
        (tmp_path / "toy.zarr.lock").unlink()
        with pytest.raises(StoreError, match="lock file .* is gone"):
            store.array("value")[:] = np.zeros((1, 2))
    next((path / "value").glob("c.*")).unlink()
    with pytest.raises(DamageError, match="value/c.0.0 is missing"):
        open_dataset(path, first="done")
    with pytest.raises(DamageError, match="value/c.0.0 is missing"):
        Store(path).as_zarr().get_sync("value/c.0.0")


@pytest.fixture(params=["refused", "503"])
def outage(request, bucket, monkeypatch):
    """While this event is set, the server cannot be reached or has no service."""
    from aiobotocore.httpsession import AIOHTTPSession
    from botocore.exceptions import EndpointConnectionError
    from moto.s3.responses import S3Response

    is_down = threading.Event()

    async def send(self, request, plain=AIOHTTPSession.send):
        if is_down.is_set():
            raise EndpointConnectionError(endpoint_url=request.url)
        return await plain(self, request)

    def key_response(self, *arguments, plain=S3Response.key_response):
        body = "<Error><Code>ServiceUnavailable</Code><Message>down</Message></Error>"
        return (503, {}, body) if is_down.is_set() else plain(self, *arguments)

    if request.param == "refused":
        monkeypatch.setattr(AIOHTTPSession, "send", send)
    else:
        monkeypatch.setattr(S3Response, "key_response", key_response)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setattr("s3fs.S3FileSystem.cachable", False)  # A client keeps its settings.
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    return is_down


@pytest.mark.slow
def test_a_short_outage_of_s3_is_waited_for(bucket, outage, caplog):
    fill(path := f"{bucket}/toy.zarr", ["a"], [1])
    with writer(path) as store:
        store.write("done", (0,), np.array([0]), 0)
        outage.set()
        threading.Timer(2, outage.clear).start()
        store.flush()
    assert count_right_values(path) == 0 and "toy.zarr does not answer" in caplog.text


@pytest.mark.slow
def test_a_long_outage_of_s3_is_a_plain_error(bucket, outage, monkeypatch):
    fill(path := f"{bucket}/toy.zarr", ["a"], [1])
    for name in ("OUTAGE_SECONDS", "FIRST_ANSWER_SECONDS"):
        monkeypatch.setattr(f"storage.remote.{name}", 1)
    reader = Store(path)
    with pytest.raises(OSError, match="has not answered for"), writer(path) as store:
        outage.set()
        store.flush()
    with pytest.raises(StoreError, match="cannot read s3://.*has not answered for"):
        reader.array("value")[:]
    outage.clear()
    fill(path, ["a"], [1, 2])
    assert count_right_values(path) == 2
