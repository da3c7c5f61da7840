"""Installing, and reading results, on systems other than Linux. They are only imitated."""

import os
import platform
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]

# Libraries have their own code for Windows, so only our packages miss these modules and names.
WITHOUT_POSIX = """
import builtins, os, signal, sys, types

MODULES = {"fcntl", "resource", "pwd", "grp", "termios", "posix"}
NAMES = '''getuid geteuid getgid getpgid killpg setsid fork uname sysconf statvfs chown
    fchown fchmod pread pwrite sched_getaffinity fdatasync O_DIRECTORY O_NOFOLLOW O_NONBLOCK
    O_CLOEXEC SIGHUP SIGKILL SIGPIPE SIGALRM SIGUSR1 SIGSTOP alarm'''.split()

class Reduced(types.ModuleType):
    def __getattr__(self, name):
        if name in NAMES:
            raise AttributeError(name)
        return getattr(sys.modules[self.__name__], name)

def on_windows(name, scope=None, *arguments, plain=builtins.__import__, **keywords):
    if (scope or {}).get("__name__", "").partition(".")[0] in ("sweep", "solvers", "storage"):
        if name in MODULES:
            raise ModuleNotFoundError(f"No module named {name!r}")
        if name in ("os", "signal"):
            return Reduced(name)
    return plain(name, scope, *arguments, **keywords)

builtins.__import__ = on_windows
"""
OPENING = """
import sweep
assert sweep.open(sys.argv[1]).status.size
"""
EVERYTHING_BUT_RUNNING = """
import numpy as np, solvers, sweep, sweep.cli

store, folder = sys.argv[1:]
sweep.statistics.summarize(sweep.open(store))
x = np.random.default_rng(0).random((50, 2))
solvers.fit(solvers.Space(2), x, x[:, 0], m=5)
report = ["report", store, "--output", f"{folder}/report.html"]
stats = ["stats", store, "--csv", f"{folder}/stats.csv"]
for arguments in (["status", store], stats, report, ["plan", "sweep/examples/demo.toml"]):
    try:
        sweep.cli.main(arguments)
    except SystemExit as end:
        assert end.code == 0, arguments
"""


@pytest.mark.parametrize(
    "program",
    [OPENING, pytest.param(EVERYTHING_BUT_RUNNING, marks=pytest.mark.slow)],
    ids=["opening", "analysing"],
)
def test_nothing_of_posix_is_needed(program, tmp_path):
    store = ROOT / "tests/data/format-1.zarr"
    command = [sys.executable, "-c", WITHOUT_POSIX + program, store, tmp_path]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


@pytest.mark.parametrize(
    ("system", "machine", "release", "has_wheel"),
    [
        ("linux", "x86_64", "5.14.0-427.22.1.el9_4.x86_64", True),
        ("linux", "aarch64", "6.6.20+rpt-rpi-v8", True),
        ("linux", "ppc64le", "4.18.0-553.el8_10.ppc64le", False),
        ("win32", "AMD64", "2022Server", True),
        ("win32", "ARM64", "11", False),
        ("darwin", "x86_64", "19.6.0", False),
        ("darwin", "arm64", "21.6.0", False),
        ("darwin", "arm64", "22.6.0", False),
        ("darwin", "x86_64", "23.0.0", True),
        ("darwin", "arm64", "25.2.0", True),
        ("freebsd14", "amd64", "14.1-RELEASE", False),
    ],
)
def test_finufft_is_required_just_where_it_has_a_wheel(system, machine, release, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (finufft,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "finufft")
    host = {"sys_platform": system, "platform_machine": machine, "platform_release": release}
    assert (finufft.marker is None or finufft.marker.evaluate(host)) == has_wheel


@pytest.mark.parametrize(("version", "is_used"), [("2.4.1", False), ("2.10.0rc1", True)])
def test_an_old_finufft_is_left_alone(monkeypatch, version, is_used):
    from solvers.operators import nufft

    pytest.importorskip("finufft")
    monkeypatch.setattr("importlib.metadata.version", lambda name: version)
    assert nufft._is_installed() == is_used


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
def test_the_fast_routes_hold_the_dense_values_without_avx2(tmp_path):
    """Numba, OpenBLAS and NumPy each take their code for a processor of 2008."""
    from numpy._core._multiarray_umath import __cpu_dispatch__

    old = {
        "NUMBA_CPU_NAME": "nehalem",
        "NUMBA_CPU_FEATURES": "-avx,-avx2,-fma,-avx512f",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "OPENBLAS_CORETYPE": "NEHALEM",
        "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
    }
    files = [f"tests/solvers/worst_case/test_{name}.py" for name in ("sketch", "products")]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    ended = subprocess.run(command, cwd=ROOT, env=os.environ | old, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout[-3000:]
