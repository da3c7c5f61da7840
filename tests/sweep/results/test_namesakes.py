"""A user's quantity may have the name or a variable of one that was built in later."""

import json

import numpy as np
import pytest

import solvers
import sweep
from sweep.errors import InputError
from sweep.results.merge import merge
from tests.sweep.helpers import command, files_of, own_quantities, small_spec

LEBESGUE = "lebesgue_constant", "lebesgue_constant_upper"


def quantity(name, variables):
    class Own(solvers.Quantity):
        may_be_nan = True

        def compute(self, batch):
            return np.tile([7.0, np.nan][: len(self.variables)], (len(batch), 1, 1))

    Own.name, Own.variables = name, dict.fromkeys(variables, "mine")
    return Own


def spec(name):
    return small_spec([name], d=1, n=[8, 12], m_rule=3, seeds=1)


@pytest.fixture(scope="module")
def built_in(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("namesakes") / "built-in.zarr"
    sweep.run(spec("lebesgue"), path, client, quiet=True)
    return path


@pytest.mark.parametrize(
    "name, variables",
    [("lebesgue", LEBESGUE), ("lebesgue", ["mine"]), ("mine", LEBESGUE)],
)
def test_its_values_are_kept_and_kept_apart(tmp_path, client, capsys, built_in, name, variables):
    store, untouched = tmp_path / "own.zarr", files_of(built_in)
    with own_quantities(quantity(name, variables)):
        ds = sweep.run(spec(name), store, client)
        assert (ds[variables[0]] == 7).all() and "Lebesgue" not in capsys.readouterr().out
        assert f"{variables[0]} over seeds" in command(capsys, "stats", store)[1]
        assert "over seeds" not in command(capsys, "stats", built_in)[1]
        with pytest.raises(InputError, match="not be comparable"):
            sweep.run(spec(name), built_in, client)

    assert sweep.open(store).identical(ds) and command(capsys, "check", store)[0] == 0
    assert "over seeds" not in command(capsys, "stats", store)[1]
    with pytest.raises(InputError, match="not be comparable"):
        sweep.run(spec("lebesgue"), store, client)
    with pytest.raises(InputError, match="not be comparable"):
        merge([store], built_in)
    assert files_of(built_in) == untouched


@pytest.mark.slow
def test_also_in_a_store_without_a_digest_of_the_class(tmp_path, client):
    store = tmp_path / "own.zarr"
    with own_quantities(quantity("lebesgue", LEBESGUE)):
        sweep.run(spec("lebesgue"), store, client)
    root = json.loads((store / "zarr.json").read_text())
    del root["attributes"]["classes"]
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="a registered class in one and built in in the other"):
        sweep.run(spec("lebesgue"), store, client)
