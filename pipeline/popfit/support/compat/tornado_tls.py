"""Keeping one broken TLS connection from breaking the others, by wrapping tornado's ``close_fd``.

Newer Pythons leave its error in OpenSSL's queue, where a sound connection of the same thread then finds it
(python/cpython#148594). A scheduler would lose its client whenever a worker retired. Fallback: that may
happen, and the command is repeated.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def tls_errors_cleared_on_close() -> Iterator[None]:
    from tornado import iostream

    stream_class: Any = getattr(iostream, "SSLIOStream", None)
    if not hasattr(stream_class, "close_fd"):
        yield
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    close = stream_class.close_fd

    def close_and_clear(stream: Any) -> None:
        close(stream)
        with suppress(ssl.SSLError):
            context.set_ciphers("none")  # its failure is the one way that Python offers to empty the queue

    stream_class.close_fd = close_and_clear
    try:
        yield
    finally:
        stream_class.close_fd = close
