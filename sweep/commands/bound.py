"""sweep bound --d 16 --s 5 --norm sharp --error 0.1"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.console import saying_if_slow
from sweep.errors import InputError
from sweep.text import table_lines

if TYPE_CHECKING:
    from solvers.spaces.space import Space


def command(
    d: Annotated[
        str | None, typer.Option("--d", "-d", help="Dimensions: 16, or 2,4,8, or 1-10.")
    ] = None,
    s: Annotated[float, typer.Option("--s", "-s", help="Smoothness.")] = 1.0,
    error: Annotated[float | None, typer.Option(help="The worst-case L2 error to reach.")] = None,
    m: Annotated[
        list[int] | None,
        typer.Option("--m", "-m", help="Show the n for this many functions; may be repeated."),
    ] = None,
    probability: Annotated[float, typer.Option(help="The probability of success.")] = 0.99,
    sigma: Annotated[
        list[int] | None,
        typer.Option(metavar="J", help="Show the J-th singular number; may be repeated."),
    ] = None,
    nodes: Annotated[
        str, typer.Option(help="random, importance, christoffel or arcsine.")
    ] = "random",
    basis: Annotated[str, typer.Option(help="As in a spec.")] = "fourier",
    norm: Annotated[str | None, typer.Option(help="As in a spec.")] = None,
    anisotropy: Annotated[
        str | None, typer.Option(help="log2, or factors on s such as 1,1.5,2.")
    ] = None,
    order: Annotated[int | None, typer.Option(help="The wavelet's order.")] = None,
    gamma: Annotated[
        str | None, typer.Option(help="Product weights: 0.5, or 1,0.5,0.2, or j^-2, or 0.9^j.")
    ] = None,
    length: Annotated[float | None, typer.Option(help="The length scale of a kernel.")] = None,
    points: Annotated[
        str | None, typer.Option(metavar="FILE", help="The cloud on which a kernel lives.")
    ] = None,
) -> None:
    """Compute the n that the theorems ask for, given m or an error; and singular numbers."""
    from solvers.spaces.space import Space
    from sweep.inputs.spaces import load_points

    if error is None and not (sigma or m):
        raise InputError(
            "give --error (such as --error 0.1), --m (such as --m 20) or --sigma (such as "
            "--sigma 100)"
        )
    if d is None and (error is not None or sigma):
        raise InputError("give the dimension, such as --d 2")
    try:
        factors, weights = _numbers(anisotropy), _numbers(gamma)
        product = weights[0] if isinstance(weights, list) and len(weights) == 1 else weights
        dimensions = _dimensions("1" if d is None else d)
        cloud = None if points is None else load_points(points, Path.cwd(), dimensions)[0]
        options = basis, norm, factors, order, product, length, cloud
        spaces = [Space(each, s, *options) for each in dimensions]
        sections = [_title(spaces[-1])]
        with saying_if_slow("Still computing: a large cloud or a small error takes a while."):
            if error is not None:
                sections.append(_requirements(spaces, error, probability, nodes.lower()))
            if m:
                sections.append(_nodes_for(spaces, m, probability, nodes.lower()))
            if sigma:
                sections.append(_singular_numbers(spaces, sigma))
    except ValueError as problem:
        raise InputError(str(problem)) from None
    typer.echo("\n\n".join(sections))


def _dimensions(text: str) -> list[int]:
    """The values of d in a text such as "1-3,8"."""
    from solvers.limits import MAX_D

    dimensions: set[int] = set()
    for part in text.split(","):
        ends = [end.strip() for end in part.split("-")]
        valid = len(ends) <= 2 and all(end.isdecimal() for end in ends)
        if not valid or not 1 <= int(ends[0]) <= int(ends[-1]) <= MAX_D:
            raise ValueError(
                f"d = {text!r}: use whole numbers from 1 to {MAX_D}, such as 16, 2,4,8 or 1-10"
            )
        dimensions.update(range(int(ends[0]), int(ends[-1]) + 1))
    return sorted(dimensions)


def _numbers(text: str | None) -> str | list[float] | None:
    """The numbers of a text such as "1,1.5", or else the text itself."""
    try:
        return None if text is None else [float(part) for part in text.strip("[]").split(",")]
    except ValueError:
        return text  # "log2" or a formula, or something that Space refuses in its own words


def _title(space: "Space") -> str:
    names = "norm", "order", "anisotropy", "gamma", "length"
    options = {name: getattr(space, name) for name in names}
    given = [f"{name} {value}" for name, value in options.items() if value is not None]
    return ", ".join([f"Space: {space.basis} basis", f"s = {space.s:.12g}", *given])


class _Table:
    """Rows in which an entry that has no value is a dash, with the reason below."""

    def __init__(self, *header: str) -> None:
        self.header = header
        self.rows: list[list[str]] = []
        self.reasons: dict[str, None] = {}

    def entries(self, what: str, compute: Callable[[], list[str]], width: int = 1) -> list[str]:
        """The `width` entries that `compute` gives, or dashes if `what` does not apply."""
        from solvers.errors import NotApplicable

        try:
            return compute()
        except NotApplicable as reason:
            self.reasons[f"No {what}: {reason}."] = None
            return ["-"] * width

    def text(self, above: str, below: str) -> str:
        return "\n".join([above, *table_lines(self.header, self.rows), "", below, *self.reasons])


def _requirements(spaces: list["Space"], error: float, probability: float, nodes: str) -> str:
    from solvers.theory.requirements import THEOREMS, information_complexity, required_nodes

    table = _Table("d", "complexity", *(f"{name} {size}" for name in THEOREMS for size in "mn"))

    def row(space: "Space") -> list[str]:
        def sizes(theorem: str) -> list[str]:
            def compute() -> list[str]:
                found = required_nodes(space, error, probability, nodes=nodes, theorem=theorem)
                return [f"{found.m:,}", f"{found.n:,}"]

            return table.entries(f"{theorem} theorem", compute, width=2)

        required = [entry for theorem in THEOREMS for entry in sizes(theorem)]
        least = table.entries("complexity", lambda: [f"{information_complexity(space, error):,}"])
        return [str(space.d), *least, *required]

    table.rows = [row(space) for space in spaces]
    return table.text(
        f"Worst-case L2 error at most {error:g} with probability {probability:.12g} "
        f"(delta = {(1 - probability) / 3:.6g}), on {nodes} nodes:",
        "m counts basis functions (the paper's m is one more) and n nodes. The complexity is the\n"
        "fewest linear functionals with which any method reaches the error.",
    )


def _nodes_for(spaces: list["Space"], sizes: list[int], probability: float, nodes: str) -> str:
    from solvers.theory.requirements import nodes_for

    if min(sizes) < 1 or not 0 < probability < 1:
        raise ValueError("--m must be at least 1, and --probability between 0 and 1, such as 0.999")
    table, rest = _Table("d", "m", "stable n", "bounded n", "error bound"), 1 - probability

    def row(space: "Space", m: int) -> list[str]:
        def compute() -> list[str]:
            stable, bounded = (nodes_for(space, m, delta, nodes) for delta in (rest, rest / 3))
            error = [f"{bounded.n:,}", f"{bounded.bound:.4g}"]
            return [
                f"{stable.m:,}",
                f"{stable.n:,}",
                *(error if bounded.bound < math.inf else "--"),
            ]

        found = table.entries(f"n for m = {m:,}", compute, width=4)
        return [str(space.d), f"{m:,}" if found[0] == "-" else found[0], *found[1:]]

    table.rows = [row(space, m) for space in spaces for m in sizes]
    return table.text(
        f"The {nodes} nodes that the theorems ask for, with probability {probability:.12g}:",
        f"From the stable n on, P(‖H − I‖ > 1/2) is at most {rest:.6g}. At the bounded n, so is\n"
        "the probability of a worst-case L2 error above the bound. Far fewer nodes may do;\n"
        "sweep.required_sample_size measures how many.",
    )


def _singular_numbers(spaces: list["Space"], numbers: list[int]) -> str:
    from solvers.theory.requirements import singular_number, singular_number_bound

    table = _Table("d", "j", "exact", "bound")

    def row(space: "Space", j: int) -> list[str]:
        bound = table.entries("bound", lambda: [f"{singular_number_bound(space, j):.6g}"])
        exact = table.entries("exact value", lambda: [f"{singular_number(space, j):.6g}"])
        return [str(space.d), f"{j:,}", *exact, *bound]

    table.rows = [row(space, j) for space in spaces for j in numbers]
    return table.text("Singular numbers:", "j = 1 is the largest; m functions leave out j = m + 1.")
