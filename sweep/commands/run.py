"""sweep run SPEC"""

from typing import Annotated

import typer

from sweep.commands._options import (
    STILL_PLANNING,
    ClusterFile,
    Memory,
    Scheduler,
    SpecArgument,
    Workers,
)
from sweep.console import saying_if_slow


def command(
    spec: SpecArgument,
    store: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="A folder or an s3:// URL.", show_default="SPEC.zarr"),
    ] = None,
    workers: Workers = None,
    memory: Memory = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first trial that fails.")
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run the failed trials again.")
    ] = False,
) -> None:
    """Compute what the store lacks of a spec."""
    try:
        from sweep.execution.arguments import choose_cluster, store_path
        from sweep.execution.runner import Options, run_plan
        from sweep.plan import make_plan
        from sweep.spec import load_spec

        loaded = load_spec(spec)
        choice = choose_cluster(loaded, None, scheduler, cluster, workers, memory)
        options = Options(choice, fail_fast, retry_failed)
        with saying_if_slow(STILL_PLANNING):
            plan = make_plan(loaded)
        summary = run_plan(plan, store_path(spec, store), options)
    except KeyboardInterrupt:
        typer.echo(
            "Interrupted. The finished trials are saved; run the same command again to resume.",
            err=True,
        )
        raise
    typer.echo(summary.text)
    raise typer.Exit(1 if summary.failed else 0)
