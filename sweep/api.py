"""Running and opening a sweep from Python."""

import sys
import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from sweep.console import SafeStream
from sweep.results.reading import read_dataset

if TYPE_CHECKING:
    from distributed import Client

    from sweep.spec import SpecSource


def run(
    spec: "SpecSource",
    store: str | PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    memory: int | str | None = None,
    fail_fast: bool = False,
    retry_failed: bool = False,
    quiet: bool = False,
) -> xr.Dataset:
    """Compute what a store lacks of a spec, and return the whole store.

    Parameters
    ----------
    spec : path or dict
        A TOML file, or the same tables as a dict.
    store : path or URL, optional
        The Zarr store to create, resume or extend. By default it is the spec's file with the
        suffix ``.zarr``; a dict needs one.
    client : distributed.Client, optional
        The Dask cluster to run on. Without `client`, `workers` and `memory`, the trials run on
        the spec's ``[cluster]``, or else on all local cores.
    workers : int, optional
        The number of local processes to run on.
    memory : int or str, optional
        The memory of all local workers together, in bytes or as ``"8GB"``.
    fail_fast : bool
        Stop after the first trial that fails.
    retry_failed : bool
        Run the trials again that have failed before.
    quiet : bool
        Print nothing. Failed trials, caveats and long waits then become warnings.

    Returns
    -------
    xarray.Dataset
        As from `open`. A trial that fails raises nothing: see the variable ``status``.

    Raises
    ------
    InputError
        If the spec, a file that it names, an argument or the store is unfit. It is a ValueError.
    RunError
        If the run cannot go on, as on a full disk. The store keeps what was finished.

    Examples
    --------
    >>> import sweep, tempfile
    >>> spec = {"grid": {"d": 2, "n": [100, 200], "seeds": 3}, "measure": {"quantities": []}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ds = sweep.run(spec, f"{folder}/first.zarr", workers=1, quiet=True)
    >>> ds.m.squeeze().values
    array([5., 9.])
    """
    # Opening a store should not wait for Dask's and Numba's imports.
    from sweep.execution.arguments import choose_cluster, store_path
    from sweep.execution.runner import Options, run_plan
    from sweep.plan import make_plan
    from sweep.spec import load_spec

    loaded = load_spec(spec)
    path = store_path(spec, store)
    cluster = choose_cluster(loaded, client, workers=workers, memory=memory)
    plan = make_plan(loaded, quiet)
    summary = run_plan(plan, path, Options(cluster, fail_fast, retry_failed, quiet))
    if quiet:
        failures = [f"Failed trials: {summary.failed:,}; see `sweep status`."]
        for message in summary.caveats + (failures if summary.failed else []):
            warnings.warn(message, stacklevel=2)
    else:
        print(summary.text, file=SafeStream(sys.stdout), flush=True)
    return open(path)


def open(store: str | PathLike[str]) -> xr.Dataset:
    """Open a store, finished or not.

    Parameters
    ----------
    store : path or URL
        A store that `run` or the command line wrote. A run may be writing to it. It may also be a
        ``.nc`` file from ``sweep export``.

    Returns
    -------
    xarray.Dataset
        A trial's variables have the dimensions (d, s, n, nodes, m_rule, seed), and the errors of
        functions also ``function``. With several spaces, ``space`` comes first. A small store is
        read into memory. A large one is read lazily, through Dask.

    Raises
    ------
    InputError
        If there is no store at that place, or it is damaged. It is a ValueError.

    Examples
    --------
    >>> import sweep
    >>> try:
    ...     errors = sweep.open("absent.zarr").worst_case_error.median("seed")
    ... except sweep.InputError as error:
    ...     print("absent.zarr" in str(error))
    True
    """
    if isinstance(store, str | PathLike) and Path(store).suffix.lower() == ".nc":
        from sweep.results.conversion import read_netcdf

        if not Path(store).expanduser().is_dir():
            return read_netcdf(store)
    return read_dataset(store)
