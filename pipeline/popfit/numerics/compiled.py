"""The decorators that compile kernels, with a cache that cannot go stale."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from popfit.numerics.cache import announce_compiling, cache_folder, in_turn

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Hears nothing of a kernel that is loaded from the cache."""

    def on_start(self, event: Any) -> None:
        announce_compiling()

    def on_end(self, event: Any) -> None:
        pass


def _compile_in_turn(function: Function, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Workers that share the cache then compile each kernel once. A kernel's turn holds those it calls."""
    name = f"{function.__module__}.{function.__name__}"
    with global_compiler_lock, in_turn(name), event.install_listener("numba:compile", _Announcer()):
        return load_or_compile(signature)


def _compile(function: Function, **options: Any) -> Function:
    folder = cache_folder()
    # numba reads this setting while decorating; other packages keep their own.
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""  # type: ignore[attr-defined]
    try:
        compiled = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(function)
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
    if hasattr(compiled, "compile"):
        compiled.compile = partial(_compile_in_turn, function, compiled.compile)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. Sums keep their written order."""
    return _compile(function, fastmath={"contract"}, no_cfunc_wrapper=True)


# Wrappers for calls from Python take most of the time to compile a small kernel.
_INNER = {"fastmath": {"contract"}, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so is spared reference counting. Only kernels may call it."""
    return _compile(function, **_INNER)


def inlined_kernel(function: Function) -> Function:
    """An inner kernel that is always compiled into its caller."""
    return _compile(function, forceinline=True, **_INNER)


def reduction_kernel(function: Function) -> Function:
    """A kernel whose sums the compiler may reorder, which lets it vectorise them."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"}, no_cfunc_wrapper=True)
