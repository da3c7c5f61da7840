import itertools

import numpy as np
import pytest

from solvers import Space, trial
from solvers.nodes.subsampled import barrier_weights
from tests.solvers.nodes.helpers import draw


def orthonormal_rows(size, m, dtype):
    real, imaginary = np.random.default_rng(1).normal(size=(2, size, m))
    return np.linalg.qr(real + 1j * imaginary if dtype is complex else real)[0]


def plain_weights(frame, rounds):
    """The printed formulas, with every inverse formed anew, and the best of eight rows a round."""
    size, m = frame.shape
    root, identity, inverse = np.sqrt(rounds / m), np.eye(m), np.linalg.inv
    low, high = -m * root, m * (root**2 + root) / (root - 1)
    total, weights = np.zeros((m, m)), np.zeros(size)
    groups = itertools.cycle(np.arange(size).reshape(-1, 8))
    for _ in range(rounds):
        before = (
            np.trace(inverse(total - low * identity)),
            np.trace(inverse(high * identity - total)),
        )
        low, high = low + 1, high + (root + 1) / (root - 1)
        below, above = inverse(total - low * identity), inverse(high * identity - total)
        lower = below @ below / (np.trace(below) - before[0]) - below
        upper = above @ above / (before[1] - np.trace(above)) + above
        for group in groups:
            room = {j: (frame[j].conj() @ (lower - upper) @ frame[j]).real for j in group}
            if usable := [j for j in group if room[j] >= 0 and not weights[j]]:
                break
        j = max(usable, key=room.get)
        weights[j] = 2 / (frame[j].conj() @ (lower + upper) @ frame[j]).real
        total = total + weights[j] * np.outer(frame[j], frame[j].conj())
    return weights


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_weights_are_those_of_the_plain_formulas(dtype):
    frame = orthonormal_rows(200, 12, dtype)
    assert barrier_weights(frame, 30) == pytest.approx(plain_weights(frame, 30), rel=1e-8)


@pytest.mark.parametrize(("size", "rounds"), [(200, 11), (200, 20), (200, 100), (12, 40)])
def test_the_condition_number_is_within_the_theorems_even_if_rows_are_reused(size, rounds):
    frame = orthonormal_rows(size, 10, complex)
    weights = barrier_weights(frame, rounds)
    root = np.sqrt(rounds / 10)
    assert np.linalg.cond((frame.conj().T * weights) @ frame) <= ((root + 1) / (root - 1)) ** 2
    assert np.count_nonzero(weights) == min(size, rounds)


@pytest.mark.parametrize(
    ("space", "m"),
    [
        (Space(2), 40),
        (Space(2), 45),
        (Space(3, basis="chebyshev"), 40),
        (Space(1, 2, "legendre"), 40),
    ],
)
def test_twice_m_nodes_are_far_better_conditioned_than_random_ones(space, m):
    def least(nodes, seed):
        points, scales, _ = draw(nodes, space, m, 2 * m, seed)
        matrix = space.matrix(points, m) * (1 if scales is None else scales[:, None])
        return np.linalg.svd(matrix, compute_uv=False)[-1] ** 2 / (2 * m)

    picked, random = ([least(name, seed) for seed in range(5)] for name in ("subsampled", "random"))
    assert min(picked) > max(0.15, *random)
    assert np.median(picked) > 2.5 * np.median(random)
    found = trial(space, 2 * m, "subsampled", "n/2", quantities="stability")
    assert found["eig_min"] == pytest.approx(least("subsampled", 0))


@pytest.mark.parametrize(("m", "n"), [(1, 2), (20, 21), (20, 40), (5, 300)])
@pytest.mark.parametrize("basis", ["fourier", "legendre"])
def test_there_are_n_distinct_nodes_and_h_has_the_trace_m(basis, m, n):
    space = Space(2, basis=basis)
    points, scales, _ = draw("subsampled", space, m, n)
    assert len(np.unique(points, axis=0)) == n and scales.min() > 0
    assert np.linalg.norm(space.matrix(points, m) * scales[:, None]) ** 2 / n == pytest.approx(m)
