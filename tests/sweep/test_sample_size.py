"""The search for the n at which a failure probability falls to a target."""

import numpy as np
import pytest
from scipy import stats

import sweep
from solvers import Space
from sweep.errors import RunError
from sweep.sample_size.search import Estimate, crossing
from tests.solvers import oracles


def plain_monte_carlo(n, m, draws):
    """The number of unstable draws for d = 2, with other nodes and a plain Gram matrix."""
    k, rng, failures = oracles.least_indices(Space(2, 1), m, 5), np.random.default_rng(n), 0
    for _ in range(draws // 200):
        waves = np.exp(2j * np.pi * rng.random((200, n, 2, 1))) ** np.arange(-3, 4)
        rows = waves[:, :, 0, k[:, 0] + 3] * waves[:, :, 1, k[:, 1] + 3]
        gram = rows.conj().transpose(0, 2, 1) @ rows / n
        failures += np.sum(np.abs(np.linalg.eigvalsh(gram) - 1).max(axis=1) > 0.5)
    return failures


def test_it_agrees_with_plain_monte_carlo_at_a_hundredth(client):
    n, low, high = sweep.required_sample_size(2, m=5, probability=1e-2, client=client, quiet=True)
    assert 0.8 * n < low <= n <= high < 1.25 * n
    draws = 20_000
    least, most = stats.binom.interval(0.99, draws, 1e-2)
    assert plain_monte_carlo(low - 1, 5, draws) > most
    assert plain_monte_carlo(high, 5, draws) < least
    assert plain_monte_carlo(n, 5, draws) / draws == pytest.approx(1e-2, rel=0.3)


@pytest.mark.slow
def test_twenty_functions_at_a_thousandth(client, capsys):
    need = sweep.required_sample_size(2, m=20, probability=1e-3, client=client)
    assert need.low < 800 < need.high < 1.2 * need.low
    assert "the probability is" in capsys.readouterr().err


@pytest.mark.slow
def test_a_rare_event_has_kluyvers_value(client):
    """At d = 1 and m = 2, the probability at n = 40 is 2.54e-5."""
    need = sweep.required_sample_size(1, m=2, probability=2.6e-5, client=client, quiet=True)
    assert 35 < need.low <= 40 <= need.high < 45


@pytest.mark.parametrize(
    ("law", "scatter"),
    [(lambda n: min(1, 20 * np.exp(-n / 80)), 0.04), (lambda n: min(1, (n / 80) ** -3), 0.15)],
    ids=["exponential", "power"],
)
def test_the_interval_holds_as_often_as_it_says(law, scatter):
    """On a known law, with the binomial noise of plain sampling."""
    rng = np.random.default_rng(0)

    def estimate(n, level, risk=None):
        draws, risk = int((60 if risk else 20) / level), risk or 0.025
        k = rng.binomial(draws, law(n))
        low = stats.beta.ppf(risk, k, draws - k + 1) if k else 0
        high = stats.beta.isf(risk, k + 1, draws - k) if k < draws else 1
        return Estimate((k or 0.5) / draws, low, high, k > 0)

    exact = next(n for n in range(20, 10**5) if law(n) <= 1e-3)
    found = np.array([crossing(estimate, 1e-3, 0.05, 20, 10**5) for _ in range(100)])
    assert np.sum((found[:, 1] <= exact) & (exact <= found[:, 2])) >= 95
    assert np.abs(found[:, 0] / exact - 1).max() < scatter
    with pytest.raises(RunError, match="max_n = 500"):
        crossing(estimate, 1e-3, 0.05, 20, 500)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"m": None}, "m must be"),
        ({"m": 2.5}, "m must be"),
        ({"probability": 1}, "probability must"),
        ({"probability": float("nan")}, "probability must"),
        ({"nodes": "sobol"}, "not drawn independently"),
        ({"d": [1, 2]}, "no lists"),
        ({"event": "individual"}, "event must"),
        ({"event": "worst_case", "above": 0.9}, "must exceed 1"),
        ({"max_n": 3}, "at least 5"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.required_sample_size(**{"d": 2, "m": 5} | arguments)
