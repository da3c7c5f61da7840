"""A few huge trials."""

from collections.abc import Iterator

import numpy as np

from benchmarks import ours, rivals
from benchmarks.harness import (
    Row,
    TimedCall,
    best_seconds,
    cost_text,
    count_text,
    measure,
    require_agreement,
)
from solvers import Nodes, Space
from solvers.nodes.streams import uniforms
from solvers.operators.choice import make_operator


def dense() -> Iterator[Row]:
    for d in range(2, 6):
        us = ours.run(d=d, n=10**5, function="kink")
        them = measure(rivals.lsqr_trial, rivals.dense_operator, d, 10**5)
        require_agreement(us.answer["aliasing_error"], them.answer)
        speed, memory = them.seconds / us.seconds, them.peak_bytes / us.peak_bytes
        yield Row(
            f"n = 1e5, d = {d}",
            cost_text(us),
            f"dense and LSQR: {cost_text(them)}",
            f"{speed:.0f}x, 1/{memory:.1f} of the memory",
            "20x, 1/10",
            speed >= 20 and memory >= 10,
        )


def finufft() -> Iterator[Row]:
    for d in (2, 3):
        us = ours.run(d=d, n=10**6, function="kink")
        them = measure(rivals.lsqr_trial, rivals.finufft_operator, d, 10**6)
        require_agreement(us.answer["aliasing_error"], them.answer, 1e-4)
        speed = them.seconds / us.seconds
        rival = f"FINUFFT and LSQR: {cost_text(them)}"
        yield Row(f"n = 1e6, d = {d}", cost_text(us), rival, f"{speed:.1f}x", "2x", speed >= 2)


def product() -> Iterator[Row]:
    n = 10**6
    double, single, dgemm = measure(_products, 5, n).answer
    for name, seconds in {"double": double, "single": single}.items():
        rate = 4 * n * rivals.paper_m(n) / seconds
        yield Row(
            f"n = 1e6, d = 5, one real product with L\\*L, {name} precision",
            f"{seconds:.3g} s, {rate / 1e9:.0f} GFlop/s",
            f"DGEMM: {dgemm / 1e9:.0f} GFlop/s",
            f"{100 * rate / dgemm:.0f} %",
            "50 %",
            rate >= dgemm / 2,
        )


def _products(d: int, n: int) -> TimedCall:
    span, points = Space(d).span(rivals.paper_m(n)), uniforms("random", d, n, [0])[0]
    operator = make_operator(span, Nodes(points))
    vector = np.random.default_rng(0).standard_normal((1, span.symmetric.size))
    square = np.random.default_rng(1).random((3000, 3000))

    def work() -> tuple[float, float, float]:
        few = span.real_values(points[:256])
        image = make_operator(span, Nodes(points[:256])).real_normal(vector, False)
        require_agreement(image, vector @ few @ few.T)
        double, single = (
            best_seconds(lambda rough=rough: operator.real_normal(vector, rough), 3)
            for rough in (False, True)
        )
        return double, single, 2 * len(square) ** 3 / best_seconds(lambda: square @ square, 3)

    return work


def cores() -> Iterator[Row]:
    one, two = (ours.run(threads=threads, d=5, n=3_162_278, function="kink") for threads in (1, 2))
    require_agreement(two.answer["l2_error"], one.answer["l2_error"], 1e-12)
    speed = one.seconds / two.seconds
    yield Row(
        "n = 3,162,278, d = 5, two cores",
        cost_text(two),
        f"one core: {cost_text(one)}",
        f"{speed:.2f}x",
        "1.7x, under 2 GB",
        speed >= 1.7 and two.peak_bytes < 2e9,
    )


def sharing() -> Iterator[Row]:
    for d, n, quantities in [(3, 10**5, ()), (3, 10**5, ("stability",)), (3, 10**4, ())]:
        one = ours.run(quantities, d=d, n=n, s=1, function="kink")
        nine = ours.run(quantities, d=d, n=n, s=[1, 2, 3], function=["kink", "cusp", "bspline6"])
        require_agreement(nine.answer["l2_error"][0, 0], one.answer["l2_error"], 1e-9)
        ratio = nine.seconds / one.seconds
        yield Row(
            f"3 values of s, 3 functions; n = {count_text(n)}, d = {d}, "
            + ("with `stability`" if quantities else "no quantities"),
            f"{nine.seconds:.3g} s",
            f"1 and 1: {one.seconds:.3g} s",
            f"{ratio:.2f} times the time",
            "at most 2",
            ratio <= 2,
        )
