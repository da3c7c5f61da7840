"""What is printed controls no terminal, and output that fails costs no result."""

import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

import sweep
from sweep.schema.variables import Status
from tests.sweep.helpers import add_hooked_nodes, command, count, small_spec

CONTROLS = "\x1b]0;title\x07\x9b2J\r\u202e"
SPELT_OUT = r"\x1b]0;title\x07\x9b2J\r\u202e"
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


def run(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, "-m", "sweep", *arguments], text=True, **options)


@contextmanager
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        yield pipe


def test_a_trials_message_is_spelt_out(client, tmp_path, capsys, monkeypatch):
    def fail(space, seeds):
        raise ValueError(f"a{CONTROLS}z")

    add_hooked_nodes(monkeypatch, fail)
    sweep.run(small_spec(nodes="hooked", seeds=1), tmp_path / "s.zarr", client)
    for output in ("".join(capsys.readouterr()), command(capsys, "status", tmp_path / "s.zarr")[1]):
        assert r"a\x1b]0;title\x07\x9b2J" in output and output.replace("\n", "").isprintable()


def test_an_error_that_quotes_a_name_is_spelt_out(tmp_path, capsys):
    status, output = command(capsys, "plan", tmp_path / f"{CONTROLS}.toml")
    assert status == 2 and SPELT_OUT in output


def test_a_stream_without_our_symbols_shows_their_codes():
    ended = run("stats", "--help", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (ended.returncode, ended.stderr) == (0, "") and r"\u2016H" in ended.stdout


@needs_full_device
@pytest.mark.parametrize("arguments", [["example", "demo"], ["--help"]])
def test_a_full_disk_under_standard_output_is_one_message(arguments):
    with open("/dev/full", "w") as full:
        ended = run(*arguments, stdout=full)
    assert ended.returncode == 1
    assert ended.stderr == "Error: cannot write to standard output: No space left on device\n"


def test_a_closed_pipe_is_no_news():
    with closed_pipe() as pipe:
        ended = run("example", "demo", stdout=pipe)
    assert (ended.returncode, ended.stderr) == (1, "")


def test_bad_input_keeps_its_status_without_standard_error():
    with closed_pipe() as pipe:
        assert run("example", "none", stderr=pipe).returncode == 2


def test_a_run_in_python_goes_on_without_standard_error(client, tmp_path, monkeypatch):
    class Full:
        def write(self, text=""):
            raise OSError(28, "No space left on device")

        flush = write

        def isatty(self):
            return False

    monkeypatch.setattr(sys, "stderr", Full())
    assert count(sweep.run(small_spec(), tmp_path / "s.zarr", client), Status.OK) == 3


@pytest.mark.slow
@needs_full_device
def test_a_run_keeps_all_results_though_nothing_can_be_printed(tmp_path):
    (tmp_path / "loud.py").write_text("def f(x):\n    print('hi', flush=True)\n    return x[:, 0]")
    (tmp_path / "s.toml").write_text("[grid]\nd = 1\nn = 50\nseeds = 3\nfunction = 'loud.py:f'")
    with open("/dev/full", "w") as full:
        ended = run("run", tmp_path / "s.toml", "--workers", "1", stdout=full, stderr=full)
    assert (ended.returncode, count(sweep.open(tmp_path / "s.zarr"), Status.OK)) == (1, 3)
