"""Every file that a command writes for the user replaces the old one whole, or not at all."""

import os
import resource
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import sweep
from tests.sweep.helpers import command, files_of, small_spec, start_sweep

OLD = b"the old file\n"


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("exports") / "store.zarr"
    sweep.run(small_spec(("worst_case",), seeds=1), path, client=client, quiet=True)
    return path


@contextmanager
def full_after(size):
    """Writes beyond `size` bytes of a file fail, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize(
    "line",
    [
        "stats STORE --csv out.csv",
        "nodes STORE --output out.csv",
        "nodes STORE --output out.npy",
        pytest.param("report STORE --output out.html", marks=pytest.mark.slow),
        pytest.param("report STORE --output out.html --figures .", marks=pytest.mark.slow),
        "paper . --stored --csv out.csv",
        "paper . --stored --markdown out.md",
    ],
)
def test_a_full_disk_leaves_the_old_files_and_no_draft(store, tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    arguments = [store if word == "STORE" else word for word in line.split()]
    assert command(capsys, *arguments)[0] == 0
    before = files_of(tmp_path)
    smallest = min(map(len, before.values()))
    for size in (100, smallest - 1):
        with full_after(size):
            status, output = command(capsys, *arguments)
        assert files_of(tmp_path) == before
        assert status == 2
        assert "annot write" in output
        assert "None" not in output.splitlines()[-1]


def test_a_link_stays_and_its_file_keeps_its_permissions(store, tmp_path, capsys):
    (tmp_path / "kept").mkdir()
    file, link = tmp_path / "kept" / "rule", tmp_path / "rule.npy"
    file.write_bytes(OLD)
    file.chmod(0o640)
    link.symlink_to(file)
    assert command(capsys, "nodes", store, "--output", link)[0] == 0
    assert link.is_symlink()
    assert file.read_bytes().startswith(b"\x93NUMPY")
    assert stat.S_IMODE(file.stat().st_mode) == 0o640
    assert os.listdir(file.parent) == ["rule"]


def test_a_new_file_has_the_usual_permissions_and_may_have_the_longest_name(
    store, tmp_path, capsys
):
    file, usual = tmp_path / ("x" * 251 + ".csv"), tmp_path / "usual"
    usual.touch()
    assert command(capsys, "nodes", store, "--output", file)[0] == 0
    assert file.stat().st_mode == usual.stat().st_mode


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anything")
@pytest.mark.parametrize("locked", ["rule.csv", "."])
def test_a_protected_file_or_folder_is_left_alone(store, tmp_path, capsys, locked):
    (tmp_path / "rule.csv").write_bytes(OLD)
    (tmp_path / locked).chmod(0o500)
    status, output = command(capsys, "nodes", store, "--output", tmp_path / "rule.csv")
    (tmp_path / locked).chmod(0o700)
    assert (status, files_of(tmp_path)) == (2, {tmp_path / "rule.csv": OLD})
    assert "Cannot write" in output


@pytest.mark.parametrize(
    ("name", "reason"),
    [("absent/a.csv", "no folder"), ("folder.csv", "is a folder"), ("loop.csv", "symbolic links")],
)
def test_a_bad_target_is_named(store, tmp_path, capsys, name, reason):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    status, output = command(capsys, "nodes", store, "--output", tmp_path / name)
    assert status == 2
    assert reason in output


@pytest.mark.parametrize(
    ("line", "start"),
    [("nodes STORE --output", b"\x93NUMPY"), ("paper . --stored --csv", b"function,")],
)
def test_a_named_pipe_gets_the_export(store, tmp_path, monkeypatch, capsys, line, start):
    monkeypatch.chdir(tmp_path)
    os.mkfifo(pipe := Path("pipe.npy"))
    arguments = [store if word == "STORE" else word for word in line.split()]
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        with pipe.open("wb"):  # The reader ends with this block, whatever the command does.
            status, _ = command(capsys, *arguments, pipe)
    assert status == 0
    assert received.result().startswith(start)
    assert pipe.is_fifo()


@pytest.mark.slow
def test_redirected_standard_output_keeps_what_it_holds(store, tmp_path):
    log = tmp_path / "log"
    with log.open("wb", buffering=0) as file:
        file.write(OLD)
        with start_sweep("stats", store, "--csv", "/dev/stdout", stdout=file) as process:
            assert process.wait() == 0
    assert log.read_bytes().startswith(OLD + b'"d","s","n"')
    assert log.read_bytes().endswith(b"Wrote /dev/stdout\n")
