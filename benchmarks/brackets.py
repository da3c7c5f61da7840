"""Both worst-case brackets."""

from collections.abc import Iterator

import numpy as np

from benchmarks import ours, rivals
from benchmarks.harness import Measured, Row, TimedCall, cost_text, measure, require_agreement
from solvers import Space, integration_error
from solvers.nodes.streams import uniforms

_TOLERANCE = 1e-3


def _ends(measured: Measured, name: str) -> tuple[float, float]:
    return measured.answer[name].item(), measured.answer[f"{name}_upper"].item()


def against_dense() -> Iterator[Row]:
    for s in (1, 2):
        us = ours.run(ours.BRACKETS, d=4, s=s, n=10**4)
        them = measure(rivals.dense_brackets, 4, s, 10**4, _TOLERANCE)
        (lower, upper), (their_lower, their_upper, integration) = (
            _ends(us, "worst_case_error"),
            them.answer,
        )
        assert max(lower, their_lower) <= min(upper, their_upper), "the brackets are disjoint"
        assert upper <= lower * (1 + _TOLERANCE), "our bracket is wider than the rival's may be"
        require_agreement(_ends(us, "worst_case_integration_error"), integration, _TOLERANCE)
        speed = them.seconds / us.seconds
        yield Row(
            f"both brackets, n = 1e4, d = 4, s = {s}",
            cost_text(us),
            f"dense formulas: {cost_text(them)}",
            f"{speed:.1f}x",
            "10x, under 1 GB",
            speed >= 10 and us.peak_bytes < 1e9,
        )


def against_qmcpy() -> Iterator[Row]:
    """The error of equal weights in the Korobov space, which both sides know."""
    for d in (2, 4):
        us, them = measure(_equal_weights, d, 10**4), measure(rivals.qmcpy_error, d, 10**4)
        require_agreement(us.answer, them.answer, _TOLERANCE)
        yield Row(
            f"integration error of equal weights, n = 1e4, d = {d}",
            cost_text(us),
            f"QMCPy's kernel: {cost_text(them)}",
            f"{them.seconds / us.seconds:.0f}x",
            "",
        )


def _equal_weights(d: int, n: int) -> TimedCall:
    space, points = Space(d, norm="korobov"), uniforms("random", d, n, [0])[0]
    integration_error(space, points[:3000], np.full(3000, 1 / 3000))  # loads the kernels
    return lambda: tuple(integration_error(space, points, np.full(n, 1 / n)))
