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
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def passing_cause(error: BaseException) -> BaseException | None:
    """Readers turn errors into messages of their own, so the whole chain is searched."""
    for cause in _causes(error):
        if getattr(cause, "errno", None) in _CODES or _CLASSES & {
            kind.__name__ for kind in type(cause).__mro__
        }:
            return cause
    return None


def raise_if_passing(error: BaseException) -> None:
    """For code that would take any error to mean that the content is not what it hoped for."""
    if passing_cause(error):
        raise error


def patiently(attempt: Callable[[], Result]) -> Result:
    for pause in PAUSES:
        try:
            return attempt()
        except Exception as error:
            if not passing_cause(error):
                raise
        time.sleep(pause)
    return attempt()
