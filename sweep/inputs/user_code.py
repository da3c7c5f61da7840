"""Loading a user's callable that a spec names as "module:name" or "file.py:name"."""

import hashlib
import importlib
import importlib.util
import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep.callables.shipping import OWN_PACKAGES, is_users_file, is_users_module, ship
from sweep.errors import InputError
from sweep.inputs.records import Source, record_of_callable


def load_callable(
    kind: str, label: str, entry: str | Callable, folder: Path
) -> tuple[Callable, Source]:
    """The callable, which is not called here, and its record. `kind` names it in messages."""
    function, text = (
        (entry, None) if callable(entry) else _import(f"{kind} {entry!r}", entry, folder)
    )
    try:
        ship(function)
    except Exception as error:
        raise InputError(f"the {kind} {label!r} cannot be sent to workers: {error}") from None
    return function, record_of_callable(function, text)


def code_file(entry: str, folder: Path) -> Path | None:
    """The file that "file.py:name" names, or None for "module:name"."""
    home = entry.rpartition(":")[0].strip()
    return folder / Path(home).expanduser() if home.lower().endswith(".py") else None


def _import(subject: str, entry: str, folder: Path) -> tuple[Callable, str]:
    """The callable, and a digest of the files that were run to define it."""
    home, _, name = (part.strip() for part in entry.rpartition(":"))
    path = code_file(entry, folder)
    if path is not None and not path.is_file():
        raise InputError(f"{subject}: there is no file {path}")
    folders = [path.parent] if path else [folder, Path.cwd()]
    try:
        with _fresh_imports(folders) as files:
            module = _run_module(home, path)
    except (Exception, SystemExit) as error:
        problem = f"{type(error).__name__}: {error}"
        raise InputError(f"{subject}: loading {home} raised {problem}{_hidden(folders)}") from None
    try:
        function: Any = operator.attrgetter(name)(module)
    except AttributeError:
        raise InputError(f"{subject}: {home} defines no {name!r}{_hidden(folders)}") from None
    if not callable(function):
        raise InputError(f"{subject}: {name} is not callable")
    if (file := getattr(module, "__file__", None)) and is_users_file(file):
        files.insert(0, file)
    text = b"".join(Path(file).read_bytes() for file in dict.fromkeys(files))
    return function, hashlib.sha256(text).hexdigest()


def _hidden(folders: list[Path]) -> str:
    """A hint, if a module of the user cannot be imported since one of ours has its name."""
    ours = Path(__file__).resolve().parents[2]
    for folder in (folder for folder in folders if folder.resolve() != ours):
        for name in sorted(OWN_PACKAGES):
            for path in (folder / f"{name}.py", folder / name):
                if path.is_file() or any(path.glob("*.py")):
                    return f". `import {name}` gives the package of lsq-sweep, so rename {path}"
    return ""


def _run_module(name: str, path: Path | None) -> ModuleType:
    """Run a user's file as it is now, whatever was imported from it before."""
    if path is None:
        found = None if "." in name or name == "__main__" else importlib.util.find_spec(name)
        if found is None or found.origin is None or not is_users_file(found.origin):
            return importlib.import_module(name)
        path = Path(found.origin)
    module = ModuleType(f"_sweep_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


@contextmanager
def _fresh_imports(folders: list[Path]) -> Iterator[list[str]]:
    """Import from `folders`, then forget the modules found there and list their files.

    A later spec must see an edited file, or its own file of the same name.
    """
    known, search_path, no_cache = set(sys.modules), sys.path[:], sys.dont_write_bytecode
    sys.path[:0] = map(str, folders)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    files: list[str] = []
    try:
        yield files
    finally:
        sys.path[:], sys.dont_write_bytecode = search_path, no_cache
        for name in sorted(sys.modules.keys() - known):
            module = sys.modules[name]
            file = getattr(module, "__file__", None)
            if file and is_users_module(module) and any(map(Path(file).is_relative_to, folders)):
                files.append(file)
                del sys.modules[name]
