"""What holds for every node type."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from solvers import NotApplicable, Space, trial
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from solvers.trials.run import trial_rule
from tests.solvers.nodes.helpers import draw

SAMPLERS = ["importance", "christoffel", "arcsine", "lattice", "sobol", "halton", "subsampled"]
FIXED = ["frolov", "fibonacci", "sparse_grid"]

FUNCTIONS = {"fourier": "kink", "chebyshev": "tent", "legendre": "vee", "wavelet": "hinge"}

# The mean node of (d = 2, m = 9, n = 40, seed = 7). Stores depend on these staying as they are.
STREAMS = {
    ("importance", "legendre"): (-0.1233952115795, -0.0883792706580),
    ("christoffel", "legendre"): (0.0253609719916, 0.1810303915520),
    ("arcsine", "legendre"): (0.0373903702695, -0.0515470080066),
    ("lattice", "legendre"): (0.0223070661750, -0.0181548341387),
    ("sobol", "legendre"): (-0.0000002524816, 0.0001954964418),
    ("halton", "legendre"): (0.0072491337409, -0.0010825837024),
    ("subsampled", "legendre"): (-0.0692300846502, -0.0052884574207),
    ("volume", "legendre"): (-0.0536785619407, 0.0056403920170),
    ("volume", "fourier"): (0.5733204274895, 0.4934046003199),
    ("importance", "fourier"): (0.4454548361045, 0.5606164507447),
    ("importance", "chebyshev"): (0.0592687032026, -0.0237483518659),
    ("importance", "wavelet"): (0.0599351378479, -0.1442944508285),
    ("christoffel", "fourier"): (0.5004521518164, 0.4621798060085),
    ("christoffel", "chebyshev"): (0.0030464173960, 0.0548950507799),
    ("christoffel", "wavelet"): (-0.4187436826802, 0.0415876144788),
    ("subsampled", "fourier"): (0.5092440954987, 0.5397435433327),
}


def on_bases(names):
    missing = [("arcsine", "fourier"), ("arcsine", "wavelet")]
    return [pair for pair in itertools.product(names, FUNCTIONS) if pair not in missing]


def test_every_built_in_node_type_is_tested_here():
    built_in = {name for name, kind in NODE_TYPES.items() if kind.__module__.startswith("solvers.")}
    elsewhere = {"gauss", "volume", "greedy", "optimised", "optimised_integration"}
    assert built_in == {"random", *SAMPLERS, *FIXED, *elsewhere}


@pytest.mark.parametrize(("name", "basis"), STREAMS)
def test_streams_are_pinned_whatever_the_batch(name, basis):
    alone, among = (
        NODE_TYPES[name].draw(Space(2, basis=basis), 9, 40, np.array(seeds)).trial(place)
        for seeds, place in [([7], 0), ([3, 7, 8], 1)]
    )
    assert alone.points.mean(axis=0) == pytest.approx(STREAMS[name, basis], abs=1e-12)
    assert np.array_equal(alone.points, among.points) and np.array_equal(alone.scales, among.scales)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "basis"), on_bases(["random", *SAMPLERS, *FIXED]))
def test_a_trial_gives_every_quantity(name, basis):
    space = Space(2, 1.25, basis, anisotropy=[1, 1.1])
    found = trial(space, 400, name, m=12, function=FUNCTIONS[basis])
    assert 0 < found["eig_min"] <= found["eig_max"]
    assert found["sigma"] * (1 - 1e-9) <= found["worst_case_error"]
    for error, worst in [("l2", "worst_case"), ("integration", "worst_case_integration")]:
        lower, upper = found[f"{worst}_error"], found[f"{worst}_error_upper"]
        assert lower <= upper <= lower * 1.001
        assert found[f"{error}_error"] <= found["function_norm"] * upper < np.inf


@pytest.mark.parametrize(("name", "basis"), on_bases(SAMPLERS + FIXED))
def test_the_cubature_rule_is_exact_on_the_span(name, basis):
    space = Space(2, basis=basis)
    cell = make_cell(space, NODE_TYPES[name], 200, parse_m_rule(9), 0.01)
    points, weights = trial_rule(cell, 1)
    assert weights @ space.matrix(points, 9) == pytest.approx(cell.span.integrals, abs=1e-11)


@pytest.mark.parametrize("name", ["random", *SAMPLERS, *FIXED])
def test_the_theorems_apply_to_independent_nodes_alone(name):
    space = Space(2, 2.0, "chebyshev")
    found = trial(space, 6000, name, m=1, quantities=())
    assert found["theory_applies"] == (name in ("random", "importance", "christoffel", "arcsine"))


@pytest.mark.parametrize("name", SAMPLERS + FIXED)
def test_the_seed_matters_unless_the_type_is_deterministic(name):
    first, second = (draw(name, Space(2, basis="legendre"), 5, 60, seed).points for seed in (0, 1))
    assert np.array_equal(first, second) == NODE_TYPES[name].deterministic == (name in FIXED)


@pytest.mark.parametrize(("name", "basis"), on_bases(SAMPLERS))
def test_the_mean_of_h_is_near_the_identity(name, basis):
    space, m = Space(2, 1.0, basis), 9
    n, seeds = (40_000, 1) if NODE_TYPES[name].independent else (503, 60)
    if name == "subsampled":
        n = 53
    points, scales, _ = NODE_TYPES[name].draw(space, m, n, np.arange(seeds))
    rows = space.matrix(points, m) * (1 if scales is None else scales[..., None])
    rows = rows.reshape(-1, m)
    deviation = np.linalg.norm(rows.conj().T @ rows / len(rows) - np.eye(m), 2)
    # Subsampling is not unbiased: it prefers the nodes that keep its barriers.
    assert deviation < (0.1 if name == "subsampled" else 0.05)


@pytest.mark.parametrize(
    "name", ["importance", "christoffel", "lattice", "sobol", "halton", "subsampled"]
)
def test_each_node_on_the_torus_is_uniform_over_the_seeds(name):
    points, scales, _ = NODE_TYPES[name].draw(Space(2), 2, 5, np.arange(400))
    assert scales is None or name == "subsampled"
    for node in (0, 4):
        counts = np.histogramdd(points[:, node], 5, [(0, 1)] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("name", ["lattice", "sobol", "halton", "frolov", "fibonacci"])
def test_nodes_of_the_cube_follow_the_measure_of_the_basis(name):
    points = draw(name, Space(2, basis="chebyshev"), 5, 1000).points
    assert all(stats.kstest(x, stats.arcsine(-1, 2).cdf).statistic < 0.01 for x in points.T)


@pytest.mark.parametrize(
    ("name", "space", "n", "reason"),
    [
        ("frolov", Space(1), 100, "d = 2 to 10"),
        ("frolov", Space(11), 100, "d = 2 to 10"),
        ("frolov", Space(2), 1, "two nodes"),
        ("frolov", Space(10), 10**9, "takes too long"),
        ("importance", Space(256, 0.51, "chebyshev"), 100, "overflows"),
        ("random", Space(256, 0.51), 100, "overflows"),
        ("arcsine", Space(1, basis="wavelet"), 100, "not for wavelet"),
        ("fibonacci", Space(3), 100, "d = 2 only"),
        ("arcsine", Space(1), 100, "not for fourier"),
        ("lattice", Space(1), 1, "two nodes"),
        ("sparse_grid", Space(50), 50, "two nodes"),
        ("subsampled", Space(2), 10**6, "lower m or n"),
    ],
)
def test_what_does_not_exist_is_refused_with_the_reason(name, space, n, reason):
    with pytest.raises(NotApplicable, match=reason):
        trial(space, n, name)


@pytest.mark.parametrize(
    ("name", "basis", "d", "n"),
    [(name, "legendre", 2, n) for name in SAMPLERS + FIXED for n in (70, 20_000)]
    + [(name, "legendre", 100, 300) for name in [*SAMPLERS, "sparse_grid"]]
    + [(name, "wavelet", 2, 20_000) for name in ("importance", "christoffel")]
    + [("subsampled", "fourier", 2, 200), ("volume", "fourier", 2, 300)]
    + [("gauss", "legendre", 1, 3000), ("gauss", "legendre", 3, 20_000)]
    + [("greedy", "fourier", 2, 100), ("greedy", "sobolev", 8, 20)],
)
def test_a_draw_needs_no_more_memory_than_it_says(name, basis, d, n):
    space, m, n = Space(d, 1.0, basis), 60, min(n, 200) if name == "subsampled" else n
    draw(name, Space(2, 1.0, basis), 2, 10)  # imports and compilation are not part of a draw
    space.indices(m)
    tracemalloc.start()
    try:
        NODE_TYPES[name].draw(space, m, n, np.array([0]))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= NODE_TYPES[name].bytes(space, m, n)
