"""The values in the paper's figures.

paper.csv holds the plotted data of L. Kämmerer, T. Ullrich and T. Volkmer, "Worst-case recovery
guarantees for least squares approximation using random samples", for d = 2, 3 and 5. The curves
that the paper swaps are swapped back. The column `exact` serves the tests alone.
"""

import csv
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Point(NamedTuple):
    function: str
    quantity: str
    nodes: str  # empty for a truncation error
    d: int
    n_nodes: int | None  # None where a truncation error is plotted over m
    m: int
    printed: float

    @property
    def n(self) -> int | None:
        """The size to ask for. The paper scales its Frolov lattices by powers of two."""
        if self.nodes == "frolov" and self.n_nodes:
            return 2 ** round(math.log2(self.n_nodes))
        return self.n_nodes


@cache
def printed_points() -> tuple[Point, ...]:
    text = (files("sweep.studies") / "paper.csv").read_text(encoding="utf-8")
    return tuple(
        Point(
            row["function"],
            row["quantity"],
            row["nodes"],
            int(row["d"]),
            int(row["n"]) if row["n"] else None,
            int(row["m"]),
            float(row["value"]),
        )
        for row in csv.DictReader(text.splitlines())
    )
