"""Keeping one broken TLS connection from breaking the others.

Newer Pythons leave its error in OpenSSL's queue, where a sound connection of the same thread then finds it
(python/cpython#148594). A scheduler would lose its client whenever a worker retired.
"""

import ssl
from contextlib import suppress
from functools import cache
from typing import Any


@cache
def clear_errors_on_close() -> None:
    from tornado.iostream import SSLIOStream

    context, close = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), SSLIOStream.close_fd

    def close_fd(stream: Any) -> None:
        close(stream)
        with suppress(ssl.SSLError):
            context.set_ciphers("none")  # its failure is the one way that Python offers to empty the queue

    SSLIOStream.close_fd = close_fd  # type: ignore[method-assign, assignment]
