"""Three things that ``numba.njit`` has no public way to do.

- Keep one function's cache in a folder of our choice. numba's own folder goes stale when a kernel that is
  called from another file changes. Fallback: no cache.
- Leave out reference counting and the wrappers for calls from Python and C, which take most of the time to
  compile a small kernel. Fallback: they are compiled.
- Hold a lock between looking in the cache and compiling, so that workers compile each kernel once between
  them. Fallback: each compiles its own.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numba

WITHOUT_C_WRAPPER = {"no_cfunc_wrapper": True}
ONLY_FOR_KERNELS = {"_nrt": False, "no_cpython_wrapper": True, **WITHOUT_C_WRAPPER}


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Keep those of the private ``options`` that this numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def njit_cached_in(folder: str | None, function: Callable[..., Any], **options: Any) -> Any:
    """Compile ``function`` lazily, with its cache in ``folder`` or nowhere."""
    config: Any = getattr(numba, "config", None)
    if folder is not None and hasattr(config, "CACHE_DIR"):
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = folder  # read while decorating, and not afterwards
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        finally:
            config.CACHE_DIR = users_folder
        if str(getattr(getattr(dispatcher, "stats", None), "cache_path", "")).startswith(folder):
            return dispatcher
    return numba.njit(**options)(function)


def compile_within(dispatcher: Any, context: Callable[[], AbstractContextManager[Any]]) -> None:
    """Make ``dispatcher`` enter ``context()`` whenever it loads or compiles a signature."""
    try:
        from numba.core.compiler_lock import global_compiler_lock

        load_or_compile = dispatcher.compile
    except (ImportError, AttributeError):
        return

    def compile_signature(signature: Any) -> Any:
        # numba's lock comes first, or two threads could each wait for the lock that the other holds.
        with global_compiler_lock, context():
            return load_or_compile(signature)

    dispatcher.compile = compile_signature
