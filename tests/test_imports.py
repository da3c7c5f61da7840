"""The packages depend on one another in one direction."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "solvers": {"dask", "distributed", "zarr", "xarray", "sweep", "storage"},
    "storage": {"dask", "distributed", "sweep", "solvers"},
}


def imported_packages(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_import_directions(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    for file in files:
        assert not FORBIDDEN[package] & set(imported_packages(file)), file


def test_the_command_line_starts_without_the_slow_libraries():
    script = "import sys, sweep.cli; sweep.cli.build_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "dask", "xarray", "zarr", "pydantic", "matplotlib"} & set(loaded)
