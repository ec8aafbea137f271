"""Errors of a network, a shared disk or an overloaded machine, which a later try may not meet."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from popfit.errors import causes, is_shortage

Result = TypeVar("Result")

PAUSES = (0.1, 0.5, 2.0)  # seconds between tries
_NAMES = "EIO ESTALE EAGAIN EBUSY ENETDOWN ENETUNREACH EHOSTDOWN EHOSTUNREACH EREMOTEIO ENOTCONN"
_CODES = {code for code, name in errno.errorcode.items() if name in _NAMES.split()}
# By name, since botocore and aiohttp need not be installed.
_CLASSES = {
    "ConnectionError",
    "TimeoutError",
    "HTTPClientError",
    "ClientConnectionError",
    "ClientPayloadError",
}


def transient_cause(error: BaseException) -> BaseException | None:
    """Find the transient error, if any, in a chain of causes: readers wrap errors in their own."""
    for cause in causes(error):
        class_names = {kind.__name__ for kind in type(cause).__mro__}
        if getattr(cause, "errno", None) in _CODES or class_names & _CLASSES or is_shortage(cause):
            return cause
    return None


def raise_if_transient(error: BaseException) -> None:
    """Re-raise a transient error, which must not be taken to mean that a file's content is wrong."""
    if transient_cause(error):
        raise error


def with_retries(attempt: Callable[[], Result]) -> Result:
    """Call ``attempt``, and again after each pause while it fails with a transient error."""
    for pause in PAUSES:
        try:
            return attempt()
        except Exception as error:
            if not transient_cause(error):
                raise
        time.sleep(pause)
    return attempt()
