"""sweep status STORE"""

import typer

from sweep.options import StoreArgument

MAX_MESSAGES = 100


def command(store: StoreArgument) -> None:
    """Count a store's trials by status, with the messages and the time left."""
    from sweep.runlog import counts_line, message_lines, open_store, status_counts
    from sweep.text import pace_text
    from sweep.variables import Status

    opened = open_store(store)
    counts = status_counts(opened)
    typer.echo("\n".join([counts_line(counts), *message_lines(opened, MAX_MESSAGES)]))
    if note := opened.live_note("progress"):
        typer.echo(f"Running: {pace_text(note)}.")
    elif counts[Status.PENDING]:
        typer.echo("No run is computing now. `sweep run` with the spec finishes the rest.")
