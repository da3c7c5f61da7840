"""The digest of a callable that is all that some stores hold: version 1 of the fingerprint.

It is part of the store's format, so nothing here may change. It rests on bytecode, on the modules
that our names had in release 0.1.0, and on the attributes that our objects had there.
"""

import hashlib
import uuid
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sweep.callables.shipping import home_module, is_ours, is_users_function, is_users_module
from sweep.callables.syntax import names_used

_NAMES_BY_MODULE = {
    "solvers.bases.base": "Basis",
    "solvers.bases.chebyshev": "Chebyshev",
    "solvers.bases.fourier": "Fourier",
    "solvers.bases.legendre": "Legendre",
    "solvers.bases.wavelet": "Wavelet",
    "solvers.calculator": "information_complexity required_nodes singular_number_bound",
    "solvers.errors": "NotApplicable SingularError",
    "solvers.fitting": "Fit cubature_weights fit",
    "solvers.functions.base": "Function TensorFunction",
    "solvers.nodes.base": "NodeType Nodes",
    "solvers.registry": "register",
    "solvers.single": "trial",
    "solvers.space": "Space",
    "sweep.api": "open run",
    "sweep.rare.api": "rare_failure_probability",
    "sweep.statistics.failures": "failure_probability",
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
_SPACE = "d s basis norm anisotropy order system axis_factors smoothness"
_ATTRIBUTES = dict.fromkeys(("Chebyshev", "Fourier", "Legendre", "Wavelet"), "norm order")
_ATTRIBUTES |= {"Fit": "space coefficients", "Space": _SPACE}


class FingerprintV1(NamedTuple):
    # More than one where a `Space` takes part: its cached ordering counted, if it had been used.
    digests: list[str]
    unseen: str  # a part of the callable that the digest leaves out, if there is one


def fingerprint_v1(value: Any) -> FingerprintV1:
    walk = _Walk(with_ordering=None)
    try:
        digests = [walk.digest(value)]
    except ValueError:  # at a variable that was never assigned; no store holds such a function
        return FingerprintV1([uuid.uuid4().hex], "")
    if walk.met_a_space:
        digests += [_Walk(with_ordering).digest(value) for with_ordering in (False, True)]
    return FingerprintV1(list(dict.fromkeys(digests)), walk.unseen)


class _Walk:
    def __init__(self, with_ordering: bool | None) -> None:
        self._with_ordering = with_ordering  # None: for each space that has it now
        self._seen: dict[int, tuple[Any, str]] = {}
        self.met_a_space = False
        self.unseen = ""

    def digest(self, value: Any) -> str:
        if value is None or isinstance(value, int | float | complex | str | bytes):
            data = repr(value).encode()
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            data = f"{value.dtype}{value.shape}".encode() + value.tobytes()
        elif id(value) in self._seen:
            return self._seen[id(value)][1]
        else:
            self._seen[id(value)] = (value, "cycle")  # Holding the value keeps its id from reuse.
            self.unseen = self.unseen or _unseen(value)
            parts = [self.digest(part) for part in self._parts(value)]
            data = " ".join(sorted(parts) if isinstance(value, set | frozenset) else parts).encode()
            self._seen[id(value)] = (value, hashlib.sha256(data).hexdigest())
        return hashlib.sha256(data).hexdigest()

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple | set | frozenset):
            return list(value)
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, FunctionType | type | ModuleType):
            return _definition(value)
        if isinstance(value, property):
            return [value.fget]
        if hasattr(value, "__wrapped__"):
            return [type(value), value.__wrapped__]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            return [type(value)]
        if isinstance(recipe, str):
            return [recipe]
        parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        if is_ours(type(value).__module__) and type(value).__name__ in _ATTRIBUTES:
            parts[2] = self._state(value)
        return parts

    def _state(self, value: Any) -> dict[str, Any]:
        names = _ATTRIBUTES[type(value).__name__]
        state = {name: getattr(value, name) for name in names.split()}
        if names == _SPACE:
            self.met_a_space = True
            if value.gamma is not None:
                state["gamma"] = value.gamma
            if "ordering" in vars(value) if self._with_ordering is None else self._with_ordering:
                own = value.smoothness if value.system.order_depends_on_s else value.axis_factors
                state["ordering"] = value.system, (1.0,) if value.d == 1 else own
        return state


def _definition(value: FunctionType | type | ModuleType) -> list[Any]:
    module = getattr(value, "__module__", "")
    if is_ours(module):
        name = value.__qualname__
        named = [_MODULES.get(name.partition(".")[0], module), name]
        return [*named, []] if isinstance(value, FunctionType) else named
    is_users = is_users_module(home_module(value))
    if isinstance(value, FunctionType):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        if not is_users:
            return [module, value.__qualname__, closure]
        names = names_used(value.__code__, "LOAD_GLOBAL", "LOAD_NAME")
        used = {name: value.__globals__.get(name) for name in names}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
    if not is_users:
        return [module, value.__name__]
    members = {
        name: member
        for name, member in vars(value).items()
        if not name.startswith("__") or isinstance(member, FunctionType)
    }
    return [getattr(value, "__bases__", ()), members]


def _unseen(value: Any) -> str:
    """What `_parts` leaves out of this object, although it may affect the values."""
    if isinstance(value, FunctionType):
        if not is_users_module(home_module(value)):
            wraps_a_library = is_users_function(value)
            return f"the code that wraps {value.__name__}" if wraps_a_library else ""
        attributes = [name for name in vars(value) if not name.startswith("__")]
        return f"the attribute {value.__name__}.{attributes[0]}" if attributes else ""
    if isinstance(value, property):
        return "the setter of a property" if value.fset else ""
    if isinstance(value, type):
        call = vars(value).get("__call__")
        hidden = call is not None and not isinstance(call, FunctionType)
        return (
            f"{value.__name__}.__call__" if hidden and is_users_module(home_module(value)) else ""
        )
    if isinstance(value, ModuleType) or not hasattr(value, "__wrapped__"):
        return ""
    holds_data = isinstance(value, partial | MethodType | np.vectorize) or is_users_module(
        home_module(type(value))
    )
    return f"the data of a wrapper of type {type(value).__name__}" if holds_data else ""
