"""Optimised nodes against known optima, and against the other node types."""

import numpy as np
import pytest

from solvers import NodeType, NotApplicable, Space, trial
from solvers.bases.catalogue import BASES
from solvers.design import search
from solvers.design.objective import Objective
from solvers.least_squares import krylov
from solvers.nodes.catalogue import NODE_TYPES
from solvers.spaces.tensor import spectral_of
from solvers.theory.m_rules import parse_m_rule
from solvers.trials.cell import make_cell
from solvers.trials.quantities.base import Quantity
from solvers.trials.run import run_trials
from solvers.worst_case.error_operator import ErrorOperator
from solvers.worst_case.methods import LeastSquares
from tests.solvers.nodes.helpers import draw
from tests.solvers.pointwise.helpers import Cosines

slow = pytest.mark.slow
CLOUD = np.random.default_rng(0).random((120, 2))
# Hinrichs and Oettershagen's least errors of equal weights, by n.
PUBLISHED = {5: 0.0892064, 6: 0.0752924, 7: 0.0650941, 8: 0.056846, 9: 0.0512711, 10: 0.0461857}
PUBLISHED |= {13: 0.0355885, 14: 0.0333232, 15: 0.0312562}


def ends(space, n, nodes, quantity="optimal", **options):
    found = trial(space, n, nodes, m=1, quantities=quantity, **options)
    return found[f"{quantity}_error"], found[f"{quantity}_error_upper"]


@slow
@pytest.mark.parametrize(
    ("d", "s", "n", "target"),
    [
        (2, 1, 32, 1.27),
        (2, 2, 40, 1.19),
        (2, 2, 50, 1.19),
        (3, 1, 64, 1.80),
        (3, 2, 48, 1.11),
        (2, 2, 100, 1.24),
        (2, 1, 200, 1.45),
    ],
)
def test_the_targets(d, s, n, target):
    frequencies = np.indices([61] * d).reshape(d, -1) - 30
    sigma = np.sort(np.prod(1.0 + frequencies**2, axis=0))[n] ** (-s / 2)
    assert sigma <= ends(Space(d, s), n, "optimised")[1] <= target * sigma


@pytest.mark.parametrize("n", [pytest.param(n, marks=[slow] * (n != 10)) for n in PUBLISHED])
def test_the_published_optima(n):
    space = Space(2, 1, norm="korobov", gamma=1 / (4 * np.pi**2))
    points = draw("optimised_integration", space, 1, n).points
    gaps = abs(points[:, None] - points)
    kernel = np.prod(1 + (gaps**2 - gaps + 1 / 6) / 2, axis=2)
    assert np.sqrt(1 - np.linalg.solve(kernel, np.ones(n)).sum()) <= PUBLISHED[n]


def test_the_midpoints_are_found():
    """For the norm with one derivative on an interval they are best, and reach sigma_(n+1)."""
    space = Space(1, 1, "sobolev")
    points = draw("optimised_integration", space, 1, 6).points
    assert np.sort(points[:, 0]) == pytest.approx((np.arange(6) + 0.5) / 6, abs=1e-3)
    assert ends(space, 6, "optimised")[1] == pytest.approx((1 + 36 * np.pi**2) ** -0.5, rel=2e-3)


@slow
@pytest.mark.parametrize("integrates", [False, True])
@pytest.mark.parametrize(
    "space",
    [
        Space(2, 9),
        Space(2, 2, norm="isotropic"),
        Space(2, 1.5, "chebyshev"),
        Space(2, 1, "legendre"),
        Space(2, 2, "sobolev"),
        Space(2, 1, "hermite"),
        Space(3, 2, "sphere"),
        Space(2, 2.5, "matern", length=0.4, points=CLOUD),
    ],
    ids=lambda space: f"{space.basis}-{space.norm}",
)
def test_every_kind_of_space_gains(space, integrates):
    quantity = "optimal_integration" if integrates else "optimal"
    points, start = search.search(space, 11, integrates, np.random.default_rng(0))
    found = ends(space, 11, points, quantity, tolerance=1e-4)[1]
    assert found <= ends(space, 11, start, quantity, tolerance=1e-4)[1]
    others = [ends(space, 11, "volume", quantity, seed=seed)[0] for seed in range(3)]
    assert found < 0.95 * min(others)
    assert not space.cloud or len({*map(tuple, points)} & {*map(tuple, CLOUD)}) == 11


@slow
def test_a_basis_of_which_only_the_values_are_known(monkeypatch):
    monkeypatch.setitem(BASES, Cosines.name, Cosines)
    # It gives the Chebyshev space in another variable.
    own, same = (
        ends(Space(2, 3, name), 12, "optimised")[1] for name in (Cosines.name, "chebyshev")
    )
    assert own == pytest.approx(same, rel=0.02)


def test_a_search_that_is_misled_returns_its_start(monkeypatch):
    monkeypatch.setattr(Objective, "descend", lambda self, parameters, *limits: parameters / 3)
    points, start = search.search(Space(2), 13, False, np.random.default_rng(0))
    assert np.array_equal(points, start)
    assert ends(Space(2), 13, points)[0] <= ends(Space(2), 13, "fibonacci")[1]


def test_both_spellings_and_all_rules_give_the_nodes_of_the_seed():
    space = Space(2, 2)
    found = [
        trial(space, 7, name, m, seed=3, quantities="optimal")["optimal_error"]
        for name, m in [("optimised", 2), ("optimized", "degree 1")]
    ]
    assert found[0] == found[1]
    assert NODE_TYPES.look_up("optimized_integration").name == "optimised_integration"


class Unrepeatable(NodeType):
    name, depends_on_m, _is_designed = "unrepeatable", False, True

    def sample(self, space, m, n, rng):
        return NODE_TYPES["random"].sample(space, m, n, np.random.default_rng())


class Probes(Quantity):
    name, variables = "probes", dict.fromkeys(["node", "gaussian", "generic"], "its first entry")

    def compute(self, batch):
        def first_entries(t):
            error = ErrorOperator(spectral_of(batch.spaces[0]), LeastSquares(batch.problem(t)))
            generic = krylov.generic_vector(batch.problem(t).operator)
            return batch.nodes.points[t, 0, 0], error.draws.gaussian(1)[0][0], generic[0].real

        return batch.each_trial(first_entries, 3)


def probes(node_type, rules):
    cells = [make_cell(Space(2), node_type, 20, parse_m_rule(m), 0.01) for m in rules]
    return run_trials(cells, range(4), [], [Probes()], 1e-3).values


def test_the_rules_of_a_seed_share_one_search():
    first, second = probes(Unrepeatable(), [2, 5])["node"]
    assert np.array_equal(first, second) and len(set(first)) == 4


def test_designed_nodes_get_fresh_probes():
    designed, again, random = (probes(NODE_TYPES[x], [3]) for x in ("greedy", "greedy", "random"))
    for name in ("gaussian", "generic"):
        assert len(set(random[name][0])) == 1
        assert len({*designed[name][0], *random[name][0]}) == 5
        assert np.array_equal(designed[name], again[name])


@pytest.mark.parametrize(
    ("space", "n", "reason"),
    [
        (Space(2), 3000, "at most 2048"),
        (Space(1, 50), 1000, "underflow"),
        (Space(1, basis="wavelet", order=1), 20, "step functions"),
        (Space(2, 2, "matern", points=CLOUD), 121, "which has 120"),
    ],
)
def test_where_there_are_none(space, n, reason):
    with pytest.raises(NotApplicable, match=reason):
        trial(space, n, "optimised", m=1)
