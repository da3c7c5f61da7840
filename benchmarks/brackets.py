"""Both worst-case brackets."""

from collections.abc import Iterator

from benchmarks import ours, rivals
from benchmarks.harness import Measured, Row, cost_text, measure, require_agreement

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


def largest() -> Iterator[tuple[str, ...]]:
    yield "Both brackets, n = 1e5, d = 4", "Cost", "Width, L2", "Width, integration"
    for s in (1, 2):
        us = ours.run(ours.BRACKETS, d=4, s=s, n=10**5)
        ends = (_ends(us, name) for name in ("worst_case_error", "worst_case_integration_error"))
        yield f"s = {s}", cost_text(us), *(f"{upper / lower - 1:.1e}" for lower, upper in ends)
