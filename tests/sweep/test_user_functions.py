"""Functions from outside the packages."""

import importlib
import re
import sys
import threading

import numpy as np
import pytest

import sweep
from sweep.errors import InputError
from tests.sweep.helpers import command, small_spec

# The first term is in the span; the second is not, and has norm HEIGHT.
MODULE = """
import numpy as np
import my_constants

def f(x):
    return np.exp(2j * np.pi * x[:, 0]) + my_constants.HEIGHT * np.exp(40j * np.pi * x[:, 0])
"""
SPEC = '[grid]\nd = 1\nn = 100\nfunction = "{}"\n[measure]\nquantities = []\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my_module.py").write_text(MODULE)
    (tmp_path / "my_constants.py").write_text("HEIGHT = 0.25")
    return tmp_path


def run(folder, client, function="my_module.py:f", **options):
    (folder / "spec.toml").write_text(SPEC.format(function))
    return sweep.run(folder / "spec.toml", client=client, **options)


@pytest.mark.parametrize("function", ["my_module:f", "my_module.py:f"])
def test_a_function_reaches_workers_that_cannot_import_it(folder, client, capsys, function):
    ds = run(folder, client, function)
    assert ds.function.values.tolist() == [function] and ds.estimated.item()
    assert ds.truncation_error.item() == pytest.approx(0.25, rel=1e-3)
    assert f"the errors of {function} are estimates" in capsys.readouterr().out


def test_a_run_names_the_estimates_that_are_not_to_be_trusted(tmp_path, client):
    def noisy(x):
        return x[:, 0] + 0.3 * np.random.default_rng().normal(size=len(x))

    def peaked(x):
        return np.prod(2 * np.sin(np.pi * x) ** 8, axis=1)

    spec = small_spec([], d=[1, 12], function=[noisy, peaked, "kink"], seeds=2)
    with pytest.warns(UserWarning) as warned:
        ds = sweep.run(spec, tmp_path / "x.zarr", client, quiet=True).squeeze()
    assert ds.estimate_reliable.values.tolist() == [[False, True, True], [False, False, True]]
    np.testing.assert_allclose(ds.function_noise, [[0.3, 0, 0]] * 2, rtol=0.02)
    for stderr in ds.l2_error_stderr, ds.integration_error_stderr:
        assert ((stderr > 0) == ds.estimated).all() and stderr.notnull().all()
    _, of_noisy, of_peaked = (str(warning.message) for warning in warned)
    assert "noisy in 2 cells" in of_noisy and "not deterministic" in of_noisy
    assert "peaked in 1 cell, such as d=12" in of_peaked and "do not resolve" in of_peaked


def test_a_callable_from_the_users_module_reaches_them_too(folder, client, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    try:
        spec = small_spec([], d=1, function=[importlib.import_module("my_module").f, "kink"])
        ds = sweep.run(spec, folder / "x.zarr", client)
    finally:
        del sys.modules["my_module"], sys.modules["my_constants"]
    assert ds.estimated.values.tolist() == [True, False]
    assert ds.truncation_error.sel(function="f").item() == pytest.approx(0.25, rel=1e-3)


def test_only_a_change_of_meaning_is_refused(folder, client):
    before = run(folder, client)
    (folder / "my_module.py").write_text("# A comment.\ndef g(x): return x[:, 0]\n" + MODULE)
    assert run(folder, client).equals(before)
    (folder / "my_constants.py").write_text("HEIGHT = 0.75")
    with pytest.raises(InputError, match="content of 'my_module.py:f' has changed"):
        run(folder, client)


def test_a_function_that_only_failed_may_be_mended(folder, client, capsys):
    (folder / "my_module.py").write_text("def f(x): return x[:, 5]")
    (folder / "spec.toml").write_text(SPEC.format("my_module.py:f"))
    arguments = "run", folder / "spec.toml", "--scheduler", client.scheduler.address
    status, output = command(capsys, *arguments)
    assert status == 1 and "1 failed: IndexError" in output
    assert "1 failed: IndexError" in command(capsys, "status", folder / "spec.zarr")[1]
    (folder / "my_module.py").write_text(MODULE)
    assert command(capsys, *arguments, "--retry-failed")[0] == 0


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("absent.py:f", "there is no file"),
        ("absent:f", "No module named 'absent'"),
        ("my_module:g", "defines no 'g'"),
        ("my_constants:HEIGHT", "not callable"),
        ("broken.py:f", "raised SyntaxError"),
    ],
)
def test_a_function_that_cannot_be_loaded_is_bad_input(folder, function, message):
    (folder / "broken.py").write_text("def f(x:")
    with pytest.raises(InputError, match=message):
        run(folder, None, function)
    assert not (folder / "spec.zarr").exists()


def test_a_function_that_cannot_travel_is_bad_input(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to workers"):
        sweep.run(small_spec(function=lambda x: lock), tmp_path / "x.zarr")


def test_the_plan_says_how_often_a_function_is_called(client, tmp_path, capsys):
    (tmp_path / "counted.py").write_text(
        "import numpy as np\n"
        "def f(x):\n"
        f"    with open({str(tmp_path / 'calls')!r}, 'a') as log:\n"
        "        print(len(x), file=log)\n"
        "    return np.exp(np.cos(2 * np.pi * x).sum(axis=1))\n"
    )
    spec = tmp_path / "spec.toml"
    spec.write_text('[grid]\nd = 2\nn = 200\nfunction = "counted.py:f"\n')
    [said] = re.findall(r"is evaluated at ([\d,]+) points", command(capsys, "plan", spec)[1])
    sweep.run(spec, tmp_path / "s.zarr", client)
    assert f"is evaluated at {said} points" in capsys.readouterr().err
    assert int(said.replace(",", "")) == np.loadtxt(tmp_path / "calls").sum()
