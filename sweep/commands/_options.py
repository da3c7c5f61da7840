"""Command-line arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

STILL_PLANNING = "Still planning: a large m, a large Frolov lattice or many cells take a while."

SpecArgument = Annotated[Path, typer.Argument(help="A spec in TOML.", show_default=False)]
StoreArgument = Annotated[str, typer.Argument(help="The store of a sweep, finished or not.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local cores to use.", show_default="all")
]
Memory = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Memory for all local workers, as 8GB.", show_default="all"),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")
]
ClusterFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Use the job queue of this [cluster] table.")
]
Above = Annotated[
    list[float] | None,
    typer.Option(
        metavar="C",
        help="Count an error above C times sigma as a failure, and ‖H − I‖ above C; may be "
        "repeated.",
        show_default="the theorems' thresholds",
    ),
]
OnlyEvent = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Show the probability of this event only: unstable, worst_case, integration or "
        "individual.",
        show_default="all",
    ),
]
Target = Annotated[
    list[float] | None,
    typer.Option(
        metavar="P",
        help="Show the oversampling n/m that brings a failure probability to P; may be repeated.",
        show_default="0.01 and 0.001",
    ),
]


# An option takes one word, so the further ones of `--select d=2 n=100` arrive as arguments.
MoreLabels = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="AXIS=VALUE")]


def beside_store(store: str, suffix: str) -> Path:
    """The default name of a file that is made from a store; for a URL, in the working folder."""
    beside = Path(Path(store).name) if "://" in store else Path(store).expanduser().resolve()
    return beside.with_name(beside.name.removesuffix(".zarr") + suffix)
