"""sweep stats STORE"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import Above, OnlyEvent, StoreArgument, Target
from sweep.errors import InputError

MAX_ROWS = 200


def command(
    store: StoreArgument,
    file: Annotated[
        Path | None, typer.Argument(help="With --latex, the file to write.", show_default=False)
    ] = None,
    latex: Annotated[
        bool, typer.Option("--latex", help="Give LaTeX tables in place of text.")
    ] = False,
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
    from sweep.statistics.latex import as_latex
    from sweep.statistics.tables import as_text, write_csv

    if file and not latex:
        raise InputError(f"{file}: a file after the store needs --latex; for CSV, use --csv FILE")
    ds = sweep.open(store)
    events = events_to_show(ds, above or (), event)
    found = findings(ds, quantile or [0.95], confidence, events, target or TARGETS)
    if csv:
        write_csv(found, csv)
    if latex:
        _write_latex(as_latex(found, confidence) if found else "", store, file)
        return
    if found:
        typer.echo(f"In square brackets: {100 * confidence:g}% confidence intervals.")
        typer.echo("A number without one is a maximum, is exact, or rests on too few trials.")
    else:
        typer.echo(f"{store} holds no measured trial yet.")
    for finding in found:
        typer.echo("\n" + as_text(finding, MAX_ROWS))
    if csv:
        typer.echo(f"\nWrote {csv}")


def _write_latex(tables: str, store: str, file: Path | None) -> None:
    from sweep.files import replacing

    if not tables:
        raise InputError(f"{store} holds no measured trial yet")
    if file is None:
        typer.echo(tables, nl=False)
        return
    with replacing(file) as draft:
        draft.write_text(tables, encoding="utf-8")
    typer.echo(f"Wrote {file}")
