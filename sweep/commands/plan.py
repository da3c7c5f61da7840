"""sweep plan SPEC"""

import typer

from sweep.commands._options import STILL_PLANNING, ClusterFile, Memory, SpecArgument, Workers
from sweep.console import saying_if_slow


def command(
    spec: SpecArgument, workers: Workers = None, memory: Memory = None, cluster: ClusterFile = None
) -> None:
    """Count a spec's trials and tasks, and estimate memory and time. Runs nothing."""
    from sweep.cluster.view import check_fit
    from sweep.execution.arguments import choose_cluster
    from sweep.execution.forecast import forecast_lines
    from sweep.plan import make_plan
    from sweep.spec import load_spec

    loaded = load_spec(spec)
    choice = choose_cluster(loaded, None, None, cluster, workers, memory)
    with saying_if_slow(STILL_PLANNING):
        plan = make_plan(loaded)
    typer.echo("\n".join(forecast_lines(plan, choice)))
    try:
        check_fit(plan.groups, choice.known_budget())
    except ValueError as refusal:
        typer.echo(f"\n`sweep run` would refuse this here: {refusal}")
