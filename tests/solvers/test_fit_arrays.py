"""Arrays as people have them: columns, lists, tables, and matrices of nearly lost rank."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import solvers
from solvers import SingularError, Space

LEGENDRE = Space(1, 2, "legendre")
X = np.linspace(-1, 1, 40)
FORMS = {
    "column": lambda v: v[:, None],
    "list": lambda v: v.tolist(),
    "nested list": lambda v: v[:, None].tolist(),
    "matrix": lambda v: v[:, None].view(np.matrix),
    "masked column": lambda v: np.ma.masked_array(v[:, None]),
    "series": lambda v: pd.Series(v, index=np.arange(len(v))[::-1]),
    "frame": lambda v: pd.DataFrame({"y": v}),
    "nullable frame": lambda v: pd.DataFrame({"y": v}, dtype="Float64"),
    "objects": lambda v: pd.Series(v, dtype=object),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_a_vector_gives_the_same_fit(form):
    samples, weights = np.exp(X), 2 + X
    expected = np.polynomial.Legendre.fit(X, samples, 3, w=np.sqrt(weights))
    fit = solvers.fit(LEGENDRE, form(X), form(samples), 4, weights=form(weights))
    np.testing.assert_allclose(fit(form(X)), expected(X), rtol=1e-13)
    rule = solvers.cubature_weights(LEGENDRE, form(X), 4, weights=form(weights))
    assert rule @ samples == pytest.approx(expected.coef[0], rel=1e-13)


@pytest.mark.parametrize("name", ["matrix", "nullable frame", "objects"])
def test_a_function_may_return_such_a_form(name):
    form = FORMS[name]
    found = solvers.trial(
        LEGENDRE, nodes=form(X), m=2, function=lambda x: form(x[:, 0] ** 2), quantities=[]
    )
    assert found["integration_error"] == pytest.approx(np.mean(X**2) - 1 / 3, rel=1e-4)


def test_a_masked_row_of_a_column_is_left_out():
    samples = np.ma.masked_greater(np.where(X > 0.9, 99, X**2)[:, None], 1)
    assert solvers.fit(LEGENDRE, X, samples, 3).integral() == pytest.approx(1 / 3)


def test_fractions_are_numbers():
    assert solvers.fit(LEGENDRE, X, [Fraction(1, 3)] * 40, 3).integral() == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "samples", [np.ones((40, 2, 2)), np.ones((20, 2)), ["1"] * 40, [1.0] * 39 + [None], 1.0]
)
def test_what_is_not_one_number_a_node_is_refused(samples):
    with pytest.raises(ValueError, match="give 40 numbers, one a node"):
        solvers.fit(LEGENDRE, X, samples, 3)


def test_a_full_rank_is_fitted_with_a_warning_where_a_sweep_says_singular():
    half = np.linspace(0, 1, 40)
    with pytest.warns(UserWarning, match=r"condition number [1-9]\.\de\+08") as caught:
        fit = solvers.fit(LEGENDRE, half, half**2, 13)
        rule = solvers.cubature_weights(LEGENDRE, half, 13)
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert [fit.integral(), rule @ half**2] == pytest.approx([1 / 3] * 2, abs=1e-6)
    np.testing.assert_allclose(fit(half), half**2, atol=1e-14)
    with pytest.raises(SingularError):
        solvers.trial(LEGENDRE, nodes=half, m=13)


def test_so_is_a_large_matrix():
    points = np.arange(1024) / 1024
    weights = np.where(np.arange(1024) // 2 == 100, 1e-18, 1)
    space, steps = Space(1, 1, "wavelet", order=1), np.sin(np.arange(1024) // 2)
    with pytest.warns(UserWarning, match=r"condition number 1\.0e\+09"):
        fit = solvers.fit(space, points, steps, 512, weights=weights)
    np.testing.assert_allclose(fit(points), steps, atol=1e-5)


@pytest.mark.parametrize("copies", [2, 30_000])
def test_a_lost_rank_is_still_refused(copies):
    points = np.tile([-0.7, 0.1, 0.3, 0.9], copies)
    with pytest.raises(SingularError, match="do not determine 5 coefficients"):
        solvers.fit(LEGENDRE, points, points**2, 5)
