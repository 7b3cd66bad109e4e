"""A digest of a function's code, and of the user's own code and constants that it reaches."""

import dis
import functools
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_MOST_OBJECTS = 5000
_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF")


def is_users_own(module: ModuleType | None) -> bool:
    """Whether it is a script or a module of the user's, and not part of an installed library."""
    if module is None or module.__name__.partition(".")[0] == "planner":
        return False
    if (file := getattr(module, "__file__", None)) is None:
        return module.__name__ == "__main__"
    is_installed = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    return not (is_installed or file.startswith(sysconfig.get_path("stdlib")))


def fingerprint_of(function: Any) -> str:
    """Comments, and the rest of the script, make no difference. Lists and data are not read."""
    digest, pending = hashlib.sha256(), [function]
    seen: dict[int, Any] = {}
    while pending and len(seen) < _MOST_OBJECTS:
        thing = pending.pop()
        if thing is None or isinstance(thing, str | bytes | int | float):
            digest.update(repr(thing).encode(errors="replace"))
        elif id(thing) not in seen:
            seen[id(thing)] = thing
            pending += _parts(thing)
    return digest.hexdigest()[:16]


def _parts(thing: Any) -> Iterator[Any]:
    if isinstance(thing, tuple):
        yield from thing
    elif isinstance(thing, CodeType):
        yield from (thing.co_code, thing.co_consts, thing.co_names)
    elif isinstance(thing, functools.partial):
        yield from (thing.func, thing.args, *thing.keywords.items())
    elif inspect.ismethod(thing):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, ModuleType):
        if is_users_own(thing) and thing.__name__ != "__main__":
            with suppress(OSError):
                yield Path(thing.__file__ or "").read_bytes()
    elif inspect.isfunction(thing):
        if thing.__module__ not in sys.modules or is_users_own(sys.modules[thing.__module__]):
            yield from _reached(thing)
    elif is_users_own(sys.modules.get((kind := _class_of(thing)).__module__)):
        for base in kind.__mro__[:-1]:
            yield from (v for k, v in vars(base).items() if k[:2] != "__" or inspect.isfunction(v))


def _class_of(thing: Any) -> type:
    return thing if isinstance(thing, type) else type(thing)


def _reached(function: Any) -> Iterator[Any]:
    """Its code and defaults, and the outer names that it reads. One that it sets is a counter."""
    yield from (function.__code__, function.__defaults__, *(function.__kwdefaults__ or {}).items())
    outer, codes = dict(function.__globals__), [function.__code__]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            outer[name] = cell.cell_contents
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    steps = [step for code in codes for step in dis.get_instructions(code)]
    assigned = {step.argval for step in steps if step.opname in _ASSIGNMENTS}
    read = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"))
    yield from (outer.get(name) for name in dict.fromkeys(read) if name not in assigned)
