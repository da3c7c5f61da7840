"""The table [space], and the several spaces that tables and lists stand for."""

import hashlib
import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from os import PathLike, fspath
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from solvers.bases.catalogue import BASES
from solvers.spaces.catalogue import basis_names, norms_of
from solvers.spaces.weights import normal_gamma
from sweep.spec import values
from sweep.spec.tables import SpecTable, optional
from sweep.text import label_text

MAX_SPACES = 1000
# The keys for which a list gives one space for each entry.
_LISTED = ("basis", "norm", "order", "length", "points")


def read_name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError(f'{values.shown(value)} is not a label such as "plate"')
    return value.strip()


def _read_basis(value: Any) -> str | Callable:
    if callable(value) and not isinstance(value, type):
        return value
    if isinstance(value, str) and ":" in value and value not in BASES:
        return value.strip()
    return values.choice(value, basis_names(), "basis", ", file.py:name, module:name")


def _read_anisotropy(value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        return values.choice(value, ["log2"], also=", or a list of factors")
    return tuple(values.real(factor) for factor in values.listed(value))


def _read_gamma(value: Any) -> float | tuple[float, ...] | str | None:
    if isinstance(value, str) and "j" in value.lower():
        return normal_gamma(value)
    if isinstance(value, str | numbers.Number):
        return normal_gamma(values.real(value))
    return normal_gamma([values.real(weight) for weight in values.listed(value)])


def _read_points(value: Any) -> str | np.ndarray:
    if isinstance(value, str | PathLike):
        return fspath(value).strip().removeprefix("file:")
    points = np.asarray(value)
    if points.dtype.kind not in "iuf" or points.ndim not in (1, 2) or np.ma.is_masked(value):
        raise ValueError(f"{values.shown(value)} is neither a file nor an array of shape (N, d)")
    return np.array(points[:, None] if points.ndim == 1 else points, dtype="<f8")


class SpaceTable(SpecTable):
    """One space."""

    title = "space"

    name: Annotated[str | None, optional(read_name)] = None
    basis: Annotated[Any, PlainValidator(_read_basis)] = "fourier"
    norm: Annotated[str | None, optional(str)] = None
    anisotropy: Annotated[str | tuple[float, ...] | None, optional(_read_anisotropy)] = None
    order: Annotated[int | None, optional(lambda order: values.whole(order, 1, 1000))] = None
    gamma: Annotated[float | tuple[float, ...] | str | None, optional(_read_gamma)] = None
    length: Annotated[float | None, optional(values.real)] = None
    points: Annotated[Any, optional(_read_points)] = None

    @model_validator(mode="after")
    def _spell_norm(self) -> Self:
        if self.norm is not None and not self.is_own_kernel and (norms := norms_of(self.basis)):
            self.__dict__["norm"] = values.choice(self.norm, norms, "norm")
        return self

    @property
    def is_own_kernel(self) -> bool:
        return callable(self.basis) or self.basis not in basis_names()

    @property
    def is_registered(self) -> bool:
        return not self.is_own_kernel and self.basis in BASES.registered

    @property
    def fixes_d(self) -> bool:
        return self.points is not None or (self.basis == "sphere" and not self.is_registered)

    def as_written(self) -> dict[str, Any]:
        """Plain data, with a label in place of a callable or an array."""
        return values.plain({key: _written(value) for key, value in self})


def _written(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(f"{value.shape}".encode() + value.tobytes())
        return f"array-{digest.hexdigest()[:12]}"
    if callable(value):
        name = getattr(value, "__name__", type(value).__name__)
        return f"{name}()" if name in basis_names() else name
    return value


def one_table_a_space(given: Any) -> list[dict[Any, Any]]:
    """One or several tables [space], each repeated for every choice from its lists."""
    tables: list[dict[Any, Any]] = []
    for table in values.listed(given):
        if not isinstance(table, Mapping):
            raise ValueError(f"{values.shown(table)} is not a table")
        spelt = {str(key).strip().lower(): key for key in table}
        lists = {spelt[key]: _entries(key, table[spelt[key]]) for key in _LISTED if key in spelt}
        if len(tables) + math.prod(map(len, lists.values())) > MAX_SPACES:
            raise ValueError(f"more spaces than the limit of {MAX_SPACES:,}")
        for entries in itertools.product(*lists.values()):
            chosen = dict(zip(lists, entries, strict=True))
            varying = [label_text(_written(chosen[key])) for key in lists if len(lists[key]) > 1]
            if isinstance(name := table.get(spelt.get("name")), str):
                chosen[spelt["name"]] = " ".join([name, *varying])
            tables.append({**table, **chosen})
    if not tables:
        raise ValueError("the list is empty; give at least one space")
    return tables


def _entries(key: str, value: Any) -> list[Any]:
    """The rows of an array of points are one entry."""
    if key == "points" and not (isinstance(value, list | tuple) and all(map(_is_cloud, value))):
        return [value]
    if not (entries := values.listed(value)):
        raise ValueError(f"the list for {key} is empty; give at least one value")
    return entries


def _is_cloud(value: Any) -> bool:
    return isinstance(value, str | PathLike) or np.ndim(value) == 2
