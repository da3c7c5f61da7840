"""sweep nodes STORE --output FILE"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import StoreArgument

_Label = Annotated[str | None, typer.Option(help="Needed if the store has several.")]


def command(
    store: StoreArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .csv or .npy file to write.")],
    space: _Label = None,
    d: _Label = None,
    s: _Label = None,
    n: _Label = None,
    nodes: _Label = None,
    m_rule: _Label = None,
    seed: Annotated[
        str | None, typer.Option(help='A seed, or "best".', show_default="best")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="VARIABLE", help="What the best seed is best at."),
    ] = None,
    function: Annotated[
        str | None, typer.Option(help="Whose error --by means, if the store has several.")
    ] = None,
) -> None:
    """Write the nodes of one stored trial, with their cubature and least-squares weights."""
    from sweep.results.export import export_rule

    labels = {"space": space, "d": d, "s": s, "n": n, "nodes": nodes, "m_rule": m_rule}
    typer.echo(export_rule(store, output, labels | {"function": function}, seed, by))
