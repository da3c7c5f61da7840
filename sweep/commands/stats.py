"""sweep stats STORE"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import Above, OnlyEvent, StoreArgument, Target

MAX_ROWS = 200


def command(
    store: StoreArgument,
    csv: Annotated[
        Path | None, typer.Option(help="Also write every estimate to this file.")
    ] = None,
    quantile: Annotated[
        list[float] | None,
        typer.Option(help="A quantile to show; may be repeated.", show_default="0.95"),
    ] = None,
    confidence: Annotated[float, typer.Option(help="Confidence level of the intervals.")] = 0.95,
    above: Above = None,
    event: OnlyEvent = None,
    target: Target = None,
) -> None:
    """Print statistics over seeds, failure probabilities and rates, beside the theory."""
    import sweep
    from sweep.statistics.findings import TARGETS, events_to_show, findings
    from sweep.statistics.tables import as_text, write_csv

    ds = sweep.open(store)
    events = events_to_show(ds, above or (), event)
    found = findings(ds, quantile or [0.95], confidence, events, target or TARGETS)
    if csv:
        write_csv(found, csv)
    if found:
        typer.echo(f"In square brackets: {100 * confidence:g}% confidence intervals.")
        typer.echo("A number without one is a maximum, is exact, or rests on too few trials.")
    else:
        typer.echo(f"{store} holds no measured trial yet.")
    for finding in found:
        typer.echo("\n" + as_text(finding, MAX_ROWS))
    if csv:
        typer.echo(f"\nWrote {csv}")
