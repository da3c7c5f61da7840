"""The decorator for every Numba kernel, with a cache that follows what the kernel calls.

Each signature has a file of its own, named by a digest of everything that went into it. That takes
Numba's private API, since its public means fall short in two ways (as of Numba 0.68):

- `cache=True` watches the kernel's file alone, although the machine code also holds the kernels,
  intrinsics and constants of other files. A class in NUMBA_CACHE_LOCATOR_CLASSES can give another
  stamp, but it acts on every kernel of the process, and is asked when a kernel is decorated, before
  all that it calls is defined.
- The signatures of a kernel share one index, which is updated without a lock. Two processes that
  compile different ones can both take the next free file name, and leave one's signature pointing
  to the other's code. A locator never sees the signature, and a NUMBA_CACHE_DIR for each process
  would share nothing.

Where the private API is missing or has changed, kernels are compiled without a cache.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
import warnings
from collections.abc import Callable
from functools import cache, cached_property, partial, wraps
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from solvers.numerics.code_digest import code_digest

try:
    from numba.core.caching import CompileResultCacheImpl, NullCache
    from numba.core.serialize import dumps
except ImportError:
    NullCache = object  # type: ignore[assignment, misc]  # No kernel has this for its cache.

_NAME_DIGITS = 20  # of each digest in a file's name


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function on its first call, without the GIL, and cache the result on disk.

    Use it as `@compiled`, or with options of `numba.njit`, as `@compiled(fastmath=True)`. Where no
    folder can be written, each process compiles anew.
    """
    if function is None:
        return partial(compiled, **options)
    kernel = numba.njit(**{"nogil": True, **options})(function)
    if type(getattr(kernel, "_cache", None)) is NullCache:
        kernel._cache = _KernelCache(kernel)
    elif kernel is not function:  # which it is under NUMBA_DISABLE_JIT
        _warn_once("its classes for caching have moved")
    return kernel


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"lsq-sweep cannot cache compiled code with Numba {numba.__version__} ({cause}). Results "
        "are the same, but each process compiles anew; an earlier Numba may avoid that.",
        RuntimeWarning,
        stacklevel=2,
    )


def _or_uncached(method: Callable[..., Any]) -> Callable[..., Any]:
    """Turn any failure into a miss, since a change of a private API can raise anything."""

    @wraps(method)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except Exception as error:
            _warn_once(f"{type(error).__name__}: {error}")
            return None

    return guarded


class _KernelCache(NullCache):
    """It looks at nothing before the first call, when all that the kernel names is defined."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @cached_property
    def _format(self) -> "CompileResultCacheImpl | None":
        """Numba's serialiser and its choice of a folder, or None if no folder can be written."""
        try:
            return CompileResultCacheImpl(self._kernel.py_func)
        except RuntimeError:
            return None

    @cached_property
    def _digest(self) -> str:
        return code_digest(self._kernel)[:_NAME_DIGITS]

    @property
    def _stem(self) -> str:
        function = self._kernel.py_func
        name = f"{function.__module__}.{function.__qualname__}".replace("<locals>", "")
        return f"{name}.{sys.implementation.cache_tag}"

    @property
    @_or_uncached
    def cache_path(self) -> str | None:
        return None if self._format is None else self._format.locator.get_cache_path()

    def _file(self, folder: str, signature: Any, codegen: Any) -> Path:
        versions = numba.__version__, llvmlite.__version__, np.__version__
        checks = vars(numba.config)["BOUNDSCHECK"]  # it is set from the environment
        target = repr((_with_fields(signature), codegen.magic_tuple(), versions, checks))
        variant = hashlib.sha256(target.encode()).hexdigest()[:_NAME_DIGITS]
        return Path(folder, f"{self._stem}-{self._digest}-{variant}.nbc")

    @_or_uncached
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if self._format is None:
            return None
        target_context.refresh()
        file = self._file(self._format.locator.get_cache_path(), sig, target_context.codegen())
        try:
            payload = pickle.loads(file.read_bytes())
        except Exception:  # missing, cut short, or naming a class that has moved
            return None
        return self._format.rebuild(target_context, payload)

    @_or_uncached
    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._format is None or not self._format.check_cachable(cres):
            return
        file = self._file(self._format.locator.get_cache_path(), sig, cres.codegen)
        unfinished = file.with_suffix(f".{uuid.uuid4().hex}.tmp")
        with contextlib.suppress(OSError):  # a full disk costs only the next process's time
            try:
                unfinished.write_bytes(dumps(self._format.reduce(cres)))
                unfinished.replace(file)
            finally:
                unfinished.unlink(missing_ok=True)
            for other in file.parent.glob(f"{self._stem}-*.nbc"):
                # The closures of one function share a name, and are all current.
                if self._digest not in other.name and not self._kernel.py_func.__closure__:
                    other.unlink(missing_ok=True)


def _with_fields(kind: Any) -> Any:
    """A signature or type, with the field names of its named tuples, which its name leaves out."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return str(kind), getattr(kind, "fields", None), [_with_fields(each) for each in members]
