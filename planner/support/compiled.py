"""The decorator of compiled kernels. Importing numba is slow, so import kernels only as needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from planner.support.kernel_cache import enable_cache
from planner.support.linking import PartCompiler, WholeCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INTERNAL: dict[str, Any] = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "pipeline_class": PartCompiler,
}


def _cached(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, **options)(function)
    if dispatcher is not function:  # As it is with NUMBA_DISABLE_JIT.
        enable_cache(dispatcher)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, release the GIL, and divide by zero as NumPy does."""
    return _cached(function, error_model="numpy")


def whole(function: _Function) -> _Function:
    """A kernel that is made of parts."""
    return _cached(function, error_model="numpy", pipeline_class=WholeCompiler)


def inlined(function: _Function) -> _Function:
    """For a small helper in a kernel's inner loop, where a call would cost more than its work."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def part(function: _Function) -> _Function:
    """For a part of a large kernel, which allocates nothing and is inlined by LLVM.

    Without reference counts, a tuple of many arrays costs nothing to pass.
    """
    return cast(_Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def subroutine(function: _Function) -> _Function:
    """A `part` that is long or seldom used, and is called. It must not inherit `forceinline`."""
    return cast(_Function, numba.njit(forceinline=False, **_INTERNAL)(function))


def reducing(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they use the processor's vector units."""
    return _cached(function, fastmath={"reassoc", "contract"})
