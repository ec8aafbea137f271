"""Four things that ``numba.njit`` has no public way to do.

- Keep one function's cache in a folder of our choice. numba's own folder goes stale when a kernel that is
  called from another file changes. Fallback: no cache.
- Compile again where a file of the cache is damaged, and carry on where it cannot be written. numba raises
  an error in both cases, on every run. Fallback: no cache.
- Leave out reference counting and the wrappers for calls from Python and C, which take most of the time to
  compile a small kernel. Fallback: they are compiled.
- Hold a lock between looking in the cache and compiling, so that workers compile each kernel once between
  them. Fallback: each compiles its own.
"""

import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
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


def _with_checksum(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(4)  # pickle ignores what follows its own end


def _make_self_healing(cache: Any) -> None:
    files = cache._cache_file
    load, save, dump, load_data = cache.load_overload, cache.save_overload, files._dump, files._load_data
    index = Path(files._index_path)

    def discard() -> None:
        # The code goes with its index, whose next entries would take the same names for other signatures.
        with suppress(OSError):
            for path in (index, *index.parent.glob(f"{index.stem}.*.nbc")):
                path.unlink(missing_ok=True)

    def load_checked_data(name: str) -> Any:
        content = index.with_name(name).read_bytes()
        if content != _with_checksum(content[:-4]):  # damaged machine code would crash the process
            raise ValueError(f"{name} is damaged")
        return load_data(name)

    def or_discard(use: Callable[..., Any]) -> Callable[..., Any]:
        def attempt(*arguments: Any) -> Any:
            try:
                return use(*arguments)
            except Exception:  # a damaged pickle can raise anything
                discard()
                return None

        return attempt

    files._dump = lambda value: _with_checksum(dump(value))
    files._load_data = load_checked_data
    cache.load_overload, cache.save_overload = or_discard(load), or_discard(save)


def njit_cached_in(folder: str | None, function: Callable[..., Any], **options: Any) -> Any:
    """Compile ``function`` lazily, with its cache in ``folder`` or nowhere."""
    config: Any = getattr(numba, "config", None)
    if folder is not None and hasattr(config, "CACHE_DIR"):
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = folder  # read while decorating, and not afterwards
        try:
            with suppress(AttributeError, RuntimeError):  # the second, if numba can write nowhere
                dispatcher: Any = numba.njit(cache=True, **options)(function)
                if str(dispatcher.stats.cache_path).startswith(folder):
                    _make_self_healing(dispatcher._cache)
                    return dispatcher
        finally:
            config.CACHE_DIR = users_folder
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
