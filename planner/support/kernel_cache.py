"""Where compiled kernels are kept, and when they are out of date.

numba keys a kernel on its own file alone, although the code of other files is compiled into it.
Here the key covers all the sources that a kernel could read. The cache goes to NUMBA_CACHE_DIR or
the user's cache folder, so that nothing is left in the package when it is uninstalled.
"""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

_PACKAGE = Path(__file__).parents[1]
_COMPILES = re.compile(rb"support\.compiled|^import numba", re.MULTILINE)
_IMPORT = re.compile(rb"^from planner\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def sources_key() -> str:
    """A digest of the files that define kernels, and of the package's modules that they import."""
    texts = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    used = {path for path, text in texts.items() if _COMPILES.search(text)}
    for path in list(used):
        for module, names in _IMPORT.findall(texts[path]):
            stem = _PACKAGE.joinpath(*module.decode().split("."))
            used |= {stem.with_suffix(".py"), stem / "__init__.py"}
            used |= {stem / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)}
    return hashlib.sha256(
        b"\0".join(texts[path] for path in sorted(used & texts.keys()))
    ).hexdigest()


def _keyed(locator: Any) -> Any:
    return type(locator.__name__, (locator,), {"get_source_stamp": lambda _: sources_key()})


def enable_cache(dispatcher: Any) -> None:
    """Cache a kernel on disk. If no folder can be written, each process compiles it anew."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _cache_class()(dispatcher.py_func)


@cache
def _cache_class() -> Any:
    base: Any = caching.FunctionCache
    # The locators' names differ between numba's versions, but their endings do not.
    known = base._impl_class._locator_classes
    endings = ("UserProvidedCacheLocator", "UserWideCacheLocator", "InTreeCacheLocator")
    locators = [_keyed(each) for end in endings for each in known if each.__name__.endswith(end)]
    implementation = type("Implementation", (base._impl_class,), {"_locator_classes": locators})
    return type("KernelCache", (base,), {"_impl_class": implementation})
