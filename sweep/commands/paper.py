"""sweep paper [FOLDER]"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import ClusterFile, Memory, Scheduler, Workers
from sweep.errors import InputError

SMALLEST_N, DIMENSIONS = 100, range(2, 6)  # of the printed points


def command(
    folder: Annotated[str, typer.Argument(help="A local folder for the stores.")] = "paper-results",
    full: Annotated[
        bool, typer.Option("--full", help="Run the paper's sizes, not those for a laptop.")
    ] = False,
    max_n: Annotated[
        int | None,
        typer.Option(metavar="N", help="Leave out larger n, and larger m in the curves over m."),
    ] = None,
    d: Annotated[
        list[int] | None,
        typer.Option(
            "--d",
            "-d",
            metavar="D",
            help="Only this dimension; may be repeated.",
            show_default="all",
        ),
    ] = None,
    plan: Annotated[
        bool, typer.Option("--plan", help="Estimate memory and time. Runs nothing.")
    ] = False,
    stored: Annotated[
        bool, typer.Option("--stored", help="Compare what the folder holds. Runs nothing.")
    ] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write one row a point to this file.")
    ] = None,
    markdown: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the tables: anew, or into a marked block."),
    ] = None,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run the failed trials again.")
    ] = False,
) -> None:
    """Redo the paper's experiments, and set our values beside the printed ones."""
    if "://" in folder:
        raise InputError(f"{folder}: the folder must be local")
    if max_n is not None and max_n < SMALLEST_N:
        raise InputError(f"--max-n {max_n} leaves nothing: the paper starts at {SMALLEST_N}")
    if absent := [each for each in d or () if each not in DIMENSIONS]:
        raise InputError(f"--d {absent[0]}: the paper has d = {DIMENSIONS[0]} to {DIMENSIONS[-1]}")
    if plan and (stored or csv or markdown):
        raise InputError("--plan compares nothing, so it takes no --stored, --csv or --markdown")
    path = Path(folder).expanduser()
    if stored and not path.is_dir():
        raise InputError(f"there is no folder {path}; without --stored it is computed")

    from sweep.execution.arguments import choose_cluster
    from sweep.execution.runner import Options
    from sweep.studies import tables
    from sweep.studies.comparison import compare
    from sweep.studies.experiments import experiments, forecast, run_paper
    from sweep.studies.printed import Selection

    selection = Selection(max_n, tuple(d or ()))
    choice = choose_cluster(experiments(full)[0].spec, None, scheduler, cluster, workers, memory)
    if plan:
        typer.echo(forecast(full, selection, choice))
        return
    if markdown:
        tables.around_block(markdown.expanduser())  # Refuse it before the run, not after.
    try:
        options = Options(choice, retry_failed=retry_failed)
        failed = 0 if stored else run_paper(path, full, selection, options)
    except KeyboardInterrupt:
        typer.echo("Interrupted. The same command resumes; --stored shows what is done.", err=True)
        raise
    comparison = compare(path, selection)
    typer.echo(tables.as_text(comparison))
    if csv:
        tables.write_csv(comparison, csv.expanduser())
    if markdown:
        tables.write_markdown(comparison, markdown.expanduser())
    raise typer.Exit(1 if failed else 0)
