import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.special import j0, j1

import sweep
from sweep.errors import InputError
from sweep.rare import api
from sweep.rare.interval import combine
from sweep.rare.store import ReplicaStore
from tests.sweep.helpers import command, files_of, small_spec

# Kluyver's formula for the mean of n random unit vectors, at d = 1 and m = 2.
EXACT = {20: 5.431215e-3, 40: 2.540481e-5, 100: 2.595962e-12}
CHEAP = {"replicas": 8, "particles": 100}


def spec(**grid):
    return {"grid": {"d": 1, "n": 20, "m_rule": "2"} | grid}


@pytest.fixture
def submitted(monkeypatch):
    """The n and the number of each replica that is run."""
    seen, run_replicas = [], api.run_replicas

    def recording(replicas, *arguments):
        seen.extend((group.members[0].labels.n, number) for group, number in replicas)
        run_replicas(replicas, *arguments)

    monkeypatch.setattr(api, "run_replicas", recording)
    return seen


@pytest.mark.parametrize("n", [20, 40])
def test_the_exact_values_are_kluyvers(n):
    inside = quad(lambda t: n / 2 * j1(n * t / 2) * j0(t) ** n, 0, 12, limit=500, epsabs=1e-12)[0]
    assert 1 - inside == pytest.approx(EXACT[n], rel=1e-4)


@pytest.mark.slow
def test_exact_probabilities_down_to_1e_minus_12(client):
    p = sweep.rare_failure_probability(spec(n=list(EXACT)), "unstable", client=client).squeeze()
    ratio = p.probability.values / list(EXACT.values())
    assert np.all((ratio > 1 / 1.5) & (ratio < 1.5))
    assert ((p.low < p.probability) & (p.probability < p.high) & (p.high < 1.5 * p.low)).all()
    assert (p.trials == 16).all()


@pytest.mark.parametrize(
    ("basis", "nodes", "n", "m"),
    [("wavelet", "random", 200, "6"), ("legendre", "importance", 40, "3")],
)
def test_result_is_like_that_of_plain_sampling(client, tmp_path, basis, nodes, n, m):
    both = small_spec(d=1, n=n, nodes=nodes, m_rule=m, seeds=1000) | {"space": {"basis": basis}}
    plain = sweep.failure_probability(sweep.run(both, tmp_path / "a.zarr", client, quiet=True))
    rare = sweep.rare_failure_probability(both, client=client, replicas=8, particles=300)
    assert plain.failures > 10
    assert rare.low < plain.high and plain.low < rare.high
    for name in plain:
        assert (rare[name].dims, rare[name].dtype) == (plain[name].dims, plain[name].dtype)
    xr.testing.assert_equal(rare.coords.to_dataset(), plain.coords.to_dataset())


def test_interval_covers_the_mean_of_skewed_replicas():
    spread, exact = 0.4, 1e-200
    estimates = exact * np.random.default_rng(0).lognormal(-(spread**2) / 2, spread, (4000, 16))
    p = combine(estimates, estimates, 1000, 0.95)
    assert 0.93 < np.mean((p["low"] < exact) & (exact < p["high"])) < 0.97
    assert not p["doubtful"].any()


def test_few_or_uneven_replicas_are_doubtful():
    estimates = np.full((3, 10), 1e-9)
    estimates[1, 0], estimates[2, 4:] = 1e-7, np.nan
    assert combine(estimates, estimates, 100, 0.95)["doubtful"].tolist() == [False, True, True]


def test_replicas_that_the_floor_stopped_do_not_pull_the_estimate_down():
    reached = np.arange(16) % 2 == 0
    p = combine(np.where(reached, 1e-9, 0), np.full(16, 1e-9), 100, 0.95)
    assert np.isnan(p["probability"])
    assert p["low"] < 0.5e-9 and p["high"] >= 1e-9


def test_a_store_is_extended_and_only_the_rest_is_run(client, tmp_path, submitted):
    store = tmp_path / "rare.zarr"
    sweep.rare_failure_probability(spec(n=30), "unstable", store, client, **CHEAP)
    submitted.clear()
    more = {"spec": spec(n=[20, 30]), "client": client} | CHEAP | {"replicas": 9}
    resumed = sweep.rare_failure_probability(store=store, **more)
    assert sorted(submitted) == [*((20, k) for k in range(9)), (30, 8)]
    xr.testing.assert_allclose(resumed, sweep.rare_failure_probability(**more), atol=0)
    xr.testing.assert_equal(xr.open_zarr(store).probability.load(), resumed.probability)


def test_an_interrupted_run_resumes(client, tmp_path, monkeypatch, submitted):
    arguments, record = (spec(), "unstable", tmp_path / "rare.zarr", client), ReplicaStore.record
    recorded = []

    def record_three(store, cells, replica, outcome):
        if len(recorded) == 3:
            raise KeyboardInterrupt
        record(store, cells, replica, outcome)
        recorded.append(replica)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ReplicaStore, "record", record_three)
        sweep.rare_failure_probability(*arguments, **CHEAP)
    assert xr.open_zarr(arguments[2]).trials.values.item() == 3
    submitted.clear()
    resumed = sweep.rare_failure_probability(*arguments, **CHEAP)
    assert {replica for _, replica in submitted} == set(range(8)) - set(recorded)
    whole = sweep.rare_failure_probability(spec(), client=client, **CHEAP)
    xr.testing.assert_allclose(resumed, whole, atol=0)


def test_below_the_floor_there_is_an_upper_limit_until_the_floor_is_lowered(client, tmp_path):
    arguments = spec(n=40), "unstable", tmp_path / "rare.zarr", client
    with pytest.warns(UserWarning, match="stopped short"):
        stopped = sweep.rare_failure_probability(*arguments, floor=1e-2, **CHEAP)
    assert stopped.probability.isnull() and stopped.low == 0
    assert EXACT[40] < stopped.high < 2e-2
    finished = sweep.rare_failure_probability(*arguments, **CHEAP)
    assert finished.failures == 8 and finished.high < 10 * EXACT[40]
    with pytest.warns(UserWarning, match="In 1 cell, replicas stopped short"):
        wider = sweep.rare_failure_probability(
            spec(n=40, s=[1, 2]), *arguments[1:], floor=1e-2, **CHEAP
        )
    assert wider.probability.sel(s=1).item() == finished.probability.item()


def test_dependent_nodes_are_skipped_or_refused(client):
    with pytest.warns(UserWarning, match="Skipped 1 cell: sobol nodes are not drawn independently"):
        p = sweep.rare_failure_probability(spec(nodes=["random", "sobol"]), client=client, **CHEAP)
    assert p.trials.values.ravel().tolist() == [8, 0]
    assert p[["probability", "low", "high"]].sel(nodes="sobol").to_dataarray().isnull().all()
    with pytest.raises(InputError, match="no cell .* frolov nodes are not drawn independently"):
        sweep.rare_failure_probability(spec(d=2, nodes="frolov"), client=client)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"event": "individual"}, "for the events unstable, worst_case"),
        ({"above": 0}, "above must be"),
        ({"replicas": 1}, "replicas must be"),
        ({"particles": 2.5}, "particles must be"),
        ({"particles": 10**9}, "use fewer"),
        ({"floor": 0}, "floor must"),
        ({"confidence": 95}, "confidence must"),
        ({"spec": spec(m_rule="21")}, "m <= n"),
    ],
)
def test_bad_arguments_leave_no_store(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        sweep.rare_failure_probability(**{"spec": spec(), "store": tmp_path / "s"} | arguments)
    assert not list(tmp_path.iterdir())


def test_a_store_of_something_else_is_left_alone(client, tmp_path):
    plain, rare = tmp_path / "plain.zarr", tmp_path / "rare.zarr"
    sweep.run(small_spec(), plain, client, quiet=True)
    sweep.rare_failure_probability(spec(), "unstable", rare, client, **CHEAP)
    before = files_of(plain) | files_of(rare)
    for source, store, particles, message in [
        (spec(), plain, 100, "ordinary sweep"),
        (spec(), rare, 200, "100 particles, not 200"),
        (spec() | {"space": {"basis": "legendre"}}, rare, 100, "basis is 'fourier'"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep.rare_failure_probability(source, "unstable", store, client, particles=particles)
    assert files_of(plain) | files_of(rare) == before


def test_command(client, tmp_path, capsys):
    file, store = tmp_path / "tiny.toml", tmp_path / "tiny.rare.zarr"
    file.write_text('[grid]\nd = 1\nn = 20\nm_rule = "2"\n')
    options = "--scheduler", client.scheduler.address, "--replicas", 4, "--particles", 200
    status, output = command(capsys, "rare", file, *options)
    assert status == 0
    assert f"{xr.open_zarr(store).probability.values.item():.3g} [" in output
    assert "the interval may be too narrow" in output
    assert command(capsys, "rare", file, "--floor", 2)[0] == 2
    for name in ("stats", "report"):
        status, output = command(capsys, name, store)
        assert status == 2 and "sweep rare" in output
