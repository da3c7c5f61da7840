"""Sweep least-squares problems over a grid, on Dask, into a Zarr-backed xarray dataset."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep import report as report
    from sweep import statistics as statistics
    from sweep.api import open, run
    from sweep.errors import InputError, RunError
    from sweep.rare import rare_failure_probability
    from sweep.sample_size.api import required_sample_size
    from sweep.statistics.failures import failure_probability

# Resolved on first use, so that `sweep --help` does not wait for Dask and xarray.
_HOMES = {
    "run": "sweep.api",
    "open": "sweep.api",
    "failure_probability": "sweep.statistics.failures",
    "rare_failure_probability": "sweep.rare",
    "required_sample_size": "sweep.sample_size.api",
    "InputError": "sweep.errors",
    "RunError": "sweep.errors",
}
_SUBPACKAGES = ("report", "statistics")
__all__ = [
    "InputError",
    "RunError",
    "failure_probability",
    "open",
    "rare_failure_probability",
    "required_sample_size",
    "run",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("lsq-sweep")
    if name in _SUBPACKAGES:
        return import_module(f"sweep.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]


def _refuse_hidden_packages() -> None:
    """Python looks beside the script first, so a user's file can hide one of our packages."""
    for name in ("solvers", "storage"):
        found = find_spec(name)
        if found is None or found.origin is None:
            continue
        file = Path(found.origin)
        if file.resolve() != (Path(__file__).parents[1] / name / "__init__.py").resolve():
            raise ImportError(
                f"{file.parent if file.name == '__init__.py' else file} hides the package "
                f"{name!r} of lsq-sweep. Please rename it, for example to my_{name}"
                f"{'' if file.name == '__init__.py' else '.py'}.",
                name=name,
            )


_refuse_hidden_packages()
