"""sweep merge STORE... --output STORE"""

from typing import Annotated

import typer

from sweep.errors import RunError


def command(
    stores: Annotated[list[str], typer.Argument(help="The stores to read.")],
    output: Annotated[
        str,
        typer.Option("--output", "--store", "-o", metavar="PATH", help="A new or existing store."),
    ],
) -> None:
    """Join stores that were run apart."""
    from sweep.results.merge import merge
    from sweep.results.messages import counts_line, status_counts
    from sweep.results.reading import open_store

    try:
        notes = merge(stores, output)
    except OSError as error:
        raise RunError(f"cannot go on writing {output}: {error}. Merge again to finish.") from None
    typer.echo(f"{output} holds {counts_line(status_counts(open_store(output)))}")
    for note in notes:
        typer.echo(note)
