"""sweep report STORE"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import (
    Above,
    MoreLabels,
    OnlyEvent,
    StoreArgument,
    Target,
    beside_store,
)


def command(
    store: StoreArgument,
    more: MoreLabels = None,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=VALUE ...", help="Report only on these labels, as in d=2 m_rule=n/8."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(help="The file to write.", show_default="the store's name with .html"),
    ] = None,
    panels: Annotated[int, typer.Option(help="The most panels of one kind of figure.")] = 6,
    above: Above = None,
    event: OnlyEvent = None,
    target: Target = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Draw the theorems' bounds also where not proven.")
    ] = False,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write each figure as a PDF.")
    ] = None,
) -> None:
    """Write the findings, figures and tables of a store as one HTML file that works offline."""
    from sweep.report import write_report

    output = output or beside_store(store, ".html")
    write_report(
        store,
        output,
        panels,
        above=above or (),
        event=event,
        target=target or (),
        bound=bound or None,
        figures=figures,
        select=(select or []) + (more or []),
    )
    typer.echo(f"Wrote {output}" + (f", and its figures into {figures}" if figures else ""))
