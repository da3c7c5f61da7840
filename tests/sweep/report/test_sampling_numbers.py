"""The optimal error over σ(n+1), in the report and at the end of a run."""

import html
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sweep
from sweep.report import write_report
from sweep.report.sampling_figure import sampling_numbers, stored_space
from sweep.statistics.sampling_numbers import SIGMA_N, with_sigma_n
from tests.sweep.helpers import small_spec

SIZES = [7, 11, 13, 23]  # primes, which lattices keep
NUMBER = r"[-+]?\d+\.\d+"


def sigmas(n, s):
    """σ(n+1) for `fourier`, `plain` and d = 2, by sorting the weights of a large box."""
    k = np.arange(-40, 41)
    axis = (1.0 + k**2) ** (-s / 2)
    return np.sort(np.outer(axis, axis).ravel())[::-1][n]


def text_of(store):
    write_report(store, page := store.with_suffix(".html"), panels=1)
    return html.unescape(page.read_text())


def test_the_findings_have_the_numbers_of_an_independent_computation(tmp_path, client, capsys):
    store = tmp_path / "store.zarr"
    # m = n makes the fit on a lattice singular, which must not matter.
    grid = {"s": 2, "n": SIZES, "nodes": ["random", "lattice"], "m_rule": "n/1"}
    ds = sweep.run(small_spec(["optimal"], **grid), store, client)
    output = " ".join(capsys.readouterr().out.split())
    assert (ds.status == 4).any()
    upper = ds.optimal_error_upper.squeeze().values / sigmas(SIZES, 2)[:, None, None]
    best = upper.min(axis=(1, 2))

    sentence = re.search(r"At d = 2, s = 2, the best nodes found.*?power law\.", output)[0]
    first, last = map(float, re.findall(rf"({NUMBER}) σ\(n\+1\) at n = (?:7|23) ", sentence))
    least, most, change, low, high = map(float, re.findall(NUMBER, sentence)[-5:])
    excess = np.array([first, last, least, most]) - [best[0], best[-1], best.min(), best.max()]
    assert ((excess >= 0) & (excess < 1e-3)).all()
    (slope, _), covariance = np.polyfit(np.log(SIZES), np.log(best), 1, cov=True)
    reach = stats.t.ppf(0.975, 2) * covariance[0, 0] ** 0.5
    expected = 100 * (2 ** (slope + np.array([0, -reach, reach])) - 1)
    assert [change, low, high] == pytest.approx(expected, abs=0.05)
    assert "Better nodes may exist" in output

    ds = with_sigma_n(ds, partial(stored_space, ds, tmp_path)).sel(d=2, s=2)
    lines = sampling_numbers(ds, Figure().subplots()).lines
    for column in range(2):
        assert lines[column].get_ydata() == pytest.approx(upper[:, column].min(axis=1), rel=1e-12)
    page = text_of(store)
    assert sentence in page and "optimal L2 error over σ(n+1): d = 2, s = 2" in page


@pytest.mark.slow
def test_each_space_has_its_own_sigma_at_the_actual_number_of_nodes(tmp_path, client, capsys):
    points = np.random.default_rng(0).random((40, 2))
    np.savetxt(file := tmp_path / "cloud.csv", points, delimiter=",")
    spec = small_spec(
        ["optimal"], s=2, n=[10, 20], nodes=["fibonacci", "greedy"], m_rule=1, seeds=2
    )
    cloud = {"name": "cloud", "basis": "gaussian", "length": 0.5, "points": str(file)}
    ds = sweep.run(spec | {"space": [{"basis": "fourier"}, cloud]}, tmp_path / "s.zarr", client)
    output = " ".join(capsys.readouterr().out.split())

    found = with_sigma_n(ds, partial(stored_space, ds, Path()))[SIGMA_N].squeeze()
    assert found.sel(space="fourier", nodes="fibonacci").values == pytest.approx(sigmas([8, 13], 2))
    kernel = np.exp(-np.square(points[:, None] - points).sum(axis=2) / (2 * 0.5**2))
    expected = np.sqrt(np.linalg.eigvalsh(kernel / 40)[::-1][[10, 20]])
    assert found.sel(space="cloud", nodes="greedy").values == pytest.approx(expected)
    sentence = re.search(r"At space = cloud, d = 2, s = 2, the best nodes.*?n = 20 .*?\)\.", output)
    assert sentence[0] in text_of(tmp_path / "s.zarr") and "2 seeds" in sentence[0]

    file.unlink()
    page = text_of(tmp_path / "s.zarr")
    assert sentence[0] not in page and "At space = fourier, d = 2, s = 2, the best nodes" in page
