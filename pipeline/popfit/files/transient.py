"""Errors of a network or a shared disk, which a later try may not meet."""

import errno
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

Result = TypeVar("Result")

PAUSES = (0.1, 0.5, 2.0)  # seconds between tries
_NAMES = "EIO ESTALE EAGAIN EBUSY ENETDOWN ENETUNREACH EHOSTDOWN EHOSTUNREACH EREMOTEIO ENOTCONN ENFILE"
_CODES = {code for code, name in errno.errorcode.items() if name in _NAMES.split()}
# By name, since botocore and aiohttp need not be installed.
_CLASSES = {
    "ConnectionError",
    "TimeoutError",
    "HTTPClientError",
    "ClientConnectionError",
    "ClientPayloadError",
}


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()  # a chain of causes can be a cycle
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def transient_cause(error: BaseException) -> BaseException | None:
    """Find the transient error, if any, in a chain of causes: readers wrap errors in their own."""
    for cause in _causes(error):
        class_names = {kind.__name__ for kind in type(cause).__mro__}
        if getattr(cause, "errno", None) in _CODES or class_names & _CLASSES:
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
