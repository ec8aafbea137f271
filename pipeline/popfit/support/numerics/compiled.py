"""The decorators that compile kernels, with a cache that cannot go stale."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from numba.core import event
from numba.extending import overload

from popfit.support.compat import numba_dispatch
from popfit.support.numerics.cache import announce_compiling, cache_folder, process_lock

Function = TypeVar("Function", bound=Callable[..., Any])

_OUTER = numba_dispatch.known_options(numba_dispatch.WITHOUT_C_WRAPPER)
_INNER = numba_dispatch.known_options(numba_dispatch.ONLY_FOR_KERNELS)


class _Announcer(event.Listener):
    """Hears nothing of a kernel that is loaded from the cache."""

    def on_start(self, event: Any) -> None:
        announce_compiling()

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def _compiling(name: str) -> Iterator[None]:
    """Let workers that share the cache compile each kernel once. A kernel's turn holds those it calls."""
    with process_lock(name), event.install_listener("numba:compile", _Announcer()):
        yield


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba_dispatch.njit_cached_in(
        cache_folder(), function, nogil=True, error_model="numpy", **options
    )
    numba_dispatch.compile_within(compiled, partial(_compiling, f"{function.__module__}.{function.__name__}"))
    return compiled


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL. Sums keep their written order."""
    return _compile(function, fastmath={"contract"}, **_OUTER)


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that allocates nothing, without reference counting. Only kernels may call it."""
    return _compile(function, fastmath={"contract"}, **_INNER)


def inlined_kernel(function: Function) -> Function:
    """Compile an inner kernel into each of its callers."""
    return _compile(function, fastmath={"contract"}, forceinline=True, **_INNER)


def implementing(generic: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Make a function what kernels get for ``generic``, when its first argument is a named tuple of a kind.

    A kernel that was passed the function instead could not be cached.
    """

    def register(function: Function) -> Function:
        def choose(first: Any, *_: Any) -> Function | None:
            return function if first.instance_class is kind else None

        options: Any = {"error_model": "numpy", "fastmath": {"contract"}, **_INNER}
        overload(generic, jit_options=options, strict=False)(choose)
        return function

    return register


def reduction_kernel(function: Function) -> Function:
    """Compile a kernel whose sums the compiler may reorder, which lets it vectorise them."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"}, **_OUTER)
