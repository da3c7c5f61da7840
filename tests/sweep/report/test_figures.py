import numpy as np
import pytest
import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

from sweep import report
from sweep.errors import InputError
from tests.sweep.statistics.synthetic import OK, PENDING, SINGULAR, dataset

N = np.array([100, 200, 400])
FACTORS = np.linspace(1, 2, 21)
HOSTILE = r"file:$\nosuch{x^2$_<b>.csv"
FIGURES = {
    report.error_curves: {},
    report.failure_curves: {},
    report.phase_diagram: {"nodes": "random"},
    report.node_comparison: {"n": 400},
    report.error_distribution: {"n": 400},
}


def sample(nodes=("random",), **changes):
    """Errors of FACTORS / n, and 0, 7 and 21 unstable trials at the three n."""
    n = xr.DataArray(N, dims="n")
    errors = xr.DataArray(FACTORS, dims="seed") / n
    unstable = xr.DataArray(np.arange(21), dims="seed") < xr.DataArray([0, 7, 21], dims="n")
    variables = {
        "worst_case_error": errors,
        "worst_case_error_upper": 1.1 * errors,
        "eig_min": 0.9 - 0.6 * unstable,
        "eig_max": 1.1,
        "m": n / 10,
        "sigma": 0.5 / n,
        "bound_worst_case": 50 / n,
        "theory_applies": n > 200,
    }
    return dataset(21, n=N, nodes=nodes, **variables | changes)


def draw(figure, ds, **options):
    ax = Figure(layout="constrained").subplots()
    assert figure(ds, ax=ax, **options) is ax
    return ax


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_error_curve_stands_between_sigma_and_the_bound():
    ax = draw(report.error_curves, sample())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    expected = {
        "random (21 trials)": 1.5 / N,
        "σ": 0.5 / N,
        "bound": 50 / N,
        "bound is proven": [np.nan, np.nan, 50 / 400],
    }
    assert lines(ax).keys() == expected.keys()
    for label, values in expected.items():
        np.testing.assert_allclose(lines(ax)[label], values)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert (y[x == 100].min(), y[x == 100].max()) == pytest.approx((0.0105, 1.1 * 0.0195))


def test_a_bound_is_not_passed_off_as_proven():
    assert "bound (unproven here)" in lines(draw(report.error_curves, sample(theory_applies=False)))
    scrambled = sample(nodes=["sobol"]).assign_coords(deterministic=("nodes", [False]))
    assert list(lines(draw(report.error_curves, scrambled))) == ["sobol (21 trials)", "σ"]


def test_node_types_with_different_m_each_have_their_sigma():
    ds = sample(nodes=["random", "frolov"], m=xr.DataArray([10, 20], dims="nodes"))
    ds["sigma"] = 1 / ds.m
    dotted = [line for line in draw(report.error_curves, ds).lines if line.get_linestyle() == ":"]
    assert [line.get_ydata()[0] for line in dotted] == [0.1, 0.05]


def test_singular_trials_are_shown():
    ds = sample(status=xr.DataArray([SINGULAR] * 6 + [OK] * 15, dims="seed"))
    ds["worst_case_error"] = ds.worst_case_error.where(ds.status == OK)
    curves = lines(draw(report.error_curves, ds))
    assert {"random (15 trials, 18 singular)", "some are singular"} <= curves.keys()
    [shares] = lines(draw(report.error_distribution, ds.sel(n=100))).values()
    assert shares[-1] == pytest.approx(15 / 21)


def test_comparison_tells_the_actual_number_of_nodes():
    ds = sample(nodes=["random", "fibonacci"], n_nodes=xr.DataArray([400, 377], dims="nodes"))
    ax = draw(report.node_comparison, ds.sel(n=400))
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == ["random\n21 trials", "fibonacci\n1 trial, 377 nodes"]
    assert ax.lines[0].get_xdata() == pytest.approx(1.5 / 400)


def test_failure_figures_tell_no_failure_from_a_probability_of_zero():
    ax = draw(report.phase_diagram, sample())
    assert [text.get_text() for text in ax.texts] == ["0/21", "0.33", "1"]
    curve, limits, *_ = draw(report.failure_curves, sample()).lines
    np.testing.assert_allclose(curve.get_ydata(), [np.nan, 1 / 3, 1])
    np.testing.assert_allclose(limits.get_ydata(), [1 - 0.025 ** (1 / 21), np.nan, np.nan])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figure", FIGURES)
def test_saves_as_pdf_and_svg_with_labels_as_text(figure, tmp_path):
    options = {"hue": "nodes"} if figure is report.failure_curves else {}
    ax = draw(figure, sample(nodes=["random", HOSTILE]).sel(FIGURES[figure]), **options)
    ax.figure.savefig(tmp_path / "figure.pdf")
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "figure.svg")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    if figure is not report.phase_diagram:
        escaped = HOSTILE.replace("<", "&lt;").replace(">", "&gt;")
        assert f">{escaped}" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figure", FIGURES)
def test_without_trials_a_figure_says_so(figure):
    ax = draw(figure, sample(status=PENDING).sel(FIGURES[figure]))
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == ["no values to show"]


def test_an_axis_that_is_not_shown_must_be_selected():
    with pytest.raises(InputError, match=r"pass ds.sel\(n=100\)"):
        draw(report.node_comparison, sample())
