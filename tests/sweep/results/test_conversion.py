"""A store as netCDF, CSV, Parquet and LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import storage.dataset
import sweep
from sweep.results import conversion
from sweep.statistics import empirical_constant, failures_against_theory, summarize
from sweep.statistics.latex import estimate_text
from tests.sweep.helpers import command, small_spec

LABELS = [r"a_b 5% \c & {#} $x^2$ ~ <é> 中", "=[plain]"]


@pytest.fixture(scope="module", params=["one space", "two spaces"])
def store(request, client, tmp_path_factory):
    grid = {"d": 1, "n": [20, 40, 80], "nodes": ["random", "lattice"], "function": "kink"}
    spec = small_spec(["stability", "worst_case"], **grid, m_rule="n/4", seeds=8)
    spec["measure"]["delta"], spec["space"] = 0.02, {"norm": "korobov"}
    if request.param == "two spaces":
        spec["space"] = [{"name": LABELS[0], "norm": "korobov"}, {"name": LABELS[1]}]
    path = tmp_path_factory.mktemp("conversion") / "s.zarr"
    sweep.run(spec, path, client, quiet=True)
    return path


@pytest.mark.parametrize("lazy", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_netcdf_reads_back_equal(store, lazy, tmp_path, capsys, monkeypatch):
    ds, file = sweep.open(store), tmp_path / "s.nc"
    if lazy:
        monkeypatch.setattr(storage.dataset, "_LOADED_BYTES", 0)
    assert command(capsys, "export", store, file)[0] == 0
    xr.testing.assert_identical(sweep.open(file), ds)
    plain = xr.load_dataset(file)
    xr.testing.assert_equal(plain, ds)
    assert plain.attrs["delta"] == 0.02 and ("space" in ds.dims or plain.attrs["norm"] == "korobov")
    for statistic in failures_against_theory, empirical_constant, summarize:
        arguments = ["worst_case_error"] * (statistic is summarize)
        xr.testing.assert_equal(statistic(plain, *arguments), statistic(ds, *arguments))
    assert command(capsys, "stats", file) == command(capsys, "stats", store)


@pytest.mark.parametrize("suffix", [".csv", ".PARQUET"])
def test_a_table_has_a_row_for_each_trial(store, suffix, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(conversion, "_ROWS_AT_ONCE", 20)
    assert command(capsys, "export", store, file := tmp_path / f"s{suffix}")[0] == 0
    table = pd.read_csv(file, engine="pyarrow") if suffix == ".csv" else pd.read_parquet(file)
    ds = xr.open_zarr(store)
    for name in "status", "worst_case_error", "l2_error":
        np.testing.assert_array_equal(table[name], ds[name].values.ravel())
    assert table["norm"][0] == "korobov" and (table["delta"] == 0.02).all()
    assert (table["basis"] == "fourier").all() and "optimal_error" not in table
    if "space" in table:
        assert list(table["space"].unique()) == [LABELS[0], "'" * (suffix == ".csv") + LABELS[1]]


def test_bad_exports_leave_no_file(store, tmp_path, capsys):
    for arguments, message in [
        (("export", store, tmp_path / "s.xlsx"), ".nc, .csv, .parquet"),
        (("export", tmp_path / "absent.zarr", tmp_path / "s.nc"), "absent.zarr"),
        (("export", store, tmp_path / "absent" / "s.nc"), "no folder"),
        (("stats", store, tmp_path / "s.tex"), "needs --latex"),
        (("stats", tmp_path / "absent.nc"), "cannot read"),
    ]:
        status, output = command(capsys, *arguments)
        assert status == 2 and message in output
    assert not list(tmp_path.iterdir())


def test_the_summary_says_which_variables_are_empty(store, capsys):
    output = " ".join(command(capsys, "status", store)[1].split())
    assert "Measured: stability, worst_case, the errors of the function." in output
    said = set(re.findall(r"\w+", " ".join(re.findall(r"and so NaN: (.*?)\.", output))))
    assert said == {name for name, values in sweep.open(store).items() if values.isnull().all()}


@pytest.mark.latex
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_latex_tables_compile(store, tmp_path, capsys):
    assert command(capsys, "stats", store, "--latex", tmp_path / "tables.tex")[0] == 0
    tables = (tmp_path / "tables.tex").read_text(encoding="utf-8")
    assert command(capsys, "stats", store, "--latex")[1] == tables and r"\toprule" in tables
    assert "space" not in sweep.open(store).dims or r"a\_b 5\% \textbackslash{}c \& \{" in tables
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(preamble + r"\input{tables}\end{document}")
    options = "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"
    done = subprocess.run(["pdflatex", *options, "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-2000:]
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("estimate", "low", "high", "text"),
    [
        (0.123456, 0.101234, 0.149012, "0.123 [0.101, 0.150]"),
        (0.123456, 0.123401, 0.123498, "0.123456 [0.123401, 0.123498]"),
        (1.23456e-7, 0.91e-7, 1.67e-7, "1.23e-7 [0.91e-7, 1.67e-7]"),
        (0.25, 0.25, 0.25, "0.25"),
        (0.123456, -np.inf, np.inf, "0.12†"),
    ],
)
def test_the_digits_follow_the_uncertainty(estimate, low, high, text):
    assert estimate_text({"estimate": estimate, "low": low, "high": high}, False) == text
