"""The shipped specs, planned but not run."""

from importlib.resources import files

import pytest

from sweep.plan import EXCLUDED, make_plan
from sweep.spec import load_spec
from sweep.studies.experiments import NAMES, experiments, shipped_tables
from sweep.studies.printed import printed_points
from sweep.studies.projections import projection_points

EXAMPLES = sorted(f.name for f in (files("sweep") / "examples").iterdir() if ".toml" in f.name)


def planned(spec):
    """Each function of each cell that would run, with the sizes that it would have."""
    return {
        (function, cell.labels.nodes, cell.labels.d, cell.cell.n_nodes, cell.cell.m)
        for cell in make_plan(spec).cells
        for function in cell.functions
    }


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_says_what_it_shows_and_skips_nothing_by_accident(name):
    file = files("sweep") / "examples" / name
    assert file.read_text(encoding="utf-8").startswith("# ")
    plan = make_plan(load_spec(file))
    assert plan.groups
    assert {cell.reason for cell in plan.cells if cell.cell is None} <= {EXCLUDED}


def test_the_full_specs_run_the_printed_points_and_nothing_else():
    covered = []
    for _, spec, points in experiments(full=True):
        printed = {(p.function, p.nodes or "random", p.d, p.n_nodes, p.m) for p in points}
        assert planned(spec) == printed
        assert all(cell.functions for cell in make_plan(spec).cells if cell.cell)
        assert spec.measure.quantities == ()
        averaged = any(point.quantity == "integration_error_mean" for point in points)
        assert len(spec.seeds.values) == (100 if averaged else 1)
        covered += points
    assert sorted(covered) == sorted(point for point in printed_points() if point.n)


def test_the_curves_over_m_are_covered_up_to_the_limit_on_m():
    over_m = {point for point in printed_points() if point.n is None}
    assert {point.m for point in over_m - set(projection_points())} <= {31_622_777}


@pytest.mark.parametrize("name", NAMES)
def test_a_laptop_spec_is_the_start_of_the_full_one(name):
    laptop, full = (load_spec(shipped_tables(n)) for n in (name, f"{name}-full"))
    assert (laptop.space, laptop.measure, laptop.seeds) == (full.space, full.measure, full.seeds)
    assert laptop.grid.n == full.grid.n[: len(laptop.grid.n)] != full.grid.n
    cut = shipped_tables(f"{name}-full")
    cut["grid"]["n"] = laptop.grid.n
    assert planned(laptop) == planned(load_spec(cut))
