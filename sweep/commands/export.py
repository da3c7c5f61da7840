"""sweep export STORE FILE"""

from pathlib import Path
from typing import Annotated

import typer

from sweep.commands._options import StoreArgument
from sweep.console import saying_if_slow


def command(
    store: StoreArgument,
    file: Annotated[
        Path, typer.Argument(help="A .nc, .csv or .parquet file to write.", show_default=False)
    ],
) -> None:
    """Write all trials of a store as netCDF, CSV or Parquet."""
    from sweep.results.conversion import export_store

    with saying_if_slow("Still writing: a million trials take up to a minute as CSV."):
        export_store(store, file)
    typer.echo(f"Wrote {file}")
