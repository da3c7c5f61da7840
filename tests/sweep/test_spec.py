"""Specs as people write them."""

import tomllib
import tracemalloc
from importlib.resources import files

import numpy as np
import pytest

from sweep.errors import InputError
from sweep.plan import make_plan
from sweep.spec import load_spec

TEXT = '# Größe\n[grid]\nd = 2\nn = [100, 1000]\nnodes = "random"\n'


def grid(**keys):
    return load_spec({"grid": {"d": 2, "n": 100} | keys}).as_written()["grid"]


def test_defaults():
    assert load_spec({"grid": {"d": 2, "n": 100}}).as_written() == {
        "space": {"basis": "fourier"},
        "grid": {
            "d": [2],
            "s": [1.0],
            "n": [100],
            "nodes": ["random"],
            "m_rule": ["n/(4 log n)"],
            "function": [],
            "seeds": 1,
            "exclude": [],
        },
        "measure": {
            "quantities": ["stability", "worst_case", "worst_case_integration"],
            "delta": 0.01,
            "tolerance": 1e-3,
        },
    }


@pytest.mark.parametrize(
    ("key", "written", "meant"),
    [
        ("n", 1e4, [10000]),
        ("n", ["1e3", " 200 ", "10_000", "2^10", "10**5"], [200, 1000, 1024, 10000, 100000]),
        ("n", [300, 100, 300.0], [100, 300]),
        ("n", {"start": 100, "stop": 10000, "per_decade": 2}, [100, 316, 1000, 3162, 10000]),
        ("n", {"Start": 100, "STOP": 3162, "per decade": 2}, [100, 316, 1000, 3162]),
        ("n", [50, {"start": 100, "stop": 300, "step": 100}], [50, 100, 200, 300]),
        ("n", np.logspace(2, 5, 4), [100, 1000, 10000, 100000]),
        ("n", np.array(100), [100]),
        ("d", range(2, 5), [2, 3, 4]),
        ("d", {np.int64(3), 2}, [2, 3]),
        ("d", {"start": 1, "stop": 3}, [1, 2, 3]),
        ("s", ["3/2", 1, 1.0, "2/3"], [2 / 3, 1.0, 1.5]),
        ("s", [0.4 + 0.2, np.float32(0.6), "0.6"], [0.6]),
        ("s", {"start": 0.6, "stop": 0.9, "step": 0.1}, [0.6, 0.7, 0.8, 0.9]),
        ("nodes", ["Random", " RANDOM ", "FILE: My Points.csv"], ["random", "file:My Points.csv"]),
        ("function", ["Kink", "CUSP", "kink"], ["kink", "cusp"]),
        ("m_rule", [50, "50", 5e1, "N/2", "0.5 n", "Theory"], ["50", "n/2", "theory"]),
        ("seeds", "1e3", 1000),
        ("seeds", np.int64(4), 4),
        ("seeds", [2, 0, 1, 1], 3),
        ("seeds", np.array([7, 3]), [3, 7]),
        ("seeds", range(10**7, 2 * 10**7), {"start": 10**7, "stop": 2 * 10**7 - 1}),
        ("seeds", [2**62 + 1, 0], [0, 2**62 + 1]),
        ("exclude", {"Nodes": "Random", "d": "3"}, [{"nodes": ["random"], "d": [3]}]),
    ],
    ids=str,
)
def test_a_value_has_its_plain_meaning(key, written, meant):
    assert grid(**{key: written})[key] == meant
    assert grid(**{key: meant})[key] == meant


def test_keys_and_names_in_any_case():
    spec = load_spec(
        {
            "SPACE": {"Basis": "Chebyshev", "NORM": "Star", "Anisotropy": "LOG2"},
            "Grid": {"D": 2, "N": 100, "Seed": 5, "M-Rule": "n/2"},
            "Measure": {"Quantities": "Worst-Case", "Delta": "1/20"},
        }
    ).as_written()
    assert spec["space"] == {"basis": "chebyshev", "norm": "star", "anisotropy": "log2"}
    assert (spec["grid"]["seeds"], spec["grid"]["m_rule"]) == (5, ["n/2"])
    assert (spec["measure"]["quantities"], spec["measure"]["delta"]) == (["worst_case"], 0.05)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / "spec.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_spec(tmp_path / "spec.toml").grid.n == (100, 1000)


def test_no_break_spaces_count_as_spaces(tmp_path):
    (tmp_path / "spec.toml").write_text(TEXT.replace(" ", "\u00a0"), encoding="utf-8")
    assert load_spec(tmp_path / "spec.toml").grid.n == (100, 1000)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"grid": {"seedz": 3}}, r"\[grid\]: unknown key 'seedz'; did you mean 'seeds'"),
        ({"mesure": {}}, "did you mean 'measure'"),
        ({"d": 2}, r"'d' belongs in the table \[grid\]"),
        ({"grid": {"delta": 0.1}}, r"'delta' belongs in the table \[measure\]"),
        ({"grid": {"seed": 1, "seeds": 2}}, "seeds is given twice"),
        ({"grid": {"d": 0}}, r"\[grid\] d: 0 is not a whole number from 1"),
        ({"grid": {"d": True}}, "True is not a finite number"),
        ({"grid": {"d": []}}, "the list is empty"),
        ({"grid": {"d": [[2, 3]]}}, "not a finite number"),
        ({"grid": {"n": 100.5}}, "100.5 is not a whole number"),
        ({"grid": {"n": "1,000"}}, "without commas"),
        ({"grid": {"n": "1.000"}}, "ambiguous"),
        ({"grid": {"n": {"start": 100}}}, "needs start, stop"),
        ({"grid": {"n": {"start": 100, "stop": 10, "per_decade": 1}}}, "below start"),
        ({"grid": {"s": "1/2"}}, r"\[grid\] no space of the spec suits .*s = 0.5: .* above 1/2"),
        ({"grid": {"s": 0}}, r"\[grid\] s: 0 is out of range: above 0 "),
        ({"grid": {"s": float("nan")}}, "not a finite number"),
        ({"grid": {"s": "1/0"}}, "not a finite number"),
        ({"grid": {"nodes": "randon"}}, "did you mean 'random'.*file:PATH"),
        ({"grid": {"nodes": "file:absent.csv"}}, "absent.csv"),
        ({"grid": {"m_rule": "__import__('os')"}}, "is not understood"),
        ({"grid": {"function": "tent"}}, "'tent' does not fit the space"),
        ({"grid": {"function": [lambda x: 1, lambda x: 2]}}, "two functions are named"),
        ({"grid": {"seeds": 0}}, "0 is not a whole number from 1"),
        ({"grid": {"seeds": [-1]}}, "-1 is not a whole number from 0"),
        ({"grid": {"seeds": {"event": "unstable", "max": 100}}}, "give a precision"),
        ({"grid": {"seeds": {"event": "individual", "max": 9, "relative": 0.1}}}, "a function"),
        ({"grid": {"exclude": [{}]}}, "exclude everything"),
        ({"grid": {"exclude": [{"function": "knik"}]}}, "did you mean 'kink'"),
        ({"space": {"basis": "furier"}}, "did you mean 'fourier'"),
        ({"space": {"norm": "starr"}}, "did you mean 'star'"),
        ({"space": {"anisotropy": [1]}}, "a factor for each of the 2 axes"),
        ({"space": {"order": 3}}, "order"),
        ({"measure": {"delta": 1}}, r"\[measure\] delta: 1 is out of range"),
        ({"measure": {"quantities": ["worst"]}}, "Allowed: stability, worst_case"),
        ({"cluster": "slurm"}, "is not a table"),
        ({"grid": {"d": 10**6}}, "from 1 to 256"),
        ({"grid": {"n": 1e30}}, "from 1 to 1,000,000,000"),
        ({"grid": {"n": range(1, 10**9)}}, "limit of 10,000"),
        ({"grid": {"n": {"start": 1, "stop": 1e9, "per_decade": 1e9}}}, "limit of 10,000"),
        ({"grid": {"seeds": 10**12}}, "from 1 to 100,000,000"),
        ({"grid": {"seeds": range(10**12)}}, "100,000,000 seeds"),
        ({"grid": {"d": range(1, 200), "n": range(2, 9000)}}, "cells, and the limit"),
        ({"grid": {"n": range(2, 9000), "seeds": 10**8}}, "trials, and the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_spec_gets_one_message(tables, message):
    spec = tables | {"grid": {"d": 2, "n": 100} | tables.get("grid", {})}
    with pytest.raises(InputError, match=message) as refusal:
        make_plan(load_spec(spec))
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", r"\[grid\] is missing"),
        (b"[grid]\nd = 2", r"\[grid\] n is missing"),
        (b"[grid]\nnodes = random\n", 'line 2.*put names and fractions in "quotes"'),
        ("[grid]\nnodes = “random”\n".encode(), "straight quotes"),
        (b'[grid]\nnodes = "file:C:\\points.csv"\n', "single quotes"),
        (b"\x89PNG\x00\xff", "is not a text file"),
        (b"#" * (16 * 2**20 + 1), "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        load_spec(tmp_path / "bad.toml")


def test_every_shipped_spec_is_described_and_valid():
    specs = [file for file in (files("sweep") / "examples").iterdir() if file.suffix == ".toml"]
    assert specs
    for file in specs:
        text = file.read_text(encoding="utf-8")
        assert text.startswith("# "), file
        load_spec(tomllib.loads(text))


def test_a_grid_beyond_the_limits_is_refused_with_little_memory():
    huge = {"d": range(1, 257), "n": range(2, 10**4), "seeds": 10**8}
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="the limit is"):
            load_spec({"grid": huge})
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
