"""The manual's specs, commands and code run as they are printed, and its links lead somewhere."""

import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr
from matplotlib import pyplot
from scipy.special import i0

import solvers
import sweep
from solvers.bases.catalogue import BASES
from solvers.nodes.catalogue import NODE_TYPES
from solvers.trials.quantities.catalogue import QUANTITIES
from sweep.cli import build_app
from sweep.plan import make_plan
from sweep.spec import load_spec
from tests.sweep.helpers import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
COMMANDS = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
SOURCE_SUFFIXES = {".py", ".toml", ".yaml", ".sh"}


def blocks(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Do what a page says, in an empty folder. Returns the names that its code defines.

    The name `printed` has the output of its commands. Blocks of `bash` are for another test.
    """
    monkeypatch.chdir(tmp_path)

    def run(line):
        line, _, file = line.partition(" > ")
        program, *arguments = shlex.split(line, comments=True)
        status, output = command(capsys, *arguments)
        assert (program, status) == ("sweep", 0), output
        if file:
            Path(file).write_text(output, encoding="utf-8")
        return output

    def follow(page, bucket="s3://my-bucket"):
        names = {"__name__": "__main__", "printed": ""}
        for language, block in blocks(page):
            if file := re.match(r"# (\S+\.(toml|py))\n", block):
                Path(file[1]).write_text(block, encoding="utf-8")
            elif language == "toml":
                assert make_plan(
                    load_spec({"grid": {"d": 2, "n": 50}} | tomllib.loads(block))
                ).groups
            elif language == "python":
                exec(block, names)
            elif language == "sh":
                lines = block.replace("s3://my-bucket", bucket).splitlines()
                names["printed"] += "".join(map(run, lines))
            elif language == "console":
                line, _, shown = block.removeprefix("$ ").partition("\n")
                assert run(line).startswith(shown)
        return names

    yield follow
    pyplot.close("all")


def test_every_page_with_an_example_is_followed():
    """The examples of api.md are doctests, and those of dataset.md run in sweep/test_run.py."""
    followed = re.findall(r'follow\("(\S+?)"', Path(__file__).read_text(encoding="utf-8"))
    runnable = {"toml", "python", "sh", "console"}
    assert {language for page in PAGES for language, _ in blocks(page)} <= {
        *(*runnable, "bash", "text", "pycon", "")
    }
    wanted = {page for page in PAGES if runnable & {language for language, _ in blocks(page)}}
    assert {page.name for page in wanted - {ROOT / x for x in followed}} <= {"api.md", "dataset.md"}


def test_recipes_for_other_machines_are_well_formed():
    """They install or start things. .ci/run and tests/deploy run their like, Docker's excepted."""
    commands = typer.main.get_command(build_app()).commands
    for block in (
        block for page in PAGES for language, block in blocks(page) if language == "bash"
    ):
        subprocess.run(["bash", "-n"], input=block, text=True, check=True)
        assert all((ROOT / file).exists() for file in re.findall(r"deploy/[\w./-]+", block))
        for name, rest in re.findall(r"^sweep (\w+)(.*)", block, re.MULTILINE):
            assert set(re.findall(r"--[\w-]+", rest)) <= {x.opts[0] for x in commands[name].params}


@pytest.mark.slow
def test_the_readme(follow):
    names = follow("README.md")
    ds, errors = names["ds"].sel(m_rule="theory"), names["errors"]
    assert (ds.status == 1).all() and ds.theory_applies.all()
    np.testing.assert_allclose(ds.bound_worst_case / ds.worst_case_error, 50, rtol=0.15)
    assert errors["optimised"] < errors["sobol"] < errors["random"]
    mean = (np.e - 1) * (np.cos(4) - np.cos(10)) / 6
    assert names["fit"].mean == pytest.approx(mean, rel=1e-4)
    shown = re.findall(r'<img src="(\S+)"', PAGES[0].read_text(encoding="utf-8"))
    assert len(shown) == 3 and all(
        (ROOT / x).exists() and Path(Path(x).name).exists() for x in shown
    )


@pytest.mark.slow
def test_testing_a_theorem(follow):
    names = follow("docs/how-to/theorem.md")
    np.testing.assert_allclose(names["gap"].sel(m_rule="theory"), 50, rtol=0.15)
    assert names["need"].n == pytest.approx(800, rel=0.05) and "21,090" in names["printed"]
    assert "falls to 0.05 at the oversampling" in Path("often.html").read_text(encoding="utf-8")
    assert re.search(r"2\.[3-7]\d*e-05", names["printed"])


@pytest.mark.slow
def test_results_for_a_paper(follow):
    names = follow("docs/how-to/analysing.md")
    xr.testing.assert_identical(names["again"], names["ds"])
    for file in "rules.pdf", "errors.pdf", "figures/finding-1.pdf":
        assert Path(file).read_bytes().startswith(b"%PDF")
    assert Path("trials.csv").read_text().count("\n") == 1 + 2 * 3 * 2 * 3 * 10


@pytest.mark.slow
def test_installing_and_running(follow, bucket):
    follow("docs/how-to/running.md", bucket)
    assert (sweep.open("all.zarr").status == 1).sum() == 15
    assert (sweep.open(f"{bucket}/long.zarr").status == 1).sum() == 10


def test_running_on_a_cluster(follow):
    assert "4,000" in follow("docs/how-to/clusters.md")["printed"]


def test_the_commands_and_specs_of_the_reference(follow):
    assert "complexity" in follow("docs/reference/commands.md")["printed"]
    follow("docs/reference/spaces.md")


@pytest.mark.slow
def test_the_papers_experiments(follow):
    follow("docs/explanation/paper.md")
    assert Path("ours.csv").read_text().count("\n") > 10


@pytest.mark.slow
def test_the_tutorial(follow):
    names = follow("docs/tutorial.md")
    assert (xr.open_zarr("study.zarr").status == 1).sum() == 4 * 2 * 2 * 12
    assert not names["trial"].theory_applies
    assert 1 <= names["excess"].min() <= names["excess"].max() < 1.5
    unstable = names["unstable"].probability.sel(m_rule="n/8")
    assert (unstable.sel(nodes="random") == 1).all() and (unstable.sel(nodes="lattice") == 0).all()
    assert names["far_off"].high.min() == pytest.approx(0.26, abs=0.005)


@pytest.mark.slow
def test_your_own_code(follow):
    names = follow("docs/how-to/own-code.md")
    assert names["integral"] == pytest.approx(i0(1) ** 2, rel=1e-3)
    assert names["values"] == pytest.approx([np.exp(-1)], rel=0.05)
    own = xr.open_zarr("own.zarr").load()
    assert own.status.size == 9 and (own.status == 1).all() and own.estimate_reliable.all()


@pytest.mark.slow
def test_your_own_classes(follow):
    try:
        names = follow("docs/reference/extending.md")
    finally:
        BASES.pop("cosines", None), NODE_TYPES.pop("latin", None)
        QUANTITIES.pop("separation", None)
    trial, distance = names["ds"].squeeze(), names["spaced"].least_distance
    # The lattice has 19 equispaced nodes, and the hypercube one node in each twentieth.
    np.testing.assert_allclose(distance.sel(nodes="lattice"), 1 / 19)
    assert ((distance.sel(nodes="latin") > 0) & (distance.sel(nodes="latin") < 1 / 19)).all()
    assert trial.status == 1
    assert trial.sigma <= trial.worst_case_error <= trial.worst_case_error_upper


@pytest.mark.slow
def test_your_own_kernel(follow):
    names = follow("docs/how-to/own-kernel.md")
    ds, plate, found = names["ds"], names["plate"], names["found"]
    distance = np.linalg.norm((plate[:, None] - plate) / [1.5, 0.5], axis=2)
    kernel = (1 + distance) * np.exp(-distance) / len(plate)
    eigenvalues, vectors = np.linalg.eigh(kernel)
    assert (ds.status == 1).all() and (ds.worst_case_error >= ds.sigma * (1 - 1e-9)).all()
    np.testing.assert_allclose(ds.sigma.sel(nodes="random") ** 2, eigenvalues[[-11, -41]])
    error = np.eye(len(plate))
    error[:, :80] -= vectors[:, -16:] @ np.linalg.pinv(vectors[:80, -16:])
    exact = np.sqrt(np.linalg.eigvalsh(error @ kernel @ error.T)[-1])
    assert found["worst_case_error"] <= exact <= found["worst_case_error_upper"]


@pytest.mark.slow
def test_the_best_m_and_the_errors_at_points(follow):
    names = follow("docs/how-to/pointwise.md")
    bound, found, residual = names["bound"], names["found"], names["residual"]
    assert (names["gain"] > 0.999).all() and (abs(residual) <= bound).all()
    assert (names["power"] <= bound).all() and names["power"].max() > 0.1 * bound.max()
    assert 0.99 * found["uniform_error"] <= bound.max() <= found["uniform_error_upper"]
    assert names["average"] == pytest.approx(np.sqrt(np.mean(bound**2)), rel=1e-3)
    assert names["worst"].error == pytest.approx(np.sqrt(np.mean(residual**2)), rel=1e-3)
    at_nodes, at_x = (np.exp(2j * np.pi * np.outer(names[k], range(-5, 6))) for k in ("nodes", "x"))
    lebesgue = abs(at_x @ np.linalg.pinv(at_nodes)).sum(axis=1).max()
    assert 0.99 * found["lebesgue_constant"] <= lebesgue <= found["lebesgue_constant_upper"]
    assert Path("trial.png").exists() and Path("trial.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_designing_nodes(follow):
    names = follow("docs/how-to/designing.md")
    ratios, space = names["ratios"], names["space"]
    assert 1 <= ratios["optimised"] < 1.3 < min(ratios["sobol"], ratios["random"])
    assert names["error"] < 0.1
    assert "weight_imag" in Path("rule.csv").read_text().partition("\n")[0]
    assert np.loadtxt("rule.csv", delimiter=",", skiprows=1)[:, 2].sum() == pytest.approx(1)
    # The best weights on a lattice are equal, and their squared error is 1 - 1/mean(K).
    lattices = [np.outer(np.arange(20), [1, z]) % 20 / 20 for z in range(1, 20)]
    least = min(space.kernel(each, each).mean() for each in lattices)
    assert names["upper"] < np.sqrt(1 - 1 / least)
    exported = np.loadtxt("best.csv", delimiter=",", skiprows=1)[:, :2]
    stored = xr.open_zarr("designs.zarr").optimal_error.sel(nodes="optimised", n=16).min()
    found = solvers.trial(space, nodes=exported, quantities="optimal")
    assert found["optimal_error"] == pytest.approx(float(stored), rel=1e-9)


def test_a_surrogate(follow):
    names = follow("docs/how-to/surrogate.md")
    for fit in names["fit"], names["rest"], names["again"]:
        np.testing.assert_allclose(fit.sobol_indices.total, [0.5576, 0.4424, 0.2437], atol=1e-4)
    assert names["relative_error"] < 1e-6
    compliance = np.exp(0.1**2 / 2) / 2e5  # the mean of the reciprocal of a lognormal number
    np.testing.assert_allclose(names["both"].mean / compliance, [1000, 505_000], rtol=1e-6)
    np.testing.assert_allclose(
        names["best"](names["nodes"]), names["model"](names["nodes"]), 0, 1e-6
    )


def test_the_quantity_of_the_architecture_page(follow):
    quantity = follow("docs/explanation/architecture.md")["WeightNorm"]()
    # On a lattice, least squares gives equal weights.
    found = solvers.trial(solvers.Space(1), 19, "lattice", m=5, quantities=[quantity])
    assert found["weight_norm"] == pytest.approx(1)


def test_the_table_has_every_command_and_option():
    rows = re.findall(r"^\| `sweep (\w+).*?` \|.*\|(.*)\|$", COMMANDS, re.MULTILINE)
    listed = {name: set(re.findall(r"--[\w-]+", options)) for name, options in rows}
    commands = typer.main.get_command(build_app()).commands
    assert listed == {
        name: {each.opts[0] for each in found.params if each.param_type_name == "option"}
        for name, found in commands.items()
    }


def test_every_shipped_spec_is_described():
    text = COMMANDS + (ROOT / "docs/explanation/paper.md").read_text(encoding="utf-8")
    names = {spec.stem.removesuffix("-full") for spec in ROOT.glob("sweep/examples/*.toml")}
    assert names and not {name for name in names if f"| `{name}` |" not in text}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text(encoding="utf-8").partition("## The manual")[2]
    assert {ROOT / link for link in re.findall(r"\]\((docs/\S+\.md)\)", table)} == set(PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    folders = "solvers", "storage", "sweep", "benchmarks", "tools", "deploy"
    files = [ROOT / "pyproject.toml"]
    files += [f for x in folders for f in (ROOT / x).rglob("*") if f.suffix in SOURCE_SUFFIXES]
    named = {page for f in files for page in re.findall(r"docs/[\w/-]+\.md", f.read_text("utf-8"))}
    assert named and not {page for page in named if not (ROOT / page).exists()}
