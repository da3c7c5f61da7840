"""A winner is named only as far as the intervals and the brackets support it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep.statistics.comparison import cut_along_axes
from sweep.statistics.conclusions import Conclusions
from tests.sweep.statistics.synthetic import OK, PENDING, SINGULAR, dataset

SPREAD = np.linspace(1, 1.1, 11)


def sentence(levels, widths=(1, 1), seeds=11, **changes):
    """Two node types whose errors are their `levels` times SPREAD."""
    errors = np.outer(levels, SPREAD[:seeds])[:, None]
    values = {"worst_case_error": errors, "m": 50, "sigma": 0.5}
    values["worst_case_error_upper"] = errors * np.reshape(widths, (2, 1, 1))
    ds = dataset(seeds, nodes=("random_a", "random_b"), **values | changes)
    for name in ("worst_case_error", "worst_case_error_upper"):
        ds[name] = ds[name].where(ds.status == OK)
    [text] = Conclusions(ds, {}, 0.95).on_errors()
    return text


def test_intervals_that_lie_apart_give_a_winner():
    # Of 11 values, the second and the tenth hold the median with 99 %, and the next with 93 %.
    assert sentence([2, 1]) == (
        "At d = 2, s = 1, n = 100, random_b (m = 50) has the least worst-case L2 error: "
        "1.050 [1.010, 1.090], or 2.100 × σ. Behind is random_a (m = 50) with 2.100."
    )


@pytest.mark.parametrize(
    "case",
    [{"levels": [1, 1.05]}, {"levels": [1, 2], "widths": [3, 1]}, {"levels": [1, 2], "seeds": 5}],
    ids=["overlapping", "wide bracket", "few trials"],
)
def test_otherwise_they_are_tied(case):
    text = sentence(**case)
    assert "is tied with" in text and "has the least" not in text
    assert ("So few trials tell no cells apart" in text) == ("seeds" in case)


def test_singular_trials_count_against_a_node_type():
    status = np.array([[SINGULAR] * 10 + [OK], [OK] * 11])[:, None]
    text = sentence([1, 2], status=status)
    assert "random_b (m = 50) has the least" in text
    assert "random_a (m = 50, 10 of 11 trials singular)" in text
    assert "singular in every cell" in sentence([1, 2], status=SINGULAR)


def test_uneven_and_missing_cells_are_said():
    by_type = {"m": [50, 30], "n_nodes": [100, 60]}
    sizes = {name: xr.DataArray(values, dims="nodes") for name, values in by_type.items()}
    assert "random_b (m = 30, 60 nodes) with" in sentence([1, 2], **sizes)
    unfinished = xr.DataArray([OK, PENDING], dims="nodes")
    assert "no result for random_b" in sentence([2, 1], status=unfinished)


def test_a_table_loses_whole_labels():
    axes = {"d": [1, 2, 3], "n": [10, 20, 40, 80], "nodes": list("abcde")}
    rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    order = ("n", "d", "nodes")
    assert cut_along_axes(rows, 60, order).equals(rows)
    assert cut_along_axes(rows, 32, order).equals(rows.query("n >= 40"))
    assert cut_along_axes(rows, 12, order).equals(rows.query("n == 80 and d <= 2"))
