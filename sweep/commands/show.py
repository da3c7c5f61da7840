"""sweep show STORE"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import MoreLabels, StoreArgument, beside_store


def command(
    store: StoreArgument,
    more: MoreLabels = None,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=VALUE ...",
            help="Choose among the trials with these labels, as in n=100 nodes=sobol seed=3.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="A .png, .pdf or .svg file to write.",
            show_default="the store's name with .png",
        ),
    ] = None,
) -> None:
    """Draw the worst trial: its nodes, its worst function, and the error at each point."""
    from sweep.report.show import show_trial

    show_trial(store, (select or []) + (more or []), output or beside_store(store, ".png"))
