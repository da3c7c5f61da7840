"""What the first screen says is what its figures draw, and what the store holds."""

import re
from html import unescape

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.report import pictures, write_report
from sweep.report.plot import QUOTED
from tests.sweep.helpers import command, small_spec

RULES = ["n/1.1", "n/2", "n/4", "n/40", "theory"]
NODES = ["random", "sobol", "fibonacci"]
SIZES, SEEDS = [40, 80, 160], 12
NUMBER = r"(?<![\w.])\d+(?:\.\d+)?(?:e-?\d+)?(?![\w.]\w)"
# The labels of a cell and counts are not drawn values.
LABELS = r"\b[dsnm] = \d+|\d+ nodes|\d+ of \d+ trials?|\d+ cells?|σ\(n\+1\)"


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("findings") / "s.zarr"
    grid = {"d": 2, "n": SIZES, "m_rule": RULES, "nodes": NODES, "seeds": SEEDS}
    spec = small_spec(["stability", "worst_case", "optimal"], **grid)
    spec["measure"] |= {"delta": 0.3}
    sweep.run(spec, path, client, quiet=True)
    spec["grid"] |= {"n": 600, "m_rule": "theory", "nodes": "random"}
    spec["measure"]["quantities"] = ["worst_case"]
    sweep.run(spec, path, client, quiet=True)
    return path


def written(store, **options):
    """The page's text, and each figure with its description and caption."""
    figures, image = [], pictures.image

    def kept(figure, description, caption):
        figures.append((figure, description, caption))
        return image(figure, description, caption)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pictures, "image", kept)
        write_report(store, store.with_suffix(".html"), **options)
    return unescape(store.with_suffix(".html").read_text(encoding="utf-8")), figures


@pytest.fixture(scope="module")
def report(store):
    return written(store, target=[0.5, 1e-3])


def findings(html):
    [items] = re.findall('<ol class="findings">(.*?)</ol>', html, re.DOTALL)
    return re.findall("<li><p>(.*?)</p><figure>.*?</figure></li>", items)


def drawn(ax):
    """The coordinates of the marked points, the ends of the bars, and the horizontal lines."""
    marked = [line.get_xydata() for line in ax.lines if line.get_gid() == QUOTED]
    levels = [line.get_ydata()[:1] for line in ax.lines if line.get_linestyle() in ("--", ":")]
    bars = [segment for bars in ax.collections for segment in bars.get_segments()]
    limits = [[0.0]] * any(line.get_label() == "only an upper limit" for line in ax.lines)
    return np.concatenate([np.ravel(values) for values in marked + levels + bars + limits])


def medians(store):
    """At the largest n of the comparison, with a singular trial as an infinite error."""
    ds = sweep.open(store).sel(n=SIZES[-1]).squeeze(["d", "s"])
    errors = ds.worst_case_error.where(ds.status != 4, np.inf)
    return errors.median("seed", skipna=False).fillna(np.inf).to_pandas()


def test_each_number_of_a_finding_is_drawn_in_its_figure(report):
    html, figures = report
    sentences = findings(html)
    assert len(sentences) == 6
    for sentence, (figure, _, _) in zip(sentences, figures, strict=False):
        assert sentence.endswith(".") and ". " not in sentence
        numbers = re.findall(NUMBER, re.sub(LABELS, "", sentence))
        assert numbers
        for text in numbers:
            unit = 10.0 ** -len(text.partition(".")[2]) if "." in text else 1e-3 * float(text)
            assert np.abs(drawn(figure.axes[0]) - float(text)).min() <= unit, (text, sentence)


def test_the_first_finding_has_each_node_type_at_its_best_rule(store, report):
    html, [(figure, _, caption), *_] = report
    table = medians(store)
    best = table.idxmin(axis=1)
    assert RULES[0] not in best.values and best.nunique() > 1 and "best m rule" in caption
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    for nodes, rule in best.items():
        value = table.loc[nodes, rule]
        assert lines[f"{nodes}, m = {rule}: {value:#.4g}"].get_ydata()[-1] == pytest.approx(value)
        assert f"{value:#.4g}" in findings(html)[0]


def test_so_have_the_other_figures(store, report):
    table, figures = medians(store), {}
    for figure, _, caption in report[1][6:]:
        if "best m rule" in caption:
            figures.setdefault(figure.axes[0].get_xlabel(), (figure.axes[0], caption))
    curves, caption = figures["number of nodes"]
    for nodes, rule in table.idxmin(axis=1).items():
        assert re.search(f"{rule} for [a-z ]*{nodes}", caption)
        [line] = (line for line in curves.lines if line.get_label().startswith(nodes))
        assert line.get_ydata()[-1] == pytest.approx(table.loc[nodes, rule])
    texts = [text.get_text() for text in figures["worst-case L2 error"][0].texts]
    assert texts == [f"{value:#.4g}" for value in table.min(axis=1)]


def test_only_the_cells_that_the_theorem_covers_are_counted(store, report):
    ds = sweep.open(store)
    covered = (ds.status == 1) & ds.theory_applies
    assert 0 < covered.sum() < (ds.status == 1).sum() / 4
    counts = re.findall(r"above (?:its|the theorem's) bound in 0 of (\d+) trials", report[0])
    assert counts and set(counts) == {str(int(covered.sum()))}
    assert re.search(
        r"cover \d+ of \d+ cells: .*nodes = random, m_rule = theory at n = ", report[0]
    )


def test_a_target_is_drawn_and_judged(report):
    html, figures = report
    high = stats.beta.ppf(0.975, 1, SEEDS)
    missed = f"0.001 is not shown to be reached: the least P(unstable) is 0 [0, {high:.3g}]"
    assert any(missed in sentence for sentence in findings(html))
    assert any("falls to 0.5 at the oversampling" in sentence for sentence in findings(html))
    curves = [f.axes[0] for f, text, _ in figures if text.startswith("Probability of")]
    assert {ax.get_xlabel() for ax in curves} == {"n", "oversampling n/m"}
    for ax in curves:
        assert {0.5, 1e-3} <= {x.get_ydata()[0] for x in ax.lines if "target 0" in x.get_label()}


def test_singular_cells_are_listed_once(store, report):
    singular = int((sweep.open(store).status == 4).any("seed").sum())
    [table] = re.findall("Cells with singular trials</h3>(.*?)</table>", report[0], re.DOTALL)
    assert singular > 1 and table.count("<tr>") == 1 + singular
    assert report[0].count("trial singular") <= 2


def test_select_fixes_an_axis(store, capsys):
    options = "--select", "m_rule=n/2", "nodes=sobol", "--target", 1e-3, "--panels", 1
    assert command(capsys, "report", store, *options)[0] == 0
    html = unescape(store.with_suffix(".html").read_text(encoding="utf-8"))
    first, *others = findings(html)
    assert (
        f"sobol (m = 80) has the worst-case L2 error {medians(store)['n/2']['sobol']:#.4g}" in first
    )
    assert any("the target 0.001 is not reached" in sentence for sentence in others)
    results = html.partition("<h2>Specs")[0]
    assert "The theorems cover none of the 3 cells" in results and "bound in 0" not in results
    assert "fibonacci" not in re.sub("base64,[^>]*", "", results) and "Skipped" not in results


@pytest.mark.parametrize(
    ("select", "message"), [({"m_rule": "n/3"}, "n/1.1"), (["rule=n/2"], "m_rule"), ("d", "n=100")]
)
def test_a_selection_that_the_store_lacks_is_refused(store, select, message):
    with pytest.raises(sweep.InputError, match=message):
        write_report(store, store.with_suffix(".html"), select=select)
