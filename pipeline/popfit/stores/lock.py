"""One writer per store, with nothing to clean up after a kill.

On one machine the kernel's file lock decides. Across machines and on object stores, where there is
none to trust, the holder renews a lease in the same file, and a lease that is not renewed lapses.
A writer that was only asleep may then have lost its store, so it looks at the lease before each write.
"""

import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from popfit.errors import PopfitError, is_io_error
from popfit.support.files.locations import is_local, read_file, remove, write_file

LEASE_SECONDS = 60.0
_SETTLE_SECONDS = 0.3


@dataclass(frozen=True)
class Lease:
    """The right to write the store at ``url``, and its stages."""

    url: str
    token: str

    def refuse_if_taken(self, must_exist: bool = False) -> None:
        """Raise if another run has the store. A worker's view of a shared disk may lack a new file."""
        try:
            token = json.loads(read_file(self.url + ".lock"))["token"]
        except FileNotFoundError:
            token = None if must_exist else self.token
        except (ValueError, KeyError, TypeError):
            return  # caught in the middle of a renewal
        if token != self.token:
            raise LeaseLostError(
                f"{self.url}: another run has taken it over, so this one has stopped writing; "
                "popfit status shows how far it is"
            )


class LeaseLostError(PopfitError):
    """The store has passed to another writer."""


_held: dict[str, Lease] = {}  # by this process


def stage_folder(url: str) -> str:
    """Return the folder in which a store's updates are built, which its lease covers too."""
    parent, _, name = url.rpartition("/")
    return f"{parent}/.{name}.update"


def lease_on(url: str) -> Lease | None:
    """Find this process's lease on the store that ``url`` is, or is a part or a stage of."""
    for store, lease in list(_held.items()):
        if f"{url}/".startswith((f"{store}/", f"{stage_folder(store)}/")):
            return lease
    return None


def confirm_held(url: str) -> None:
    """Raise if this process had a lease on the store and has lost it."""
    if lease := lease_on(url):
        lease.refuse_if_taken(must_exist=True)


def _read_lease(url: str) -> dict[str, Any]:
    try:
        lease = json.loads(read_file(url + ".lock"))
    except (OSError, ValueError):
        return {}
    return lease if isinstance(lease, dict) and {"host", "pid", "started", "renewed"} <= lease.keys() else {}


def holder(url: str) -> str | None:
    """Describe who is writing the store, if anyone."""
    if not (lease := _read_lease(url)):
        return None
    who = f"process {lease['pid']} on {lease['host']}"
    if lease["host"] != socket.gethostname():
        remaining = LEASE_SECONDS - (time.time() - lease["renewed"])
        return f"{who}; if that run is dead, its lock lapses in {remaining:.0f} s" if remaining > 0 else None
    if lease["pid"] == os.getpid() and url not in _held:
        return None  # an earlier run of this process, whose bucket refused to delete the lock
    with suppress(psutil.Error):
        process = psutil.Process(lease["pid"])
        if abs(process.create_time() - lease["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            return who
    return None


def _busy(url: str) -> PopfitError:
    return PopfitError(
        f"{url}: another run is writing it ({holder(url) or 'a process that has just started'})"
    )


def _kernel_lock(url: str, descriptor: int) -> bool:
    """Take the kernel's file lock, and return whether the file system could give one."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder removes the file as it leaves, and a lock on a removed file excludes no one.
        if not os.path.samestat(os.fstat(descriptor), Path(url + ".lock").stat()):
            raise _busy(url)
    except (BlockingIOError, FileNotFoundError):
        raise _busy(url) from None
    except OSError:
        return False
    return True


def _write_lease(lease: Lease, descriptor: int | None) -> None:
    record = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "token": lease.token,
        "renewed": time.time(),
    }
    content = json.dumps(record).ljust(512).encode()
    if descriptor is None:
        write_file(lease.url + ".lock", content)
    else:
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, content)
        os.fsync(descriptor)


def _keep_renewing(lease: Lease, descriptor: int | None, finished: threading.Event) -> None:
    while not finished.wait(LEASE_SECONDS / 6):
        try:
            lease.refuse_if_taken(must_exist=True)
            _write_lease(lease, descriptor)
        except LeaseLostError:
            return
        except Exception as error:
            if not (is_io_error(error) or isinstance(error, PopfitError)):
                raise


def _release(lease: Lease) -> None:
    """Remove the lock, unless it is now another run's. One that cannot be removed lapses."""
    with suppress(OSError, PopfitError):
        lease.refuse_if_taken()
        remove(lease.url + ".lock")


@contextmanager
def locked(url: str) -> Iterator[None]:
    """Hold a store's lock and renew its lease, or raise if another run is writing it."""
    lease = Lease(url, uuid.uuid4().hex)
    with ExitStack() as stack:
        descriptor = None
        if is_local(url):
            Path(url).parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(url + ".lock", os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
        exclusive = descriptor is not None and _kernel_lock(url, descriptor)
        if url in _held or holder(url):
            raise _busy(url)
        _write_lease(lease, descriptor)
        if not exclusive:
            time.sleep(_SETTLE_SECONDS)  # of two runs that raced, the later writer wins
            if _read_lease(url).get("token") != lease.token:
                raise _busy(url)
        _held[url] = lease
        finished = threading.Event()
        keeper = threading.Thread(target=_keep_renewing, args=(lease, descriptor, finished), daemon=True)
        keeper.start()
        try:
            yield
        finally:
            finished.set()
            keeper.join()
            _release(lease)
            del _held[url]
