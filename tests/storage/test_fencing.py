"""A writer that is stopped at any write, taken over and then continued changes nothing."""

import itertools
import subprocess
import sys
from contextlib import contextmanager

import fsspec
import pytest

import storage.lock
from storage import Store
from tests.storage.helpers import count_right_values, fill, writer

# For each line of input, a process writes and stops itself just before one change takes effect.
STALL = """
import fcntl, itertools, os, signal, sys, time
import s3fs, storage.lock
from tests.storage.helpers import fill, writer

def stall_at(number, work, path):
    changes = itertools.count()

    def count():
        if next(changes) == number:
            os.kill(os.getpid(), signal.SIGSTOP)

    def stalling(change):
        return lambda *arguments, **options: count() or change(*arguments, **options)

    async def call(self, method, *arguments, plain=s3fs.S3FileSystem._call_s3, **options):
        if method.startswith(("put", "copy", "delete")) and ".partial" not in options["Key"]:
            count()
        return await plain(self, method, *arguments, **options)

    for name in ("replace", "rename", "unlink"):
        setattr(os, name, stalling(getattr(os, name)))
    s3fs.S3FileSystem._call_s3 = call
    s3fs.S3FileSystem.call_s3 = s3fs.core.sync_wrapper(call)
    fcntl.flock = lambda *arguments: None  # It is on another host, with an flock of its own.
    storage.lock._boot = lambda: "another host"
    storage.lock.RENEW_SECONDS = 0.1 if work == "renew" else 6
    if work == "renew":
        with writer(path) as store:
            while True:
                time.sleep(0.1)
                store._lease.verify()
    fill(path, ["a", "bb"], [10, 20, 30])

for line in sys.stdin:
    number, work, path = line.split()
    if not (child := os.fork()):
        try:
            stall_at(int(number), work, path)
            print("finished", flush=True)
        except BaseException as error:
            print(type(error).__name__, error, flush=True)
        os._exit(0)
    if os.WIFSTOPPED(os.waitpid(child, os.WUNTRACED)[1]):
        print("stopped", flush=True)
        sys.stdin.readline()
        os.kill(child, signal.SIGCONT)
        os.waitpid(child, 0)
"""


@pytest.fixture(params=["folder", "s3"])
def root(request, tmp_path, monkeypatch):
    monkeypatch.setattr(storage.lock, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(storage.lock, "EXPIRY_SECONDS", 0.1)
    return request.getfixturevalue("bucket") if request.param == "s3" else str(tmp_path)


@contextmanager
def stalling_writers():
    """Gives a function that sends a line, and returns the answer."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # A session of its own: an orphaned process group with a stopped member is hung up as a whole.
    command = [sys.executable, "-c", STALL]
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:

        def say(line):
            print(line, file=process.stdin, flush=True)
            return process.stdout.readline().strip()

        yield say


def contents(path):
    files, name = fsspec.url_to_fs(path, use_listings_cache=False)
    return {key.removeprefix(name): data for key, data in files.cat(files.find(name)).items()}


def take_over_and_continue(path, say, labels):
    fill(path, *labels)
    with writer(path) as successor:
        before = contents(path)
        outcome = say("go on")
        assert contents(path) == before
        successor.flush()  # It still has the lease.
    assert outcome.startswith(("StoreError", "finished")), outcome
    assert not Store(path).faults() and count_right_values(path) >= len(labels[1])


@pytest.mark.slow
@pytest.mark.parametrize("successor", ["idle", "extends", "creates"])
def test_each_write_in_turn(root, successor):
    """An idle successor changes no key, so that If-Match on the key itself would stop nothing."""
    numbers = itertools.count()
    if "://" in root and successor != "idle":  # S3 is slow.
        numbers = range(4) if successor == "creates" else itertools.count(step=3)
    files, _ = fsspec.url_to_fs(root, use_listings_cache=False)
    fill(f"{root}/start", ["bb"], [10, 30])
    start = {} if successor == "creates" else contents(f"{root}/start")
    with stalling_writers() as say:
        for number in numbers:
            path = f"{root}/{number}.zarr"
            for key in start if "://" not in root else ():
                files.makedirs((path + key).rpartition("/")[0], exist_ok=True)
            files.pipe({path + key: data for key, data in start.items()})
            if (answer := say(f"{number} fill {path}")) == "finished":
                assert number > 10
                break
            assert answer == "stopped"
            has_turned = start and len(Store(path).coordinate("x")) > 2
            if successor == "idle":
                labels = (["a", "bb"], [10, 20, 30]) if has_turned else (["bb"], [10, 30])
            else:
                labels = ["a", "bb", "ccc"], [5, 10, 20, 30]
            take_over_and_continue(path, say, labels)


@pytest.mark.slow
@pytest.mark.parametrize("root", ["s3"], indirect=True)
def test_a_renewal_does_not_take_the_lease_back(root):
    fill(path := f"{root}/toy.zarr", ["bb"], [10])
    with stalling_writers() as say:
        assert say(f"1 renew {path}") == "stopped"
        take_over_and_continue(path, say, (["bb"], [10, 30]))
