"""Which code is the user's own, and which names it reads."""

import dis
import importlib.util
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

_SLOTS = (GetSetDescriptorType, MemberDescriptorType)


@cache
def is_own_file(name: str) -> bool:
    """Whether a file is the user's: not Python's, an installed package's, or this one's."""
    if name.startswith("<"):  # typed at a prompt, or made by exec
        return not name.startswith("<frozen")
    libraries: list[Any] = [
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        Path(__file__).parents[1],
    ]
    path = Path(os.path.realpath(name))
    installed = {"site-packages", "dist-packages"} & set(path.parts) or _is_recorded(path)
    return not (installed or any(path.is_relative_to(os.path.realpath(f)) for f in libraries))


def _is_recorded(path: Path) -> bool:
    """Whether an installer put it here, as `pip install --target` does."""
    top = next((part for part in (path, *path.parents) if not _is_package(part.parent)), path)
    return any(
        f"\n{path.relative_to(top.parent).as_posix()}," in f"\n{record.read_text('utf-8')}"
        for record in top.parent.glob("*.dist-info/RECORD")
    )


def _is_package(folder: Path) -> bool:
    return (folder / "__init__.py").exists()


def is_own_module(module: ModuleType) -> bool:
    facts = vars(module)
    place = facts.get("__file__") or next(iter(facts.get("__path__", ())), None)
    if module.__name__ == "__main__" or not place:
        return module.__name__.partition(".")[0] not in sys.stdlib_module_names
    return is_own_file(place)


def is_own_class(kind: type) -> bool:
    has_python_code = any(isinstance(member, FunctionType) for member in vars(kind).values())
    module = sys.modules.get(kind.__module__)
    if module is None or kind.__module__ in ("builtins", "abc", "types"):  # made by exec
        return has_python_code and not is_known_by_name(kind)
    return is_own_module(module)


def is_known_by_name(value: Any) -> bool:
    """Whether a library offers just this function or class under its name."""
    module = sys.modules.get(value.__module__)
    if module is None or is_own_module(module):
        return False
    found: Any = module
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def members(owner: type | ModuleType) -> dict[str, Any]:
    """The owner's attributes, without the bookkeeping that Python adds, some of it on use."""
    return {
        name: value
        for name, value in sorted(vars(owner).items())
        if not isinstance(value, _SLOTS)
        and name != "_abc_impl"
        and (not name.startswith("__") or callable(value) or isinstance(value, classmethod))
    }


def closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def globals_of(function: FunctionType) -> dict[str, Any]:
    """The globals that it or its inner functions read, and the user's modules that they import."""
    found, known = {}, function.__globals__
    for code in _nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for k, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in known:
                found[step.argval] = known[step.argval]
            elif step.opname == "IMPORT_NAME":
                level, names = steps[k - 2].argval, steps[k - 1].argval
                with suppress(ImportError, ValueError):  # the run itself will report it
                    if level or _is_own_package(step.argval.partition(".")[0]):
                        module = __import__(step.argval, known, None, names, level)
                        found[f"import {step.argval} {names}"] = module
    return found


def attribute_names(code: CodeType) -> list[str]:
    """The names that the code reads, and its strings, which `getattr` may be given."""
    names = {name for inner in _nested(code) for name in (*inner.co_names, *_strings(inner))}
    return sorted(name for name in names if not name.startswith("__"))


def _strings(code: CodeType) -> list[str]:
    return [constant for constant in code.co_consts if isinstance(constant, str)]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _is_own_package(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    places = spec and ([spec.origin] if spec.has_location else spec.submodule_search_locations)
    return any(is_own_file(str(place)) for place in places or ())
