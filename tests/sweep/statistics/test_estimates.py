import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from sweep.errors import InputError
from sweep.statistics import estimates, summarize, trials
from tests.sweep.statistics.synthetic import CELL, FAILED, OK, SINGULAR, dataset


def test_values_agree_with_numpy_and_scipy():
    sample = np.random.default_rng(0).lognormal(size=200)
    result = summarize(dataset(200, worst_case_error=sample), quantiles=[0.1], confidence=0.9)
    assert result.estimate.dims == (*CELL, "statistic")
    assert all(result[name].long_name for name in result)
    result = result.squeeze()
    assert result.statistic.values.tolist() == ["mean", "median", "max", "q0.1"]
    expected = [sample.mean(), *np.quantile(sample, [0.5, 1, 0.1])]
    np.testing.assert_allclose(result.estimate, expected)
    intervals = [
        stats.ttest_1samp(sample, 0).confidence_interval(0.9),
        stats.quantile_test(sample, p=0.5).confidence_interval(0.9),
        (sample.max(), np.inf),
        stats.quantile_test(sample, p=0.1).confidence_interval(0.9),
    ]
    np.testing.assert_allclose(np.c_[result.low, result.high], [tuple(i) for i in intervals])


def test_intervals_cover():
    law = stats.gamma(8)
    sample = xr.DataArray(law.rvs((3000, 80), random_state=1), dims=("n", "seed"))
    result = summarize(dataset(80, n=range(3000), worst_case_error=sample), quantiles=[0.9])
    for statistic, truth in [("mean", 8), ("median", law.median()), ("q0.9", law.ppf(0.9))]:
        ends = result.sel(statistic=statistic)
        assert 0.935 < ((ends.low <= truth) & (truth <= ends.high)).mean() < 0.99


def test_only_finished_trials_count_and_singular_ones_are_reported():
    ds = dataset(4, status=[OK, OK, SINGULAR, FAILED], worst_case_error=[1, 3, np.nan, 99])
    result = summarize(ds).squeeze()
    assert (result.trials, result.singular) == (2, 1)
    assert result.estimate.sel(statistic=["mean", "max"]).values.tolist() == [2, 3]
    median = result.sel(statistic="median")
    assert (median.low, median.high) == (-np.inf, np.inf)


def test_a_cell_without_trials_is_nan():
    result = summarize(dataset(3, status=FAILED, worst_case_error=1.0))
    assert result[["estimate", "low", "high"]].to_array().isnull().all()


def test_interval_spans_the_bracket_and_a_deterministic_set_counts_once():
    ds = dataset(200, nodes=["random", "frolov"], worst_case_error=1.0, worst_case_error_upper=1.5)
    with pytest.warns(UserWarning, match="too wide"):
        result = summarize(ds).sel(statistic=["mean", "median", "q0.95"]).squeeze()
    assert result.wide.values.tolist() == [200, 1] and (result.estimate_upper == 1.5).all()
    assert result.trials.values.tolist() == [200, 1]
    assert ((result.estimate == 1) & (result.low == 1) & (result.high == 1.5)).all()


def test_memory_does_not_grow_with_the_dataset(monkeypatch):
    monkeypatch.setattr(trials, "BLOCK_VALUES", 200_000)

    def peak_bytes(cells):
        values = da.random.default_rng(0).random((cells, 200_000), chunks=(1, -1))
        variables = {"status": da.ones_like(values, dtype="int8"), "seconds": values}
        ds = xr.Dataset({name: (("n", "seed"), array) for name, array in variables.items()})
        ds = ds.assign_coords(n=range(cells), seed=np.arange(200_000))
        tracemalloc.start()
        result = summarize(ds, "seconds", quantiles=[])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_allclose(result.estimate.sel(statistic="median"), 0.5, atol=0.01)
        return peak

    peak_bytes(1)  # the first call imports modules
    assert peak_bytes(12) < 1.5 * peak_bytes(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("l2_error",), "needs l2_error"),
        (("n_nodes",), "does not depend on the seed"),
        (("worst_case_error", [95]), "between 0 and 1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        summarize(dataset(2, worst_case_error=1.0), *arguments)


@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
@pytest.mark.parametrize("level", [1e-9, 0.025, 0.3])
def test_the_quantiles_behind_the_intervals_are_those_of_scipy(level, share):
    counts = np.array([*range(1, 200), 10**4, 10**8])
    found = estimates._binomial_quantile(level, counts, share)
    assert np.array_equal(found, stats.binom.ppf(level, counts, share))
    assert estimates.student_reach(counts, level) == pytest.approx(stats.t.isf(level / 2, counts))
