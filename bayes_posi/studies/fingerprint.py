"""Stand-ins for values and functions: the same in every process, and changed by any edit."""

import copyreg
import hashlib
import io
import sys
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from bayes_posi._support.errors import outside_the_package
from bayes_posi.studies import user_code

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
# What a function prints to or waits on does not change its numbers.
_PLUMBING = (io.IOBase, type(threading.Lock()), type(threading.RLock()))
_OPAQUE = (staticmethod, classmethod, type(cache(len)))
_CODE_PARTS = (
    *("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_exceptiontable"),
    *("co_argcount", "co_posonlyargcount", "co_kwonlyargcount"),
)


def fingerprint(value: Any) -> Any:
    """A stand-in in JSON's types. For plain data the stores rely on it, so it must not change."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping) and not callable(value):
        return {str(key): fingerprint(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple) and not callable(value):
        return [fingerprint(item) for item in value]
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return _hash(repr(value.shape).encode() + value.tobytes())
    walk = _Walk()
    digest = walk.digest(value)
    if walk.unreadable:
        warnings.warn(
            f"Your function uses a {walk.unreadable}, whose state cannot be recorded, so its "
            "stored replications are never reused. To resume, keep that object out of it.",
            stacklevel=outside_the_package(),
        )
    if callable(value) or walk.needed:
        return digest
    return _hash(cloudpickle.dumps(value))


def user_modules(value: Any) -> list[ModuleType]:
    """The user's own modules from which `value` takes code."""
    walk = _Walk()
    walk.digest(value)
    return [sys.modules[name] for name in sorted(walk.modules) if name in sys.modules]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class _Walk:
    """A digest of all that a value leads to. It follows the user's code, and names a library's.

    Attributes:
        needed: Whether it met something that a pickle would miss, or record in no fixed way.
    """

    def __init__(self) -> None:
        self.modules: set[str] = set()
        self.needed, self.unreadable = False, ""
        # Each value is held, so that no other can take its id.
        self._seen: dict[int, tuple[Any, str]] = {}
        self._depth = 0

    def digest(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {self._depth}"
            self._depth += 1
            try:
                parts = [self.digest(part) for part in self._parts(value)]
            except Exception:  # whatever cannot be pickled: sockets, generators, ...
                self.needed, self.unreadable = True, type(value).__name__
                parts = [uuid.uuid4().hex]
            self._depth -= 1
            self._seen[id(value)] = value, _hash(repr([type(value).__name__, parts]).encode())
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return list(value)
        if kind in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            self.needed |= not all(isinstance(item, int | float) for item in value)
            return [kind, *sorted(self._apart(item) for item in value)]
        if kind is np.ndarray:
            self.needed |= value.dtype.hasobject and self._depth == 1
            content = value.tolist() if value.dtype.hasobject else _hash(value.tobytes())
            return [str(value.dtype), value.shape, content]
        if isinstance(value, pd.DataFrame):
            return [value.columns, value.index, *(column.array for _, column in value.items())]
        if isinstance(value, pd.Series):
            return [value.name, value.index, value.array]
        if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
            return [repr(value.dtype), list(getattr(value, "names", ())), np.asarray(value)]
        if isinstance(value, _PLUMBING) and not isinstance(value, io.StringIO | io.BytesIO):
            self.needed = True
            return []
        return self._code_parts(value) or self._object_parts(value)

    def _apart(self, item: Any) -> str:
        """A set has no fixed order, so no member's digest may depend on those before it."""
        if type(item) in _ATOMS:
            return repr(item)
        seen = self._seen.copy()
        try:
            return self.digest(item)
        finally:
            self._seen = seen

    def _code_parts(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            return [getattr(value, part) for part in _CODE_PARTS]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, type):
            if not user_code.is_own_class(value):
                return [value.__module__.partition(".")[0], value.__qualname__]
            self._meet(value.__module__)
            return [value.__qualname__, value.__bases__, user_code.members(value)]
        if isinstance(value, ModuleType):
            if not user_code.is_own_module(value):
                return [value.__name__]
            self._meet(value.__name__)
            return [user_code.members(value)]
        return []

    def _function_parts(self, function: FunctionType) -> list[Any]:
        parts: list[Any] = [function.__qualname__]
        if not user_code.is_own_file(function.__code__.co_filename):
            package = function.__globals__.get("__name__", "").partition(".")[0]
            # This package's own changes are told by its corrections, which keep a study's key.
            parts += [package] if package == "bayes_posi" else [package, function.__code__]
            if user_code.is_known_by_name(function):
                return parts
            named = user_code.closure(function)
        else:
            self._meet(function.__module__)
            parts.append(function.__code__)
            named = user_code.closure(function) | user_code.globals_of(function)
        attributes = user_code.attribute_names(function.__code__)
        used = {name: self._used(value, attributes, ()) for name, value in named.items()}
        return [*parts, function.__defaults__, function.__kwdefaults__, vars(function), used]

    def _used(self, value: Any, attributes: list[str], within: tuple[Any, ...]) -> Any:
        """Of a user's module, only what the function mentions, if it mentions anything."""
        if not (isinstance(value, ModuleType) and user_code.is_own_module(value)):
            return value
        self._meet(value.__name__)
        mentioned = [name for name in attributes if name in vars(value)]
        if value in within:
            return value.__name__
        inner = (*within, value)
        return {
            name: self._used(vars(value)[name], attributes, inner) for name in mentioned
        } or value

    def _object_parts(self, value: Any) -> list[Any]:
        """What pickle would save, and the function inside a wrapper that it cannot see into."""
        kind = type(value)
        is_opaque = kind in _OPAQUE or kind.__module__.startswith("jax")
        if is_opaque and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        reduce = copyreg.dispatch_table.get(kind)  # type: ignore[attr-defined]
        saved = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(saved, str):
            return [saved, getattr(value, "__module__", None)]
        return [list(part) if isinstance(part, Iterator) else part for part in saved]

    def _meet(self, module: str) -> None:
        self.needed = True
        if module in sys.modules and user_code.is_own_module(sys.modules[module]):
            self.modules.add(module)
