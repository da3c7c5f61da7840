"""sweep status STORE"""

import typer

from sweep.commands._options import StoreArgument

MAX_MESSAGES = 100


def command(store: StoreArgument) -> None:
    """Count a store's trials by status, with the messages and the time left."""
    from storage import open_dataset
    from sweep.results.measured import measured_lines
    from sweep.results.messages import counts_line, message_lines, status_counts
    from sweep.results.reading import open_store
    from sweep.schema.variables import Status
    from sweep.text import pace_text

    opened = open_store(store)
    counts = status_counts(opened)
    typer.echo("\n".join([counts_line(counts), *message_lines(opened, MAX_MESSAGES)]))
    typer.echo("\n".join(measured_lines(open_dataset(opened, dask=False))))
    if note := opened.live_note("progress"):
        typer.echo(f"Running: {pace_text(note)}.")
    elif counts[Status.PENDING]:
        typer.echo("No run is computing now. `sweep run` with the spec finishes the rest.")
