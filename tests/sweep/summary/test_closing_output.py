"""A run ends with what was asked for."""

import re

import numpy as np
import pytest
from scipy import stats

import sweep
import sweep.results.measures
import sweep.summary.closing
from tests.sweep.helpers import small_spec


def table(output):
    """The rows of the table, each by its column headings."""
    lines = output[output.index("\nd  s") + 1 :].split("\n\n")[0].splitlines()
    header, *rows = (re.split(" {2,}", line.strip()) for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows if len(row) > 1]


def test_seeds_on_demand_end_with_the_probability(client, tmp_path, capsys):
    seeds = {"event": "unstable", "relative": 0.5, "max": 512}
    ds = sweep.run(small_spec(d=1, n=[8, 60], m_rule="2", seeds=seeds), tmp_path / "s.zarr", client)
    output, progress = capsys.readouterr()
    assert progress.count("Computing") == 1
    assert "eig_min" not in output and " 0 skipped" in output and "sweep report" in output
    often, never = table(output)
    cell = ds.sel(n=8)
    failures, trials = int((cell.eig_min < 0.5).sum()), int((cell.status == 1).sum())
    assert (often["failures"], often["trials"]) == (str(failures), str(trials)) and trials < 512
    # There are nine checkpoints from 32 to 512.
    low, high = stats.binomtest(failures, trials).proportion_ci(1 - 0.05 / 9)
    assert often["P(unstable)"] == f"{failures / trials:.3g} [{low:.3g}, {high:.3g}]"
    assert never["trials"] == "512" and "less precise than was asked for in 1 cell" in output


def test_a_long_table_keeps_whole_axes(client, tmp_path, capsys):
    spec = small_spec(d=1, s=[1, 2, 3], n=list(range(20, 32)), m_rule="3", seeds=1)
    sweep.run(spec, tmp_path / "s.zarr", client)
    output = capsys.readouterr().out
    shown = [(row["s"], row["n"]) for row in table(output)]
    assert shown == [(str(s), str(n)) for s in (1, 2, 3) for n in range(22, 32)]
    assert "30 of 36 cells" in output


def test_probabilities_count_every_window_of_seeds(client, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sweep.results.measures, "_WINDOW", 500)
    monkeypatch.setattr(sweep.summary.closing, "_TABLE_SEEDS", 1)
    grid = {"n": 13, "m_rule": "3", "nodes": ["random", "fibonacci"], "seeds": 1200}
    ds = sweep.run(small_spec(["stability", "worst_case"], **grid), tmp_path / "s.zarr", client)
    output = capsys.readouterr().out
    random, fibonacci = table(output)
    cell = ds.sel(nodes="random").squeeze()
    share = np.mean((cell.eig_min < 0.5) | (cell.eig_max > 1.5)).item()
    assert random["P(unstable)"].startswith(f"{share:.3g} [") and fibonacci["P(unstable)"] == "0"
    assert "first 1,000 seeds" in output
    assert float(random["sigma"]) == pytest.approx(0.5**0.5, rel=1e-3)
    assert random["worst_case_error"] == f"{np.median(cell.worst_case_error[:1000]):.3e}"
