"""Rules for m, the theorems' bounds, random streams, and independence from the batch."""

import hashlib
import math

import numpy as np
import pytest

import solvers
from solvers import NotApplicable, Space
from solvers.functions.catalogue import FUNCTIONS
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import describe, make_cell
from solvers.trials.quantities.catalogue import DEFAULT_QUANTITIES
from solvers.trials.run import run_trials
from tests.solvers import oracles


def cell_of(space, n, rule="n/(4 log n)", delta=0.01):
    return make_cell(space, NODE_TYPES["random"], n, parse_m_rule(rule), delta)


@pytest.mark.parametrize(
    "rule, m",
    [
        ("n/(4 log n)", 36),
        ("N / (4*ln(n))", 36),
        ("n/4/log n", 36),
        ("n/2", 500),
        ("0.29 n", 290),
        ("2n/3", 666),
        ("50", 50),
        (50, 50),
        ("1e2", 100),
        ("sqrt(n)", 31),
        ("n^(1/3)", 10),
        ("2*n**0.5", 63),
        ("n/log(n)^2", 20),
    ],
)
def test_m_rules(rule, m):
    assert cell_of(Space(2), 1000, rule).m == m


@pytest.mark.parametrize(
    "rule",
    [
        "",
        "n/4 log n",
        "n/log n^2",
        "n-1",
        "n/0",
        "0",
        "-5",
        "n^2",
        "1 000",
        "__import__('os')",
        "n/",
    ],
)
def test_an_unclear_rule_is_refused(rule):
    with pytest.raises(ValueError, match="m_rule"):
        parse_m_rule(rule)


@pytest.mark.parametrize(
    "space, n, rule, reason",
    [
        (Space(2), 50, "51", "m <= n"),
        (Space(2), 100, "theory", "m = 0"),
        (Space(2), 1, "1", "two nodes"),
        (Space(1, 50, norm="star"), 10**4, "n/2", "underflow"),
    ],
)
def test_a_senseless_cell_gives_its_reason(space, n, rule, reason):
    with pytest.raises(NotApplicable, match=reason):
        cell_of(space, n, rule)


def test_the_theory_rule_gives_the_papers_example():
    space = Space(16, 5, norm="sharp")
    assert cell_of(space, 3_879_165, "theory", 1 / 300).m == 2871
    found = describe(cell_of(space, 3_879_166, "theory", 1 / 300), [])
    assert found["m"] == 2872 and found["theory_applies"]
    assert found["bound_preasymptotic"] == pytest.approx(math.sqrt(2900) * 16 / (3 * 2873))
    assert found["bound_unstable"] == pytest.approx(1 / 300, rel=1e-5)
    assert not describe(cell_of(space, 3_879_166, "2873", 1 / 300), [])["theory_applies"]


@pytest.mark.parametrize("basis, m", [("fourier", 95), ("chebyshev", 48), ("legendre", 9)])
def test_the_theory_rule_follows_the_spectral_function(basis, m):
    # n = 1e5 allows N <= 95.3, and N is m, 2m - 1 and m^2.
    assert cell_of(Space(1, 2, basis), 10**5, "theory").m == m


@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre"])
def test_bounds_are_the_theorems_formulas(basis):
    space, n, m, delta = Space(1, 2, basis), 200, 21, 0.05
    out = oracles.box(space, 300_000)
    out = out[np.argsort(np.abs(out[:, 0]), kind="stable")][m:]
    squares = oracles.eigenvalues(space, out)
    peaks = {"fourier": 1, "chebyshev": 2, "legendre": 2 * out[:, 0] + 1}[basis]
    spread = math.log(8 * n) / n * np.sum(squares * peaks)
    worst = math.sqrt(29 / delta * max(squares[0], spread))
    mean = (
        3 * squares[0] + 8 * 1.5368026**2 * spread + 4 * 1.5368026 * math.sqrt(squares[0] * spread)
    )
    expected = {
        "bound_worst_case": worst,
        "bound_integration": worst * (np.pi if basis == "chebyshev" else 1),
        "bound_individual": math.sqrt(squares[0] / delta * (1 + 0.06 / math.log(n))),
        "bound_mean_worst_case": math.sqrt(mean / (1 - delta)),
    }
    found = describe(cell_of(space, n, m, delta), [])
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7)
    assert math.isnan(found["bound_preasymptotic"]) and not found["theory_applies"]


def test_an_unbounded_kernel_has_no_bound():
    found = describe(cell_of(Space(1, 1, "legendre"), 10**5, "theory"), [])
    assert math.isnan(found["bound_worst_case"]) and not found["theory_applies"]


def test_the_random_stream_is_pinned():
    key = int.from_bytes(hashlib.sha256(b"random/3/7").digest()[:16], "little")
    seeds = [0, 1, 2, 9, 2**63 - 1, 4]
    points = cell_of(Space(3), 7, 2).draw(seeds).points
    for seed, found in zip(seeds, points, strict=True):
        words = np.random.Philox(key=key, counter=6 * seed).random_raw(21)
        np.testing.assert_array_equal(found.ravel(), (words >> 11) / 2**53)
    assert points[0, 0].tolist() == [0.05230899073851003, 0.7059329312636375, 0.04212624489395256]
    # Neither s nor m has a say.
    np.testing.assert_array_equal(cell_of(Space(3, 2.5), 7, 3).draw([9]).points[0], points[3])


@pytest.mark.parametrize("n, quantities", [(150, DEFAULT_QUANTITIES), (17_000, ["stability"])])
def test_values_do_not_depend_on_their_company(n, quantities):
    smoothness, names, seeds = [0.8, 1, 3], ["kink", "cusp"], [5, 0]
    cells = [cell_of(Space(3, s), n) for s in smoothness]
    together = run_trials(
        cells, seeds, [FUNCTIONS[name] for name in names], quantities, 1e-3
    ).values
    for row, s in enumerate(smoothness):
        alone = solvers.trial(Space(3, s), n, seed=0, function="cusp", quantities=quantities)
        for name in set(together) - {"seconds", "iterations"}:
            assert together[name][row].ravel()[-1] == pytest.approx(alone[name], rel=1e-12), name


def test_a_built_in_name_cannot_be_taken():
    class Impostor(solvers.NodeType):
        name = "random"

        def sample(self, space, m, n, rng):
            return solvers.Nodes(np.zeros((n, space.d)))

    with pytest.raises(ValueError, match="built in"):
        solvers.register(Impostor)
