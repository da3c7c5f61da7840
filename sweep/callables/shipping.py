"""Sending users' code to workers that do not have its files."""

import io
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

OWN_PACKAGES = {"solvers", "storage", "sweep"}


@cache
def is_users_file(file: str) -> bool:
    path = Path(file).resolve()
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    standard = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    if path.suffix != ".py" or installed or standard:
        return False
    return not any(entry.name in _installed_in(entry.parent) for entry in (path, *path.parents))


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """The files and packages that an installer has put here, as `pip install --target` does."""
    names: set[str] = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
            names.update(line.partition(",")[0].partition("/")[0] for line in lines)
    return frozenset(names)


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] in OWN_PACKAGES


def is_users_module(module: ModuleType | None) -> bool:
    """Whether this is loose code, which a worker cannot be expected to have installed."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return file is not None and not is_ours(module.__name__) and is_users_file(file)


def is_users_function(function: FunctionType) -> bool:
    """By where its code is from: `functools.wraps` gives a function another's `__module__`."""
    return is_users_module(sys.modules.get(function.__globals__.get("__name__", "")))


def home_module(value: Any) -> ModuleType | None:
    """The module that defines a function or a class, if it can be found."""
    return value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)


class _Pickler(cloudpickle.Pickler):
    """Pickles by value whatever it meets from a user's module."""

    def __init__(self, file: io.BytesIO, stand_ins: Mapping[int, tuple]) -> None:
        super().__init__(file)
        self._stand_ins = stand_ins
        self.registered: list[ModuleType] = []

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._stand_ins:
            return self._stand_ins[id(value)]
        if isinstance(value, FunctionType | type | ModuleType):
            module = home_module(value)
            if (
                module is not None
                and sys.modules.get(module.__name__) is module
                and is_users_module(module)
                and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
            ):
                cloudpickle.register_pickle_by_value(module)
                self.registered.append(module)
        return super().reducer_override(value)


def ship(value: Any, stand_ins: Mapping[int, tuple] = {}) -> bytes:
    """`stand_ins` has, by `id`, a function and its arguments to call in place of an object."""
    file = io.BytesIO()
    pickler = _Pickler(file, stand_ins)
    try:
        pickler.dump(value)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()
