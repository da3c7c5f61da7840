"""Drawing by rejection ends, whatever the basis."""

import itertools

import numpy as np
import pytest

import solvers
from solvers.bases.catalogue import BASES


def register(monkeypatch, second, peak):
    """A basis of the constant and `second`. It fails the test in place of a loop without end."""
    calls = itertools.count()

    class Own(solvers.Basis):
        name = "own"

        def weight(self, degrees, s):
            return (1 + degrees**2) ** s

        def values(self, x, count):
            assert next(calls) < 2000, "the loop does not end"
            return np.vstack([np.ones_like(x), *[second(x)] * (count - 1)])

        def peak(self, degrees):
            return np.where(degrees > 0, peak, 1.0)

    monkeypatch.setitem(BASES, "own", Own)
    return solvers.Space(1, 2, "own")


def logarithm(x):
    """Of norm 1 and mean 0 on [0, 1], and unbounded."""
    return 1 + np.log(x)


@pytest.mark.parametrize("nodes", ["christoffel", "importance", "subsampled"])
@pytest.mark.parametrize("peak", [np.inf, np.nan, 1e30])
def test_an_unbounded_density_is_refused(monkeypatch, nodes, peak):
    space = register(monkeypatch, logarithm, peak)
    with pytest.raises(solvers.NotApplicable, match="function 1 of the own basis.*stable_law"):
        solvers.trial(space, 200, nodes, m=2)


@pytest.mark.parametrize(
    ("second", "message"),
    [(logarithm, "allows only 2"), (lambda x: x * np.nan, "is nan"), (np.zeros_like, "norm 1")],
)
def test_values_that_do_not_fit_their_peak_are_an_error(monkeypatch, second, message):
    with pytest.raises(ValueError, match=message):
        solvers.trial(register(monkeypatch, second, 2.0), 200, "christoffel", m=2)
