"""A digest of what a callable does: its code, and all code and data that it refers to.

Comments, and other functions in the same file, do not count. Installed libraries count by their
public names, and our own objects by the arguments that would build them.
"""

import copyreg
import dataclasses
import enum
import functools
import hashlib
import inspect
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, MappingView
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sweep.callables import syntax
from sweep.callables.shipping import (
    home_module,
    is_ours,
    is_users_file,
    is_users_function,
    is_users_module,
)

# What `functools.wraps` copies, and what says where a file lies. None of it affects a value.
_LABELS = {"__module__", "__name__", "__qualname__", "__doc__", "__file__", "__type_params__"}
_LABELS |= {"__annotations__", "__annotate__"}
_CLASS_BUILDERS = {"abc", "collections", "dataclasses", "enum", "functools", "typing"}
# Its state differs in every process, and SciPy's distributions refer to it.
_GLOBAL_RANDOM_STATE = np.random.rand.__self__  # type: ignore[attr-defined]


_NO_DEFAULT = dataclasses.MISSING


class Fingerprint(NamedTuple):
    """Two digests. A callable is the same as another if either of them agrees."""

    syntax: str  # the same under every Python; it rests on the source text
    bytecode: str  # for one version of Python; it needs no source, and lets variables be renamed
    without_source: list[str]  # functions whose code is missing from `syntax`, which then is void


def fingerprint(value: Any) -> Fingerprint:
    """Stable between processes."""
    without_source = []

    def tree(code: CodeType) -> str | None:
        if (found := syntax.syntax(code)) is None:
            without_source.append(code.co_name)
        return found

    digests = (_Walk(form).digest(value) for form in (tree, syntax.bytecode))
    return Fingerprint(next(digests), next(digests), without_source)


class _Walk:
    """Hashes a graph of objects, with `code_form` standing for the code of a function."""

    def __init__(self, code_form: Callable[[CodeType], str | None]) -> None:
        self._code_form = code_form
        self._depths: dict[int, int] = {}  # of the objects on the way to the present one
        self._done: dict[int, tuple[Any, str]] = {}  # Holding a value keeps its id from reuse.

    def digest(self, value: Any) -> str:
        if (data := _leaf(value)) is not None:
            return hashlib.sha256(data).hexdigest()
        key = id(value)
        if key in self._depths:
            return f"cycle of {len(self._depths) - self._depths[key]}"
        if key not in self._done:
            self._depths[key] = len(self._depths)
            parts = [self.digest(part) for part in self._parts(value)]
            del self._depths[key]
            text = " ".join(sorted(parts) if type(value) in (set, frozenset) else parts)
            self._done[key] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._done[key][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple, set, frozenset) or isinstance(value, MappingView):
            return [kind.__name__, *value]
        if kind in (dict, MappingProxyType):  # in order, since a loop over them follows it
            return ["dict", *value.items()]
        if isinstance(value, CodeType):
            return ["code", self._code_form(value)]
        if isinstance(value, FunctionType):
            return _function(value)
        if isinstance(value, type | ModuleType):
            return _namespace(value)
        return [kind, *_instance(value)]


def _leaf(value: Any) -> bytes | None:
    if type(value) is int:
        return hex(value).encode()
    if value is None or type(value) in (bool, float, complex, str, bytes):
        return ascii(value).encode()
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return f"array {value.dtype} {value.shape} ".encode() + value.tobytes()
    return None


def _public_name(module: str | None, name: str) -> str:
    """Without the private modules, among which libraries move things, and without any of ours."""
    package, *inner = (module or "").split(".")
    public = itertools.takewhile(lambda part: not is_ours(package) and part[:1] != "_", inner)
    return ".".join([package.lstrip("_"), *public, name])


def _attributes(attributes: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    kept = [(name, value) for name, value in attributes.items() if name not in _LABELS]
    return sorted(kept, key=lambda item: str(item[0]))


def _function(function: FunctionType) -> list[Any]:
    code, scope = function.__code__, function.__globals__
    if is_users_function(function):
        names = syntax.names_used(code, "LOAD_GLOBAL", "LOAD_NAME")
        used = _attributes({name: scope[name] for name in names if name in scope})
        body = [code, used, _imported_when_called(code)]
    else:
        name = _public_name(function.__module__, function.__qualname__)
        if is_ours(function.__module__) or _is_exported(function):
            return [name]
        # What a library's decorator or factory was given is in the closure.
        body = [_public_name(scope.get("__name__"), code.co_qualname)]
    defaults = function.__defaults__, function.__kwdefaults__
    return [body, defaults, list(_closure(function)), _attributes(vars(function))]


def _is_exported(function: Any) -> bool:
    """Whether a library offers this very object under its name."""
    home = sys.modules.get(getattr(function, "__module__", ""))
    name = getattr(function, "__qualname__", "")
    return not is_users_module(home) and getattr(home, name, None) is function


def _closure(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # The variable was never assigned.
            yield None


def _imported_when_called(code: CodeType) -> list[str]:
    """The user's modules beside the function's file that it imports in its body."""
    folder = Path(code.co_filename).parent
    files = (
        folder.joinpath(*name.split(".")).with_suffix(".py")
        for name in sorted(set(syntax.names_used(code, "IMPORT_NAME")) - {""})
    )
    return [syntax.module_syntax(str(f)) for f in files if f.is_file() and is_users_file(str(f))]


def _namespace(value: type | ModuleType) -> list[Any]:
    users = is_users_module(home_module(value))
    if isinstance(value, ModuleType):
        if not users:
            return ["module", value.__name__]
        members = {k: v for k, v in vars(value).items() if k[:2] != "__" or callable(v)}
        return ["module", _attributes(members)]
    if not users:
        return [_public_name(value.__module__, value.__qualname__)]
    members = {k: v for k, v in vars(value).items() if not _is_generated(k, v)}
    if issubclass(value, enum.Enum):
        members = {k: v for k, v in members.items() if not re.fullmatch("_[^_].*_", k)}
        members |= {name: member.value for name, member in value.__members__.items()}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    defaults = [
        (field.name, [d for d in (field.default, field.default_factory) if d is not _NO_DEFAULT])
        for field in fields
    ]
    return [type(value), value.__bases__, _attributes(members), defaults]


def _is_generated(name: str, member: Any) -> bool:
    """Whether Python put this into the class, which it does differently in each version."""
    if inspect.isgetsetdescriptor(member) or inspect.ismemberdescriptor(member):
        return True
    if not name.startswith("_") or name == "__call__":
        return False
    inner = inspect.unwrap(member)  # also through `staticmethod` and `classmethod`
    if isinstance(inner, FunctionType):
        home = inner.__globals__.get("__name__", "")
        by_dataclass = inner.__code__.co_qualname.startswith("__create_fn__")
        return by_dataclass or home.startswith("namedtuple_") or home in _CLASS_BUILDERS
    if name.startswith("__") and name.endswith("__"):
        return not callable(member) and not hasattr(member, "__get__")
    return name == "_abc_impl"


def _instance(value: Any) -> list[Any]:
    """What, beside its class, makes an object what it is."""
    kind = type(value)
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget, value.fset, value.fdel]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords, _attributes(vars(value))]
    if isinstance(value, enum.Enum):
        return [value.name, value.value]
    if isinstance(value, os.PathLike) and not is_users_module(home_module(kind)):
        return [os.fspath(value)]
    if isinstance(value, np.memmap):
        return [np.asarray(value)]
    if value is _GLOBAL_RANDOM_STATE:
        return []
    if is_ours(kind.__module__) and dataclasses.is_dataclass(value):
        given = ((f, getattr(value, f.name)) for f in dataclasses.fields(value) if f.init)
        return [(f.name, entry) for f, entry in given if entry is not None]
    if not is_users_module(home_module(kind)) and hasattr(value, "__wrapped__"):
        return _wrapper(value)
    return _pickled_form(value)


def _wrapper(value: Any) -> list[Any]:
    """A library's compiled, cached or vectorised function, without what it gathers when called."""
    if _is_exported(value):
        return [_public_name(value.__module__, value.__qualname__)]
    if hasattr(value, "targetoptions"):  # Numba's, whose public attributes hold compiled code
        return [value.__wrapped__, _attributes(value.targetoptions)]
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return [value.__wrapped__, _attributes(public)]


def _pickled_form(value: Any) -> list[Any]:
    reducer = copyreg.dispatch_table.get(type(value))
    try:
        recipe: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return [_attributes(getattr(value, "__dict__", {}))]
    if isinstance(recipe, str):
        return [_public_name(getattr(value, "__module__", None), recipe)]
    build, arguments, state, *items = list(recipe) + [None]
    if type(state) is dict:
        state = _attributes(state)
    return [build, arguments, state, *(list(p) if isinstance(p, Iterator) else p for p in items)]
