"""Borrowing the Client that the user's program has made.

Its messages are warnings, because Python shows nothing less unless logging has been set up.
"""

import logging
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from popfit.cluster.worker_checks import path_fault, version_fault
from popfit.errors import one_line

log = logging.getLogger("popfit")

_ANSWER_SECONDS = 30.0


def active_client(urls: Iterable[str]) -> Any:
    """Return Dask's default client if its workers have this popfit and see ``urls``, or else None."""
    if "distributed" not in sys.modules:  # then there is none, and the import is slow
        return None
    from distributed import default_client, get_worker

    with suppress(ValueError):
        get_worker()
        return None  # a task that waited for tasks of its own could hold the last free thread
    try:
        client = default_client()
    except ValueError:
        return None

    def fault() -> str | None:
        if client.asynchronous:
            return "it is asynchronous"
        if not client.nthreads(callback_timeout=_ANSWER_SECONDS):
            return "it has no workers"
        return version_fault(client, callback_timeout=_ANSWER_SECONDS)

    if _is_refused(fault) or not sees_paths(client, urls):
        return None
    log.warning(
        "Using the active Dask client, at %s; give workers= or scheduler= to run elsewhere",
        client.scheduler.address,
    )
    return client


def sees_paths(client: Any, urls: Iterable[str]) -> bool:
    return not _is_refused(lambda: path_fault(client, urls, callback_timeout=_ANSWER_SECONDS))


def _is_refused(find_fault: Callable[[], str | None]) -> bool:
    try:
        fault = find_fault()
    except (OSError, AttributeError, RuntimeError) as error:  # a closed client has no scheduler to ask
        fault = f"it does not answer ({one_line(error)})"
    if fault:
        log.warning("Running on this machine, not on the active Dask client: %s", fault)
    return bool(fault)
