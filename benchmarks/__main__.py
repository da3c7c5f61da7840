"""Print the tables of docs/explanation/performance.md. Name parts to run only those."""

import argparse
from collections.abc import Iterable, Iterator
from operator import attrgetter

from benchmarks import (
    baselines,
    best_fit,
    brackets,
    designs,
    driver,
    growth,
    large,
    ours,
    planner,
    pointwise,
    slots,
    small,
    spaces,
    speed,
    surrogates,
    syncing,
    worst_case,
)

TARGETS = {
    "dense": large.dense,
    "finufft": large.finufft,
    "product": large.product,
    "cores": large.cores,
    "seeds": small.seeds,
    "brackets": brackets.against_dense,
    "qmcpy": brackets.against_qmcpy,
    "sharing": large.sharing,
    "help": small.start_up,
}
TABLES = {
    "speed": speed.table,
    "growth": growth.table,
    "driver": lambda: [("The driver", "Measured"), *driver.run()],
    "slots": lambda: [("A large cluster", "Measured"), *slots.run()],
    "syncing": lambda: [("Run", "Time in fsync"), *syncing.run()],
    "baselines": baselines.table,
    "best-fit": best_fit.table,
    "designs": designs.recovery,
    "designs-1000": designs.thousand,
    "designs-integration": designs.integration,
    "pointwise": pointwise.table,
    "spaces": spaces.table,
    "cloud": spaces.cloud,
    "surrogates": surrogates.table,
    "planner": planner.table,
    "brackets-1e2": worst_case.small,
    "brackets-1e4": worst_case.medium,
    "brackets-1e5": worst_case.large,
    "brackets-1e5-others": worst_case.large_others,
    "brackets-1e6": worst_case.million,
    "brackets-1e6-d3": worst_case.million_cubed,
}


def _targets(names: list[str]) -> Iterator[tuple[str, ...]]:
    yield "Work", "Ours", "Rival", "Result", "Target", "Met"
    for name in names:
        for *texts, met in TARGETS[name]():
            yield *texts, "" if met is None else "yes" if met else "**no**"


def _planner() -> Iterator[tuple[str, ...]]:
    yield f"Planned over measured, {len(ours.FORECASTS)} cases", "Ratio", "Case"
    for what in ("time", "memory"):
        ratio = attrgetter(f"{what}_ratio")
        for end, choose in {"least": min, "greatest": max}.items():
            forecast = choose(ours.FORECASTS, key=ratio)
            yield f"{what}, {end}", f"{ratio(forecast):.2f}", forecast.case


def _print(rows: Iterable[tuple[str, ...]]) -> None:
    for number, row in enumerate(rows):
        print(f"| {' | '.join(row)} |", flush=True)
        if number == 0:
            print("|---" * len(row) + "|")
    print()


def main() -> None:
    parts = [*TARGETS, *TABLES]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("part", nargs="*", help=", ".join(parts))
    parser.add_argument(
        "--against", metavar="COMMIT", help="also time this commit, in speed and brackets-1e*"
    )
    arguments = parser.parse_args()
    chosen, worst_case.AGAINST[:] = arguments.part or parts, filter(None, [arguments.against])
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    if targets := [name for name in chosen if name in TARGETS]:
        _print(_targets(targets))
    for name in chosen:
        if name in TABLES:
            _print(TABLES[name]())
    if ours.FORECASTS:
        _print(_planner())


if __name__ == "__main__":
    main()
