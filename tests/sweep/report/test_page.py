import base64
import os
import re
import shutil
import subprocess
import tomllib
from html import unescape
from xml.etree import ElementTree

import pytest

import storage.dataset
import sweep
from storage import open_writer
from sweep.report import write_report
from sweep.schema.variables import Status
from tests.sweep.helpers import add_hooked_nodes, command, small_spec, write_nodes

FILE_NAME = "<img id=x src=y>$a$&amp;.csv"
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
# The report forbids scripts, so a frame around it looks at what the browser made of it.
PROBE = """<iframe src="report.html" onload="
  const page = this.contentDocument, images = [...page.images];
  document.body.textContent = [
    'images=' + images.length, 'decoded=' + images.filter(i => i.naturalWidth > 0).length,
    'injected=' + page.querySelectorAll('#x, script').length, page.body.innerText].join(' ')
"></iframe>"""


@pytest.fixture(scope="module")
def page(client, tmp_path_factory):
    """The report of a store with ok, failed, skipped and pending trials."""
    folder = tmp_path_factory.mktemp("report")
    store = folder / "s.zarr"
    write_nodes(folder / FILE_NAME, d=1)
    nodes = ["random", f"file:{folder / FILE_NAME}", "fibonacci", "hooked"]

    def fail(space, seeds):
        raise RuntimeError("<script>no nodes</script>")

    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="Failed trials"):
        add_hooked_nodes(patch, fail)
        grid = {"d": 1, "n": [20, 40, 80], "m_rule": ["n/8", "n/4"], "nodes": nodes, "seeds": 5}
        sweep.run(small_spec(["stability", "worst_case"], **grid), store, client, quiet=True)
    with open_writer(store, [], last=["status"]) as writer:
        writer.array("status")[0, 0, 2, 0, 0, 3:] = Status.PENDING.value
    write_report(store, folder / "report.html", panels=1, figures=folder / "figures")
    return folder / "report.html"


def pictures(html):
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', html)
    return [base64.b64decode(picture) for picture in found]


def test_every_part_is_there_and_nothing_is_fetched(page):
    html = page.read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", html) == [
        "Findings",
        "In detail",
        "Overview",
        "Error curves",
        "Distance from σ",
        "Node types",
        "Oversampling",
        "Failure probabilities",
        "Error distributions",
        "Convergence rates",
        "Against the theorems",
        "Trials without a result",
        "Specs and versions",
    ]
    for text in ("2 trials are pending", "Phase diagram", "d = 2 only", "numpy"):
        assert text in html
    assert "n = [20, 40, 80]" in html
    assert "integration" not in re.sub("<tr><td>not asked for.*", "", html)
    targets = re.findall(r'<[^<>]*\b(?:src|href)="([^"]*)"', html)
    assert all(target.startswith(("data:", "#")) for target in targets)


def test_each_figure_is_also_a_pdf(page):
    files = sorted(page.with_name("figures").iterdir())
    assert len(files) == len(pictures(page.read_text(encoding="utf-8")))
    assert "error_curves-worst_case_error.pdf" in [file.name for file in files]
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


def test_the_printed_spec_is_toml(page):
    [text] = re.findall("<pre>(.*?)</pre>", page.read_text(encoding="utf-8"), re.DOTALL)
    assert tomllib.loads(unescape(text))["grid"]["m_rule"] == ["n/8", "n/4"]


def test_labels_and_messages_stay_text(page):
    html = page.read_text(encoding="utf-8")
    assert "&lt;img id=x src=y&gt;$a$&amp;amp;.csv" in html
    assert "&lt;script&gt;no nodes" in html
    assert "<script" not in html and "<img id" not in html
    texts = ["".join(ElementTree.fromstring(picture).itertext()) for picture in pictures(html)]
    assert "$a$&amp;.csv" in texts[0]


@pytest.mark.browser
@pytest.mark.skipif(BROWSER is None, reason="Chromium is not on PATH")
def test_a_browser_shows_every_figure(page, tmp_path):
    page.with_name("probe.html").write_text(PROBE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-sync",
        "--dump-dom",
        "--disable-background-networking",
        "--disable-component-update",
        "--allow-file-access-from-files",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it.
    arguments = [*flags, f"--user-data-dir={tmp_path}", page.with_name("probe.html").as_uri()]
    shown = subprocess.run(
        [BROWSER, *arguments], capture_output=True, encoding="utf-8", timeout=180, check=True
    ).stdout
    count = len(pictures(page.read_text(encoding="utf-8")))
    assert count >= 5
    assert f"images={count} decoded={count} injected=0" in shown
    assert "Convergence rates" in shown


@pytest.fixture
def one_trial(client, tmp_path):
    sweep.run({"grid": {"d": 1, "n": 30}}, tmp_path / "one.zarr", client, quiet=True)
    return tmp_path / "one.zarr"


def test_command_on_a_lazy_store_of_one_trial(one_trial, capsys, monkeypatch):
    monkeypatch.setattr(storage.dataset, "_LOADED_BYTES", 0)
    assert command(capsys, "report", one_trial)[0] == 0
    html = one_trial.with_suffix(".html").read_text(encoding="utf-8")
    # One for each error, and the findings on them and on stability.
    assert len(pictures(html)) == 2 + 3 and "too few trials" in html
    assert "Convergence rates" not in html


def test_estimates_that_are_not_to_be_trusted_are_named(client, tmp_path):
    def spike(x):
        return x[:, 0] ** -0.6

    def line(x):
        return x[:, 0]

    with pytest.warns(UserWarning):
        sweep.run(
            small_spec([], d=1, function=[spike, line]), tmp_path / "x.zarr", client, quiet=True
        )
    write_report(tmp_path / "x.zarr", tmp_path / "x.html", panels=1)
    html = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "Do not trust them where estimate_reliable is false: spike in 1 cell." in html


def test_a_store_without_a_finished_trial(one_trial, capsys, tmp_path):
    with open_writer(one_trial, [], last=["status"]) as writer:
        writer.array("status")[:] = Status.PENDING.value
    assert command(capsys, "report", one_trial, "--output", tmp_path / "out.html")[0] == 0
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "not finished" in html and not pictures(html)
    assert "no measured trial" in command(capsys, "stats", one_trial)[1]


def test_bad_arguments(page, capsys, tmp_path):
    store = page.with_name("s.zarr")
    for arguments, message in [
        ((tmp_path / "absent.zarr",), "absent.zarr"),
        ((store, "--output", tmp_path / "absent" / "r.html"), "no folder"),
        ((store, "--output", tmp_path), "is a folder"),
        ((store, "--panels", 0), "at least 1"),
        ((store, "--target", 2), "between 0 and 1"),
        ((store, "--figures", page), "Cannot make the folder"),
    ]:
        status, output = command(capsys, "report", *arguments)
        assert status == 2 and message in output


def test_a_singular_node_type_stays_in_the_comparison(client, tmp_path, capsys):
    """At n = 400 the Fibonacci lattice cannot tell its 188 frequencies apart."""
    spec = small_spec(
        ["worst_case"], s=2, n=[55, 400], nodes=["lattice", "fibonacci"], m_rule="n/2"
    )
    spec["grid"]["seeds"], spec["measure"]["tolerance"] = 1, 0.01
    ds = sweep.run(spec, tmp_path / "s.zarr", client)
    assert ds.status.squeeze().values.tolist() == [[1, 1], [1, 4]]
    write_report(tmp_path / "s.zarr", tmp_path / "s.html")
    html = (tmp_path / "s.html").read_text(encoding="utf-8")
    for text in (" ".join(capsys.readouterr().out.split()), html):
        assert "n = 400, lattice (m = 198, 397 nodes) has the least worst-case L2 error" in text
        assert "fibonacci (m = 188, 377 nodes, 1 of 1 trial singular)" in text
    assert re.search(r'<h2>Node types.*?alt="[^"]*n = 400', html, re.DOTALL)
    assert re.search("<h2>Trials without a result</h2>\n.*\n<tr><td>singular", html)
    assert "Probability of worst-case error above its bound" not in html
