"""Against the brackets of an earlier engine. tests/data/README.md says where they are from."""

import json

import pytest

from tests.solvers.oracles import DATA
from tools.record_brackets import brackets

CASES = [json.loads(line) for line in (DATA / "brackets.jsonl").read_text().splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("arguments, released", CASES, ids=[case["seed"] for case, _ in CASES])
def test_they_overlap_and_meet_the_tolerance_where_those_did(arguments, released):
    found = brackets(arguments)
    assert found.keys() == released.keys()
    for name, (lower, upper) in found.items():
        their_lower, their_upper = released[name]
        assert max(lower, their_lower) <= min(upper, their_upper), name
        if their_upper <= their_lower * (1 + arguments["tolerance"]):
            assert upper <= lower * (1 + arguments["tolerance"]), name
