"""From the arguments of a `Space` to its basis, or to its kernel on a cloud."""

import os
import runpy
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from solvers.bases.base import Basis
from solvers.bases.capabilities import Analytic, OneSmoothness, Radial
from solvers.bases.catalogue import BASES, all_norms, configured_basis
from solvers.errors import NotApplicable
from solvers.kernels.radial import Gaussian, Matern
from solvers.limits import MAX_CLOUD
from solvers.numerics.arrays import Array
from solvers.registry import unknown_name
from solvers.spaces.cloud import Cloud, cloud_of
from solvers.spaces.eigenpairs import Formula
from solvers.spaces.joint import NoAxes
from solvers.spaces.rows import read_rows
from solvers.spaces.sphere import UnitVectors

SPHERE, KERNELS = "sphere", ("matern", "gaussian")


def basis_names() -> tuple[str, ...]:
    """All that `basis` can name. Where a user has registered one of these, it is that basis."""
    return tuple(dict.fromkeys([*BASES, SPHERE, *KERNELS]))


def norms_of(basis: str) -> tuple[str, ...]:
    return all_norms(BASES[basis]) if basis in BASES else ()


def settled(d: int, s: float, basis: str | Callable, options: dict[str, Any]) -> dict[str, Any]:
    """The fields of a space that follow from its `basis`, with the defaults of its options.

    Raises NotApplicable if only d or s does not suit the space, and otherwise ValueError.
    """
    if isinstance(basis, str) and basis in BASES:
        system = configured_basis(BASES[basis], options["norm"], options["order"], s)
        unfit = ["length", "points"]
        unfit += ["anisotropy"] * bool(system.offering(OneSmoothness))
        unfit += ["anisotropy", "gamma"] * bool(system.offering(Radial))
        _refuse(options, unfit, f"the {system.norm or ''} {basis} space".replace("  ", " "))
        if system.offering(Radial) and s <= d / 2:
            raise NotApplicable(f"s = {s:g}: the isotropic norm needs s > d/2 = {d / 2:g}")
        return {"system": system, "norm": system.norm, "order": system.order}
    if basis == SPHERE:
        _refuse(options, list(options), "the sphere")
        if d != 3 or s <= 1:
            raise NotApplicable(f"d = {d}, s = {s:g}: the sphere needs d = 3 and s > 1")
        return {"system": UnitVectors(name=SPHERE)}
    if not (callable(basis) or basis in KERNELS or (isinstance(basis, str) and ".py:" in basis)):
        raise unknown_name("basis", basis, basis_names())
    cloud, length = _cloud(d, s, basis, options)
    system = NoAxes(name=cloud.name, key=cloud.token)
    return {"system": system, "cloud": cloud, "points": cloud.points, "length": length}


def check_smoothness(system: Basis, s: float, least: float, anisotropy: object) -> None:
    """Raise NotApplicable unless the least smoothness of any axis gives a kernel."""
    analytic = system.offering(Analytic)
    if isinstance(system, NoAxes) or (least >= analytic.least_s if analytic else least > 0.5):
        return
    needed = f"at least {analytic.least_s:g}" if analytic else "more than 1/2"
    if least == s:
        allowed = f"from {analytic.least_s:g} on" if analytic else "above 1/2"
        raise NotApplicable(f"s = {s!r}: use a number {allowed} for this space")
    raise NotApplicable(
        f"anisotropy = {anisotropy!r} with s = {s:g} gives an axis the smoothness {least:g}; "
        f"every axis needs {needed}"
    )


def _refuse(options: dict[str, Any], keys: list[str], what: str) -> None:
    for key in keys:
        if options[key] is not None:
            raise ValueError(f"{key} is given, but {what} has none; leave it out")


def _cloud(d: int, s: float, basis: Any, options: dict[str, Any]) -> tuple[Cloud, float | None]:
    """Also its length."""
    name = basis if isinstance(basis, str) else getattr(basis, "__name__", type(basis).__name__)
    unfit = ["norm", "anisotropy", "order", "gamma"] + ["length"] * (basis not in KERNELS)
    _refuse(options, unfit, f"the kernel {name}")
    length = 1.0 if options["length"] is None else options["length"]
    if (
        isinstance(length, bool)
        or not isinstance(length, Real)
        or not 1e-100 < float(length) < 1e100
    ):
        raise ValueError(f"length = {length!r}: use a positive number")
    points = _checked_cloud(name, options["points"])
    if points.shape[1] != d:
        raise NotApplicable(f"the points have {points.shape[1]} columns, and d = {d}")
    if basis not in KERNELS:
        formula = basis if callable(basis) else _loaded(basis)
        return cloud_of(formula, basis if name is basis else id(basis), name, points), None
    if basis == "matern" and s <= d / 2:
        raise NotApplicable(f"s = {s:g}: the matern kernel needs s > d/2 = {d / 2:g}")
    known = Matern(s - d / 2, float(length)) if basis == "matern" else Gaussian(float(length))
    return cloud_of(known, known, name, points), float(length)


def _checked_cloud(name: str, given: Any) -> Array:
    if given is None:
        raise ValueError(f"the kernel {name} needs points: the cloud that is its domain")
    points = read_rows(Path(given).expanduser()) if isinstance(given, str | os.PathLike) else given
    points = np.asarray(points)
    if points.dtype.kind not in "iuf" or points.ndim not in (1, 2) or np.ma.is_masked(given):
        raise ValueError(
            f"points holds {points.dtype} of shape {points.shape}; give real numbers of shape "
            "(N, d), none of them masked"
        )
    if not 2 <= len(points) <= MAX_CLOUD:
        raise ValueError(
            f"points has {len(points):,} rows, and a cloud has from 2 to {MAX_CLOUD:,} points, "
            "since its eigenproblem is solved whole; take a sample of a larger one"
        )
    points = np.array(points.reshape(len(points), -1), dtype=np.float64, order="C")
    if (bad := np.argwhere(~(np.abs(points) < 1e150))).size:
        raise ValueError(f"points[{bad[0, 0]}] is {points[bad[0, 0]].tolist()}; all must be finite")
    points.flags.writeable = False
    return points


def _loaded(entry: str) -> Formula:
    file, _, name = (part.strip() for part in entry.rpartition(":"))
    if not (path := Path(file).expanduser()).is_file():
        raise ValueError(f"basis = {entry!r}: there is no file {path}")
    if not callable(formula := runpy.run_path(str(path)).get(name)):
        raise ValueError(f"basis = {entry!r}: {file} defines no function {name!r}")
    return formula
