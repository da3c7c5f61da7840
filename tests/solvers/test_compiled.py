"""The cache of compiled kernels, in real processes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import solvers

HEADER = "from solvers.numerics.compiled import compiled\n"
CALLED = """
from typing import NamedTuple
import numpy as np
from numba import extending, types

FACTOR = 2
OFFSET = 3
TABLE = np.array([4, 0])

class Pair(NamedTuple):
    first: int
    second: int

@compiled(inline="always")
def inner(x):
    return x + 5

@compiled
def middle(x):
    return inner(x)
"""
INTRINSIC = """
from numba import extending, types

@extending.intrinsic
def six(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 6)
"""
KERNELS = """
import called
from called import FACTOR, TABLE, middle
from intrinsic import six

@compiled
def own(x): return x + 1

@compiled
def constant(x): return x * FACTOR

@compiled
def attribute(x): return x + called.OFFSET

@compiled
def array(x): return x + TABLE[0]

@compiled(fastmath={"contract", "nsz"})
def nested(x): return middle(x)

@compiled
def generated(x): return x + six()

@compiled
def field(pair): return pair.first

@compiled
def untouched(x): return -x
"""
CALLER = """
import json, called, kernels
found = {}
for name in "own constant attribute array nested generated field untouched".split():
    kernel = getattr(kernels, name)
    value = kernel(called.Pair(first=7, second=8) if name == "field" else 10)
    found[name] = value, bool(kernel.stats.cache_hits)
print(json.dumps(found))
"""


def run(folder, program, **variables):
    path = os.pathsep.join([str(folder), str(Path(solvers.__file__).parents[1])])
    # Python's own cache goes by dates and sizes, which these quick edits may leave as they are.
    environment = os.environ | {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", program],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def edit(file, *replacements):
    text = file.read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    file.write_text(text)


def test_a_kernel_is_compiled_anew_exactly_if_it_or_what_it_uses_changes(tmp_path):
    for name, text in {"called": CALLED, "intrinsic": INTRINSIC, "kernels": KERNELS}.items():
        (tmp_path / f"{name}.py").write_text(HEADER + text)
    values = {"own": 11, "constant": 20, "attribute": 13, "array": 14, "nested": 15}
    values |= {"generated": 16, "field": 7, "untouched": -10}
    assert run(tmp_path, CALLER) == {name: [value, False] for name, value in values.items()}

    for name in ("called", "kernels"):
        edit(tmp_path / f"{name}.py", (HEADER, f"# A comment.\nUNUSED = 1\n{HEADER}"))
    os.utime(tmp_path / "intrinsic.py", (0, 0))
    (cut_short,) = tmp_path.glob("__pycache__/kernels.own.*")
    cut_short.write_bytes(cut_short.read_bytes()[:100])
    assert run(tmp_path, CALLER) == {name: [value, name != "own"] for name, value in values.items()}

    edit(tmp_path / "kernels.py", ("x + 1", "x + 100"))
    edit(tmp_path / "intrinsic.py", ("int64, 6", "int64, 600"))
    edit(
        tmp_path / "called.py",
        ("FACTOR = 2", "FACTOR = 200"),
        ("OFFSET = 3", "OFFSET = 300"),
        ("[4, 0]", "[400, 0]"),
        ("x + 5", "x + 500"),
        ("first: int\n    second: int", "second: int\n    first: int"),
    )
    values |= {"own": 110, "constant": 2000, "attribute": 310, "array": 410, "nested": 510}
    values |= {"generated": 610}
    expected = {name: [value, name == "untouched"] for name, value in values.items()}
    assert run(tmp_path, CALLER) == expected
    assert len(list(tmp_path.glob("__pycache__/kernels.own.*"))) == 1


@pytest.mark.parametrize(
    "change",
    [
        "del caching.CompileResultCacheImpl",
        "caching.CompileResultCacheImpl.__init__ = lambda self, function, new: None",
        "caching.CompileResultCacheImpl.locator = None",
        "caching.CompileResultCacheImpl.reduce = None",
        "caching.CompileResultCacheImpl.rebuild = None",
    ],
)
def test_kernels_run_uncached_with_one_warning_if_numbas_private_api_changes(tmp_path, change):
    (tmp_path / "kernels.py").write_text(HEADER + "@compiled\ndef own(x): return x + 1")
    program = """
import json, warnings
from numba.core import caching
{}
with warnings.catch_warnings(record=True, action="always") as caught:
    from kernels import own
    values = own(1), own(1.5)
print(json.dumps([values, len(own.stats.cache_hits), [str(w.message) for w in caught]]))
"""
    if "rebuild" in change:  # Only a filled cache gets that far.
        assert run(tmp_path, program.format("")) == [[2, 2.5], 0, []]
    values, hits, (warning,) = run(tmp_path, program.format(change))
    assert (values, hits) == ([2, 2.5], 0)
    assert "cannot cache compiled code" in warning


def test_nothing_warns_where_compiling_is_turned_off(tmp_path):
    program = HEADER + "print(compiled(lambda x: x + 1)(1))"
    assert run(tmp_path, program, NUMBA_DISABLE_JIT="1") == 2


def test_the_package_runs_where_no_cache_can_be_written(tmp_path):
    # A file in each folder's place stops root too, whom permissions would not.
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(solvers.__file__).parent, tmp_path / "solvers", ignore=ignored)
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    program = (
        "import json, solvers\n"
        "row = solvers.Space(1).matrix([[0.25]], 3)[0]\n"
        "print(json.dumps([solvers.__file__, row.imag.tolist()]))"
    )
    file, sines = run(tmp_path, program, HOME=str(home), XDG_CACHE_HOME=str(home))
    assert Path(file).parent == package
    assert sines == pytest.approx([0, -1, 1])
    assert not list(tmp_path.rglob("*.nbc"))
