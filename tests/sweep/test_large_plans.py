"""What is too large to plan is refused before the work starts. No test measures time."""

import sys

import pytest

import solvers.nodes.frolov
import solvers.spaces.ordering
from solvers import Space
from solvers.nodes.catalogue import NODE_TYPES
from solvers.theory.bounds import capacity
from solvers.theory.m_rules import parse_m_rule
from sweep.plan import make_plan
from tests.sweep.helpers import command, wait_until


@pytest.fixture
def plan(tmp_path, capsys, monkeypatch):
    """Runs `sweep plan`, in which a large index set or a Frolov search fails the test."""
    build = solvers.spaces.ordering.least_weight

    def only_small(weights, size, *arguments):
        assert size <= 2**18, "a large index set was built"
        return build(weights, size, *arguments)

    monkeypatch.setattr(solvers.spaces.ordering, "least_weight", only_small)
    monkeypatch.setattr(solvers.nodes.frolov, "_count", lambda d, n: pytest.fail("it searched"))

    def plan(grid, space=""):
        (tmp_path / "spec.toml").write_text(f"[space]\n{space}\n[grid]\n{grid}")
        return command(capsys, "plan", tmp_path / "spec.toml")

    return plan


@pytest.mark.parametrize(
    ("grid", "reason"),
    [
        ("d = 10\nn = 1e7\nnodes = 'frolov'", "takes too long"),
        ("d = 2\nn = 1e9\nm_rule = 4e7", "above 20000000"),
        ("d = 1\nn = 1e8\nm_rule = 'n/4'\n[measure]\nquantities = []", "above 20000000"),
        ("d = 256\nn = 1e9\nm_rule = 'theory'", "the limit for d = 256"),
    ],
)
def test_a_cell_beyond_the_limits_is_skipped(plan, grid, reason):
    status, output = plan(grid)
    assert status == 0 and "(1 skipped)" in output and reason in output


@pytest.mark.parametrize("rest", ["m_rule = 1e7", "m_rule = 9\n[measure]\nquantities = 'optimal'"])
def test_a_plan_that_would_fill_the_memory_is_refused(plan, monkeypatch, rest):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**9)
    status, output = plan(f"d = 2\nn = 1e9\n{rest}")
    assert status == 2 and "can have 1.0 GB" in output


def test_the_theory_rule_builds_no_index_set_far_above_its_answer(plan):
    status, output = plan("d = 1\nn = 1e9\nm_rule = 'theory'", "basis = 'legendre'")
    assert status == 0 and "(0 skipped)" in output


@pytest.mark.parametrize("basis", ["fourier", "chebyshev", "legendre", "wavelet"])
@pytest.mark.parametrize("nodes", ["random", "importance"])
def test_the_theory_rule_gives_the_last_m_within_the_capacity(basis, nodes):
    space, node_type = Space(2, 2, basis), NODE_TYPES[nodes]
    for n in (10, 300, 3000, 10**5, 10**6):
        m = parse_m_rule("theory").size(space, node_type, n, 0.01)
        assert m == 0 or node_type.guarantee(space, m).load <= capacity(n, 0.01)
        assert node_type.guarantee(space, m + 1).load > capacity(n, 0.01)


def test_a_long_plan_says_so(plan, monkeypatch):
    def slow_plan(spec):
        wait_until(lambda: "Still planning" in sys.stderr.getvalue())
        return make_plan(spec)

    monkeypatch.setattr("sweep.console._SLOW_SECONDS", 0)
    monkeypatch.setattr("sweep.plan.make_plan", slow_plan)
    status, output = plan("d = 1\nn = 50")
    assert status == 0 and "Still planning" in output


def test_running_out_of_memory_is_no_traceback(plan, monkeypatch):
    def full(spec):
        raise MemoryError("Unable to allocate 8 GiB")

    monkeypatch.setattr("sweep.plan.make_plan", full)
    assert plan("d = 1\nn = 50") == (1, "Error: out of memory. Unable to allocate 8 GiB\n")
