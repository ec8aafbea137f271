"""What is slow to make and the same for every run is kept on disk, in a folder that may be deleted."""

import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, lru_cache, wraps
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from popfit.support.numerics.pruning import mark_in_use, remove_unused

Tables = TypeVar("Tables", bound=tuple[Any, ...])
_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"from popfit\.([\w.]+) import (\([^)]*|.*)")
_WORD = re.compile(r"\w+")


def kernel_sources() -> dict[Path, bytes]:
    """Read the files that kernels are compiled from, and all of popfit's that those import."""
    sources = {}
    pending = [*Path(__file__).parent.glob("*.py"), *_PACKAGE.rglob("*_kernels.py")]
    while pending:
        if (path := pending.pop()) not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for module, names in _IMPORT.findall(sources[path].decode()):
                imported = _PACKAGE.joinpath(*module.split("."))
                pending += [
                    imported.with_suffix(".py"),
                    *(imported / f"{n}.py" for n in _WORD.findall(names)),
                ]
    return dict(sorted(sources.items()))


@cache
def cache_folder() -> str | None:
    """Return a writable folder named after the kernels' source, or None if there is none.

    numba notices edits only in a function's own file, not in those it calls into or reads from.
    """
    digest = hashlib.sha256(b"".join(kernel_sources().values())).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache, _PACKAGE / "__pycache__"]):
        folder = Path(root) / "popfit" / digest
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        mark_in_use(folder)
        with suppress(OSError):
            versions = folder.parent.glob("[0-9a-f]" * len(digest))
            remove_unused(other for other in versions if other != folder)
        return str(folder)
    return None


@cache
def announce_compiling() -> None:
    logging.getLogger("popfit").info("Compiling kernels: about half a minute, on first use only")


def compiled_since(moment: float) -> bool:
    """Return whether a process that shares the folder has put a kernel there since ``moment``."""
    folder = cache_folder()
    with suppress(OSError):
        return folder is not None and any(
            file.stat().st_mtime > moment for file in Path(folder).glob("*/*.nbi")
        )
    return False


@contextmanager
def process_lock(name: str) -> Iterator[None]:
    """Hold a lock, so that one process makes ``name`` while the others wait for it.

    Without file locks, each makes its own.
    """
    with ExitStack() as stack:
        if (folder := cache_folder()) and sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                fcntl.flock(stack.enter_context(Path(folder, f"{name}.lock").open("a")), fcntl.LOCK_EX)
        yield


def disk_cached(package: str) -> Callable[[Callable[[str], Tables]], Callable[[str], Tables]]:
    """Cache on disk the small tables that a function makes.

    This is for a ``package`` that takes longer to import than a fit takes.
    """

    def decorate(make: Callable[[str], Tables]) -> Callable[[str], Tables]:
        @lru_cache(maxsize=16)
        @wraps(make)
        def load(name: str) -> Any:
            if (folder := cache_folder()) is None:
                return make(name)
            source = Path(make.__code__.co_filename).read_bytes()
            digest = hashlib.sha256(f"{metadata.version(package)} {name}".encode() + source).hexdigest()
            path = Path(folder, f"{make.__name__}-{digest[:16]}.npz")
            # A zip file has checksums, so one that is damaged in any way is simply made again.
            with suppress(Exception), path.open("rb") as stream:
                return tuple(np.load(stream).values())
            tables = make(name)
            with suppress(OSError):
                np.savez(path, *tables)
            return tables

        return load

    return decorate
