"""Removing the folders of the cache that no installed version uses any more."""

import os
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

_KEPT_SECONDS = 30 * 86400
_IN_USE = "in-use.lock"


def _lock(descriptor: int, is_shared: bool) -> None:
    """Raise ``BlockingIOError`` if another process is in the way. Some file systems have no locks."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass


def mark_in_use(folder: Path) -> None:
    """Date the folder, and hold it until this process ends."""
    with suppress(OSError):
        os.utime(folder)
    with suppress(OSError):
        _lock(os.open(folder / _IN_USE, os.O_RDWR | os.O_CREAT, 0o666), is_shared=True)


def _is_used_since(folder: Path, moment: float) -> bool:
    """Older releases do not date their folder, so the reading of any file counts too."""
    return folder.stat().st_mtime > moment or any(
        max(path.stat().st_atime, path.stat().st_mtime) > moment
        for path in folder.rglob("*")
        if path.is_file()
    )


def remove_unused(folders: Iterable[Path]) -> None:
    """Remove those that no process holds, and that none has used for a month."""
    for folder in folders:
        with suppress(OSError), ExitStack() as stack:
            if folder.is_symlink() or _is_used_since(folder, time.time() - _KEPT_SECONDS):
                continue
            if (folder / _IN_USE).exists():
                _lock(stack.enter_context((folder / _IN_USE).open("r+")).fileno(), is_shared=False)
            shutil.rmtree(folder, ignore_errors=True)
