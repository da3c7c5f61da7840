"""Sweep least-squares problems over a grid, on Dask, into a Zarr-backed xarray dataset."""

from importlib import import_module
from typing import Any

# Resolved on first use, so that `sweep --help` does not wait for Dask and xarray.
_HOMES = {
    "run": "sweep.api",
    "open": "sweep.api",
    "failure_probability": "sweep.statistics.failures",
    "rare_failure_probability": "sweep.rare",
}
__all__ = ["failure_probability", "open", "rare_failure_probability", "run"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
