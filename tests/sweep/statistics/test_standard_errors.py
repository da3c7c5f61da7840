"""A function's error carries its standard error into every statistic, table and figure."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.report import error_curves, error_distribution, node_comparison
from sweep.statistics import convergence_rates, summarize, tail_probability
from tests.sweep.helpers import command

SIZES = np.array([100, 200, 400, 800, 1600, 3200])
FORMAT_1 = Path(__file__).parents[2] / "data" / "format-1.zarr"

pytestmark = pytest.mark.filterwarnings("ignore:The brackets are too wide")


def measured(values, stderr, name="integration_error"):
    """From arrays that broadcast to the shape (n, seed)."""
    values, stderr = (np.array(each, float) for each in np.broadcast_arrays(values, stderr))
    sizes, dims = SIZES[: len(values)], ("n", "seed")
    coords = {"n": sizes, "nodes": "random", "function": "f", "deterministic": False}
    ds = xr.Dataset({name: (dims, values), f"{name}_stderr": (dims, stderr)}, coords)
    return ds.assign(status=xr.ones_like(ds[name], int), n_nodes=ds.n)


def falling(rate, stderr, seeds=20, seed=0):
    """Normal errors of the size n^-rate, and the same as seen from one uncertain integral."""
    rng = np.random.default_rng(seed)
    true = rng.normal(size=(len(SIZES), seeds)) * SIZES[:, None] ** -rate
    offset = rng.normal(size=(len(SIZES), 1)) * stderr
    return abs(true), measured(abs(true + offset), stderr)


def slope(errors):
    return -np.polyfit(np.log(SIZES[: len(errors)]), np.log(errors).mean(axis=1), 1)[0]


def power_rate(ds):
    return convergence_rates(ds, "integration_error").sel(model="power")


def test_an_interval_holds_the_true_value_below_the_standard_error():
    true = 3e-15 * np.linspace(0.5, 1.5, 21)
    with pytest.warns(UserWarning, match="too wide"):
        found = summarize(measured([true + 3e-9], 2e-9), "integration_error").squeeze()
    median = found.sel(statistic="median")
    assert (found.low <= true.min()).all()
    assert median.estimate == pytest.approx(3e-9 + 3e-15, rel=1e-12, abs=0)
    assert median.estimate_lower == 0
    assert median.estimate_upper == pytest.approx(9e-9 + 3e-15, rel=1e-12, abs=0)
    assert median.high >= median.estimate_upper
    assert found.swamped == found.wide == 21


def test_many_seeds_do_not_average_out_the_standard_error():
    values = 1 + 1e-6 * np.random.default_rng(0).normal(size=(1, 1000))
    found = summarize(measured(values, 0.001), "integration_error").sel(statistic="mean")
    assert (found.low.item(), found.high.item()) == pytest.approx((0.997, 1.003), rel=1e-5)
    assert found.swamped == found.wide == 0


def test_the_aliasing_error_takes_the_standard_error_of_the_l2_error():
    ds = measured([[3.0] * 8], 0.5, "l2_error")
    assert summarize(ds.assign(aliasing_error=ds.l2_error / 3), "aliasing_error").swamped == 8


def test_swamped_sizes_stay_out_of_the_rate():
    true, ds = falling(6.4, 1e-19)  # 800^-6.4 is 2.6e-19.
    with pytest.warns(UserWarning, match="leaves out"):
        found = power_rate(ds)
    assert slope(ds.integration_error.values) < 4.6
    assert (found.points, found.unresolved) == (3, 3)
    assert found.rate == pytest.approx(slope(true[:3]), abs=0.05)
    assert found.low < 6.4 < found.high


def test_swamped_values_alone_give_no_rate():
    found = power_rate(falling(6.4, 1e-9)[1])
    assert np.isnan(found.rate)
    assert (found.low, found.high) == (-np.inf, np.inf)


@pytest.mark.parametrize("seed", range(3))
def test_errors_that_are_near_zero_by_chance_neither_prevent_nor_bias_a_rate(seed):
    true, ds = falling(0.5, 0.002, seeds=4000, seed=seed)
    found = power_rate(ds)
    assert found.rate == pytest.approx(slope(true), abs=0.01)
    assert found.low < 0.5 < found.high
    assert found.points == 6
    assert found.swamped > 1000


@pytest.mark.parametrize("stderr", [1e-8, 1e3, np.inf])
def test_the_value_of_a_swamped_trial_does_not_move_a_rate(stderr):
    rates = []
    for value in (0, 1e-30, 2e-8):
        ds = measured(SIZES[:, None] ** -2.0 * np.ones(9), 0)
        ds.integration_error[-1, 0], ds.integration_error_stderr[-1, 0] = value, stderr
        rates.append(power_rate(ds).rate.item())
    assert rates == pytest.approx([rates[0]] * 3, rel=1e-12)
    assert rates[0] == pytest.approx(2, abs=0.06)


def test_the_interval_of_a_rate_covers_every_reading():
    values = SIZES[:, None] ** -2.0 * np.ones(9)
    found = power_rate(measured(values, 0.1 * values))
    tilt = np.repeat([1.3, 0.7], 3)[:, None]
    expected = slope(values * tilt[::-1]), 2, slope(values * tilt)
    assert (found.low.item(), found.rate.item(), found.high.item()) == pytest.approx(expected)


def test_an_error_within_its_standard_errors_of_a_threshold_is_undecided():
    ds = measured([[0.5, 0.95, 1.05, 1.5]], 0.1, "l2_error").assign(function_norm=1.0, sigma=1.0)
    found = sweep.failure_probability(ds, "individual", above=1.0)
    tail = tail_probability(ds, "individual", [1.0])
    for counts in (found, tail):
        assert (counts.failures, counts.undecided, counts.trials) == (1, 2, 4)


@pytest.mark.parametrize("statistic", [summarize, convergence_rates])
@pytest.mark.parametrize("upgraded", [False, True])
def test_estimates_without_standard_errors_keep_their_values_and_warn(statistic, upgraded):
    exact = falling(2.0, 0)[1]
    old = exact.drop_vars("integration_error_stderr").assign_coords(estimated=True)
    if upgraded:
        old = old.assign(integration_error_stderr=old.status * np.nan, estimate_reliable=False)
    with pytest.warns(UserWarning, match="not reliable"):
        found = statistic(old, "integration_error")
    with warnings.catch_warnings(action="error"):
        expected = statistic(exact, "integration_error")
    name = "estimate" if statistic is summarize else "rate"
    for variable in (name, "low", "high"):
        np.testing.assert_array_equal(found[variable], expected[variable])


@pytest.mark.parametrize("estimated", [False, True])
def test_the_estimates_of_format_1_are_marked_unreliable(estimated, tmp_path, monkeypatch, capsys):
    ds = sweep.open(FORMAT_1).assign_coords(estimated=("function", [estimated]))
    monkeypatch.setattr(sweep, "open", lambda store: ds)
    assert command(capsys, "stats", FORMAT_1, "--csv", tmp_path / "all.csv")[0] == 0
    rows = [row for row in rows_of(tmp_path / "all.csv") if row["quantity"] == "l2_error"]
    assert {row["unreliable"] for row in rows} == {str(estimated)}


@pytest.mark.filterwarnings("error")
def test_figures_draw_a_swamped_error_as_a_range():
    ds = measured(np.array([[1e-3], [1e-15]]) * np.ones(8), 1e-9)
    ax = error_curves(ds, "integration_error", Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [1e-3, np.nan])
    np.testing.assert_allclose(ax.collections[-1].get_segments(), [[[200, 0], [200, 3e-9]]], 1e-5)
    ax = node_comparison(ds.sel(n=200), "integration_error", Figure().subplots())
    assert ax.texts[0].get_text() == "0 to\n3.000e-09"
    ax = error_distribution(ds.sel(n=200), "integration_error", Figure().subplots())
    assert not ax.lines[0].get_xdata().any()
    assert ax.get_xlim()[0] < 1e-9 < 3e-9 < ax.get_xlim()[1]


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_every_command_flags_the_errors_of_a_smooth_function(tmp_path, monkeypatch, capsys, client):
    """exp(x) is within 1e-40 of a polynomial of degree 39, so all that is measured is rounding."""
    monkeypatch.chdir(tmp_path)
    Path("smooth.py").write_text("import numpy as np\ndef f(x): return np.exp(x[:, 0])")
    Path("spec.toml").write_text(
        '[space]\nbasis = "legendre"\n[measure]\nquantities = []\n[grid]\nd = 1\nseeds = 8\n'
        'n = [40, 60, 80, 800]\nnodes = "arcsine"\nm_rule = "n/20"\nfunction = "smooth.py:f"'
    )
    _, output = command(capsys, "run", "spec.toml", "--scheduler", client.scheduler.address)
    assert "the integration_error of smooth.py:f is swamped" in output
    assert "0.00e+00 to " in output

    assert "swamped: trials" in command(capsys, "stats", "spec.zarr", "--csv", "all.csv")[1]
    rows = {(row["quantity"], row["statistic"], row["n"]): row for row in rows_of(Path("all.csv"))}
    median, rate = rows["l2_error", "median", "800"], rows["l2_error", "rate", ""]
    assert (float(median["low"]), median["swamped"]) == (0, "8")
    errors = sweep.open("spec.zarr").l2_error.squeeze().values
    expected = -np.polyfit(np.log([40, 60, 80]), np.log(errors[:3]).mean(axis=1), 1)[0]
    assert float(rate["estimate"]) == pytest.approx(expected)

    assert command(capsys, "report", "spec.zarr")[0] == 0
    page = Path("spec.html").read_text(encoding="utf-8")
    assert "Swamped: l2_error" in page
    assert "has the L2 error 0 to " in page

    _, output = command(capsys, "nodes", "spec.zarr", "--n", 800, "--output", "rule.csv")
    assert "7 other seeds that may be better" in output
