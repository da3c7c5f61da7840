"""sweep rare SPEC"""

from typing import Annotated

import typer

from sweep.commands._options import ClusterFile, Scheduler, SpecArgument, Workers


def command(
    spec: SpecArgument,
    event: Annotated[
        str, typer.Option(metavar="NAME", help="unstable, worst_case or integration.")
    ] = "unstable",
    above: Annotated[
        float | None,
        typer.Option(
            metavar="C",
            help="The threshold: C times sigma for an error, and C for ‖H − I‖.",
            show_default="that of the theorems",
        ),
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="Where replicas are kept.", show_default="SPEC.rare.zarr"
        ),
    ] = None,
    replicas: Annotated[int, typer.Option(help="Independent runs for each cell.")] = 16,
    particles: Annotated[int, typer.Option(help="Node sets in one replica.")] = 1000,
    floor: Annotated[float, typer.Option(help="Give up below this probability.")] = 1e-30,
    confidence: Annotated[float, typer.Option(help="Confidence level of the intervals.")] = 0.95,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
) -> None:
    """Estimate failure probabilities that are too small for plain sampling."""
    from sweep.execution.arguments import choose_cluster
    from sweep.plan import make_plan
    from sweep.rare.api import Settings, estimate
    from sweep.schema.events import named_event
    from sweep.spec import load_spec
    from sweep.statistics.findings import Finding, cell_rows
    from sweep.statistics.tables import as_text

    settings = Settings(replicas, particles, floor, confidence, event, above)
    loaded = load_spec(spec)
    choice = choose_cluster(loaded, None, scheduler, cluster, workers)
    path = store or str(spec.with_suffix(".rare.zarr"))
    try:
        result, notes = estimate(make_plan(loaded), path, settings, choice, quiet=False)
    except KeyboardInterrupt:
        typer.echo("Interrupted. The same command resumes from the finished replicas.", err=True)
        raise
    rows = cell_rows(result.rename(probability="estimate").drop_vars("failures"))
    rows = rows.assign(statistic="probability")
    description = named_event(event, above).description
    title = f"P({description}), with {100 * confidence:g}% intervals; a trial is one replica"
    typer.echo(as_text(Finding(title, event, rows)))
    typer.echo("\n".join([*notes, f"Open the results with  xarray.open_zarr({path!r})"]))
