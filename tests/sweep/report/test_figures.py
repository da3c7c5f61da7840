import numpy as np
import pytest
import xarray as xr
from matplotlib import rc_context
from matplotlib.figure import Figure

from sweep import report
from sweep.errors import InputError
from sweep.report.ticks import label_log_axis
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
    report.error_over_sigma: {},
    report.error_against_oversampling: {"n": 400},
    report.failure_against_oversampling: {"n": 400},
    report.tail_curves: {"n": 400},
    report.method_comparison: {"nodes": "random"},
}


def sample(nodes=("random",), **changes):
    """Errors of FACTORS / n, and 0, 7 and 21 unstable trials at the three n."""
    n = xr.DataArray(N, dims="n")
    errors = xr.DataArray(FACTORS, dims="seed") / n
    unstable = xr.DataArray(np.arange(21), dims="seed") < xr.DataArray([0, 7, 21], dims="n")
    variables = {
        "worst_case_error": errors,
        "worst_case_error_upper": 1.1 * errors,
        "optimal_error": errors / 5,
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


def test_error_curve_stands_between_sigma_and_the_proven_bound():
    ax = draw(report.error_curves, sample(), slopes=[])
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    expected = {"random (21 trials)": 1.5 / N, "σ": 0.5 / N, "bound": [np.nan, np.nan, 50 / 400]}
    assert lines(ax).keys() == expected.keys()
    for label, values in expected.items():
        np.testing.assert_allclose(lines(ax)[label], values)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert (y[x == 100].min(), y[x == 100].max()) == pytest.approx((0.0105, 1.1 * 0.0195))


def test_an_unproven_bound_is_drawn_only_if_asked_for():
    unproven = sample(theory_applies=False)
    assert draw(report.error_curves, unproven).get_ylim()[1] < 0.05
    asked = lines(draw(report.error_curves, unproven, bound=True))
    np.testing.assert_allclose(asked["bound (unproven here)"], 50 / N)
    scrambled = sample(nodes=["sobol"]).assign_coords(deterministic=("nodes", [False]))
    ax = draw(report.error_curves, scrambled, bound=True, slopes=[])
    assert list(lines(ax)) == ["sobol (21 trials)", "σ"]


def test_the_reference_slope_is_that_of_s_and_stays_below_the_curve():
    [slope] = (x for x in draw(report.error_curves, sample()).lines if "slope" in x.get_label())
    x, y = slope.get_data()
    np.testing.assert_allclose(np.diff(np.log(y)) / np.diff(np.log(x)), -1)
    assert (y < 1 / x).all()


def test_node_types_with_different_m_each_have_their_sigma():
    share = xr.DataArray([1, 0.6], dims="nodes")
    n = xr.DataArray(N, dims="n") * share
    ds = sample(["random", "fibonacci"], n_nodes=n, m=n / 10, sigma=1 / n, worst_case_error=1 / n)
    ds["worst_case_error_upper"] = ds.worst_case_error
    ax = draw(report.error_curves, ds)
    floors = {x.get_color(): x.get_ydata() for x in ax.lines if x.get_linestyle() == ":"}
    for curve in ax.lines[:2]:
        np.testing.assert_allclose(floors[curve.get_color()], curve.get_ydata())
    for curve in draw(report.error_over_sigma, ds).lines:
        np.testing.assert_allclose(curve.get_ydata(), 1)


def test_the_tail_counts_the_trials_above_each_multiple_of_sigma():
    c, shares = draw(report.tail_curves, sample().sel(n=100)).lines[0].get_data()
    np.testing.assert_allclose(shares, np.mean(c[:, None] < FACTORS / 0.5, axis=1))


def test_the_band_of_a_tail_reaches_to_the_upper_ends_of_wide_brackets():
    ds = sample().sel(n=100)
    ax = draw(report.tail_curves, ds.assign(worst_case_error_upper=10 * ds.worst_case_error))
    assert ax.collections[0].get_paths()[0].vertices[:, 0].max() > 0.9 * 10 * 2 / 0.5


def test_least_squares_stands_beside_the_optimal_method():
    ds = sample()
    curves = lines(draw(report.method_comparison, ds))
    np.testing.assert_allclose(curves["the optimal method (21 trials)"], 0.3 / N)
    ax = draw(report.method_comparison, ds.sel(n=100))
    assert [text.get_text() for text in ax.texts] == [
        "0.01500 to\n0.01650",
        "0.003000",
    ]


def test_singular_cells_are_no_probability_of_a_large_error():
    ds = sample(status=xr.DataArray([OK, OK, SINGULAR], dims="n"))
    ds["worst_case_error"] = ds.worst_case_error.where(ds.status == OK)
    curves = draw(report.failure_curves, ds, event="worst_case")
    assert np.isnan(curves.lines[0].get_ydata()).all()
    assert "on the upper edge: all trials singular" in lines(curves)
    tiles = draw(report.phase_diagram, ds, event="worst_case").texts
    assert [text.get_text() for text in tiles] == ["0/21", "0/21", "singular"]


def test_a_node_type_has_one_colour_wherever_it_stands():
    def colours(*nodes):
        curves = draw(report.error_curves, sample(nodes)).lines
        return {name: curve.get_color() for name, curve in zip(nodes, curves, strict=False)}

    three = colours("random", "sobol", "file:a.csv")
    assert len(set(three.values())) == 3
    assert colours("file:a.csv", "sobol").items() <= three.items()


@pytest.mark.parametrize("ends", [(1, 1.0004), (1.1, 1.9), (2.1, 9), (3, 800), (1e-15, 0.1)])
def test_a_logarithmic_axis_has_a_few_distinct_labels(ends):
    ax = Figure().subplots()
    ax.set(xscale="log", xlim=ends)
    label_log_axis(ax.xaxis)
    labels = {
        x.get_text() for x in ax.get_xticklabels() if ends[0] <= x.get_position()[0] <= ends[1]
    }
    assert 2 <= len(labels) == len(ax.get_xticks()) <= 6


def test_a_row_has_shared_axes_and_one_legend_clear_of_them():
    ds = sample(["random", "sobol"])
    ds["worst_case_error"] = ds.worst_case_error * xr.DataArray([1, 0.01], dims="nodes")
    figure = report.panel_row(report.error_curves, ds, [{"nodes": "random"}, {"nodes": "sobol"}])
    figure.draw_without_rendering()
    left, right = figure.axes
    assert left.get_ylim() == right.get_ylim() and left.get_ylim()[0] < 0.01 / 400
    assert left.get_ylim()[1] > 2 / 100 and left.get_xlim() == right.get_xlim()
    [legend] = figure.legends
    assert [text.get_text() for text in legend.texts].count("σ") == 1
    for ax in figure.axes:
        assert not ax.get_legend() and not legend.get_window_extent().overlaps(ax.bbox)
    with pytest.raises(InputError, match="no cells"):
        report.panel_row(report.error_curves, ds, [{"nodes": "halton"}])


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
    legend = ax.get_legend()
    assert not legend or not legend.get_window_extent().overlaps(ax.bbox)
    ax.figure.set_layout_engine("none")
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "figure.svg")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    if "nodes" not in FIGURES[figure]:
        escaped = HOSTILE.replace("<", "&lt;").replace(">", "&gt;")
        assert f">{escaped}" in (tmp_path / "figure.svg").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "figure", [report.error_against_oversampling, report.failure_against_oversampling]
)
def test_values_that_differ_by_rounding_get_an_axis_around_them(figure):
    m = xr.DataArray([40, np.nextafter(40, 0)], dims="nodes")
    ax = draw(figure, sample(nodes=["random", "sobol"], m=m).sel(n=400))
    ax.figure.draw_without_rendering()
    assert ax.get_xlim()[0] < 9.99 and ax.get_xlim()[1] > 10.01


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("figure", FIGURES)
def test_without_trials_a_figure_says_so(figure):
    ax = draw(figure, sample(status=PENDING).sel(FIGURES[figure]))
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == ["no values to show"]


def test_an_axis_that_is_not_shown_must_be_selected():
    with pytest.raises(InputError, match=r"pass ds.sel\(n=100\)"):
        draw(report.node_comparison, sample())
