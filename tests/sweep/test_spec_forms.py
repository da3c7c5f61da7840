"""Progressions by a factor, weights, lists of spaces, and the way back to TOML."""

import tomllib

import pytest

import sweep
from sweep.spec import load_spec, spec_toml
from sweep.text import label_text
from tests.sweep.helpers import small_spec


@pytest.mark.parametrize(
    ("axis", "progression", "expected"),
    [
        ("n", (64, 4096, 2), (64, 128, 256, 512, 1024, 2048, 4096)),
        ("n", (1, "2^29", 2), tuple(2**k for k in range(30))),
        ("n", (10, 1000, 10), (10, 100, 1000)),
        ("n", (100, 400, 1.5), (100, 150, 225, 338)),
        ("d", (1, 243, 3), (1, 3, 9, 27, 81, 243)),
        ("s", (0.6, 4.8, 2), (0.6, 1.2, 2.4, 4.8)),
    ],
)
def test_a_progression_by_a_factor(axis, progression, expected):
    table = dict(zip(("start", "stop", "factor"), progression, strict=True))
    assert getattr(load_spec(small_spec(**{axis: table})).grid, axis) == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [({"factor": 1}, "the factor 1 is not above 1"), ({"factor": 2, "step": 2}, "either step")],
)
def test_a_factor_that_makes_no_progression(table, message):
    with pytest.raises(sweep.InputError, match=message):
        load_spec(small_spec(n={"start": 2, "stop": 8} | table))


@pytest.mark.parametrize(
    ("given", "gamma"), [(0.5, 0.5), ("1/2", 0.5), ([1, "1/4"], (1, 0.25)), ("J ** -2", "j^-2")]
)
def test_spellings_of_gamma(given, gamma):
    assert load_spec(small_spec() | {"space": {"gamma": given}}).space[0].gamma == gamma


def test_a_stored_spec_turns_back_into_toml():
    spec = small_spec(
        s=["2/3", 2],
        nodes=["sobol", 'file:C:\\mes "nœuds"\t\x7f😀.csv'],
        seeds={"event": "unstable", "relative": 0.2, "max": 10**6},
        exclude=[{"s": "2/3", "nodes": "sobol"}, {"n": 60}],
    )
    spec["space"] = {"norm": "korobov", "gamma": [1, 1e-7], "anisotropy": "log2"}
    written = load_spec(spec).as_written()
    assert tomllib.loads(spec_toml(written)) == written
    assert load_spec(tomllib.loads(spec_toml(written))).as_written() == written


def test_labels_are_printed_as_they_were_typed():
    labels = [2.0, 2 / 3, 0.5000001, 10**6, "a\nb"]
    assert list(map(label_text, labels)) == ["2", "0.666667", "0.5000001", "1000000", "a\ufffdb"]
