"""The best m and the errors at points, from a spec to the statistics and the report."""

import shutil

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.report import error_curves, error_distribution, node_comparison
from sweep.results.merge import merge
from sweep.statistics import convergence_rates, summarize
from sweep.statistics.findings import findings
from sweep.statistics.tables import as_text
from tests.sweep.helpers import command, small_spec

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error:.*log-scaled")

NEWER = ["best_fit", "uniform", "lebesgue", "average_case"]


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    """Both suprema are finite in the one space, and infinite in the other."""
    path = tmp_path_factory.mktemp("pointwise") / "x.zarr"
    spec = small_spec(["worst_case"], d=1, s=2, n=[8, 12], m_rule=3, seeds=2)
    spec["space"] = {"basis": ["fourier", "hermite"]}
    before = sweep.run(spec, path, client, quiet=True)
    spec["measure"]["quantities"] += NEWER
    after = sweep.run(spec, path, client, quiet=True)
    assert len(after.data_vars) == len(before.data_vars) + 8 and after.attrs["format_version"] == 3
    assert after[list(before.data_vars)].equals(before)
    return path


@pytest.mark.slow
def test_equispaced_nodes_have_the_known_values(tmp_path, client, capsys):
    np.savetxt(tmp_path / "three.csv", np.arange(3) / 3)
    spec = small_spec(NEWER, d=1, s=2, n=3, nodes=f"file:{tmp_path}/three.csv", m_rule=3, seeds=1)
    trial = sweep.run(spec | {"space": {"norm": "korobov"}}, tmp_path / "x.zarr", client).squeeze()
    assert trial.lebesgue_constant * (1 - 1e-12) <= 5 / 3 <= trial.lebesgue_constant_upper
    # Each frequency beyond 1 is lost, and comes back as its alias among -1, 0 and 1.
    k = np.arange(2.0, 2000)
    assert trial.average_case_error == pytest.approx(np.sqrt(4 * np.sum(k**-4)), rel=1e-3)
    x = np.linspace(0, 1 / 3, 201)[:, None]
    gaps = abs(np.exp(2j * np.pi * k * x) - np.exp(2j * np.pi * ((k + 1) % 3 - 1) * x))
    uniform = np.sqrt(2 * gaps**2 @ k**-4).max()
    assert trial.uniform_error * (1 - 1e-6) <= uniform <= trial.uniform_error_upper
    assert trial.best_fit_m == 3 and "the best m on" in capsys.readouterr().out


def test_an_infinite_supremum_is_no_wide_bracket_and_has_no_rate(store, client, capsys):
    ds = sweep.open(store)
    for name in "uniform_error", "lebesgue_constant":
        found = summarize(ds, name).sel(space="hermite")
        assert np.isposinf(found.estimate).all() and not found.wide.any()
        assert np.isposinf(found.low.sel(statistic="mean")).all()
    rates = convergence_rates(ds, "uniform_error").sel(model="power").squeeze()
    assert rates.rate.isnull().values.tolist() == [False, True] and not rates.unresolved.any()

    spec = ds.attrs["specs"][-1] | {"measure": {"quantities": ["uniform", "best_fit"]}}
    sweep.run(spec, shutil.copytree(store, store.with_name("copy.zarr")), client)
    closing = capsys.readouterr().out
    assert " inf " in closing and "best_fit_m" in closing
    assert "singular" not in closing.partition("\n")[2] and "wider" not in closing


@pytest.mark.slow
def test_only_errors_have_rates_and_the_best_m_keeps_its_digits(store):
    ds = sweep.open(store)
    found = findings(ds.assign(best_fit_m=ds.best_fit_m * 0 + 1234), [0.9], 0.95)
    rates = {finding.quantity for finding in found if finding.title.startswith("Rate")}
    assert rates == {"worst_case_error", "best_fit_error", "uniform_error", "average_case_error"}
    tables = {finding.title: as_text(finding) for finding in found}
    assert " 1234 " in tables["best_fit_m over seeds"] and "lebesgue_constant over seeds" in tables


@pytest.mark.slow
def test_the_best_seed_needs_a_finite_value(store, tmp_path, capsys):
    arguments = "nodes", store, "--n", 8, "-o", tmp_path / "x.csv", "--space"
    for name in "lebesgue_constant_upper", "average_case_error", "best_fit_error":
        best = sweep.open(store)[name].sel(space="fourier", n=8).values.argmin()
        assert f"seed={best}, the best" in command(capsys, *arguments, "fourier", "--by", name)[1]
    status, output = command(capsys, *arguments, "hermite", "--by", "uniform_error")
    assert status == 2 and "infinite" in output


@pytest.mark.slow
def test_they_are_merged_checked_and_repaired(store, tmp_path, client, capsys):
    merge([store], copy := tmp_path / "copy.zarr")
    xr.testing.assert_equal(sweep.open(copy), ds := sweep.open(store))
    assert command(capsys, "check", copy)[0] == 0
    shutil.rmtree(copy / "uniform_error_upper")
    assert "8 trials made pending" in command(capsys, "check", copy, "--repair")[1]
    xr.testing.assert_allclose(sweep.run(ds.attrs["specs"][-1], copy, client), ds)


@pytest.mark.parametrize("draw", [error_curves, node_comparison, error_distribution])
@pytest.mark.slow
def test_figures_mark_what_is_infinite(store, draw):
    ds = sweep.open(store)
    ds = ds if draw is error_curves else ds.sel(n=8)
    unproved = ds.assign(uniform_error_upper=ds.uniform_error * np.inf).sel(space="fourier")
    for part, words in (ds.sel(space="hermite"), "inf"), (unproved, "no finite upper end"):
        ax = draw(part, "uniform_error", ax=Figure().subplots())
        ax.figure.draw_without_rendering()
        texts = ax.get_legend_handles_labels()[1] + [text.get_text() for text in ax.texts]
        assert words in " ".join(texts) and "singular" not in " ".join(texts)


@pytest.mark.slow
def test_the_report_shows_each(store, tmp_path):
    sweep.report.write_report(store, tmp_path / "x.html", 2, figures=tmp_path)
    for name in "uniform_error", "lebesgue_constant", "average_case_error", "best_fit_m":
        assert (tmp_path / f"error_curves-{name}.pdf").exists()
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "÷ the fit with the best m" in page and "Infinite: uniform_error" in page
    assert "Wide brackets" not in page
