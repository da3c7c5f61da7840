"""`sweep paper`, on a real cluster and at small sizes."""

import csv
import math
import shutil
from importlib.resources import files

import pytest

import sweep
from sweep.cluster.connect import ClusterChoice
from sweep.execution.runner import Options
from sweep.studies.experiments import run_paper, shipped_tables
from sweep.studies.printed import Selection
from sweep.studies.tables import BEGIN, END
from tests.sweep.helpers import command, files_of

CAP = 1024


def key(row, n):
    return row["function"], row["quantity"], row["nodes"], row["d"], row[n], row["m"]


with (files("sweep.studies") / "paper.csv").open() as file:
    PRINTED = {key(row, "n"): row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("paper")
    assert run_paper(path, False, Selection(CAP), Options(ClusterChoice(client), quiet=True)) == 0
    return path


def compared(capsys, tmp_path, *arguments):
    status, output = command(capsys, "paper", *arguments, "--csv", tmp_path / "out.csv")
    assert status == 0, output
    with (tmp_path / "out.csv").open() as file:
        return {key(row, "n_nodes"): row for row in csv.DictReader(file)}, output


def run_variant(client, folder, name, space=None, **grid):
    tables = shipped_tables(name)
    tables["grid"] |= grid
    tables["space"] = tables.get("space", {}) | (space or {})
    sweep.run(tables, folder / f"{name}.zarr", client, quiet=True)


def test_our_values_agree_with_the_printed_ones(folder, tmp_path, capsys):
    rows, output = compared(capsys, tmp_path, folder, "--stored", "--max-n", CAP)
    assert rows.keys() == {k for k, row in PRINTED.items() if int(row["n"] or row["m"]) <= CAP}
    assert f"Of {len(rows)} printed points: {len(rows)} compared." in output
    for point, row in rows.items():
        ours, printed, m = float(row["ours"]), float(PRINTED[point]["value"]), int(row["m"])
        assert float(row["ratio"]) == pytest.approx(ours / printed)
        assert f"{ours:.3e} / {printed:.3e} = {ours / printed:.3f}" in output
        if row["quantity"] == "truncation_error":
            assert ours == pytest.approx(float(PRINTED[point]["exact"]), rel=1e-6, abs=0), point
        elif row["nodes"] != "random":
            assert ours == pytest.approx(printed, rel=0.01), point
        elif row["quantity"] == "l2_error":
            assert ours == pytest.approx(printed, rel=0.08), point
        elif row["quantity"] == "aliasing_error":
            # Two single draws of a norm of m noisy coefficients.
            assert abs(math.log(ours / printed)) < 3 / math.sqrt(m), point
        else:
            assert row["trials"] == "100"
            assert ours == pytest.approx(printed, rel=0.3), point


def test_a_finished_folder_needs_no_cluster(folder, tmp_path, capsys, monkeypatch):
    monkeypatch.delattr("sweep.execution.runner.connect")
    monkeypatch.delattr("sweep.studies.projections.Space")
    rows, _ = compared(capsys, tmp_path, folder, "--full", "--max-n", CAP)
    assert {row["state"] for row in rows.values()} == {"ok"}


def test_a_larger_cap_adds_only_what_is_new(folder, tmp_path, capsys, client):
    copy = shutil.copytree(folder, tmp_path / "copy")
    options = "--max-n", 1597, "--scheduler", client.scheduler.address
    rows, output = compared(capsys, tmp_path, copy, *options)
    assert output.count("Computing") == 1 and "Computing 1 trial." in output
    new = rows["cusp", "aliasing_error", "fibonacci", "2", "1597", "54"]
    assert float(new["ratio"]) == pytest.approx(1, rel=0.01)


def test_stored_lists_every_point_and_changes_nothing(folder, tmp_path, capsys):
    before = files_of(folder)
    rows, output = compared(capsys, tmp_path, folder, "--stored")
    assert rows.keys() == PRINTED.keys() and files_of(folder) == before
    missing = rows["kink", "l2_error", "random", "2", "3162", "98"]
    assert (missing["ours"], missing["ratio"], missing["state"]) == ("", "", "not run")
    assert "not run / 1.276e-02" in output


def test_one_dimension_can_be_chosen(folder, tmp_path, capsys):
    rows, output = compared(capsys, tmp_path, folder, "--stored", "--d", 4)
    assert rows.keys() == {k for k, row in PRINTED.items() if row["d"] == "4"}
    assert "Of 115 printed points" in output
    status, output = command(capsys, "paper", "--plan", "--d", 4, "--max-n", 100)
    assert status == 0 and "Trials:       100" in output and "frolov" not in output


def test_a_mean_waits_for_all_its_seeds(tmp_path, capsys, client):
    run_variant(client, tmp_path, "paper-chebyshev", d=2, n=1000, seeds=3)
    run_variant(client, tmp_path, "paper-chebyshev", d=2, n=100)
    rows, _ = compared(capsys, tmp_path, tmp_path, "--stored")
    assert rows["tent", "l2_error", "random", "2", "100", "5"]["state"] == "ok"
    assert rows["tent", "truncation_error", "", "2", "1000", "36"]["state"] == "ok"
    for quantity in ("l2_error", "integration_error_mean", "integration_error_max"):
        assert rows["tent", quantity, "random", "2", "1000", "36"]["state"] == "not run"


def test_a_value_that_its_standard_error_leaves_open_is_not_compared(
    folder, tmp_path, capsys, monkeypatch
):
    def uncertain(store):
        ds = sweep.open(store)
        return ds.assign(integration_error_stderr=ds.integration_error)

    monkeypatch.setattr("sweep.studies.comparison.read_dataset", uncertain)
    rows, _ = compared(capsys, tmp_path, folder, "--stored")
    mean = rows["tent", "integration_error_mean", "random", "2", "1000", "36"]
    assert (mean["ours"], mean["state"]) == ("", "unresolved")
    assert rows["tent", "l2_error", "random", "2", "100", "5"]["state"] == "ok"


def test_a_singular_trial_has_no_value(tmp_path, capsys, client):
    run_variant(client, tmp_path, "paper-fibonacci", n=2_178_309)
    rows, output = compared(capsys, tmp_path, tmp_path, "--stored")
    assert rows["cusp", "aliasing_error", "fibonacci", "2", "2178309", "37314"]["ours"] == ""
    assert "singular / 5.671e-05" in output


def test_a_store_of_another_space_is_refused(tmp_path, capsys, client):
    run_variant(client, tmp_path, "paper-frolov", {"norm": "star"}, d=2, n=128)
    status, output = command(capsys, "paper", tmp_path, "--stored")
    assert status == 2 and "its norm is 'star', not 'plain'" in output


def test_markdown_replaces_its_block_alone(folder, tmp_path, capsys):
    page, new = tmp_path / "page.md", tmp_path / "new.md"
    page.write_text(f"before\n{BEGIN}\nstale\n{END}\nafter\n")
    for path in (page, new):
        options = "--stored", "--max-n", 144, "--markdown", path
        assert command(capsys, "paper", folder, *options)[0] == 0
    assert page.read_text() == f"before\n{new.read_text()}after\n"
    table = "| n | d = 2 |\n| --: | --: |\n| 144 | 1.447e-03 / 1.447e-03 = 1.000 |\n"
    assert table in new.read_text()


def test_plan_writes_nothing(tmp_path, capsys):
    status, output = command(capsys, "paper", tmp_path / "new", "--plan", "--max-n", 100)
    assert status == 0 and output.count("Rough time:") == 2 and "Trials:       400" in output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--max-n 99", "the paper starts at 100"),
        ("--d 2 --d 6", "--d 6: the paper has d = 2 to 5"),
        ("absent --stored", "there is no folder"),
        ("notes.md --max-n 100", "cannot use notes.md as a folder"),
        ("s3://bucket/paper", "must be local"),
        ("--plan --stored", "--plan compares nothing"),
        ("--workers 0", "workers: 0 is not"),
        ("--workers 1 --cluster notes.md", "give only one"),
        ("--memory 1MB --max-n 100", "of memory"),
        ("--markdown notes.md", "does not mark one place"),
        (". --stored --markdown .", "cannot read"),
        (". --stored --csv absent/out.csv", "Cannot write"),
        (". --stored --csv damaged", "it is a folder"),
        ("damaged --stored", "Remove it to compute it again"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.md").write_text("mine")
    (tmp_path / "damaged").mkdir()
    (tmp_path / "damaged" / "truncation-errors.json").write_text("{")
    before = files_of(tmp_path), set(tmp_path.iterdir())
    status, output = command(capsys, "paper", *arguments.split())
    assert status == 2 and message in output
    assert (files_of(tmp_path), set(tmp_path.iterdir())) == before
